"""The one further measurement that tells apart explanations which the sweep cannot."""

import numpy as np

from bench.diagnosis.explaining.words import join_words
from bench.diagnosis.miswiring import find_part
from bench.diagnosis.stage import describe_node, stage_advice, stage_number
from bench.diagnosis.weighing.evidence import Weighed
from designs.arrays import Floats
from designs.circuit.netlist import Netlist
from designs.design import Design
from designs.files.values import format_value
from designs.transfer import decibels

_ALIKE_DB, _CLEAR_DB = 1.0, 3.0
_FAINTEST_DB, _STRONGEST_DB = -34.0, 20.0
"""What a scope shows plainly of a 1 V drive, and what an op-amp can give."""
_MOST_OUTCOMES = 4


def separating_measurement(
    members: list[Weighed], suspects: tuple[str, ...], design: Design, netlist: Netlist
) -> str:
    if reading := _probe_reading(members, netlist):
        return reading
    parts = [find_part(netlist, name) for name in suspects if name in netlist.values]
    stages = sorted({number for name in suspects if (number := stage_number(design, name))})
    if len(stages) > 1 and len(suspects) > 2:
        return f"First find whether it is in stage {stages[0]}. {stage_advice(design, stages[0])}"
    if not parts:
        return ""
    if len(members) == len(suspects) == 2:
        part = min(parts, key=lambda part: part.kind != "R")
        other = next(name for name in suspects if name != part.name)
        return (
            f"Lift one leg of {part.name} and measure it. If it is "
            f"{format_value(part.value, part.unit)} and was seated well, the fault is {other}."
        )
    values = [f"{part.name} should be {format_value(part.value, part.unit)}" for part in parts]
    return f"Lift one leg of each and measure it: {join_words(values)}."


def _probe_reading(members: list[Weighed], netlist: Netlist) -> str:
    """The inner node and frequency whose level sorts the explanations best."""
    if any(len(member.hypothesis.parts) > 2 for member in members):
        return ""
    nodes = [n for n in netlist.nodes if all(n in m.model.nodal.index for m in members)]
    levels = np.array(
        [decibels(m.solution.unknowns[:, [m.model.nodal.index[n] for n in nodes]]) for m in members]
    ).clip(_FAINTEST_DB)
    gaps = np.abs(levels[:, None] - levels)
    apart = gaps > _CLEAR_DB
    readable = (apart | (gaps < _ALIKE_DB)).all(axis=(0, 1)) & (levels.max(axis=0) < _STRONGEST_DB)
    # Beyond 10 dB a difference is plain, and a stronger signal is easier to read.
    ease = np.where(apart, gaps, 10).min(axis=(0, 1)) + levels.min(axis=0).clip(max=0) / 10
    merit = readable * apart.any(axis=(0, 1)) * (100 * apart.sum(axis=(0, 1)) + ease)
    point, node = np.unravel_index(merit.argmax(), merit.shape)
    outcomes = _outcomes(members, levels[:, point, node])
    if merit[point, node] <= 0 or len(outcomes) > _MOST_OUTCOMES:
        return ""
    frequency = format_value(float(members[0].model.frequency_hz[point]), "Hz", 3)
    return (
        f"Drive the board with 1 V at {frequency} and probe "
        f"{describe_node(netlist, nodes[node])}: {'; '.join(outcomes)}."
    )


def _outcomes(members: list[Weighed], levels_db: Floats) -> list[str]:
    by_level: dict[float, list[str]] = {}
    for member, level in zip(members, levels_db, strict=True):
        known = next((other for other in by_level if abs(other - level) < _CLEAR_DB), level)
        by_level.setdefault(known, []).append(" with ".join(member.hypothesis.parts))
    return [
        (f"about {10 ** (level / 20):.2g} V" if level > _FAINTEST_DB else "almost nothing")
        + f" means {join_words(names, 'or')}"
        for level, names in by_level.items()
    ]
