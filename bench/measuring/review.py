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
_ODD_GAIN = 0.07
_EXPLAINED = 0.003
_LARGEST_STEP = 0.6
"""No trimmer goes further than this."""


@dataclass(frozen=True)
class Step:
    """How much stronger the response's treble is than its bass, by the probes' doing."""

    size: float
    std: float

    def exceeds(self, deviations: float) -> bool:
        return max(_WORST_STEP, deviations * self.std) < abs(self.size) < _LARGEST_STEP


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
    return _check_compensation(response, seen, design, with_more)


def _check_compensation(
    response: Response, seen: Response, design: Design, with_more: Callable[[], Response]
) -> list[str]:
    designed = design.predicted.response(seen.frequency_hz)
    excess = np.log(np.abs(seen.gain / designed))
    treble = probe_shelf(seen.frequency_hz).real
    top = np.abs(designed).argmax()
    step = probe_step(response, design)
    if step is None:
        return []
    # A step that is small beside its error bar is still telling if the gain is off to match.
    odd_gain = treble[top] > 0.5 and _ODD_GAIN < abs(excess[top]) < 0.5
    audible = abs(design.predicted.response(PROBE_CORNER_HZ) / designed[top]) > 0.01
    if odd_gain and audible and not step.exceeds(4) and step.std > _WORST_STEP / 3:
        seen = with_more()
        step = probe_step(seen, design) or step
    matching = odd_gain and abs(excess[top] - step.size * treble[top]) < 2.5 * step.std + 0.05
    if step.exceeds(2.5 if matching else 4.5):
        # A doublet of the circuit's own leaves the gain at the two ends alike.
        ends = abs(excess[-1] - excess[0] - step.size * (treble[-1] - treble[0]))
        if _has_own_step(design) and ends > abs(step.size) / 3:
            return []
        raise WiringError(
            f"The {_culprit(seen, step)} probe seems miscompensated: the gain steps by "
            f"{100 * step.size:+.0f} % near 1.4 kHz. Trim it on the scope's square wave, or run "
            f"`filterbench calibrate`. {OVERRIDE}"
        )
    if matching and step.std > _WORST_STEP:
        return [
            f"The gain is {DB_PER_NEPER * excess[top]:+.1f} dB from the design's. A miscompensated "
            "probe could do that unseen in this band: `filterbench calibrate` rules it out."
        ]
    return []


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
    if fit is None or not fit.good or fit.misfit > _EXPLAINED:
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
