"""The one further measurement that tells apart explanations which the sweep cannot."""

import itertools

import numpy as np

from bench.diagnosis.evidence import Weighed
from bench.diagnosis.miswiring import find_part
from bench.diagnosis.stage import describe_node, join_words, stage_number
from bench.diagnosis.wording import stage_advice
from designs.circuit.netlist import Netlist
from designs.design import Design
from designs.files.values import format_value
from designs.transfer import decibels

_CLEAR_DB = 2.0
_FAINTEST_DB = -40.0
_MOST_READINGS = 4


def separating_measurement(members: list[Weighed], design: Design, netlist: Netlist) -> str:
    names = list(dict.fromkeys(name for member in members for name in member.hypothesis.parts))
    if reading := _probe_reading(members, netlist):
        return reading
    stages = sorted({number for name in names if (number := stage_number(design, name))})
    if len(stages) > 1:
        return f"First find whether it is in stage {stages[0]}. {stage_advice(design, stages[0])}"
    parts = [find_part(netlist, name) for name in names if name in netlist.values]
    if not parts:
        return ""
    meter = "an ohmmeter" if all(part.kind == "R" for part in parts) else "a meter"
    if len(members) == 2 and all(len(member.hypothesis.parts) == 1 for member in members):
        part = min(parts, key=lambda part: part.kind != "R")
        other = next(name for name in [*names, part.name] if name != part.name or len(names) == 1)
        return (
            f"Lift one leg of {part.name} and measure it with {meter}: if it is "
            f"{format_value(part.value, part.unit)} and was well seated, the fault is {other}."
        )
    values = [f"{part.name} {format_value(part.value, part.unit)}" for part in parts]
    return f"Measure them out of the circuit with {meter}. They should be {join_words(values)}."


def _probe_reading(members: list[Weighed], netlist: Netlist) -> str:
    """The inner node and frequency at which every explanation predicts a clearly different gain."""
    if len(members) > _MOST_READINGS or any(len(m.hypothesis.parts) > 2 for m in members):
        return ""
    nodes = [n for n in netlist.nodes if all(n in m.model.nodal.index for m in members)]
    levels = np.array(
        [decibels(m.solution.unknowns[:, [m.model.nodal.index[n] for n in nodes]]) for m in members]
    ).clip(_FAINTEST_DB)
    gaps = np.min([np.abs(a - b) for a, b in itertools.combinations(levels, 2)], axis=0)
    # Beyond 10 dB the difference is plain, and a stronger signal is easier to read.
    merit = np.where(gaps > _CLEAR_DB, gaps.clip(max=10) + levels.min(axis=0).clip(max=0) / 10, -99)
    point, node = np.unravel_index(merit.argmax(), merit.shape)
    if gaps[point, node] <= _CLEAR_DB:
        return ""
    outcomes = [
        (f"about {10 ** (level / 20):.2g} V" if level > _FAINTEST_DB else "almost nothing")
        + f" if it is {join_words(member.hypothesis.parts)}"
        for member, level in zip(members, levels[:, point, node], strict=True)
    ]
    frequency = format_value(members[0].model.frequency_hz[point], "Hz", 3)
    return (
        f"To tell which, drive the board with 1 V at {frequency} and probe "
        f"{describe_node(netlist, nodes[node])}: it shows {join_words(outcomes)}."
    )
