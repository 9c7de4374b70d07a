"""Bytes to and from an instrument: addresses, VISA, retries, locks and recordings."""
