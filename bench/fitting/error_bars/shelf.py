"""What a small step in the bench's own gain may have done to a fit.

A probe that is a little out of trim is the commonest error in real sweeps. The poles absorb most
of such a step, so the residuals are far smaller than the harm. When they do show one, the harm
goes into the error bars. The values stay, since the step might as well be the board's.
"""

import numpy as np

from bench.fitting.solving.solver import Solution
from designs.arrays import Floats

_USUAL_STEP = 0.02
_EVIDENT = 9.0
_CORNERS = np.linspace(0, 1, 9)[:, None]


def shelf_modes(
    solution: Solution, sigma: Floats, jacobian: Floats, modes: Floats, widening: float
) -> Floats:
    """More columns for `modes`. They and the Jacobian are the solution's under `sigma`."""
    points = solution.points
    low, high = points.band_hz
    s = 1j * points.frequency_hz / (low * (high / low) ** _CORNERS)
    errors, turn = points.residuals(solution.curve)
    weights = (points.known / sigma).ravel()
    changes = _USUAL_STEP * s / (1 + s) * solution.curve * turn
    columns = np.concatenate([changes.real, changes.imag], axis=1) * weights
    basis = jacobian[: len(weights)] @ modes
    absorbed = columns @ basis
    residuals = np.clip(errors.ravel() * weights, -4 / widening, 4 / widening)
    room = np.maximum((columns**2).sum(axis=1) - (absorbed**2).sum(axis=1), 0) + 1
    pulls = columns @ residuals - absorbed @ (residuals @ basis)
    evidence = pulls**2 / room
    # The step itself may be what makes the residuals correlated, so that is no discount here.
    if evidence.max() * widening**2 < _EVIDENT:
        return modes[:, :0]
    odds = np.exp((evidence - evidence.max()) / 2) / np.sqrt(room)
    sizes = np.sqrt(odds / odds.sum() * (evidence + 1) / room)
    return np.asarray(modes @ absorbed.T * sizes)
