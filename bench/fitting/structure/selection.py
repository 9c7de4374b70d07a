"""Choosing between models: a parameter must earn its place against the errors that remain."""

import math
from collections.abc import Callable, Iterable, Sequence

from bench.fitting.model import FIRST_FACTOR, POLE, ZERO, Model
from bench.fitting.solving.solver import Solution

_PRICE = 9.0
"""The drop in deviance that one more parameter must bring: three standard deviations."""
_ROUNDS = 8


def price(model: Model, narrow: bool = False) -> float:
    """Poles come cheapest, since every filter has them."""
    total = 1.2 * int(model.free[:FIRST_FACTOR].sum())
    for factor in model.factors:
        count = factor.order - factor.hold_damping
        total += count * (1.6 if factor.role != "own" else 1.0 if factor.power == POLE else 1.3)
        # An unstable pole is reported when the data demands it, not when it merely allows it.
        total += 3 * (factor.power == POLE and factor.damping < 0)
    total += 0.5 * (model.origin not in (0, model.order() / 2, model.order()))
    # A narrow peak is a band-pass unless the data shows otherwise.
    total += 0.7 * (narrow and not model.order(ZERO) and 2 * model.origin != model.order())
    return _PRICE * (total + 0.2 * (model.gain < 0))


def ranked(solutions: Sequence[Solution], most_discount: float = math.inf) -> list[Solution]:
    """Best first. Evidence is discounted by how correlated the closest fit's residuals are."""
    if len(solutions) == 1:
        return list(solutions)
    length = min(min(solutions, key=lambda s: s.deviance).correlation, most_discount)
    return sorted(solutions, key=lambda s: s.deviance / length + price(s.model, s.points.narrow))


def without_contrived(pool: Sequence[Solution]) -> list[Solution]:
    """Less those that spend many more parameters than the best, and are no better for it."""
    prices = [price(solution.model) for solution in pool]
    best = min(range(len(pool)), key=lambda i: pool[i].deviance + prices[i])
    return [s for s, cost in zip(pool, prices, strict=True) if cost < prices[best] + 5 * _PRICE]


def climb(
    pool: Sequence[Solution],
    neighbours: Callable[[Solution], Iterable[Solution]],
    rank: Callable[[Sequence[Solution]], list[Solution]],
) -> Solution:
    """Move to the best neighbour until none is better."""
    pool, visited = list(pool), set()
    for _ in range(_ROUNDS):
        best = rank(pool)[0]
        shape = (best.model.origin, best.model.fitted, _layout(best.model))
        if shape in visited:
            break
        visited.add(shape)
        pool += neighbours(best)
    return rank(pool)[0]


def _layout(model: Model) -> tuple[tuple[int, int, bool, str], ...]:
    return tuple(sorted((f.power, f.order, f.hold_damping, f.role) for f in model.factors))
