"""One weighed hypothesis in a student's words."""

import math
from dataclasses import dataclass

from bench.diagnosis import markings
from bench.diagnosis.evidence import Weighed
from bench.diagnosis.hypotheses import LEAK, TIP
from bench.diagnosis.miswiring import find_part
from bench.diagnosis.model import LOSS, PROBE_C, USUAL_LOSS
from bench.diagnosis.stage import is_measurable, join_words, stage_hookup
from designs.circuit.netlist import Netlist
from designs.circuit.opamps import OpAmp
from designs.design import Design
from designs.files.values import format_measured, format_value

_KINDS = {"R": "resistor", "C": "capacitor", "L": "inductor"}
_POORLY_KNOWN = 0.4


@dataclass(frozen=True)
class Words:
    claim: str
    """A sentence without its full stop, so that alternatives can be joined."""
    advice: str
    evidence: str = ""


def describe(weighed: Weighed, design: Design, netlist: Netlist) -> Words:
    kind = weighed.hypothesis.kind
    if kind == "value":
        return _wrong_value(weighed, netlist)
    if kind == "values":
        names = weighed.hypothesis.parts
        one, other = (_wrong_value(weighed, netlist, knob) for knob in (0, 1))
        claims = [words.claim.replace("; ", " (") + ")" for words in (one, other)]
        return Words(
            f"Two parts are wrong: {join_words(claims)}",
            f"{names[0]}: {one.advice} {names[1]}: {other.advice}",
            f"{one.evidence} {other.evidence}".strip(),
        )
    if kind in ("open", "short", "swap"):
        return _misplaced(weighed, netlist)
    if kind in ("bypass", "type", "output", "stage", "tolerance"):
        return _stage_fault(weighed, design, netlist)
    return _bench_fault(weighed) if weighed.hypothesis.bench_fault else _parasitic(weighed, netlist)


def stage_advice(design: Design, number: int) -> str:
    if not is_measurable(design, number):
        return f"Check the parts of stage {number} with a meter."
    return f"Measure that stage alone, with --stage {number}. {stage_hookup(design, number)}"


def _wrong_value(weighed: Weighed, netlist: Netlist, knob: int = 0) -> Words:
    names, std = weighed.hypothesis.free[knob].names, weighed.free_stds[knob]
    part, value = find_part(netlist, names[0]), weighed.value(names[0])
    designed = f"the design has {format_value(part.value, part.unit)}"
    subject = join_words(names) + (" each" if len(names) > 1 else "")
    if std > _POORLY_KNOWN:
        size = f"far too {'large' if value > part.value else 'small'}"
        claim = f"{join_words(names)} {'are' if len(names) > 1 else 'is'} {size}; {designed}"
        return Words(claim, markings.marking_advice(part, None))
    found = markings.likely_value(part, value, std)
    verb = "measure" if len(names) > 1 else "measures"
    advice = markings.marking_advice(part, found)
    estimate = f"The best fit has {names[0]} = {format_measured(value, value * std, part.unit)}."
    return Words(
        f"{subject} {verb} about {format_value(found, part.unit)}; {designed}",
        advice.replace(" its ", " their ") if len(names) > 1 else advice,
        f"{estimate} {markings.misreading(part, found)}".strip(),
    )


def _misplaced(weighed: Weighed, netlist: Netlist) -> Words:
    names, kind = weighed.hypothesis.parts, weighed.hypothesis.kind
    if kind == "swap":
        parts = [find_part(netlist, name) for name in names]
        wanted = []
        for part in parts:
            code = markings.marking(part.kind, part.value)
            value = f"the {format_value(part.value, part.unit)} {_KINDS[part.kind]}"
            wanted.append(f"{part.name} should be {value}" + (f" ({code})" if code else ""))
        return Words(f"{join_words(names)} are swapped", f"{', and '.join(wanted)}.")
    if kind == "short":
        return Words(
            f"{names[0]} is shorted",
            f"Check that the legs of {names[0]} are in different rows and touch nothing else.",
        )
    if names[0] not in netlist.values:
        return Words(
            f"{names[0]} is not amplifying",
            f"Check the supply pins of {names[0]} and which way round it is, then try another.",
        )
    return Words(
        f"{names[0]} is missing or makes no contact",
        f"Check that both legs of {names[0]} are pushed in, and in the right rows.",
    )


def _stage_fault(weighed: Weighed, design: Design, netlist: Netlist) -> Words:
    names, number = weighed.hypothesis.parts, weighed.hypothesis.detail
    match weighed.hypothesis.kind:
        case "bypass":
            return Words(
                f"Stage {number} is missing or bypassed",
                "Check that the generator goes to the first stage, that each stage feeds the "
                "next, and that the output probe is on the last.",
            )
        case "output":
            return Words(
                f"The output is taken from {names[0]}",
                "That is an inner op-amp. Move the output lead to where the schematic has it.",
            )
        case "type":
            coils = any(find_part(netlist, name).kind == "L" for name in names)
            where = f"Stage {number}" if number else "The board"
            return Words(
                f"{where} is built as the wrong type of filter: its "
                f"{'inductors' if coils else 'resistors'} and capacitors have changed places",
                f"That exchanges low-pass and high-pass. Compare {join_words(names)} with the "
                "schematic.",
            )
        case "stage":
            claim = f"The trouble is in stage {number}, but no one part of it explains it"
            return Words(claim, stage_advice(design, int(number)))
        case _:
            return Words(
                "Several parts are further from their values than their tolerances allow",
                "Measure them out of the circuit, capacitors first: ceramic ones are often 10 to "
                "20 % off. Then replace them, or put the measured values in the design file.",
            )


def _parasitic(weighed: Weighed, netlist: Netlist) -> Words:
    names, built = weighed.hypothesis.parts, weighed.hypothesis.netlist
    match weighed.hypothesis.kind:
        case "opamp":
            gbw_hz = _model(built, names[0]).gbw_hz * weighed.factor(f"{names[0]} gbw")
            model = _model(netlist, names[0])
            designed = "the design assumes an ideal one"
            if math.isfinite(model.gbw_hz):
                designed = f"the design's {model.name} has {format_value(model.gbw_hz, 'Hz', 2)}"
            pace = "too slow" if gbw_hz < model.gbw_hz else "faster than designed for"
            subject = f"{names[0]} is" if len(names) == 1 else "The op-amps are"
            return Words(
                f"{subject} {pace}: gain-bandwidth about {format_value(gbw_hz, 'Hz', 2)}, where "
                f"{designed}",
                "Check the part number and the supply. If it is the part that you mean to use, "
                "name it in the design file.",
            )
        case "output-resistance":
            name = built.amplifiers[-1].name
            ohms = _model(built, name).output_ohms * weighed.factor(f"{name} ohms")
            return Words(
                "The feed-through at high frequency is that of op-amps with an output resistance "
                f"of about {format_value(ohms, 'Ω', 2)}",
                "If the stopband matters there, use larger resistors with smaller capacitors, or "
                "a faster op-amp.",
            )
        case "feedthrough":
            if LEAK in built.values:
                size = f"as if through {format_value(weighed.value(LEAK), 'F', 2)}"
            else:
                leak = abs(built.sources[-1].gain) * weighed.factor(LEAK)
                size = f"at about {20 * math.log10(leak):.0f} dB"
            return Words(
                f"Signal feeds through from input to output, {size}",
                "Keep the input and output leads apart, and give each its own short ground lead.",
            )
        case "winding":
            each = [
                format_value(
                    find_part(built, n).series_ohms * weighed.factor(f"{n} winding"), "Ω", 2
                )
                for n in names
            ]
            stated = join_words(
                [format_value(find_part(netlist, n).series_ohms, "Ω", 2) for n in names]
            )
            return Words(
                f"{join_words(names)} {'have' if len(names) > 1 else 'has'} about "
                f"{join_words(each)} of series resistance; the design has {stated}",
                "Measure the winding with an ohmmeter. Use an inductor of thicker wire, or state "
                "the resistance in the design file.",
            )
        case _:
            return Words(
                "The capacitors are lossy, with a dissipation factor of about "
                f"{100 * USUAL_LOSS * weighed.factor(LOSS):.2g} %, which lowers Q",
                "Use film or C0G capacitors in place of X7R ceramic or electrolytic ones.",
            )


def _bench_fault(weighed: Weighed) -> Words:
    detail = weighed.hypothesis.detail
    match weighed.hypothesis.kind:
        case "supply":
            return Words("The op-amps have no power", "Check the supply, at the op-amps' own pins.")
        case "loading":
            farads = format_value(weighed.value(PROBE_C), "F", 2)
            return Words(
                f"The output is loaded by about {farads} and 1 MΩ, as by a 1x probe or a cable",
                "Use a 10x probe on the output, and measure again.",
            )
        case "termination":
            return Words("The output is loaded by 50 Ω", "Set the scope's input to 1 MΩ.")
        case "compensation":
            step = 100 * (weighed.factor(TIP) / weighed.factor("scope C") - 1)
            return Words(
                f"A probe is not compensated: the gain steps by {step:+.0f} % near 1.4 kHz",
                "Trim both probes on the scope's square wave, and measure again.",
            )
        case "probe" if detail == "-1":
            return Words(
                "The phase is 180° off throughout", "Check that no scope channel is inverted."
            )
        case "probe":
            level = 20 * math.log10(float(detail))
            return Words(
                f"The whole curve is {abs(level):.0f} dB too {'high' if level > 0 else 'low'}, as "
                "from a wrong probe factor",
                "Check that each probe's 1x/10x switch agrees with its channel's setting.",
            )
        case kind:
            trouble = "clips" if kind == "clipping" else "is slew limited"
            return Words(
                f"The drive is too strong: an op-amp {trouble}, probably {detail}",
                "Measure again with a smaller amplitude. If nothing changes, check the supply.",
            )


def _model(netlist: Netlist, name: str) -> OpAmp:
    return next(amp.model for amp in netlist.amplifiers if amp.name == name)
