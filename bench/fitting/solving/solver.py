"""Maximum likelihood by Levenberg-Marquardt, with priors and the errors that points share.

scipy's least_squares spends longer on one call than a whole fit may take here, and a blind fit
makes dozens.
"""

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bench.fitting.model import GAIN, Model
from bench.fitting.points import Points
from bench.fitting.solving.noise import (
    WILD,
    Noise,
    correlation_length,
    estimate_noise,
    median,
    robust_loss,
    white_noise,
)
from bench.fitting.solving.problem import Prior, Problem
from designs.arrays import Complexes, Floats

_DEEP = 0.01


@dataclass(frozen=True, eq=False)
class Solution:
    points: Points
    model: Model
    prior: Prior
    shifts: Floats
    """The shared errors, in standard deviations."""
    curve: Complexes
    """The model as the bench saw it, with the shared errors."""
    least_noise: float
    known_noise: Noise | None = None
    """In place of an estimate from these residuals."""

    @cached_property
    def errors(self) -> Floats:
        return self.points.departures(self.curve)

    @cached_property
    def level(self) -> Floats:
        return self.points.level(self.curve)

    @property
    def used(self) -> int:
        """How many parameters the data had to settle without a prior's help."""
        rows = self.prior.padded(len(self.model.free))
        return int((self.model.free & ~rows.any(axis=0)).sum())

    @cached_property
    def noise(self) -> Noise:
        return self.known_noise or estimate_noise(
            self.points, self.errors, self.level, used=self.used, least=self.least_noise
        )

    @cached_property
    def sigma(self) -> Floats:
        return self.noise.sigma(self.points, self.level)

    @cached_property
    def scaled(self) -> Floats:
        return np.asarray(self.errors / self.sigma * self.points.known)

    @cached_property
    def correlation(self) -> float:
        return correlation_length(self.scaled)

    @cached_property
    def deviance(self) -> float:
        """Twice the negative log-likelihood under its own noise, for comparing models."""
        strain = self.prior.padded(len(self.model.vector)) @ self.model.vector - self.prior.targets
        spread = 2 * np.log(self.sigma[self.points.known]).sum()
        misses = robust_loss((self.scaled**2).sum(axis=0)).sum()
        return float(spread + misses + strain @ strain + self.shifts @ self.shifts)

    @cached_property
    def relative(self) -> Floats:
        """The errors as fractions of the gain."""
        return np.asarray(self.errors * self.points.known / self._size)

    @cached_property
    def _floor(self) -> float:
        """Of random noise. Unless some of the curve stands clear of it, it excuses nothing."""
        floor = white_noise(self.points).floor
        return floor if (self.level > 5 * floor).sum() >= 3 else 0.0

    @cached_property
    def _size(self) -> Floats:
        """What lies far below the top counts for less: no real stopband is a clean curve."""
        top = float(self.level.max())
        deep = min(max(_DEEP * top, 10 * self._floor), 0.3 * top)
        return np.asarray(np.hypot(np.maximum(self.points.magnitude, self.level), deep))

    @cached_property
    def distance(self) -> float:
        """The mean square of the relative errors, noise and all, but for lone wild points."""
        squares = (self.relative**2).sum(axis=0)
        if len(squares) >= 20:
            squares[1:-1] = np.minimum(squares[1:-1], 9 * np.maximum(squares[2:], squares[:-2]))
        return float(squares.mean())

    @cached_property
    def misfit(self) -> float:
        """The root-mean-square error beyond random noise, as a fraction of the gain."""
        relative = self.relative
        if self.points.has_std:
            beyond = np.maximum(1 - 4 * self.points.stated**2 / (self.errors**2 + 1e-300), 0)
            return math.sqrt(float((relative**2 * beyond).sum(axis=0).mean()))
        # Neighbours share a systematic error and not their noise, so their product shows the first.
        alike = (relative[:, 1:] * relative[:, :-1]).sum(axis=0)
        squares = (relative**2).sum(axis=0)
        in_floor = 2 * (min(self._floor, self.noise.floor) / self._size) ** 2
        chance = max(median(squares), math.sqrt((in_floor**2).mean() / 2))
        systematic = float(alike.mean()) - 2 * chance / math.sqrt(len(alike))
        # Few residuals cannot tell scatter from a wrong model, so less of it is excused.
        spare = max(self.points.count - self.used, 1)
        scatter = median(squares - 2 * in_floor) if spare >= 8 else float(squares.mean())
        return math.sqrt(max(systematic, scatter - min(WILD**2, spare * 0.04**2), 0))

    @cached_property
    def explained(self) -> bool:
        """Whether what remains is noise, so that no other model could do better."""
        if self.points.has_std:
            return not self.noise.gain
        clipped = np.clip(self.scaled, -3, 3)
        alike = float((clipped[:, 1:] * clipped[:, :-1]).sum() / ((clipped**2).sum() + 1e-300))
        return (
            self.correlation == 1
            and alike < 2 / math.sqrt(self.points.count)
            and self.misfit < 0.02
            and len(self.points) >= 30
        )

    @cached_property
    def basis(self) -> Floats:
        """Orthonormal columns for every change of the scaled residuals that the fit can make."""
        return np.asarray(np.linalg.qr(self.jacobian(self.sigma))[0])

    def relabelled(self, model: Model) -> "Solution":
        """The same curve from factors that are grouped or named otherwise; nothing is redone."""
        twin = copy.copy(self)
        object.__setattr__(twin, "model", model)
        return twin

    def refined(self, *, steps: int = 30) -> "Solution":
        """Solved again with the noise that its own residuals show."""
        return solve(
            self.points, self.model, self.sigma, self.prior,
            steps=steps, least_noise=self.least_noise,
        )  # fmt: skip

    def jacobian(self, sigma: Floats) -> Floats:
        """Of the scaled residuals and priors, by free parameter and then by shared error."""
        problem = Problem(self.points, self.model, sigma, self.prior, robust=False)
        unknowns = np.concatenate([self.model.vector[self.model.free], self.shifts])
        return problem.linearise(unknowns)[2].T


def solve(
    points: Points,
    model: Model,
    sigma: Floats,
    prior: Prior | None = None,
    *,
    robust: bool = True,
    steps: int = 30,
    least_noise: float = 1e-8,
) -> Solution:
    """The likeliest parameters near the model's own."""
    prior = prior or Prior()
    problem = Problem(points, model, sigma, prior, robust)
    unknowns = np.concatenate([model.vector[model.free], np.zeros(len(points.shared))])
    cost, residuals, slopes, curve = problem.linearise(unknowns)
    restraint, identity = 1e-7, np.eye(len(unknowns))
    for _ in range(steps if len(unknowns) and math.isfinite(cost) else 0):
        normal, pull = slopes @ slopes.T, slopes @ residuals
        size = np.sqrt(normal.diagonal()) + 1e-150
        step = np.linalg.solve(normal / size / size[:, None] + restraint * identity, pull / size)
        step /= size
        if step @ pull < (1e-4 if robust else 1e-6) * min(cost, 100) and restraint < 1e-3:
            break
        step /= max(1.0, np.abs(step[problem.logarithmic]).max(initial=0))
        moved = np.clip(unknowns + step, problem.lowest, problem.highest)
        trial = problem.linearise(moved)
        if trial[0] < cost:
            unknowns, (cost, residuals, slopes, curve) = moved, trial
            restraint = max(restraint / 10, 1e-13)
        elif (restraint := max(restraint * 20, 1e-6)) > 1e4:
            break
    shifts = unknowns[problem.size :]
    return Solution(
        points, model.moved(problem.vector(unknowns)), prior, shifts, curve, least_noise
    )


def levelled(model: Model, points: Points, sigma: Floats) -> Model:
    """The model with the gain and sign that suit its shape."""
    shape = replace(model, gain=1.0, leak=0.0, leak_slope=0.0, floor=0.0).response(
        points.frequency_hz
    )
    weights = np.minimum(points.magnitude / sigma[0], 30) ** 2
    logs = np.log(points.magnitude / np.maximum(np.abs(shape), 1e-300))
    agreement = (weights * points.known[1]) @ np.cos(np.angle(points.direction * shape.conj()))
    size = math.exp(np.clip(weights @ logs / weights.sum(), -600, 600))
    sign = agreement if points.has_phase else model.gain
    fitted = model.fitted if points.has_gain else model.fitted - {GAIN}
    return replace(model, gain=math.copysign(size, sign), fitted=fitted)
