"""What real boards and benches add to a filter, as small changes to try on a model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bench.fitting.model import DELAY, FLOOR, LEAK, LEAK_SLOPE, POLE, ZERO, Factor, Model
from bench.fitting.solver import Solution

_WORTH_A_TRY = 6.0
"""The drop in deviance, predicted to first order, below which a change is not even fitted."""


def with_parasitics(solution: Solution, *, delay: bool) -> Iterator[Model]:
    """The model with one more parasitic, for each kind that its residuals point to."""
    model, points = solution.model, solution.points
    low, high = points.band_hz
    s, curve = 1j * points.frequency_hz, solution.curve
    weights = points.known / solution.sigma
    turn = points.residuals(curve)[1]
    basis = np.linalg.qr(solution.jacobian(solution.sigma))[0][: weights.size]
    residuals = np.clip(solution.scaled, -6, 6).ravel()

    def step(change: np.typing.ArrayLike) -> float:
        """How much of this change the residuals ask for; zero if too little to matter."""
        turned = turn * np.asarray(change)
        column = (np.array([turned.real, turned.imag]) * weights).ravel()
        along = column @ basis
        room = column @ column - along @ along
        pull = column @ residuals - along @ (residuals @ basis)
        return float(pull / room) if room > 0 and pull**2 > _WORTH_A_TRY * room else 0.0

    def adding(factor: Factor, origin: int = 0) -> Model:
        gain = model.gain * (factor.f0_hz * factor.damping) ** -origin
        factors = (*model.factors, factor)
        return replace(model, factors=factors, origin=model.origin + origin, gain=gain)

    if points.has_phase:
        if delay and DELAY not in model.fitted and step(s * curve):
            yield model.freeing(DELAY)
        for place, change in ((LEAK, s**0), (LEAK_SLOPE, s)):
            if points.has_gain and place not in model.fitted and step(change):
                yield model.freeing(place)
    elif FLOOR not in model.fitted and step(curve / np.abs(curve) ** 2) > 0:
        yield replace(model.freeing(FLOOR), floor=float(np.quantile(points.magnitude, 0.05)))
    for power in (POLE, ZERO):
        if power * step(curve * np.log(1 + s / (3 * high))) > 0:
            yield adding(Factor(power, 1, 5 * high, role="high"))
        if power * step(curve * np.log(1 + low / 3 / s)) > 0:
            yield adding(Factor(power, 1, low / 5, role="low"), -power)
    if step(curve * s * s) > 0:
        yield adding(Factor(ZERO, 2, 3 * high, 0.1, role="high"))
