"""Rise time, overshoot and settling of a step response, and how sure they are."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from bench.stepping.edge import LEVEL_SHARE
from designs.arrays import Floats

Figures = Mapping[str, float]
"""By JSON key. NaN where the response has no such thing, or the record does not resolve it."""

SETTLED_WITHIN = 0.02
_BLOCKS_DC = 0.05
"""A response that ends below this share of its peak is measured against the peak."""
_DEGREE = 4
_FEWEST_RISE_SAMPLES = 4


def blocks_dc(response: Floats) -> bool:
    return bool(abs(final_of(response)) < _BLOCKS_DC * np.abs(response).max())


def final_of(response: Floats) -> float:
    return float(response[-max(int(LEVEL_SHARE * len(response)), 1) :].mean())


def peak_of(response: Floats) -> float:
    return float(response[np.abs(response).argmax()])


def figures_of(time_s: Floats, response: Floats, against_peak: bool) -> Figures:
    """`response` starts just after the edge, and has no noise to speak of."""
    final, peak = final_of(response), peak_of(response)
    reference = (peak if against_peak else final) or math.nan
    level = response / reference
    outside = np.abs(response - final) / abs(reference) - SETTLED_WITHIN
    last = int(np.flatnonzero(outside > 0).max(initial=-1))
    settles = last < (1 - LEVEL_SHARE) * len(response) and math.isfinite(reference)
    settling_s = _crossing_s(time_s, -outside, last) if last >= 0 and settles else 0.0
    return {
        "rise_time_s": _rise_s(time_s, level),
        "overshoot": math.nan if against_peak else max(float(level.max()) - 1, 0.0),
        "undershoot": max(-float(level[level.argmax() :].min()), 0.0) if against_peak else math.nan,
        "settling_time_s": settling_s if settles else math.nan,
        "peak_gain": peak,
        "final_gain": final,
    }


def spread_of(
    time_s: Floats, response: Floats, against_peak: bool, errors: Iterable[Floats]
) -> Figures:
    """The standard uncertainty that these independent errors, of one deviation each, give.

    They are tried at two deviations either way, since a settling time jumps from ring to ring.
    """
    nominal = figures_of(time_s, response, against_peak)
    values = np.array(list(nominal.values()))
    variance = np.zeros(len(values))
    for error in errors:
        moved = [figures_of(time_s, response + way * error, against_peak) for way in (-2, 2)]
        changes = np.abs([list(figures.values()) for figures in moved] - values)
        variance += np.nan_to_num(changes).max(axis=0) ** 2 / 4
    return dict(zip(nominal, np.sqrt(variance).tolist(), strict=True))


def smoothed(values: Floats, width: float) -> Floats:
    """Savitzky and Golay's filter, `width` samples wide, along the last axis. It keeps peaks."""
    count = values.shape[-1]
    half = int(min(width, count / 4) / 2)
    if half < _DEGREE:
        return values
    basis = np.linalg.qr(np.vander(np.linspace(-1, 1, 2 * half + 1), _DEGREE + 1))[0]
    size = 1 << (count + 2 * half).bit_length()
    kernel = np.fft.rfft(basis @ basis[half], size)
    result = np.fft.irfft(np.fft.rfft(values, size) * kernel, size)[..., half : half + count]
    result[..., :half] = values[..., : 2 * half + 1] @ basis @ basis[:half].T
    result[..., -half:] = values[..., -2 * half - 1 :] @ basis @ basis[-half:].T
    return result


def climb_s(time_s: Floats, level: Floats, low: float, high: float) -> float:
    """From the last time below `low` to the first above `high`. NaN if it starts above `low`."""
    above = np.flatnonzero(level >= high)
    below = np.flatnonzero(level[: above[0]] < low) if len(above) else above
    if not len(below):
        return math.nan
    start_s = _crossing_s(time_s, level - low, below[-1])
    return _crossing_s(time_s, level - high, above[0] - 1) - start_s


def _rise_s(time_s: Floats, level: Floats) -> float:
    rise_s = climb_s(time_s, level, 0.1, 0.9)
    return rise_s if rise_s > _FEWEST_RISE_SAMPLES * (time_s[1] - time_s[0]) else math.nan


def _crossing_s(time_s: Floats, rising: Floats, before: int) -> float:
    return float(np.interp(0.0, rising[before : before + 2], time_s[before : before + 2]))
