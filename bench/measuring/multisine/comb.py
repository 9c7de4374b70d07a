"""Which lines each multisine has: odd harmonics of one base, with some left empty."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bench.measuring.capturing.meter import HUM_REACH_HZ
from bench.measuring.multisine.wishes import Wish
from designs.arrays import Floats
from designs.template import Band

Ints = NDArray[np.intp]

TOP_HARMONIC = 189
TOP_HZ = 5e6
"""Above this, generators no longer play a stored waveform faithfully."""
TOP_BASE_HZ = 120e3
WIDEST = 47.0
"""Top line over lowest, so that the lowest has eight cycles to part it from hum nobody heard."""
_BAND_S = 0.95
"""Loading a waveform, ranging and one acquisition."""
_MOST_CYCLES = 380
"""Of the top line. A timebase may make it 2.5 times that, and some scopes have 2500 samples."""
_USUAL_RECORD_S = 0.04
_MOST_LINES = 48
_FEWEST_LINES = 4
_DEPTH = 100.0
"""How far the gain may fall within one band, all of whose lines share one scope range."""
_FLOOR = 1e-4
"""Below this share of the top gain, a finer range has nothing more to give."""
_STEP_S = 0.42
"""What a stepped point costs, besides its record."""


@dataclass(frozen=True)
class Comb:
    base_hz: float
    harmonics: tuple[int, ...]

    @property
    def lines_hz(self) -> Floats:
        return np.multiply(self.base_hz, self.harmonics, dtype=np.float64)

    @property
    def record_s(self) -> float:
        """Two periods or more, and never so many that the top line could alias."""
        unaliased_s = _MOST_CYCLES / (self.base_hz * self.harmonics[-1])
        return max(2.01 / self.base_hz, min(_USUAL_RECORD_S, unaliased_s))

    @property
    def near_hum(self) -> bool:
        return self.base_hz * self.harmonics[0] < HUM_REACH_HZ

    @property
    def cost_s(self) -> float:
        return _BAND_S + 1.5 * self.record_s


def plan_combs(
    wishes: Iterable[Wish],
    extras_hz: Sequence[float],
    span_hz: Band,
    gain: Callable[[float], float],
    top_gain: float,
) -> list[Comb]:
    """Bands from the lowest wish up, each the one that saves most time over stepping.

    `extras_hz` get a line if a band reaches them anyway. No line lies outside the span.
    """
    left = sorted((w for w in wishes if w.frequency_hz <= TOP_HZ), key=lambda w: w.frequency_hz)
    gains = {wish: max(gain(wish.frequency_hz), _FLOOR * top_gain) for wish in left}
    extras = np.array(sorted(extras_hz), dtype=float)
    combs = []
    while left:
        reach = left[: _within_depth([gains[wish] for wish in left])]
        comb = _best_comb(reach, extras, span_hz)
        if comb:
            combs.append(comb)
        left = [w for w in left[1:] if not (comb and w.met_by(comb.lines_hz))]
    return combs


def nearest_odd(ratio: Floats) -> Ints:
    return np.asarray(2 * np.maximum(np.round((ratio - 1) / 2), 0) + 1, dtype=int)


def with_gaps(harmonics: Iterable[int], more: Iterable[int]) -> tuple[int, ...]:
    """With as many of `more` as still leave every third odd line empty."""
    chosen = set(harmonics)
    for k in more:
        crowded = any({k + a, k + b} <= chosen for a, b in ((-4, -2), (-2, 2), (2, 4)))
        if not crowded and len(chosen) < _MOST_LINES:
            chosen.add(k)
    return tuple(sorted(chosen))


def _within_depth(gains: Sequence[float]) -> int:
    # A null is too narrow to be worth a band of its own.
    padded = np.r_[gains[0], gains, gains[-1]]
    level = np.maximum(gains, np.minimum(padded[:-2], padded[2:]))
    depth = np.maximum.accumulate(level) / np.minimum.accumulate(level)
    return int((depth <= _DEPTH).sum())


def _best_comb(wishes: Sequence[Wish], extras_hz: Floats, span_hz: Band) -> Comb | None:
    wanted_hz, slack = np.array([(w.aim_hz, w.slack) for w in wishes]).T
    worth_s = _STEP_S + 4 / wanted_hz
    odd = np.arange(1, TOP_HARMONIC + 1, 2)
    best, most_saved_s = None, 0.0
    for base_hz in np.concatenate([wanted_hz[0] / odd, wanted_hz[-1] / odd]):
        # A generator takes seven digits, and the span's ends are to be met from inside.
        base_hz = float(f"{base_hz:.7g}")
        lowest = max(math.ceil(span_hz[0] / base_hz - 1e-4), 1) | 1
        highest = math.floor(min(span_hz[1], TOP_HZ) / base_hz + 1e-4)
        ks = np.clip(nearest_odd(wanted_hz / base_hz), lowest, (highest - 1) | 1)
        top = TOP_HARMONIC if ks[0] * base_hz < HUM_REACH_HZ else min(WIDEST * ks[0], TOP_HARMONIC)
        met = (np.abs(np.log(np.abs(ks) * base_hz / wanted_hz)) <= slack) & (ks <= top)
        met &= met.cumsum() <= _MOST_LINES
        if not met[0] or base_hz > TOP_BASE_HZ or lowest > highest:
            continue
        needed = np.unique(ks[met]).tolist()
        saved_s = worth_s[met].sum() - Comb(base_hz, tuple(needed)).cost_s
        empty = (needed[-1] - needed[0]) // 2 + 1 - len(needed)
        if saved_s < most_saved_s - 0.1 or 2 * empty < len(needed):
            continue
        more = nearest_odd(extras_hz / base_hz)
        harmonics = with_gaps(needed, more[(more > needed[0]) & (more < needed[-1])].tolist())
        # Of bands that save alike, the one with the finest lines.
        saved_s += 0.002 * len(harmonics) + 1e-4 * needed[-1]
        if saved_s > most_saved_s and len(harmonics) >= _FEWEST_LINES:
            best, most_saved_s = Comb(base_hz, harmonics), saved_s
    return best
