"""Fitting the sections of a given design."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bench.fitting.model import POLE, ZERO, Factor, Model, Role
from bench.fitting.points import Points
from bench.fitting.solving.linear import Starter
from bench.fitting.solving.solver import Solution, levelled, solve
from bench.fitting.structure.expected import Expected, softened
from bench.fitting.structure.matching import best_order, match
from bench.fitting.structure.parasitics import absorb_parasitics, only_parasitic
from bench.fitting.structure.selection import ranked

_AGREED = 5.0
_CLOSE = 0.02
"""A misfit that no other start could improve on by much."""


def fit_guided(points: Points, expected: Expected, *, delay: bool) -> Solution:
    """The design's structure fitted to the points; its first factors are the sections, in order."""
    starter = Starter.of(points)
    # Identical sections would move as one for ever.
    poles = [replace(f, f0_hz=f.f0_hz * (1 + 1e-3 * i)) for i, f in enumerate(expected.poles)]
    designed, prior = softened(replace(expected, poles=tuple(poles)), points, delay)

    def attempt(own: Sequence[Factor]) -> Solution:
        model = replace(designed, factors=(*own, *designed.factors[len(own) :]))
        model = levelled(model, points, starter.sigma)
        # A start that is far off gets a fair hearing only from generous error bars.
        generous = np.hypot(starter.sigma, 0.05 * points.magnitude)
        model = solve(points, model, generous, prior, steps=15).model
        solution = solve(points, model, starter.sigma, prior)
        return solution if points.has_std and solution.explained else solution.refined()

    pool = [attempt(poles)]
    for start in () if _convincing(pool) else _other_starts(points, expected, starter):
        pool.append(attempt(start))
        if _convincing(pool):
            break

    best = absorb_parasitics(ranked(pool)[0], delay=delay)
    if best.misfit > _CLOSE:
        for leaky in _with_feedthrough(points, expected, starter):
            if leaky.misfit < _CLOSE:
                best = absorb_parasitics(leaky, delay=delay)
                break
    own = [best.model.factors[i] for i in best_order(best.model.factors[: len(poles)], poles)]
    return replace(best, model=replace(best.model, factors=(*own, *best.model.factors[len(own) :])))


def _convincing(pool: Sequence[Solution]) -> bool:
    """Whether only noise remains, or two starts have come to the same close fit."""
    best, *others = ranked(pool)
    agreed = any(abs(other.deviance - best.deviance) < _AGREED for other in others)
    return best.misfit < _CLOSE and (best.explained or agreed)


def _with_feedthrough(points: Points, expected: Expected, starter: Starter) -> Iterator[Solution]:
    """The sections with zeros in the stopband that the design's op-amps, if any, do not predict."""
    own = expected.model.own()
    if expected.zeros or points.count < 4 * (own.order(POLE) + 4):
        return
    role: Role = "low" if own.origin == own.order(POLE) else "high"
    for count in (2, 3, 4):
        # Below a high-pass they take the place of zeros at DC.
        origin = own.origin - count * (role == "low")
        found = starter.model(own.order(POLE), count, origin).factors
        poles = match([f for f in found if f.power == POLE], expected.poles)[0]
        zeros = [replace(f, role=role) for f in found if f.power == ZERO]
        model = levelled(Model((*poles, *zeros), origin), points, starter.sigma)
        solution = solve(points, model, starter.sigma).refined()
        if only_parasitic(solution, len(poles)):
            yield solution


def _other_starts(points: Points, expected: Expected, starter: Starter) -> Iterator[list[Factor]]:
    """Starts that owe the design only its structure, and then the design at other frequencies."""
    model = expected.model
    own = model.own()
    frequency = points.frequency_hz
    bare = Starter.of(points.divided(model.response(frequency) / own.response(frequency)))
    for source in (bare, starter) if expected.parasitics else (bare,):
        found = source.model(own.order(POLE), own.order(ZERO), own.origin).factors
        poles = match([f for f in found if f.power == POLE], expected.poles)[0]
        zeros = match([f for f in found if f.power == ZERO], expected.zeros)[0]
        yield poles + zeros
    for ratio in (0.3, 3.0, 0.1, 10.0):
        yield [replace(f, f0_hz=f.f0_hz * ratio) for f in own.factors]
