"""Small changes to a model's structure, for a search to try."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bench.fitting.model import DELAY, GAIN, POLE, ZERO, Factor, Model, is_notch
from bench.fitting.solving.linear import Starter
from bench.fitting.solving.solver import Solution, levelled


def removals(solution: Solution) -> list[Model]:
    """The model less one root, or less a pole and a zero together; the least missed first."""
    model, points = solution.model, solution.points
    factors = [part for factor in model.factors for part in factor.parts()]
    frequency = points.frequency_hz
    weights = np.minimum(solution.level / solution.sigma[0], 30) ** 2
    logs = [np.log(Model((factor,)).response(frequency)) for factor in factors]
    # What is taken out, how that changes the zeros at the origin, and ln of what it multiplied by.
    options = []
    for i, factor in enumerate(factors):
        moved = factor.power * factor.order
        options += [({i}, 0, logs[i]), ({i}, moved, logs[i] - moved * np.log(1j * frequency))]
        options += [
            ({i, j}, 0, logs[i] + logs[j])
            for j, other in enumerate(factors[:i])
            if other.power != factor.power and other.order == factor.order
        ]

    def missed(number: int) -> float:
        change = options[number][2]
        size = change.real - np.average(change.real, weights=weights)
        turn = np.sin(change.imag)
        return float(weights @ (points.known[0] * size**2 + points.known[1] * turn**2))

    return [
        replace(
            model,
            factors=tuple(f for i, f in enumerate(factors) if i not in options[number][0]),
            origin=model.origin + options[number][1],
        )
        for number in sorted(range(len(options)), key=missed)
    ]


def without_extras(model: Model) -> Iterator[Model]:
    """The model less its delay, its floor or one part of its feed-through."""
    for place in sorted(model.fitted - {GAIN}):
        vector = model.vector.copy()
        vector[place] = 0
        yield replace(model.moved(vector), fitted=model.fitted - {place})


def as_delay(model: Model) -> Iterator[Model]:
    """With the parasitics above the filter replaced by the delay that they amount to."""
    if high := [factor for factor in model.factors if factor.role == "high"]:
        lag_s = -sum(f.power * f.damping / f.f0_hz for f in high) / math.tau
        rest = tuple(factor for factor in model.factors if factor.role != "high")
        yield replace(model.freeing(DELAY), factors=rest, delay_s=model.delay_s + lag_s)


def notch_changes(model: Model) -> Iterator[Model]:
    """All notches made perfect; and each perfect one allowed a finite depth."""

    def changed(which: list[Factor], damping: float) -> Model:
        factors = (
            replace(f, damping=damping, hold_damping=not damping) if f in which else f
            for f in model.factors
        )
        return replace(model, factors=tuple(factors))

    notches = [factor for factor in model.factors if is_notch(factor)]
    if loose := [notch for notch in notches if not notch.hold_damping]:
        yield changed(loose, 0.0)
    yield from (changed([notch], 1e-3) for notch in notches if notch.hold_damping)


def reordered(solution: Solution, order: int) -> Iterator[Model]:
    """With this many poles of its own, gained or lost above the passband or below it."""
    model, points = solution.model, solution.points
    others = tuple(f for f in model.factors if f.power == ZERO or f.role != "own")
    rest = Model(others, delay_s=model.delay_s).response(points.frequency_hz)
    sigma = solution.sigma / (np.abs(rest) if points.has_gain else 1)
    starter = Starter.of(points.divided(rest), sigma)
    origins = [model.origin]
    if model.own().origin > 0:
        origins.append(model.origin + order - model.order(POLE))
    for origin in origins:
        poles = starter.model(order, 0, origin).factors
        yield levelled(
            replace(model, factors=poles + others, origin=origin), points, solution.sigma
        )
