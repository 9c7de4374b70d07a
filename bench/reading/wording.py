"""How messages quote a user's file."""

from collections.abc import Sequence


def quoted(text: str) -> str:
    """Short, and with no control character left to reach a terminal."""
    return repr(text if len(text) <= 48 else f"{text[:45]}...")


def listed(items: Sequence[object], most: int = 6) -> str:
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def lines(numbers: Sequence[int]) -> str:
    return f"{'lines' if len(numbers) > 1 else 'line'} {listed(numbers)}"
