"""The noise behind a finished fit, allowing for what the parameters have absorbed.

A narrow passband may hold hardly more points than there are parameters. Its residuals then say
little of the relative noise, and the likeliest value is far too small. Restricted maximum
likelihood removes that bias, and averaging over the floor's level covers what stays unknown.
"""

import math

import numpy as np

from bench.fitting.solving.noise import Noise, possible_knees
from bench.fitting.solving.solver import Solution

_PLENTY = 1000
"""With more points than this, the parameters absorb too little to matter."""
_CLIP = 4.0
"""A residual counts for no more than this many standard deviations."""


def expected_noise(solution: Solution) -> Noise:
    """The posterior mean of each point's variance, for data that states no uncertainty."""
    noise, points = solution.noise, solution.points
    if len(points) > _PLENTY:
        return noise
    known = points.known.ravel()
    of_data, of_priors = solution.basis[: len(known)][known], solution.basis[len(known) :]
    spare = points.count - float((of_data**2).sum())
    if spare < 1:
        return noise
    errors = points.residuals(solution.curve)[0] / solution.sigma
    residuals = np.clip(errors.ravel()[known], -_CLIP, _CLIP)
    powers = np.tile(solution.level**2, 2)[known]
    knees = possible_knees(solution.level)
    weights = (powers + noise.knee**2) / (powers + knees[:, None] ** 2)
    units = np.exp(np.log(weights).mean(axis=1))
    weights /= units[:, None]
    weighted = weights[:, None, :] * of_data.T
    normals = weighted @ of_data + of_priors.T @ of_priors
    pulls = weighted @ residuals
    absorbed = (pulls * np.linalg.solve(normals, pulls[..., None])[..., 0]).sum(axis=1)
    scatter = np.maximum(weights @ residuals**2 - absorbed, 1e-12) / spare
    # The prior is even in the relative noise itself: one even in its logarithm would favour none.
    costs = spare * np.log(scatter) + np.linalg.slogdet(normals)[1] - np.log(scatter * units)
    odds = np.exp((costs.min() - costs) / 2)
    shares = odds / odds.sum() * scatter * units
    relative = float(shares.sum())
    knee = math.sqrt(float(shares @ knees**2) / relative)
    return Noise(noise.gain * math.sqrt(relative), noise.phase * math.sqrt(relative), knee)
