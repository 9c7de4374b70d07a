"""The simulated board, and the bench that is put together around it."""
