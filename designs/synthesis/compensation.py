"""Part values that put a stage's poles where they belong despite a slow op-amp."""

import math
from dataclasses import replace

from designs.analysis.matching import has_zero
from designs.analysis.sections import circuit_sections
from designs.circuit.opamps import OpAmp
from designs.errors import InputError
from designs.parts.stock import Stock
from designs.topologies import StageCircuit, realise
from designs.transfer import Section

_ROUNDS = 12
_CLOSE_ENOUGH = 1e-3
# Further than this the op-amp, and not the parts, sets the poles.
_FARTHEST = 4.0


def compensated(section: Section, topology: str, stock: Stock, opamp: OpAmp) -> StageCircuit:
    """Aim off by what the op-amp took away, find the real poles again, and keep the best round."""
    stage = best = realise(section, topology, stock, opamp)
    aim, least = section, math.inf
    for _ in range(_ROUNDS):
        assert stage.actual
        (built,) = circuit_sections(stage.netlist, [_between(stage.actual, section)])
        if (miss := _miss(built, section)) < least:
            best, least = replace(stage, gain=built.gain), miss
        aim = _corrected(aim, built, section)
        if miss < _CLOSE_ENOUGH or not 1 / _FARTHEST < aim.f0_hz / section.f0_hz < _FARTHEST:
            break
        try:
            stage = realise(aim, topology, stock, opamp)
        except InputError:  # The circuit or the stock cannot follow any further.
            break
    return best


def _between(aimed: Section, wanted: Section) -> Section:
    """Where to look for the poles."""
    return replace(aimed, f0_hz=math.sqrt(aimed.f0_hz * wanted.f0_hz))


def _corrected(aim: Section, built: Section, wanted: Section) -> Section:
    q, fz_hz = aim.q, aim.fz_hz
    if q and built.q and wanted.q:
        # An op-amp adds to the damping 1/Q, and may take it below zero.
        q = 1 / max(1 / q + 1 / wanted.q - 1 / built.q, 0.5 / q)
    if has_zero(wanted):
        fz_hz = _zero_hz(aim) * _zero_hz(wanted) / _zero_hz(built)
    return replace(aim, f0_hz=aim.f0_hz * wanted.f0_hz / built.f0_hz, q=q, fz_hz=fz_hz)


def _miss(built: Section, wanted: Section) -> float:
    shift = abs(math.log(built.f0_hz / wanted.f0_hz))
    if has_zero(wanted):
        shift += abs(math.log(_zero_hz(built) / _zero_hz(wanted)))
    if built.q and wanted.q:
        return max(wanted.q, 1) * shift + abs(wanted.q / built.q - 1)
    return shift


def _zero_hz(section: Section) -> float:
    return section.fz_hz or section.f0_hz
