"""Stages joined into one netlist, with their parts numbered right through."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from designs.circuit.netlist import GROUND, Netlist
from designs.circuit.opamps import OpAmp
from designs.design import Stage
from designs.parts.stock import Stock
from designs.topologies.stage import StageCircuit, gain_stage

# These feed an op-amp's input and nothing else.
UNLOADING = ("buffer", "amplifier")


def isolate(
    stages: Sequence[StageCircuit], opamp: OpAmp, last_too: bool = False
) -> list[StageCircuit]:
    """The stages, with a buffer after each one whose response the next would change."""
    isolated = []
    for stage, following in zip(stages, [*stages[1:], None], strict=False):
        isolated.append(stage)
        loaded = following.topology not in UNLOADING if following else last_too
        if loaded and not stage.buffered:
            isolated.append(gain_stage(1.0, Stock(), opamp))
    return isolated


def join(
    stages: Sequence[StageCircuit], branches: Sequence[Sequence[StageCircuit]] = ()
) -> tuple[Netlist, tuple[Stage, ...]]:
    """The cascade. Two `branches` both start at the input and end in `stages[0]`, which sums."""
    total = len(stages) + sum(len(branch) for branch in branches)
    counts: Counter[str] = Counter()
    placed: list[tuple[Netlist, Stage]] = []

    def chain(links: Sequence[StageCircuit], inputs: Sequence[str]) -> str:
        for link in links:
            number = len(placed) + 1
            ends = dict(zip(("in", "in2"), inputs, strict=False))
            ends["out"] = "out" if number == total else f"out{number}"
            placed.append(_place(link, number, ends, counts))
            inputs = [ends["out"]]
        return inputs[0]

    chain(stages, [chain(branch, ["in"]) for branch in branches] or ["in"])
    netlist = Netlist(
        tuple(part for piece, _ in placed for part in piece.parts),
        tuple(amplifier for piece, _ in placed for amplifier in piece.amplifiers),
        tuple(source for piece, _ in placed for source in piece.sources),
    )
    return netlist, tuple(stage for _, stage in placed)


def _place(
    stage: StageCircuit, number: int, ends: Mapping[str, str], counts: Counter[str]
) -> tuple[Netlist, Stage]:
    own = stage.netlist
    node = {name: f"{name}{number}" for name in own.nodes} | {GROUND: GROUND} | dict(ends)
    # Gaps in the numbers stay, so that a first stage keeps the names that its user gave it.
    names = {name: f"{name[0]}{counts[name[0]] + int(name[1:])}" for name in own.terminals}
    for name in names.values():
        counts[name[0]] = max(counts[name[0]], int(name[1:]))

    def moved(pair: tuple[str, str]) -> tuple[str, str]:
        return node[pair[0]], node[pair[1]]

    piece = Netlist(
        tuple(replace(p, name=names[p.name], nodes=moved(p.nodes)) for p in own.parts),
        tuple(
            replace(a, name=names[a.name], plus=node[a.plus], minus=node[a.minus], out=node[a.out])
            for a in own.amplifiers
        ),
        tuple(
            replace(e, name=names[e.name], nodes=moved(e.nodes), controls=moved(e.controls))
            for e in own.sources
        ),
    )
    return piece, Stage(stage.topology, stage.section, names, ends["in"], ends["out"])
