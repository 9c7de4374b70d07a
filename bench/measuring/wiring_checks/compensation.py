"""Signs of a miscompensated 10x probe, whose treble is stronger or weaker than its bass."""

import math

import numpy as np

from bench.measuring.assembling.uncertainty import COMPENSATION, PROBE_CORNER_HZ, probe_shelf
from bench.measuring.capturing.drive import SOURCE_OHMS
from bench.measuring.planning.running_fit import try_fit
from bench.response import BELOW_FLOOR, DB_PER_NEPER, Response
from designs.arrays import Complexes, Floats
from designs.circuit.nodal import Nodal
from designs.design import Design
from designs.transfer import Transfer

_FLAT_TO_HZ = 100e3
"""Up to here, neither a generator's level nor a channel's bandwidth moves the input."""
_HIGH = 1.08
"""More than the generator's and the scope's errors together make of the drive."""
_ALLOWANCE = 0.001
"""Added to each point's noise, in nepers, for what no model holds."""
_LEAK = 0.003
"""The likely size of feed-through, as a share of the top gain."""
_USUAL_STEP = 0.01
"""The likely step of probes that have been trimmed."""
_PROOF = 18.0
"""The fall in χ² that proves a step."""
_STEPS = (0.04, 0.6)
"""From the least that is worth stopping for, to as far as a trimmer goes."""


def input_is_high(response: Response) -> bool:
    """No board can raise its own drive, so this needs no design."""
    flat = _flat(response)
    levels = _levels(flat)[probe_shelf(flat.frequency_hz).real > 0.8]
    return bool(len(levels) and levels.max() > _HIGH)


def may_hide_step(response: Response, design: Design) -> bool:
    """A sweep that starts above the step shows it only as a gain that is a little off."""
    designed = np.abs(design.predicted.response(response.frequency_hz))
    top = designed.argmax()
    excess = abs(np.log(np.abs(response.gain[top]) / designed[top]))
    return bool(response.frequency_hz[0] > PROBE_CORNER_HZ / 3 and 0.06 < excess < _STEPS[1])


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
    seen = response.select(response.reliable & ~response.flagged(BELOW_FLOOR))
    misses = np.log(seen.gain / fit.transfer.response(seen.frequency_hz))
    # Further off than a step can explain, the stopband belongs to the op-amps and the strays.
    near = np.abs(misses) < _STEPS[1] / 3
    if near.sum() < 2 * len(design.sections) + 3:
        return False
    seen, misses = seen.select(near), misses[near]
    shelf, others = probe_shelf(seen.frequency_hz), _other_shapes(seen, fit.transfer)
    noise = np.hypot(seen.noise_db / DB_PER_NEPER, _ALLOWANCE + 0.03 * np.abs(misses))
    without, _ = _least_squares(misses, [*others, _USUAL_STEP * shelf], noise)
    # Probes differ in where their corner is.
    left, step = _least_squares(misses, [*others, 0.05 * shelf * (1 - shelf), shelf], noise)
    roughness = max(left / (2 * len(seen)), 1.0)
    proved = roughness < 3 and without - left > _PROOF * roughness
    return proved and _STEPS[0] < abs(step) < _STEPS[1]


def _other_shapes(seen: Response, fitted: Transfer) -> list[Complexes]:
    """What else may move ln gain: level, delay, poles, zeros, feed-through, the bench's errors."""
    s = 1j * math.tau * seen.frequency_hz
    powers = [(s / np.abs(s).max()) ** power for power in range(3)]
    gain = fitted.response(seen.frequency_hz)
    shapes = [*powers, *(_LEAK * np.abs(gain).max() / gain * power for power in powers)]
    for root in filter(None, (*fitted.poles_rad_s, *fitted.zeros_rad_s)):
        pair = abs(root) / (s - root), abs(root) / (s - root.conjugate())
        shapes += [pair[0] + pair[1], 1j * (pair[0] - pair[1])]
    return shapes + [
        error.gain_db / DB_PER_NEPER + 1j * np.radians(error.phase_deg)
        for error in seen.shared_errors
        if error.name != COMPENSATION
    ]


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
