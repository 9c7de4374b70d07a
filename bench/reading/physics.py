"""What any filter's response must look like: the tests behind every guess about a file.

The phase of a minimum-phase network follows from the slope of its gain (Bode, 1940):
φ(ω) = (1/π) ∫ (d ln|H| / du) ln coth(|u|/2) du, where u = ln(ω'/ω).
"""

import functools
import math

import numpy as np

from bench.response import DB_PER_NEPER
from designs.arrays import Floats

NO_EVIDENCE = 1.0
"""The misfit of a phase that has nothing to do with the gain."""
GOOD_FIT = 0.45
"""A phase this close to what the gain implies is no coincidence."""
LARGEST_RADIANS = 25

_MOST_POINTS = 150
_FEWEST_POINTS = 4
_SMALLEST_ANGLE_RAD = math.radians(2)


def phase_misfit(frequency_hz: Floats, gain_db: Floats, phase_deg: Floats) -> float:
    """How far the phase is from what the gain implies: 0 matches, about 1.4 is its mirror image."""
    log_f, gain, phase = _thinned(frequency_hz, gain_db, phase_deg)
    if len(log_f) < _FEWEST_POINTS:
        return NO_EVIDENCE
    implied, measured = np.exp(1j * _minimum_phase(log_f, gain)), np.exp(1j * np.radians(phase))
    # Far below the peak lie noise and feed-through.
    weights = np.minimum(1, 10 ** ((gain - gain.max() + 20) / 20))
    agreement = np.average(measured / implied, weights=weights)
    # The two may differ by an inversion; or by anything, if the sweep sees too little of the gain.
    misfit = 1 - abs(agreement.real if _is_wide(log_f) else agreement)
    spread = sum(1 - abs(np.average(angle, weights=weights)) for angle in (implied, measured))
    return math.sqrt((misfit + _SMALLEST_ANGLE_RAD**2) / (spread + _SMALLEST_ANGLE_RAD**2))


def either_sign_misfit(frequency_hz: Floats, gain_db: Floats, phase_deg: Floats) -> float:
    return min(phase_misfit(frequency_hz, gain_db, sign * phase_deg) for sign in (1, -1))


def runs_backwards(frequency_hz: Floats, gain_db: Floats, phase_deg: Floats) -> bool:
    """Whether the phase rises where the gain is high, as no stable filter's does."""
    has_gain = np.isfinite(gain_db + phase_deg).sum() >= _FEWEST_POINTS
    _, gain, phase = _thinned(frequency_hz, gain_db if has_gain else 0 * frequency_hz, phase_deg)
    if len(phase) < _FEWEST_POINTS:
        return False
    as_written = mirrored = NO_EVIDENCE
    if has_gain:
        as_written = phase_misfit(frequency_hz, gain_db, phase_deg)
        mirrored = phase_misfit(frequency_hz, gain_db, -phase_deg)
    if min(as_written, mirrored) < 0.5 * max(as_written, mirrored):
        return mirrored < as_written
    # All-pass sections and delays are not minimum-phase, but their phase falls all the more.
    steps = (np.diff(phase) + 180) % 360 - 180
    # A large step is a zero's jump, or a turn that the points are too few to follow.
    steps = np.clip(steps, -20, 20) * (np.abs(steps) < 120)
    steps *= 10 ** ((gain[1:] + gain[:-1] - 2 * gain.max()) / 20)
    return bool(steps.sum() > max(20, 0.7 * np.abs(steps).sum())) and mirrored < as_written + 0.1


def with_signs_restored(frequency_hz: Floats, gain_db: Floats, phase_deg: Floats) -> Floats | None:
    """A phase that was typed as its size alone, with the signs that the gain implies."""
    log_f, gain, phase = _thinned(frequency_hz, gain_db, phase_deg)
    if len(phase) < 2 * _FEWEST_POINTS or phase.min() < 0 < phase.max() or abs(phase).max() > 180:
        return None
    implied = np.interp(np.log(frequency_hz), log_f, _minimum_phase(log_f, gain))
    restored = np.copysign(phase_deg, np.sin(implied))
    if min(np.nanmax(restored), -np.nanmin(restored)) < 20:
        return None
    misfit = phase_misfit(frequency_hz, gain_db, restored)
    better = misfit < min(0.3, 0.4 * either_sign_misfit(frequency_hz, gain_db, phase_deg))
    return np.asarray(restored) if better else None


def looks_like_phase(frequency_hz: Floats, values: Floats) -> bool:
    """Whether a lone curve wraps, or runs smoothly from one right angle to another."""
    log_f, curve = _thinned(frequency_hz, values)
    if len(curve) < 8 or np.ptp(curve) < 60:
        return False
    if np.abs(np.diff(curve)).max() > 270 and np.abs(curve).max() <= 360 and curve.min() < 0:
        return True
    slopes = np.abs(np.diff(curve) / np.diff(log_f))
    ends = curve[[0, -1]]
    level = max(slopes[:3].max(), slopes[-3:].max()) < 0.3 * np.percentile(slopes, 90)
    # A notch's gain dips and comes back too, but its phase swings both ways.
    travels = abs(ends[0] - ends[1]) > 0.8 * np.abs(np.diff(curve)).sum()
    swings = min(curve.max(), -curve.min()) > 40
    return bool(level and (travels or swings) and (np.abs((ends + 45) % 90 - 45) < 12).all())


def looks_like_db(frequency_hz: Floats, values: Floats) -> bool:
    """Whether a lone curve ends in a straight line of some multiple of 20 dB a decade."""
    log_f, curve = _thinned(frequency_hz, values)
    if len(curve) < 8:
        return False
    slopes = np.abs(np.diff(curve) / np.diff(log_f)) * math.log(10) / 20
    count = max(3, len(slopes) // 8)
    return any(
        end.min() > 0.8 and np.ptp(end) < 0.1 * end.mean()
        for end in (slopes[:count], slopes[-count:])
    )


def looks_upside_down(frequency_hz: Floats, gain_db: Floats) -> bool:
    """Whether a gain climbs out of a level stretch or a dip, and is still climbing at one end."""
    log_f, gain = _thinned(frequency_hz, gain_db)
    if len(gain) < 6 or gain.max() < 12 or np.ptp(gain) < 12:
        return False
    outward = (gain[[0, -1]] - gain[[2, -3]]) / np.abs(log_f[[0, -1]] - log_f[[2, -3]])
    db_per_decade = outward * math.log(10)
    return bool(
        gain.argmax() in (0, len(gain) - 1) and min(db_per_decade) > -6 and max(db_per_decade) > 12
    )


def _thinned(frequency_hz: Floats, *curves: Floats) -> tuple[Floats, ...]:
    """Log frequency and the curves: sorted, complete, distinct, and few enough to be quick."""
    known = np.flatnonzero(np.isfinite(sum(curves)) & (frequency_hz > 0))
    log_f, first = np.unique(np.log(frequency_hz[known]), return_index=True)
    step = len(first) // _MOST_POINTS + 1
    return log_f[::step], *(curve[known[first[::step]]] for curve in curves)


def _is_wide(log_f: Floats) -> bool:
    return bool(np.ptp(log_f) > math.log(10))


def _minimum_phase(log_f: Floats, gain_db: Floats) -> Floats:
    """Bode's integral for a gain that is straight between the points and goes on so beyond."""
    nepers = gain_db / DB_PER_NEPER
    count = max(2, len(log_f) // 10)
    low, high = (np.polyfit(log_f[e] - log_f[0], nepers[e], 1)[0] for e in np.s_[:count, -count:])
    reach = 30 if _is_wide(log_f) else np.ptp(log_f) / 2
    edges = np.r_[log_f[0] - reach, log_f, log_f[-1] + reach]
    slopes = np.r_[low, np.diff(nepers) / np.diff(log_f), high]
    u = edges - log_f[:, None]
    integral = np.sign(u) * np.interp(np.abs(u), *_kernel_integral())
    return np.asarray(np.diff(integral, axis=1) @ slopes / math.pi)


@functools.cache
def _kernel_integral() -> tuple[Floats, Floats]:
    u = np.r_[0, np.geomspace(1e-10, 30, 2000)]
    middles = (u[1:] + u[:-1]) / 2
    return u, np.r_[0, np.cumsum(-np.log(np.tanh(middles / 2)) * np.diff(u))]


def decibels(amplitude: Floats) -> Floats:
    """NaN for zero."""
    return np.asarray(20 * np.log10(np.where(amplitude != 0, np.abs(amplitude), np.nan)))


def spread(values: Floats) -> float:
    """The range of the values, short of a few strays."""
    known = values[np.isfinite(values)]
    return float(np.ptp(np.percentile(known, [3, 97]))) if len(known) else 0.0


def same_curve(first_db: Floats, second_db: Floats, *, offset: bool = False) -> bool:
    """Whether two gains agree as far as typed, rounded numbers can."""
    difference = (first_db - second_db)[np.isfinite(first_db - second_db)]
    if not len(difference):
        return False
    difference -= np.median(difference) if offset else 0
    tolerance = 0.01 + min(0.3, 0.02 * spread(first_db))
    return bool(np.percentile(np.abs(difference), 70) < tolerance)
