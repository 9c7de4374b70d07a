"""Simulated oscilloscopes: one acquisition engine, and one file for each dialect."""
