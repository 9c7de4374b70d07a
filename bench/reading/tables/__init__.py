"""From cells to tables of labelled columns."""
