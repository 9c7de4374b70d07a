"""Wiring faults that only a whole sweep shows. The diagnosis weighs them against wrong parts."""

from collections.abc import Callable

import numpy as np

from bench.diagnosis.diagnose import diagnose
from bench.diagnosis.finding import Finding
from bench.measuring.assembling.uncertainty import COMPENSATION
from bench.measuring.capturing.session import Session
from bench.measuring.hookup import Hookup
from bench.measuring.wiring_checks.compensation import (
    input_is_high,
    input_step,
    may_hide_step,
    unexplained_step,
)
from bench.measuring.wiring_checks.symptoms import (
    BIAS_REMEDY,
    NO_SUPPLY,
    OVERRIDE,
    WiringError,
    check_direction,
    designed_gain,
    probe_remedy,
)
from bench.response import BELOW_FLOOR, Response
from designs.circuit.netlist import Netlist
from designs.circuit.nodal import Nodal
from designs.design import Design
from designs.files.values import format_value

COMPENSATION_POINTS_HZ = (470.0, 1400.0, 4300.0)
_SURE = 0.9
_RAISED_V = 0.5
_PLAIN_STEP = 0.05


def review(
    response: Response, design: Design, session: Session, with_more: Callable[[], Response]
) -> list[str]:
    """Raise for a fault, and return notes. `with_more` measures COMPENSATION_POINTS_HZ too."""
    hookup = session.bench.hookup
    seen = response.select(response.reliable & ~response.flagged(BELOW_FLOOR))
    if len(seen) < 4:
        return []
    designed = designed_gain(design, seen.frequency_hz)
    check_direction(seen.gain, designed, hookup)
    cause = _likeliest(response, design, hookup)
    if np.abs(np.log(seen.gain / designed)).max() > 0.5 and np.abs(seen.gain - 1).max() < 0.08:
        return _check_one_node(cause)
    if cause and not session.offset_v:
        _check_bias(response, design, cause)
    if cause and cause.kind == "supply" and _is_sure(cause):
        raise WiringError(NO_SUPPLY)
    if cause and cause.kind == "termination" and _is_sure(cause):
        raise WiringError(f"{cause.message} {cause.advice} {OVERRIDE}")
    if cause and cause.kind == "probe":
        _check_probe_factor(cause, float(np.median(np.abs(seen.gain / designed))), hookup)
    if max(hookup.probes.values()) > 1:
        _check_compensation(response, design, hookup, cause, with_more)
    return []


def _likeliest(response: Response, design: Design, hookup: Hookup) -> Finding | None:
    diagnosis = diagnose(response, design, output_probe=hookup.output_probe)
    return next(iter(diagnosis.findings), None)


def _is_sure(cause: Finding) -> bool:
    """A finding lists every part that explains the sweep as well as the bench does."""
    return cause.bench_fault and not cause.parts and (cause.probability or 0.0) > _SURE


def _check_one_node(cause: Finding | None) -> list[str]:
    finding = "The output equals the input everywhere. Check that the probes are on two nodes."
    # Without a circuit there is no telling whether one part could have done it.
    if cause is None or cause.parts:
        return [finding]
    raise WiringError(f"{finding} {OVERRIDE}")


def _check_bias(response: Response, design: Design, cause: Finding) -> None:
    """On a single supply, a drive with no offset pins an op-amp, which looks like a bad part."""
    netlist, rest_v = design.netlist, float(np.median(response.columns["output_dc_v"]))
    if netlist and rest_v > _RAISED_V and _takes_dc(netlist, design.span_hz[0]):
        suspects = f" Suspects: {', '.join(cause.parts)}." if cause.parts else ""
        raise WiringError(
            f"The output rests at {format_value(rest_v, 'V', 2)}. {BIAS_REMEDY}{suspects} "
            f"{OVERRIDE}"
        )


def _takes_dc(netlist: Netlist, lowest_hz: float) -> bool:
    """Whether the drive's offset reaches any op-amp."""
    nodal = Nodal(netlist)
    volts = np.abs(nodal.solve(lowest_hz / 1e4)[0])
    return any(volts[nodal.index[amplifier.out]] > 0.1 for amplifier in netlist.amplifiers)


def _check_probe_factor(cause: Finding, level: float, hookup: Hookup) -> None:
    factor = 10.0 ** round(np.log10(level))
    # A tie with a wrong part goes to the probe only if its switch could have done it.
    if factor != 1 and (_is_sure(cause) or 1 <= hookup.output_probe / factor <= 10):
        other = f" A wrong {' or '.join(cause.parts)} would do the same." if cause.parts else ""
        raise WiringError(
            f"The output, on channel {hookup.output_channel}, is {factor:g} times the design's at "
            f"every frequency. {probe_remedy('output', hookup.output_probe, factor)}{other} "
            f"{OVERRIDE}"
        )
    if not cause.parts:
        raise WiringError(f"{cause.message} {cause.advice} {OVERRIDE}")


def _check_compensation(
    response: Response,
    design: Design,
    hookup: Hookup,
    cause: Finding | None,
    with_more: Callable[[], Response],
) -> None:
    # A calibration has measured the input probe's step, and takes it out of the gain.
    uncalibrated = any(error.name == COMPENSATION for error in response.shared_errors)
    high_input = uncalibrated and input_is_high(response)
    sure = _shows_step(response, design, cause)
    suspected = cause is not None and cause.kind == "compensation"
    if not (sure or suspected or high_input or may_hide_step(response, design)):
        return
    wider = with_more()
    step = input_step(wider, design)
    sure = sure or (high_input and step > _PLAIN_STEP)
    if sure or _shows_step(wider, design, _likeliest(wider, design, hookup)):
        culprit = "input" if abs(step) > _PLAIN_STEP else "output"
        raise WiringError(
            f"The {culprit} probe seems miscompensated: its reading steps near 1.4 kHz. Trim it on "
            f"the scope's square wave, or run `filterbench calibrate`. {OVERRIDE}"
        )


def _shows_step(response: Response, design: Design, cause: Finding | None) -> bool:
    if cause and cause.kind == "compensation" and _is_sure(cause):
        return True
    # A wrong part can make a step of the circuit's own, as in a twin-T.
    blames_part = cause is not None and cause.parts and not cause.bench_fault
    return not blames_part and unexplained_step(response, design)
