"""A wrong, missing, shorted or misplaced part in a student's words."""

import math

from bench.diagnosis.explaining import markings
from bench.diagnosis.explaining.words import Words, join_sentences, join_words
from bench.diagnosis.miswiring import find_part
from bench.diagnosis.weighing.evidence import Weighed
from designs.circuit.netlist import Netlist
from designs.files.values import format_measured, format_value

_KINDS = {"R": "resistor", "C": "capacitor", "L": "inductor"}
_POORLY_KNOWN = 0.25
_MOST_NAMED = 3


def wrong_value(weighed: Weighed, netlist: Netlist, knob: int = 0) -> Words:
    names, std = weighed.hypothesis.free[knob].names, weighed.free_stds[knob]
    part, value = find_part(netlist, names[0]), weighed.value(names[0])
    designed, subject = format_value(part.value, part.unit), join_words(names)
    several = len(names) > 1
    if std > _POORLY_KNOWN:
        size = f"too {'large' if value > part.value else 'small'}"
        claim = f"{subject} {'are' if several else 'is'} {size}"
        return Words(
            f"{claim} (design: {designed})",
            markings.marking_advice(part, None, several),
            "The sweep does not show by how much.",
            alone=f"{claim}; the design has {designed}.",
        )
    found = markings.likely_value(part, value, std)
    about = f"about {format_value(found, part.unit)}"
    estimate = f"The sweep gives {format_measured(value, value * std, part.unit)}."
    return Words(
        f"{subject} {'are each' if several else 'is'} {about} (design: {designed})",
        markings.marking_advice(part, found, several),
        join_sentences(estimate, markings.misreading(part, found)),
        dict.fromkeys(names, value),
        f"{subject} {'each measure' if several else 'measures'} {about}; "
        f"the design has {designed}.",
    )


def two_values(weighed: Weighed, netlist: Netlist) -> Words:
    one, other = (wrong_value(weighed, netlist, knob) for knob in (0, 1))
    return Words(
        f"both {join_words(weighed.hypothesis.parts)} are wrong",
        f"Check the markings of {join_words(weighed.hypothesis.parts)}, or measure them.",
        "No single fault fits.",
        one.estimates | other.estimates,
        f"Two parts are wrong: {one.clause}, and {other.clause}.",
    )


def swapped(weighed: Weighed, netlist: Netlist) -> Words:
    names, wanted = weighed.hypothesis.parts, []
    for part in (find_part(netlist, name) for name in names):
        code = markings.marking(part.kind, part.value)
        value = f"the {format_value(part.value, part.unit)} {_KINDS[part.kind]}"
        wanted.append(f"{part.name} should be {value}" + (f" ({code})" if code else ""))
    return _about(f"{join_words(names)} are swapped", f"Exchange them: {', and '.join(wanted)}.")


def shorted(weighed: Weighed, _: Netlist) -> Words:
    name = weighed.hypothesis.parts[0]
    advice = "Check that its legs are in different rows and touch nothing else."
    return _about(f"{name} is shorted", advice)


def not_connected(weighed: Weighed, netlist: Netlist) -> Words:
    name = weighed.hypothesis.parts[0]
    if name not in netlist.values:
        advice = "Check its supply pins and which way round it sits, then try another."
        return _about(f"{name} is not working", advice)
    advice = "Check that it is there, with both legs pushed in and in the right rows."
    return _about(f"{name} is not connected", advice)


def loose_parts(weighed: Weighed, netlist: Netlist) -> Words:
    furthest = furthest_out(weighed, netlist)
    offsets = [f"{name} ({100 * (weighed.factor(name) - 1):+.0f} %)" for name in furthest]
    return Words(
        "some parts are further from their values than the design allows",
        "Measure them, capacitors first: ceramic ones are often 10 to 20 % off. Replace them, or "
        "list their values under [measured] in the design file.",
        f"The likeliest to be off: {join_words(offsets)}." if offsets else "",
    )


def furthest_out(weighed: Weighed, netlist: Netlist) -> list[str]:
    """The parts whose fitted values lie outside their tolerances, worst first."""
    offsets = {part.name: abs(math.log(weighed.factor(part.name))) for part in netlist.parts}
    least = max(offsets.values(), default=0.0) / 3
    outside = [p.name for p in netlist.parts if offsets[p.name] > max(p.tolerance, least)]
    return sorted(outside, key=lambda name: -offsets[name])[:_MOST_NAMED]


def _about(clause: str, advice: str) -> Words:
    """For a clause that opens with a part's name, whose case is the user's."""
    return Words(clause, advice, alone=f"{clause}.")
