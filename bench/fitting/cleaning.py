"""The measured points as the fit has come to understand them."""

from dataclasses import replace

import numpy as np

from bench.fitting.noise import Noise, estimate_noise, roughness
from bench.fitting.result import OUTLIER
from bench.fitting.uncertainty import Estimate
from bench.response import BELOW_FLOOR, DB_PER_NEPER, Response, SharedError


def cleaned(response: Response, estimate: Estimate, *, good: bool) -> Response:
    """Less the shared errors, with noise and flags. A model that does not fit corrects nothing."""
    solution = estimate.solution
    if good and response.shared_errors:
        response = _without_shared(response, estimate)
    noise = solution.noise
    if solution.points.has_std:
        noise = Noise()
    elif not good:
        noise = estimate_noise(solution.points, *roughness(solution.points))
    measured = 10 ** (response.gain_db / 20)
    # Only random scatter makes a floor: a smooth misfit in the stopband is still a signal.
    floor = noise.floor and min(
        noise.floor, estimate_noise(solution.points, *roughness(solution.points)).floor
    )
    floor = max(floor, abs(solution.model.floor) / 2 * good)
    in_floor = measured < 3 * floor
    if good:
        signal = replace(solution.model, floor=0.0).response(response.frequency_hz)
        in_floor = (np.abs(signal) < 3 * floor) & (measured < 7 * floor)
    outlier = np.isin(np.arange(len(response)), estimate.outliers) & good
    flags = list(response.flags)
    for name, marked in ((BELOW_FLOOR, in_floor), (OUTLIER, outlier)):
        for place in np.flatnonzero(marked):
            flags[place] |= {name}
    response = replace(response, flags=tuple(flags))
    if solution.points.has_std:
        return response
    spread = np.hypot(1, noise.knee / np.where(np.isfinite(measured), measured, np.inf))
    shared_db = sum(error.gain_db**2 for error in response.shared_errors)
    shared_deg = sum(error.phase_deg**2 for error in response.shared_errors)
    std_db = np.sqrt((DB_PER_NEPER * noise.gain * spread) ** 2 + shared_db)
    std_deg = np.sqrt(np.degrees(noise.phase * spread) ** 2 + shared_deg)
    return replace(
        response,
        gain_std_db=np.where(np.isfinite(response.gain_db), std_db, np.nan),
        phase_std_deg=np.where(np.isfinite(response.phase_deg), std_deg, np.nan),
    )


def _without_shared(response: Response, estimate: Estimate) -> Response:
    errors = response.shared_errors
    gain_db = np.nan_to_num([error.gain_db for error in errors])
    phase_deg = np.nan_to_num([error.phase_deg for error in errors])
    # The symmetric square root keeps each remaining error closest to the one it is named after.
    axes, lengths, _ = np.linalg.svd(estimate.shared_modes, full_matrices=False)
    root = (axes * lengths) @ axes.T
    remaining = response.with_shared_errors(
        SharedError(error.name, row @ gain_db, row @ phase_deg)
        for error, row in zip(errors, root, strict=True)
    )
    shifts = estimate.solution.shifts
    return replace(
        remaining,
        gain_db=response.gain_db - shifts @ gain_db,
        phase_deg=response.phase_deg - shifts @ phase_deg,
    )
