"""One file for each family of oscilloscopes, on a shared base."""
