"""The frequencies that are known before the sweep starts."""

import math
from collections.abc import Iterable
from itertools import pairwise
from statistics import geometric_mean

import numpy as np

from bench.measuring.capturing.background import off_mains
from bench.measuring.settings import SweepSettings
from designs.design import Design
from designs.files.values import format_value
from designs.template import Band
from instruments.errors import SettingError

BY_HAND = 1.06
"""A frequency that a person sets is within this ratio of the one asked for."""
_DEFAULT_POINTS = 50
_WIDEST_GAP = 1.55
"""The largest ratio between neighbours in the coarse pass."""
_MOST_FILLERS = 18
_SLOW_HZ = 3.0
"""Below this a point takes seconds, so they are half as dense."""


def wanted_span(design: Design, settings: SweepSettings) -> Band:
    if settings.frequencies_hz:
        return min(settings.frequencies_hz), max(settings.frequencies_hz)
    low, high = design.span_hz
    low, high = settings.start_hz or low, settings.stop_hz or high
    if low >= high:
        raise SettingError(
            f"The sweep would run from {format_value(low, 'Hz')} down to "
            f"{format_value(high, 'Hz')}. Give both a start and a stop frequency."
        )
    return low, high


def reachable_span(design: Design, settings: SweepSettings, reach_hz: Band) -> Band:
    """The span, cut to the generator's reach. What the user asked for by name is never cut."""
    low, high = wanted_span(design, settings)
    named = [*settings.frequencies_hz, settings.start_hz, settings.stop_hz]
    outside = [f for f in named if f and not reach_hz[0] <= f <= reach_hz[1]]
    if outside or high <= reach_hz[0] or low >= reach_hz[1]:
        raise SettingError(
            f"The generator covers {format_value(reach_hz[0], 'Hz')} to "
            f"{format_value(reach_hz[1], 'Hz')}, so it cannot give "
            f"{format_value(outside[0] if outside else low, 'Hz')}. Sweep within that."
        )
    return max(low, reach_hz[0]), min(high, reach_hz[1])


def first_pass(design: Design, settings: SweepSettings, span_hz: Band) -> list[float]:
    """A fixed grid, or the adaptive sweep's coarse pass, in the order in which to take it."""
    if settings.frequencies_hz:
        return _in_order(design, settings.frequencies_hz)
    low, high = span_hz
    edges = design.template.edges_hz if design.template else ()
    exact = [low, high, *(f for f in edges if low < f < high)]
    if not settings.adaptive:
        spaced = np.linspace if settings.spacing == "linear" else np.geomspace
        grid = spaced(low, high, settings.points or _DEFAULT_POINTS)
        apart = np.abs(np.divide.outer(grid, exact) - 1).min(axis=1) > 1e-6
        # Seven digits are as many as every generator takes.
        return _in_order(design, [*exact, *(float(f"{f:.7g}") for f in grid[apart])])
    chosen = list(exact)
    for section in design.sections:
        wanted = [f for f in landmarks_hz(section.f0_hz, section.q) if low < f < high]
        chosen = _merged(chosen, map(rounded, wanted), 0.15 / max(section.q or 1, 1))
    widest = max(math.log(_WIDEST_GAP), math.log(high / low) / _MOST_FILLERS)
    for left, right in pairwise(sorted(chosen)):
        steps = math.ceil(math.log(right / left) / widest / (2 if left < _SLOW_HZ else 1) - 0.05)
        chosen += map(rounded, np.geomspace(left, right, max(steps, 1) + 1)[1:-1])
    return _in_order(design, chosen)


def landmarks_hz(f0_hz: float, q: float | None) -> list[float]:
    """Where a section shows its f0, and either side of it, where it shows its Q."""
    if q is None:
        return [f0_hz]
    ratio = math.exp(math.asinh(1 / (2 * max(q, 1.0))))
    return [f0_hz, f0_hz / ratio, f0_hz * ratio]


def rounded(frequency_hz: float) -> float:
    """A frequency of our own choosing: one that any generator can set, clear of mains lines."""
    return off_mains(float(f"{frequency_hz:.4g}"))


def strongest_hz(design: Design, frequencies_hz: Iterable[float]) -> float:
    """The quickest frequency at which the output should be nearly at its largest."""
    candidates = np.array(sorted(frequencies_hz))
    gains = np.abs(design.predicted.response(candidates))
    strong = candidates[gains >= 0.85 * gains.max()]
    # Far above audio, op-amps and strays make a design's gain less sure.
    return float(strong[np.abs(np.log(strong / 2e3)).argmin()])


def middle_hz(design: Design, span_hz: Band) -> float:
    """Where the points that an adaptive sweep adds are likely to fall."""
    middle = geometric_mean([section.f0_hz for section in design.sections] or span_hz)
    return min(max(middle, span_hz[0]), span_hz[1])


def _merged(kept: list[float], more: Iterable[float], apart: float) -> list[float]:
    merged = list(kept)
    for frequency in more:
        if np.abs(np.log(np.array(merged) / frequency)).min() > apart:
            merged.append(float(frequency))
    return merged


def _in_order(design: Design, frequencies_hz: Iterable[float]) -> list[float]:
    """From the passband outwards, so that wiring faults show first and ranges move by steps."""
    unique = sorted(set(frequencies_hz))
    start = unique.index(strongest_hz(design, unique))
    return [unique[start], *reversed(unique[:start]), *unique[start + 1 :]]
