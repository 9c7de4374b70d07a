"""Signs of a miscompensated 10x probe, whose treble is stronger or weaker than its bass."""

import math

import numpy as np

from bench.measuring.drive import SOURCE_OHMS
from bench.measuring.refinement import try_fit
from bench.measuring.uncertainty import COMPENSATION, probe_shelf
from bench.response import BELOW_FLOOR, DB_PER_NEPER, Response
from designs.arrays import Complexes, Floats
from designs.circuit.nodal import Nodal
from designs.design import Design

_FLAT_TO_HZ = 100e3
"""Up to here, neither a generator's level nor a channel's bandwidth moves the input."""
_HIGH = 1.08
"""More than the generator's and the scope's errors together make of the drive."""
_ALLOWANCE = 0.001
_PROOF = 40.0
_STEPS = (0.03, 0.6)
"""From the least that is worth stopping for, to as far as a trimmer goes."""


def input_is_high(response: Response) -> bool:
    """No board can raise its own drive, so this needs no design."""
    flat = _flat(response)
    levels = _levels(flat)[probe_shelf(flat.frequency_hz).real > 0.8]
    return bool(len(levels) and levels.max() > _HIGH)


def input_step(response: Response, design: Design) -> float:
    """The input probe's step, against the generator's flat level."""
    flat = _flat(response)
    treble, levels = probe_shelf(flat.frequency_hz).real, _levels(flat)
    if len(flat) < 3 or np.ptp(treble) < 0.3:
        return 0.0
    if design.netlist:
        nodal = Nodal(design.netlist, SOURCE_OHMS)
        levels /= np.abs(nodal.solve(flat.frequency_hz)[:, nodal.index[design.netlist.input_node]])
    return float(np.polyfit(treble, np.log(levels), 1)[0])


def unexplained_step(response: Response, design: Design) -> bool:
    """Whether the design's sections fit the sweep only with a step, whatever their f0 and Q."""
    fit = try_fit(response, design) if design.sections else None
    if fit is None:
        return False
    seen = _flat(response.select(~response.flagged(BELOW_FLOOR)))
    s, shelf = 1j * math.tau * seen.frequency_hz, probe_shelf(seen.frequency_hz)
    misses = np.log(seen.gain / fit.transfer.response(seen.frequency_hz))
    roots = [root for root in (*fit.transfer.poles_rad_s, *fit.transfer.zeros_rad_s) if root]
    free = [np.ones_like(s), s / np.abs(s).max(initial=1.0)]
    for root in roots:
        pair = abs(root) / (s - root), abs(root) / (s - root.conjugate())
        free += [pair[0] + pair[1], 1j * (pair[0] - pair[1])]
    shifts = [
        error.gain_db / DB_PER_NEPER + 1j * np.radians(error.phase_deg)
        for error in seen.shared_errors
        if error.name != COMPENSATION
    ]
    noise = np.hypot(seen.noise_db / DB_PER_NEPER, _ALLOWANCE)
    without, _ = _least_squares(misses, [*free, *shifts, 0.01 * shelf], noise)
    # Probes differ in where their corner is.
    corner = 0.05 * shelf * (1 - shelf)
    left, step = _least_squares(misses, [*free, *shifts, corner, shelf], noise)
    return without > max(left + _PROOF, 3 * left) and _STEPS[0] < abs(step) < _STEPS[1]


def _least_squares(
    misses: Complexes, shapes: list[Complexes], noise: Floats
) -> tuple[float, float]:
    """χ² and the last shape's weight, when each weight has a standard normal prior."""
    weighted = np.array([misses, *shapes]) / noise
    wanted, *columns = np.hstack([weighted.real, weighted.imag])
    matrix = np.vstack([np.array(columns).T, np.eye(len(shapes))])
    wanted = np.r_[wanted, np.zeros(len(shapes))]
    weights = np.linalg.lstsq(matrix, wanted)[0]
    return float(np.sum((wanted - matrix @ weights) ** 2)), float(weights[-1])


def _flat(response: Response) -> Response:
    return response.select(response.reliable & (response.frequency_hz < _FLAT_TO_HZ))


def _levels(response: Response) -> Floats:
    return response.columns["input_vpp"] / response.columns["drive_vpp"]
