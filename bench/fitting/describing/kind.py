"""What type of filter a curve looks like."""

import numpy as np

from bench.fitting.model import POLE, Model
from bench.response import Response
from designs.arrays import Floats
from designs.transfer import decibels

KIND_NAMES = {
    "lowpass": "low-pass",
    "highpass": "high-pass",
    "bandpass": "band-pass",
    "bandstop": "band-stop",
    "allpass": "all-pass",
}
_DOWN_DB = 6.0
_STEPS = np.linspace(0, 1, 30)


def filter_kind(response: Response) -> str | None:
    """One of KIND_NAMES, from the points alone; None when they do not show it."""
    usable = np.isfinite(response.gain_db) & response.reliable
    return curve_kind(
        response.frequency_hz[usable], response.gain_db[usable], response.phase_deg[usable]
    )


def model_kind(own: Model) -> str | None:
    """From a filter's whole curve, however little of it was swept."""
    if not own.order(POLE):
        return None
    corners = [abs(root) for f in own.factors for root in f.roots_hz]
    low, high = min(corners) / 30, max(corners) * 30
    grid = np.array([*low * (high / low) ** _STEPS, *(f.f0_hz for f in own.factors)])
    # Each frequency twice, so that the running median keeps a sharp peak or null.
    grid = np.sort(grid).repeat(2)
    gain_db = decibels(own.response(grid))
    flat = np.ptp(gain_db) < _DOWN_DB / 2
    return curve_kind(grid, gain_db, own.transfer().phase_deg(grid) if flat else np.zeros(0))


def curve_kind(frequency_hz: Floats, gain_db: Floats, phase_deg: Floats) -> str | None:
    count = len(gain_db)
    if count < 3:
        return None
    if count >= 40:
        # A running median keeps one wild point from passing for a peak or a notch.
        gain_db = np.median(
            gain_db[np.clip(np.arange(count)[:, None] + [-1, 0, 1], 0, count - 1)], 1
        )
    if np.ptp(gain_db) < _DOWN_DB / 2:
        turned = np.unwrap(phase_deg[np.isfinite(phase_deg)], period=360)
        return "allpass" if len(turned) and turned[0] - turned[-1] > 60 else None
    top = float(gain_db.max())
    down = min(_DOWN_DB, float(np.ptp(gain_db)) / 2)
    passes_low = _passes(frequency_hz, gain_db, top, down, gain_db[-1])
    passes_high = _passes(frequency_hz[::-1], gain_db[::-1], top, down, gain_db[0])
    if passes_low and passes_high:
        return "bandstop" if gain_db.min() < min(gain_db[0], gain_db[-1]) - down else None
    return "lowpass" if passes_low else "highpass" if passes_high else "bandpass"


def _passes(frequency_hz: Floats, gain_db: Floats, top: float, down: float, other: float) -> bool:
    """Whether the sweep begins in a passband: near the top, or level and below a resonance."""
    decades = np.abs(np.log10(frequency_hz / frequency_hz[0]))
    reach = min(0.3, float(decades[-1]) / 5)
    if not reach:
        return False
    slope = (float(np.interp(reach, decades, gain_db)) - gain_db[0]) / reach
    if gain_db[0] > top - down:
        return bool(slope < 10 or gain_db[0] > other + down)
    return bool(abs(slope) < 6 and gain_db[0] > max(top - 50, other + down))
