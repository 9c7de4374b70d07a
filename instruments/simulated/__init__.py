"""Simulated instruments that speak real SCPI, in process or over loopback TCP."""
