"""From a Bench to a Response."""
