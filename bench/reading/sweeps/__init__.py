"""From labelled columns to the traces of a frequency sweep."""
