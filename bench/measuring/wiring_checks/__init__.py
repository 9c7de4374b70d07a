"""Telling faults of the bench from faults of the board."""
