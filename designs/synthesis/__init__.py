"""From a transfer function to sections, stages and a finished design."""
