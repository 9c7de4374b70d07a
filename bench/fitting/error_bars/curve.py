"""A fitted model with its uncertainty, and what can be read from the two."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bench.fitting.error_bars.crowding import Poles
from bench.fitting.model import FIRST_FACTOR, GAIN, POLE, ZERO, Model
from designs.arrays import Complexes, Floats
from designs.transfer import Transfer

_FAR = 1e6


@dataclass(frozen=True, eq=False)
class Curve:
    model: Model
    modes: Floats
    """As [parameter, mode]; the parameters' covariance is modes @ modes.T."""

    def logarithm(self, frequency_hz: ArrayLike) -> tuple[Complexes, Complexes]:
        """ln H, and its modes as [frequency, mode]."""
        frequency = np.atleast_1d(np.asarray(frequency_hz, dtype=float))
        curve, slopes = self.model.evaluate(self.model.vector, frequency)
        curve = np.where(curve == 0, 1e-300, curve)
        return np.log(curve), (slopes / curve).T @ self.modes

    def std(self, place: int) -> float:
        return float(np.linalg.norm(self.modes[place]))

    def factor_std(self, number: int) -> tuple[float, float]:
        """Of ln f0 and of the damping."""
        return self.std(FIRST_FACTOR + 2 * number), self.std(FIRST_FACTOR + 2 * number + 1)

    @cached_property
    def own(self) -> "Curve":
        """The filter without its parasitics, under the same modes."""
        return Curve(self.model.own(), own_rows(self.model) @ self.modes)

    def displaced(self) -> list[Transfer]:
        """The rational part, one standard deviation along each principal axis."""
        model = self.model
        _, lengths, steps = np.linalg.svd(self.modes, full_matrices=False)
        steps = steps[lengths > 1e-12 * lengths.max(initial=0)]
        moved = [model.moved(model.vector + self.modes @ step).transfer() for step in steps]
        poles = Poles.of(model, self.modes, [i for i, f in enumerate(model.factors) if f.power < 0])
        if not poles.crowded.any():
            return moved
        # Crowded poles are each far less certain than their product, which a plain step would bend.
        crowded = poles.crowded.repeat([factor.order for factor in poles.factors])
        places = max(-model.origin, 0) + np.flatnonzero(crowded)
        roots = np.array([transfer.poles_rad_s for transfer in moved])
        roots[:, places] = math.tau * poles.select(poles.crowded).moved_roots(steps)
        return [
            replace(transfer, poles_rad_s=tuple(row))
            for transfer, row in zip(moved, roots.tolist(), strict=True)
        ]


def own_rows(model: Model) -> Floats:
    """How the parameters of `model.own()` follow from the model's."""
    identity = np.eye(len(model.vector))
    rows = [identity[GAIN].copy(), *np.zeros((FIRST_FACTOR - 1, len(identity)))]
    for number, factor in enumerate(model.factors):
        place = FIRST_FACTOR + 2 * number
        if factor.role == "own":
            rows += [identity[place], identity[place + 1]]
        elif factor.role == "low":
            rows[GAIN][place] = -factor.power * factor.order
    return np.array(rows)


def gain_frequency_hz(own: Model) -> tuple[float, str]:
    """Where a filter's gain is quoted: a frequency, and "dc", "high" or "centre"."""
    poles = [f for f in own.factors if f.power == POLE]
    if not poles:
        return 1.0, "dc"
    order = own.order(POLE)
    centre = math.exp(sum(f.order * math.log(f.f0_hz) for f in poles) / order)
    corners = [abs(root) for f in own.factors for root in f.roots_hz]
    places = {"dc": min(corners) / _FAR, "high": max(corners) * _FAR, "centre": centre}
    dc, high, middle = np.abs(own.response(np.array(list(places.values()))))
    passes_dc, passes_high = own.origin == 0, own.origin + own.order(ZERO) == order
    if passes_dc and passes_high:
        name = "high" if high > 2 * dc else "dc"
        if order >= 4 and middle > 4 * max(dc, high):
            name = "centre"
    else:
        name = "dc" if passes_dc else "high" if passes_high else "centre"
    return places[name], name
