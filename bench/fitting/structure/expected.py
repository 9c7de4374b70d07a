"""What a design leads a fit to expect: its sections, its zeros and its op-amps' parasitics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from bench.fitting.model import DELAY, FIRST_FACTOR, POLE, ZERO, Factor, Model, factors_of
from bench.fitting.points import Points
from bench.fitting.solving.problem import Prior
from bench.fitting.structure.matching import match
from designs.design import Design

# How far an op-amp's roots may be from its data sheet's: all together, and each on its own.
_COMMON_SPREAD, _OWN_SPREAD = 0.3, 0.05
_SKEW_S, _WIRING_S = 5e-9, 1e-9
"""The delay to allow between channels; and on the board, when a sweep states its bench's own."""
_NEGLIGIBLE = 300.0
"""A parasitic this far outside the sweep is kept as predicted."""


@dataclass(frozen=True)
class Expected:
    """A design's circuit as factors: its sections' poles in order, its zeros, its parasitics."""

    poles: tuple[Factor, ...]
    zeros: tuple[Factor, ...]
    parasitics: tuple[Factor, ...]
    origin: int
    sign: float

    @classmethod
    def of(cls, design: Design) -> "Expected":
        predicted = design.predicted if design.predicted.scale else design.ideal
        sections = [
            Factor(POLE, s.order, s.f0_hz, 1 / s.q if s.q else 1.0) for s in design.sections
        ]
        poles, more_poles = match(_factors(predicted.poles_rad_s, POLE), sections)
        zeros, more_zeros = match(_factors(predicted.zeros_rad_s, ZERO), _designed_zeros(design))
        # A twin-T's third pole is no section, so the zero that cancels it is no part of the filter.
        for pole in more_poles:
            if twins := [zero for zero in zeros if zero.order == pole.order and _twins(pole, zero)]:
                zeros.remove(twins[0])
                more_zeros.append(twins[0])
        centre = math.exp(np.mean([math.log(f.f0_hz) for f in poles]))
        parasitics = _placed(more_poles + more_zeros, centre)
        origin = predicted.zeros_rad_s.count(0) - predicted.poles_rad_s.count(0)
        shape = Model((*poles, *zeros, *parasitics), origin).response(np.array([centre * 1.01]))
        sign = math.copysign(1, (predicted.response(centre * 1.01) / shape[0]).real)
        return cls(tuple(poles), tuple(zeros), parasitics, origin, sign)

    @property
    def model(self) -> Model:
        return Model(self.poles + self.zeros + self.parasitics, self.origin, self.sign)


def _placed(parasitics: list[Factor], centre_hz: float) -> tuple[Factor, ...]:
    """Each below or above the filter. A pole and the zero that all but cancels it go together."""
    places = [factor.f0_hz for factor in parasitics]
    for (i, a), (j, b) in combinations(enumerate(parasitics), 2):
        if _twins(a, b):
            places[i] = places[j] = max(places[i], places[j])
    return tuple(
        replace(factor, role="low" if place < centre_hz else "high")
        for factor, place in zip(parasitics, places, strict=True)
    )


def _twins(a: Factor, b: Factor) -> bool:
    alike = abs(math.log(a.f0_hz / b.f0_hz)) < 0.2 and abs(a.damping - b.damping) < 0.5
    return a.power != b.power and alike


def _designed_zeros(design: Design) -> list[Factor]:
    """An all-pass section's zeros stay one pair even when real, so that they can turn complex."""
    mirrored = [
        Factor(ZERO, 2, s.f0_hz, -1 / s.q) for s in design.sections if s.kind == "allpass" and s.q
    ]
    pairs, others = match(_factors(design.ideal.zeros_rad_s, ZERO), mirrored)
    return pairs + others


def _factors(roots_rad_s: Sequence[complex], power: int) -> list[Factor]:
    return factors_of((root / math.tau for root in roots_rad_s), power)


def softened(expected: Expected, points: Points, delay: bool) -> tuple[Model, Prior]:
    """The predicted parasitics, free to move as far as real op-amps differ from typical ones."""
    low, high = points.band_hz
    parasitics = []
    for factor in expected.parasitics:
        far = not low / _NEGLIGIBLE < factor.f0_hz < high * _NEGLIGIBLE
        parasitics.append(replace(factor, hold_f0=far, hold_damping=far))
    # Without phase, a notch's depth has no slope to follow at exactly zero.
    zeros = [replace(f, damping=f.damping or 1e-4) for f in expected.zeros]
    model = replace(expected, zeros=tuple(zeros), parasitics=tuple(parasitics)).model
    if delay and points.has_phase:
        model = model.freeing(DELAY)
    spread = np.zeros(len(model.vector))
    spread[DELAY] = _WIRING_S if len(points.shared) else _SKEW_S
    together = np.zeros((2, len(spread)))
    for number, factor in enumerate(model.factors):
        place = FIRST_FACTOR + 2 * number
        if factor.role != "own":
            spread[place : place + 2] = _OWN_SPREAD, _OWN_SPREAD * (abs(factor.damping) + 0.1)
            twinned = any(_twins(factor, other) for other in parasitics)
            together[int(factor.power == ZERO), place] = 0 if twinned else _COMMON_SPREAD
    places = np.flatnonzero(model.free & (spread > 0))
    common = together[:, places] / spread[places]
    rows = np.zeros((len(places), len(spread)))
    correlation = np.eye(len(places)) + common.T @ common
    rows[:, places] = np.linalg.inv(np.linalg.cholesky(correlation)) / spread[places]
    return model, Prior(rows, rows @ model.vector)
