"""Wiring faults that only a whole sweep shows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bench.measuring.hookup import Hookup
from bench.measuring.refinement import try_fit
from bench.measuring.symptoms import OVERRIDE, WiringError
from bench.measuring.uncertainty import COMPENSATION, PROBE_CORNER_HZ, probe_shelf, shared_error
from bench.response import BELOW_FLOOR, DB_PER_NEPER, Response
from designs.circuit.nodal import Nodal
from designs.design import Design

COMPENSATION_POINTS_HZ = (470.0, 1400.0, 4300.0)
_ANY_STEP = 0.2
"""The prior on a probe's step when it is being looked for."""
_WORST_STEP = 0.03
_ODD_GAIN_DB = 0.5


@dataclass(frozen=True)
class Step:
    """How much stronger the response's treble is than its bass, by the probes' doing."""

    size: float
    std: float


def review(
    response: Response, design: Design, hookup: Hookup, with_more: Callable[[], Response]
) -> list[str]:
    """Raise for a fault, and return notes. `with_more` measures COMPENSATION_POINTS_HZ too."""
    seen = response.select(response.reliable & ~response.flagged(BELOW_FLOOR))
    if len(seen) < 4:
        return []
    designed = design.predicted.response(seen.frequency_hz)
    error, error_if_swapped = (np.abs(np.log(g / designed)) for g in (seen.gain, 1 / seen.gain))
    if error.max() > 1 and error_if_swapped.max() < 0.3:
        raise WiringError(
            "The channels are swapped: the response is the inverse of the design's. Exchange the "
            "probes."
        )
    if error.max() > 0.5 and np.abs(seen.gain - 1).max() < 0.08:
        return ["The output equals the input everywhere. Check that the probes are on two nodes."]
    if max(hookup.probes.values()) <= 1:
        return []

    step = probe_step(response, design)
    top = np.abs(designed).argmax()
    gain_error_db = DB_PER_NEPER * np.log(np.abs(seen.gain[top] / designed[top]))
    hidden = step is not None and step.std > _WORST_STEP / 3
    if (
        hidden
        and _ODD_GAIN_DB < abs(gain_error_db) < 4
        and seen.frequency_hz[top] > PROBE_CORNER_HZ
    ):
        if abs(design.predicted.response(PROBE_CORNER_HZ) / designed[top]) > 0.01:
            seen = with_more()
            step = probe_step(seen, design)
        if step is None or step.std > _WORST_STEP:
            return [
                f"The gain is {gain_error_db:+.1f} dB from the design's. A miscompensated probe "
                "could do that unseen in this band: `filterbench calibrate` rules it out."
            ]
    if step is None or abs(step.size) < max(_WORST_STEP, 4 * step.std):
        return []
    finding = (
        f"The {_culprit(seen, step)} probe seems miscompensated: the gain steps by "
        f"{100 * step.size:+.0f} % near 1.4 kHz. Trim it on the scope's square wave, or run "
        "`filterbench calibrate`."
    )
    if _has_own_step(design):
        return [f"{finding} Unmatched parts in this circuit could also do that."]
    raise WiringError(f"{finding} {OVERRIDE}")


def probe_step(response: Response, design: Design) -> Step | None:
    """Fit again with the probes' step free. None if the filter and a step do not explain it."""
    shelf = probe_shelf(response.frequency_hz)
    errors = [
        shared_error(COMPENSATION, _ANY_STEP * shelf),
        # Probes differ in where their corner is.
        shared_error("probe corner", _ANY_STEP / 4 * shelf * (1 - shelf)),
        *(error for error in response.shared_errors if error.name != COMPENSATION),
    ]
    loose = response.with_shared_errors(errors)
    fit = try_fit(loose, design)
    if fit is None or not fit.good:
        return None
    weights = 1 / np.r_[loose.noise_db, loose.noise_deg]
    columns = np.array([np.r_[error.gain_db, error.phase_deg] for error in errors])
    removed = np.r_[loose.gain_db - fit.data.gain_db, loose.phase_deg - fit.data.phase_deg]
    left = [np.r_[error.gain_db, error.phase_deg] for error in fit.data.shared_errors]
    shares = np.linalg.lstsq((columns * weights).T, (np.array([removed, *left]) * weights).T)[0][0]
    return Step(
        float(np.expm1(_ANY_STEP * shares[0])), _ANY_STEP * float(np.linalg.norm(shares[1:]))
    )


def _culprit(response: Response, step: Step) -> str:
    """The input's probe shows its own step against the generator, whose level is flat."""
    level = np.log(response.columns["input_vpp"] / response.columns["drive_vpp"])
    treble = probe_shelf(response.frequency_hz).real
    if np.ptp(treble) < 0.3:
        return "input" if np.median(level) * -np.sign(step.size) > abs(step.size) / 2 else "output"
    return "input" if np.polyfit(treble, level, 1)[0] / -step.size > 0.5 else "output"


def _has_own_step(design: Design) -> bool:
    """A twin-T, say, has a real pole that a zero cancels only while its parts match."""
    if design.netlist is None:
        return False

    def near(poles: tuple[complex, ...]) -> int:
        corners_hz = np.abs([pole for pole in poles if not pole.imag]) / (2 * np.pi)
        return int((np.abs(np.log10(corners_hz / PROBE_CORNER_HZ + 1e-12)) < 1).sum())

    own = tuple(pole for section in design.sections for pole in section.transfer().poles_rad_s)
    return near(Nodal(design.netlist).poles()) > near(own)
