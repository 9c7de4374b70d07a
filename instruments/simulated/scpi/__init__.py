"""What all simulated instruments share: SCPI syntax, dispatch, status and latency."""
