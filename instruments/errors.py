class InstrumentError(Exception):
    """An instrument or the wiring is at fault, not the filter. The message names the remedy."""


class SettingError(ValueError):
    """An address, model name or setting cannot be used. The message names the remedy."""


class WireError(InstrumentError):
    """An exchange went wrong in a way that reconnecting and trying again may cure."""


class UnreachableError(WireError):
    """Nothing accepts a connection at the address."""
