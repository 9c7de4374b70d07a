class InstrumentError(Exception):
    """An instrument or the wiring is at fault, not the filter. The message names the remedy."""


class SettingError(ValueError):
    """An address, model name or setting cannot be used. The message names the remedy."""
