"""The least-squares problem: a model, its priors and the errors that points share."""

import math
from dataclasses import dataclass, field

import numpy as np

from bench.fitting.model import FIRST_FACTOR, Model
from bench.fitting.points import Points
from bench.fitting.solving.noise import TAILS, robust_loss
from designs.arrays import Complexes, Floats

_REACH = math.log(1e6)
"""How far outside the sweep a factor may wander."""


@dataclass(frozen=True, eq=False)
class Prior:
    """rows · parameters = targets, each to within 1. Later parameters are left alone."""

    rows: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    targets: Floats = field(default_factory=lambda: np.zeros(0))

    def padded(self, size: int) -> Floats:
        rows = np.zeros((len(self.rows), size))
        rows[:, : self.rows.shape[1]] = self.rows
        return rows

    def without(self, place: int) -> "Prior":
        others = self.padded(max(place + 1, self.rows.shape[1]))[:, place] == 0
        return Prior(self.rows[others], self.targets[others])

    def joined(self, other: "Prior") -> "Prior":
        size = max(self.rows.shape[1], other.rows.shape[1])
        rows = np.vstack([self.padded(size), other.padded(size)])
        return Prior(rows, np.concatenate([self.targets, other.targets]))


class Problem:
    """The unknowns are the model's free parameters, then the shared errors."""

    def __init__(
        self, points: Points, model: Model, sigma: Floats, prior: Prior, robust: bool
    ) -> None:
        self.points, self.model, self.robust = points, model, robust
        self.weights = points.known / sigma
        self.places = np.flatnonzero(model.free)
        self.size, shared = len(self.places), len(points.shared)
        rows = prior.padded(len(model.free))
        self.rows = np.zeros((len(rows) + shared, self.size + shared))
        self.rows[: len(rows), : self.size] = rows[:, self.places]
        self.rows[len(rows) :, self.size :] = np.eye(shared)
        held = rows @ np.where(model.free, 0, model.vector)
        self.targets = np.concatenate([prior.targets - held, np.zeros(shared)])
        is_f0 = (self.places >= FIRST_FACTOR) & ((self.places - FIRST_FACTOR) % 2 == 0)
        self.logarithmic = np.flatnonzero(is_f0)
        self.lowest = np.full(self.size + shared, -600.0)
        self.highest = -self.lowest
        self.lowest[self.logarithmic] = math.log(points.band_hz[0]) - _REACH
        self.highest[self.logarithmic] = math.log(points.band_hz[1]) + _REACH

    def vector(self, unknowns: Floats) -> Floats:
        vector = self.model.vector.copy()
        vector[self.places] = unknowns[: self.size]
        return vector

    def linearise(self, unknowns: Floats) -> tuple[float, Floats, Floats, Complexes]:
        """The cost, the weighted residuals, the curve's weighted slopes, and the curve."""
        points, weights = self.points, self.weights
        curve, slopes = self.model.evaluate(self.vector(unknowns), points.frequency_hz)
        slopes = slopes[self.places]
        if len(points.shared):
            bend = np.exp(unknowns[self.size :] @ points.shared)
            added = points.added * (points.magnitude * points.direction)
            slopes = np.concatenate([slopes * bend, points.shared * (curve * bend) + added])
            curve = curve * bend + unknowns[self.size :] @ added
        errors, turn = points.residuals(curve)
        squares = ((errors * weights) ** 2).sum(axis=0)
        if self.robust:
            weights = weights * np.sqrt((TAILS + 2) / (TAILS + squares))
            squares = robust_loss(squares)
        slopes *= turn
        strain = self.targets - self.rows @ unknowns
        return (
            float(squares.sum() + strain @ strain),
            np.concatenate([(errors * weights).ravel(), strain]),
            np.concatenate([slopes.real * weights[0], slopes.imag * weights[1], self.rows.T], 1),
            curve,
        )
