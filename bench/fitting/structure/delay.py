"""A delay so long that it must be taken out before any linear start can work."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bench.fitting.points import Points
from bench.fitting.solving.solver import Solution

_COHERENT = 0.9
_CLOSE = 0.03


def long_delay_s(points: Points, search: Callable[[Points], Solution]) -> float:
    """The slope of the phase that the magnitude leaves unexplained; zero unless it is straight."""
    both = points.select(points.known[0] & points.known[1])
    if len(both) < 8:
        return 0.0
    shape = search(replace(both, known=both.known & np.array([[True], [False]])))
    model = shape.model
    stable = tuple(replace(factor, damping=abs(factor.damping)) for factor in model.factors)
    left = both.direction * np.exp(
        -1j * np.angle(replace(model, factors=stable).response(both.frequency_hz))
    )
    clear = shape.level > 10 * shape.sigma[0]
    left, frequency = left[clear], both.frequency_hz[clear]
    apart = np.diff(frequency) > 0
    if shape.misfit > _CLOSE or apart.sum() < 4:
        return 0.0
    # The median survives the widest steps, which may turn by more than half a cycle.
    slope = np.median(np.angle(left[1:] / left[:-1])[apart] / np.diff(frequency)[apart])
    rest = np.unwrap(np.angle(left * np.exp(-1j * slope * frequency)))
    slope += np.polyfit(frequency - frequency.mean(), rest, 1)[0]
    straight = abs((left * np.exp(-1j * slope * frequency)).mean()) > _COHERENT
    return float(-slope / math.tau) if straight else 0.0
