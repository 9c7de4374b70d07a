"""The steps that a scope's knobs take."""

import math
from collections.abc import Sequence
from typing import TypeVar

N = TypeVar("N", int, float)

_SLACK = 1e-6


def ladder(low: float, high: float, steps: Sequence[float] = (1, 2, 5)) -> tuple[float, ...]:
    decades = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    values = (float(f"{step}e{decade}") for decade in decades for step in steps)
    return tuple(value for value in values if low <= value <= high)


def at_least(wanted: float, rungs: Sequence[N]) -> N:
    """The lowest rung that is enough, or else the top one."""
    return next((rung for rung in rungs if rung >= wanted * (1 - _SLACK)), rungs[-1])
