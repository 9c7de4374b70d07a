"""From a Response and its Fit to pass, fail or inconclusive."""
