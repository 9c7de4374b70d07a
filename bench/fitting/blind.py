"""Finding a filter's structure from the data alone."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bench.fitting.linear import Starter
from bench.fitting.model import DELAY, FLOOR, LEAK, LEAK_SLOPE, POLE, ZERO, Factor, Model
from bench.fitting.parasitics import with_parasitics
from bench.fitting.points import Points
from bench.fitting.roles import is_notch, with_roles
from bench.fitting.selection import climb, ranked
from bench.fitting.solver import Solution, levelled, solve
from designs.arrays import Floats

MOST_POLES = 12
_LEAST_NOISE = 1e-4
"""Structure is not read from anything finer than this, even in a simulator's output."""
_ADEQUATE = 0.025
"""A misfit this small is not worth a zero in the passband."""


@dataclass(frozen=True)
class Orders:
    poles: int | None = None
    zeros: int | None = None

    def allow(self, model: Model) -> bool:
        own = model.own()
        poles, zeros = own.order(POLE), own.order(ZERO) + own.origin
        return (
            self.poles in (None, poles)
            and self.zeros in (None, zeros)
            and own.origin >= 0
            and zeros <= poles <= MOST_POLES
        )


def fit_blind(points: Points, orders: Orders, *, delay: bool) -> Solution:
    search = _Search(points, orders, delay)
    pool = search.all_pole_seeds()
    if not pool or not search.settled(search.rank(pool)[0]):
        pool += search.general_seeds(pool)
    return climb(pool or [search.last_resort()], search.neighbours, search.rank)


class _Search:
    def __init__(self, points: Points, orders: Orders, delay: bool) -> None:
        self.points, self.orders, self.delay = points, orders, delay
        self.starter = Starter.of(points)
        self.room = max(points.count - 2, points.count // 2) * 2 // 3
        """The most parameters that leave enough residuals to judge by."""

    def all_pole_seeds(self) -> list[Solution]:
        """Most filters are s^k over a polynomial."""
        poles, zeros = self.orders.poles, self.orders.zeros
        most = poles or max(min(MOST_POLES, self.room - 1, len(self.starter.x) - 2), 1)
        misfit = self.starter.scan(most)
        n, k = np.indices(misfit.shape)
        usual = (k == 0) | (k == n) | (2 * k == n)
        scores = len(self.starter.x) * np.log(misfit) + 6 * n + 3 * ~usual + 0.1 * k
        if poles is not None:
            scores[n != poles] = np.inf
        if zeros is not None:
            scores[k != zeros] = np.inf
        best = np.argsort(scores, axis=None)[:3]
        shapes = [(int(n.flat[i]), int(k.flat[i])) for i in best if np.isfinite(scores.flat[i])]
        pool: list[Solution] = []
        for order, origin in shapes:
            pool += self._fitted(self.starter.model(order, 0, origin), self.starter.sigma)
            if poles and pool and self.settled(pool[0]):
                break
        if poles is None and shapes:
            # The order at which the misfit stops plunging, for data that is not quite rational.
            lowest = np.log(misfit.min(axis=1))
            order = int(np.argmin(lowest + 0.7 * np.arange(most + 1)))
            shape = (order, int(scores[order].argmin()))
            if shape not in shapes:
                pool += self._fitted(self.starter.model(order, 0, shape[1]), self.starter.sigma)
        return pool

    def general_seeds(self, pool: Sequence[Solution]) -> list[Solution]:
        """As many zeros as poles, order by order, each then pruned to what the data supports."""
        poles, zeros = self.orders.poles, self.orders.zeros
        if poles is None:
            shapes = [(n, n) for n in range(1, MOST_POLES + 1) if 2 * n < self.room]
        else:
            shapes = [(poles, poles if zeros is None else zeros)]
            shapes += [(poles + more, poles + more) for more in (0, 1, 2) if 2 * poles < self.room]
        raw: list[Solution] = []
        for order, count in dict.fromkeys(shapes):
            start = self.starter.model(order, count)
            raw.append(self._solve(start, self.starter.sigma).refined(steps=10))
            best = ranked(raw)[0]
            if best not in raw[-3:] and best.misfit < _ADEQUATE:
                break
        adequate = [s for s in raw if s.misfit < _ADEQUATE][:1]
        seeds = []
        for solution in dict.fromkeys(ranked(raw)[:2] + adequate):
            seeds += self._admitted(solution)
            seeds += self._admitted(self._pruned(solution))
        return seeds

    def last_resort(self) -> Solution:
        """The given orders as they come, when no arrangement of them looks like a filter."""
        model = self.starter.model(
            self.orders.poles or self.orders.zeros or 1, self.orders.zeros or 0
        )
        return self._solve(model, self.starter.sigma).refined()

    def settled(self, solution: Solution) -> bool:
        """Whether what remains is noise, so that no other structure could do better."""
        if self.points.has_std:
            return not solution.noise.gain
        steps = np.diff(np.clip(solution.scaled, -3, 3), axis=1)
        rough = float((steps**2).sum() / (np.clip(solution.scaled, -3, 3) ** 2).sum())
        return (
            solution.correlation == 1
            and rough > 2 - 4 / math.sqrt(self.points.count)
            and solution.misfit < _ADEQUATE
            and len(self.points) >= 30
            and float((solution.scaled**2).sum(axis=0).max()) < 25
        )

    def rank(self, pool: Sequence[Solution]) -> list[Solution]:
        """A pole and a zero that nearly cancel describe the bench, not the filter."""
        most = min((_shaping(s.model) for s in pool if s.misfit < _ADEQUATE), default=math.inf)
        return ranked([s for s in pool if _shaping(s.model) <= most])

    def neighbours(self, best: Solution) -> Iterator[Solution]:
        for model in with_parasitics(best, delay=self.delay):
            if model.free.sum() <= self.room:
                yield from self._fitted(model, best.sigma)
        plain = all(f.power == POLE for f in best.model.factors) and len(best.model.fitted) < 2
        if not (self.orders.poles and plain and self.settled(best)):
            for model in self._simpler(best):
                yield from self._fitted(model, best.sigma)
        if self.orders.poles is None and best.model.free.sum() < self.room:
            for model in self._richer(best):
                yield from self._fitted(model, best.sigma)

    def _solve(self, model: Model, sigma: Floats) -> Solution:
        return solve(self.points, model, sigma, steps=25, least_noise=_LEAST_NOISE)

    def _fitted(self, model: Model, sigma: Floats) -> list[Solution]:
        solution = self._solve(model, sigma)
        if np.abs(np.log(solution.sigma / sigma)).max() > 0.5:
            solution = solution.refined(steps=15)
        return self._admitted(solution)

    def _admitted(self, solution: Solution) -> list[Solution]:
        if not math.isfinite(solution.deviance):
            return []
        model = with_roles(solution, self.orders.poles)
        return [solution.relabelled(model)] if self.orders.allow(model) else []

    def _pruned(self, solution: Solution) -> Solution:
        """Drops what the sweep cannot see, boldly at first: one step at a time would be slow."""
        for reach in (30.0, 5.0, 2.0, 1.0):
            model = solution.model
            clear = self.points.frequency_hz[solution.level > 3 * solution.sigma[0]]
            if not len(clear):
                break
            for factor in _split(model).factors:
                outside = max(clear[0] / factor.f0_hz, factor.f0_hz / clear[-1])
                if outside > reach and factor.power == ZERO:
                    model = _without(_split(model), factor, low=factor.f0_hz < clear[0])
            if model is not solution.model:
                trial = self._solve(levelled(model, self.points, solution.sigma), solution.sigma)
                solution = ranked([solution, trial.refined(steps=10)])[0]
        notched = _notched(solution.model)
        if notched != solution.model:
            solution = ranked([solution, self._solve(notched, solution.sigma)])[0]
        return solution

    def _simpler(self, best: Solution) -> Iterator[Model]:
        model = _split(best.model)
        home_hz = self.points.frequency_hz[best.level.argmax()]
        shapes = []
        for place in model.fitted & {DELAY, LEAK, LEAK_SLOPE, FLOOR}:
            vector = model.vector.copy()
            vector[place] = 0
            yield replace(model.moved(vector), fitted=model.fitted - {place})
        for factor in model.factors:
            if factor.power == ZERO or factor.role != "own":
                shapes.append(_without(model, factor, low=factor.f0_hz < home_hz))
            if is_notch(factor):
                other = replace(factor, damping=0.0, hold_damping=not factor.hold_damping)
                if factor.hold_damping:
                    other = replace(other, damping=1e-3)
                yield replace(
                    model, factors=tuple(other if f is factor else f for f in model.factors)
                )
        pairs = [
            (abs(np.log(zero.roots_hz[0] / pole.roots_hz[0])), i, j)
            for i, zero in enumerate(model.factors)
            for j, pole in enumerate(model.factors)
            if (zero.power, pole.power) == (ZERO, POLE) and zero.order == pole.order
        ]
        if pairs:
            kept = [f for i, f in enumerate(model.factors) if i not in min(pairs)[1:]]
            shapes.append(replace(model, factors=tuple(kept)))
        if self.orders.poles is None:
            shapes += self._reordered(best, -1)
        yield from (levelled(shape, self.points, best.sigma) for shape in shapes)

    def _richer(self, best: Solution) -> Iterator[Model]:
        yield from self._reordered(best, 1)

    def _reordered(self, best: Solution, change: int) -> list[Model]:
        """One pole more or fewer, above the passband or below it, with all the rest kept."""
        model = best.model
        others = tuple(f for f in model.factors if f.power == ZERO or f.role != "own")
        order = model.order(POLE) + change
        if not 0 <= order <= MOST_POLES:
            return []
        rest = Model(others, delay_s=model.delay_s).response(self.points.frequency_hz)
        starter = Starter.of(self.points.divided(rest), best.sigma / np.abs(rest))
        origins = [model.origin] + [model.origin + change] * (model.own().origin > 0)
        return [
            levelled(
                replace(
                    model, factors=starter.model(order, 0, origin).factors + others, origin=origin
                ),
                self.points,
                best.sigma,
            )
            for origin in origins
        ]


def _shaping(model: Model) -> int:
    return sum(
        f.order for f in model.factors if f.power == ZERO and f.role == "own" and not is_notch(f)
    )


def _split(model: Model) -> Model:
    """With each pair of real zeros as two factors, so that either can go alone."""
    factors = [part for f in model.factors for part in (f.parts() if f.power == ZERO else (f,))]
    return replace(model, factors=tuple(factors))


def _without(model: Model, factor: Factor, *, low: bool) -> Model:
    """The factor moved to the origin or to infinity."""
    origin = model.origin + low * factor.power * factor.order
    return replace(model, factors=tuple(f for f in model.factors if f != factor), origin=origin)


def _notched(model: Model) -> Model:
    factors = [
        replace(f, damping=0.0, hold_damping=True) if is_notch(f) else f for f in model.factors
    ]
    return replace(model, factors=tuple(factors))
