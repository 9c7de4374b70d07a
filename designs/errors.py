class InputError(ValueError):
    """A file, value or option cannot be used. The message names the cause and the remedy."""
