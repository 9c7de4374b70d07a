"""The measured points as the fit has come to understand them."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench.fitting.error_bars.uncertainty import Estimate
from bench.fitting.points import Points, shared_shifts
from bench.fitting.result import OUTLIER
from bench.fitting.solving.noise import roughness, white_noise
from bench.fitting.solving.solver import Solution
from bench.response import BELOW_FLOOR, DB_PER_NEPER, Response, SharedError
from designs.arrays import Bools

_CROSSTALK = 1e-3
"""A stopband that levels off this far below the top may be the bench's, for all a file can say."""
_ROUGHLY_RIGHT = 0.2


def cleaned(response: Response, estimate: Estimate, *, good: bool) -> Response:
    """Less the shared errors, with noise and flags. A model that does not fit corrects nothing."""
    solution = estimate.solution
    if good and response.shared_errors:
        response = _without_shared(response, estimate)
    lost = np.zeros(len(response), bool)
    if solution.points.has_gain and not solution.points.has_std:
        lost = _in_floor(response, solution)
        # The fit knows nothing of the noise outside the range that it was given.
        lost &= np.isin(
            np.arange(len(response)), np.append(solution.points.index, estimate.outliers)
        )
    outlier = np.isin(np.arange(len(response)), estimate.outliers) & ~lost & good
    flags = list(response.flags)
    for name, marked in ((BELOW_FLOOR, lost), (OUTLIER, outlier)):
        for place in np.flatnonzero(marked):
            flags[place] |= {name}
    response = replace(response, flags=tuple(flags))
    if solution.points.has_std:
        return response
    noise = solution.noise if good else white_noise(solution.points)
    spread = np.hypot(1, noise.knee / np.nan_to_num(10 ** (response.gain_db / 20), nan=np.inf))
    shared_db = sum(error.gain_db**2 for error in response.shared_errors)
    shared_deg = sum(error.phase_deg**2 for error in response.shared_errors)
    std_db = np.sqrt((DB_PER_NEPER * noise.gain * spread) ** 2 + shared_db)
    std_deg = np.sqrt(np.degrees(noise.phase * spread) ** 2 + shared_deg)
    return replace(
        response,
        gain_std_db=np.where(np.isfinite(response.gain_db), std_db, np.nan),
        phase_std_deg=np.where(np.isfinite(response.phase_deg), std_deg, np.nan),
    )


def _in_floor(response: Response, solution: Solution) -> Bools:
    points = solution.points if len(solution.points) == len(response) else Points.of(response)
    measured, top = points.magnitude, float(np.sort(points.magnitude)[len(points) * 19 // 20])
    # Only random scatter makes a noise floor: a smooth misfit in the stopband is still a signal.
    floor = min(solution.noise.floor, white_noise(solution.points).floor)
    lost = measured < 3 * floor
    if solution.misfit < _ROUGHLY_RIGHT:
        model = solution.model
        floor = max(floor, abs(model.floor) / 2)
        signal = np.abs(replace(model, floor=0.0).response(points.frequency_hz))
        lost = signal < 3 * floor
        if (lost & (measured >= 7 * floor)).any():
            lost &= (measured < 7 * floor) | _incoherent(points)
        if (deep := measured < _CROSSTALK * top).any():
            lost |= deep & (np.abs(model.own().response(points.frequency_hz)) < measured / 2)
    flagged = np.zeros(len(response), bool)
    flagged[points.index] = lost & points.known[0] & (measured < top / 3)
    return flagged


def _incoherent(points: Points) -> Bools:
    """Where the points jump about by a good part of their own size."""
    rough, level = roughness(points)
    jumps = np.pad(np.hypot(*(rough * points.known)) / level, 3, mode="reflect")
    return np.asarray(np.median(sliding_window_view(jumps, 7), axis=1) > 0.1)


def _without_shared(response: Response, estimate: Estimate) -> Response:
    scaling, adding = shared_shifts(response)
    found = estimate.solution.shifts
    kept = 1 - found @ adding
    change = np.log(kept) - found @ scaling
    # The symmetric square root keeps each remaining error closest to the one it is named after.
    axes, lengths, _ = np.linalg.svd(estimate.shared_modes, full_matrices=False)
    remaining = (axes * lengths) @ axes.T @ (scaling + adding / kept)
    corrected = replace(
        response,
        gain_db=response.gain_db + DB_PER_NEPER * change.real,
        phase_deg=response.phase_deg + np.degrees(change.imag),
        gain_std_db=response.noise_db / np.abs(kept),
        phase_std_deg=response.noise_deg / np.abs(kept),
        shared_errors=(),
    )
    return corrected.with_shared_errors(
        SharedError(error.name, DB_PER_NEPER * shift.real, np.degrees(shift.imag))
        for error, shift in zip(response.shared_errors, remaining, strict=True)
    )
