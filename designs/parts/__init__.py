"""Real parts: what is in stock, which values to choose, and what to watch for on the bench."""
