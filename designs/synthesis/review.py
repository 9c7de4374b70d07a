"""The last look at a design: refuse one that oscillates, and note the limits that it misses."""

import math
from dataclasses import replace

from designs.analysis.margins import Margin, margins
from designs.circuit.nodal import Nodal
from designs.circuit.opamps import IDEAL
from designs.design import Design
from designs.errors import InputError
from designs.files.values import format_value
from designs.template import Template
from designs.transfer import Transfer

_NO_MARGIN_DB = 0.001
_SLIGHT_DB = 0.1


def reviewed(design: Design) -> Design:
    _check_stability(design)
    return replace(design, warnings=design.warnings + _missed_limits(design))


def _check_stability(design: Design) -> None:
    if not math.isfinite(design.predicted.scale):
        raise InputError("The circuit has too many op-amps to analyse. Lower the order.")
    growing = [pole for pole in design.predicted.poles_rad_s if pole.real >= 0]
    if not growing or design.netlist is None:
        return
    if not any(pole.imag for pole in growing):
        raise InputError(
            "The circuit latches up: it has positive feedback at DC. Check that no op-amp has its "
            "plus and minus inputs exchanged, and any measured values."
        )
    where = format_value(abs(growing[0]) / math.tau, "Hz", 3)
    perfect = Nodal(design.netlist.with_opamp(IDEAL)).transfer()
    if any(pole.real >= 0 for pole in perfect.poles_rad_s):
        raise InputError(f"With these part values the circuit oscillates at {where}. Check them.")
    raise InputError(
        f"With the {design.netlist.amplifiers[0].model.name} the circuit oscillates at {where}. "
        "Use a faster op-amp or another topology, or set compensate = true."
    )


def _missed_limits(design: Design) -> tuple[str, ...]:
    template = design.template
    if template is None or not (design.sections or design.netlist):
        return ()
    misses = [margin for margin in margins(design.predicted, template) if not margin.met]
    if not misses:
        return ()
    listed = ", ".join(f"{miss.limit} by {_size(miss)}" for miss in misses)
    cause = _cause(design, template, min(misses, key=lambda miss: miss.value))
    return (f"As designed, the filter misses its template: {listed}. {cause}",)


def _cause(design: Design, template: Template, miss: Margin) -> str:
    def margin_of(transfer: Transfer) -> Margin:
        return next(found for found in margins(transfer, template) if found.limit == miss.limit)

    ideal = margin_of(design.ideal)
    if not ideal.met or design.netlist is None:
        return "So does the ideal response: change the design or the template."
    if ideal.unit == "dB" and ideal.value < _NO_MARGIN_DB and miss.value > -_SLIGHT_DB:
        return "The ideal response only just meets it, which leaves real parts no margin."
    rounded = margin_of(Nodal(design.netlist.with_opamp(IDEAL)).transfer())
    if ideal.value - rounded.value > rounded.value - miss.value:
        return (
            "The part values are the cause: check any that you gave, or try a finer series, "
            "combinations = true, or a higher order for more margin."
        )
    return (
        "The op-amp is the cause: try a faster one, compensate = true, or a range under [template] "
        "that stops short of where the op-amp gives out."
    )


def _size(miss: Margin) -> str:
    return (
        f"{-miss.value:.2g} dB"
        if miss.unit == "dB" and miss.value > -1
        else miss.describe(-miss.value)
    )
