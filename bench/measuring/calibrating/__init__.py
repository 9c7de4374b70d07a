"""Measuring a bench's own errors, storing them, and taking them off."""
