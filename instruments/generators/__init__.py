"""One file for each family of generators, on a shared base."""
