"""Enough points round one section to fit it, again and again: by multisine, or by stepping."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bench.measuring.capturing.meter import CLEAN, Meter
from bench.measuring.capturing.point import Point
from bench.measuring.multisine.comb import (
    TOP_BASE_HZ,
    TOP_HARMONIC,
    TOP_HZ,
    WIDEST,
    Comb,
    nearest_odd,
    with_gaps,
)
from bench.measuring.multisine.player import Player
from bench.measuring.planning.grids import landmarks_hz, rounded
from bench.response import UNSETTLED
from designs.template import Band
from designs.transfer import Section, Transfer

_SAMPLES = 5000
_QUICK_BASE_HZ = 41.0
"""Two periods fit a record of 50 ms."""
_WING_LINES = 16


class MultisineProbe:
    """One acquisition a reading."""

    def __init__(self, meter: Meter, comb: Comb, model: Transfer) -> None:
        self._player = Player(meter, comb, model, _SAMPLES)

    def points(self) -> list[Point]:
        shot = self._player.capture()
        # A hand on the trimmer also fills the empty lines.
        if shot and shot.distortion > CLEAN and not shot.drifts.any():
            shot = self._player.take()
        # A gain that moves is still right for the middle of the record, within its wider error.
        lines = self._player.points(shot) if shot else []
        return [replace(line, flags=line.flags - {UNSETTLED}) for line in lines]


class SteppedProbe:
    """One acquisition a point."""

    def __init__(self, meter: Meter, sections: Sequence[Section], tuned: Section) -> None:
        self._meter = meter
        least_hz, most_hz = meter.session.bench.generator.traits.frequency_hz
        low, high = band_hz(sections, tuned)
        wanted_hz = [f for s in (tuned, *sections) for f in landmarks_hz(s.f0_hz, s.q)]
        wanted_hz += [1.03 * s.fz_hz for s in sections if s.fz_hz]
        chosen: list[float] = []
        for f in np.clip([*wanted_hz, low, high], max(low, least_hz), min(high, most_hz)):
            if all(abs(math.log(f / other)) > 0.2 / max(tuned.q or 1, 1) for other in chosen):
                chosen.append(float(f))
        self._frequencies_hz = sorted(set(map(rounded, chosen)))

    def points(self) -> list[Point]:
        # There and back, so that the ranges need not jump.
        self._frequencies_hz.reverse()
        return [self._meter.measure(f) for f in self._frequencies_hz]


def band_hz(sections: Sequence[Section], tuned: Section) -> Band:
    """Round the tuned section, and as far towards the others as one multisine can reach."""

    def reach(section: Section) -> float:
        return 1.4 + 2 / max(section.q or 1, 1)

    edges_hz = [f * reach(s) ** way for s in sections for f in _corners_hz(s) for way in (-1, 1)]
    farthest = math.sqrt(WIDEST)
    return max(min(edges_hz), tuned.f0_hz / farthest), min(max(edges_hz), tuned.f0_hz * farthest)


def comb_for(sections: Sequence[Section], tuned: Section) -> Comb | None:
    """Closest at f0, and as fine as a short record allows. None above a multisine's reach."""
    low, high = band_hz(sections, tuned)
    if high > TOP_HZ:
        return None
    q = max(tuned.q or 1, 1)
    fewest = max(7, 2 * q, tuned.f0_hz / TOP_BASE_HZ + 1)
    centre = min(max(tuned.f0_hz / _QUICK_BASE_HZ, fewest), (TOP_HARMONIC - 1) * tuned.f0_hz / high)
    base_hz = float(f"{tuned.f0_hz / centre:.7g}")
    near_hz = [
        f * math.exp(math.sinh(step) / (2 * max(s.q or 1, 1)))
        for s in (tuned, *sections)
        for f in _corners_hz(s)
        for step in ((0, -0.9, 0.9, -1.8, 1.8, -0.45, 0.45) if s is tuned else (0, -0.9, 0.9))
    ]
    wanted_hz = np.array([low, high, *near_hz, *np.geomspace(low, high, _WING_LINES)])
    return Comb(base_hz, with_gaps((), nearest_odd(wanted_hz.clip(low, high) / base_hz).tolist()))


def _corners_hz(section: Section) -> list[float]:
    return [section.f0_hz, *filter(None, [section.fz_hz])]
