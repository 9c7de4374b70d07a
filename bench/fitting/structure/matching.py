"""Which of a circuit's roots belong to which of a design's sections."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from bench.fitting.model import Factor, factors_of, paired
from designs.arrays import Floats

_F0_SPREAD, _Q_SPREAD = 0.03, 0.06


def match(found: Sequence[Factor], wanted: Sequence[Factor]) -> tuple[list[Factor], list[Factor]]:
    """One factor for each that is wanted, of its order, and the factors left over."""
    pool = [part for f in found for part in factors_of(f.roots_hz, f.power)]
    groups: dict[tuple[int, ...], Factor] = {(i,): factor for i, factor in enumerate(pool)}
    for (i, a), (j, b) in combinations(enumerate(pool), 2):
        if a.order == b.order == 1 and a.damping == b.damping:
            groups[i, j] = paired(a, b)
    offers = sorted(
        (float(_distances([factor], [target])[0, 0]), place, members)
        for members, factor in groups.items()
        for place, target in enumerate(wanted)
        if factor.order == target.order
    )
    chosen: dict[int, Factor] = {}
    taken: set[int] = set()
    for _, place, members in offers:
        if place not in chosen and taken.isdisjoint(members):
            chosen[place] = groups[members]
            taken.update(members)
    spare = [factor for i, factor in enumerate(pool) if i not in taken]
    # Roots that cannot be grouped as the design has them still say where to start.
    unplaced = [place for place in range(len(wanted)) if place not in chosen]
    sizes = [factor.f0_hz for factor in spare for _ in range(factor.order)]
    for number, place in enumerate(unplaced):
        f0_hz = sizes[number] if number < len(sizes) else wanted[place].f0_hz
        chosen[place] = replace(wanted[place], f0_hz=f0_hz * (1 + 0.01 * number))
    matched = [chosen[place] for place in range(len(wanted))]
    return [matched[i] for i in best_order(matched, wanted)], [] if unplaced else spare


def best_order(factors: Sequence[Factor], wanted: Sequence[Factor]) -> list[int]:
    """The likeliest pairing, whether a few sections are far off or all are off together."""
    if len(wanted) < 2:
        return list(range(len(wanted)))
    direct = _distances(factors, wanted)
    if (direct.argmin(axis=1) == np.arange(len(wanted))).all():
        return list(range(len(wanted)))
    from scipy.optimize import linear_sum_assignment

    shift = sum(math.log(a.f0_hz / b.f0_hz) for a, b in zip(factors, wanted, strict=True))
    shift /= len(wanted)
    pairings = []
    for common, costs in ((0.0, direct), (shift, _distances(factors, wanted, shift))):
        rows, columns = linear_sum_assignment(costs)
        total = costs[rows, columns].sum() + math.log1p((common / _F0_SPREAD) ** 2)
        pairings.append((total, columns.tolist()))
    return list(min(pairings)[1])


def _distances(factors: Sequence[Factor], wanted: Sequence[Factor], shift: float = 0.0) -> Floats:
    """As [wanted, factor]. They grow slowly, since a fault is as likely large as small."""

    def distance(a: Factor, b: Factor) -> float:
        f0 = (math.log(a.f0_hz / b.f0_hz) - shift) / _F0_SPREAD
        q = (math.asinh(a.damping * 100) - math.asinh(b.damping * 100)) / _Q_SPREAD
        return math.log1p(f0**2 + q**2) + 1e3 * (a.order != b.order)

    return np.array([[distance(a, b) for a in factors] for b in wanted])
