"""Simulated generators: one signal source, and one file for each dialect."""
