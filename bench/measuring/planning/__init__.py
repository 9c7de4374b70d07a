"""Which frequencies a sweep takes, how often, and how long that will last."""
