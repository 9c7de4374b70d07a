"""What may be wrong, and how well each explanation accounts for the points."""
