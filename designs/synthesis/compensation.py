"""Part values that put a stage's poles where they belong despite a slow op-amp."""

import math
from collections.abc import Sequence
from dataclasses import replace

from designs.analysis.boards import Boards
from designs.analysis.matching import has_zero, match_sections
from designs.analysis.sections import circuit_sections
from designs.circuit.opamps import OpAmp
from designs.errors import InputError
from designs.parts.stock import Stock
from designs.topologies import StageCircuit, realisations, topologies_for
from designs.transfer import Section

_ROUNDS = 10
_RUNNERS_UP = 30
_CLOSE_ENOUGH = 1e-3
# Further than this the op-amp, and not the parts, sets the poles.
_FARTHEST = 4.0


def compensated(section: Section, topology: str, stock: Stock, opamp: OpAmp) -> StageCircuit:
    """Aim off by what the op-amp took away, find the real poles again, and keep the best round."""
    options = list(realisations(section, topology, stock, opamp, 1))
    best, aim, least = options[0], section, math.inf
    for _ in range(_ROUNDS):
        stage, built = _nearest(options, section)
        if (miss := _miss(built, section)) < least:
            best, least = stage, miss
        assert stage.actual
        aim = _corrected(stage.actual, built, section)
        if has_zero(section) and topology not in topologies_for(aim):  # Its null is always at f0.
            aim = replace(aim, f0_hz=_zero_hz(aim))
        if miss < _CLOSE_ENOUGH or not 1 / _FARTHEST < aim.f0_hz / section.f0_hz < _FARTHEST:
            break
        try:
            options = list(realisations(aim, topology, stock, opamp, _RUNNERS_UP))
        except InputError:  # The circuit or the stock cannot follow any further.
            break
    (built,) = circuit_sections(best.netlist, [_between(best, section)])
    return replace(best, gain=built.gain)


def stage_boards(options: Sequence[StageCircuit]) -> Boards:
    """Choices of parts for one aim, which therefore share their wiring."""
    first = options[0]
    assert first.section
    values = [list(stage.netlist.values.values()) for stage in options]
    return Boards(first.netlist, values, first.section.f0_hz)


def _nearest(options: Sequence[StageCircuit], wanted: Section) -> tuple[StageCircuit, Section]:
    """Parts with the same f0 and Q on paper differ in how much they ask of the op-amp."""
    boards = stage_boards(options)
    built = [
        match_sections([_between(stage, wanted)], boards.transfer(number))[0]
        for number, stage in enumerate(options)
    ]
    return min(zip(options, built, strict=True), key=lambda pair: _miss(pair[1], wanted))


def _between(stage: StageCircuit, wanted: Section) -> Section:
    """Where to look for the poles."""
    assert stage.actual
    return replace(stage.actual, f0_hz=math.sqrt(stage.actual.f0_hz * wanted.f0_hz))


def _corrected(aim: Section, built: Section, wanted: Section) -> Section:
    q, fz_hz = aim.q, wanted.fz_hz
    if q and built.q and wanted.q:
        # An op-amp adds to the damping 1/Q, and may take it below zero.
        q = 1 / max(1 / q + 1 / wanted.q - 1 / built.q, 0.5 / q)
    if has_zero(wanted):
        fz_hz = _zero_hz(aim) * _zero_hz(wanted) / _zero_hz(built)
    return replace(wanted, f0_hz=aim.f0_hz * wanted.f0_hz / built.f0_hz, q=q, fz_hz=fz_hz)


def _miss(built: Section, wanted: Section) -> float:
    shift = abs(math.log(built.f0_hz / wanted.f0_hz))
    if has_zero(wanted):
        shift += abs(math.log(_zero_hz(built) / _zero_hz(wanted)))
    if built.q and wanted.q:
        return max(wanted.q, 1) * shift + abs(wanted.q / built.q - 1)
    return shift


def _zero_hz(section: Section) -> float:
    return section.fz_hz or section.f0_hz
