"""From a template, or an order and a cutoff, to the ideal transfer function."""
