"""How sure a finished fit is."""
