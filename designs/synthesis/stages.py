"""Turning ideal sections into a cascade of stages with stock parts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from designs.circuit.opamps import IDEAL, OpAmp
from designs.parts.stock import Stock
from designs.synthesis.compensation import compensated
from designs.synthesis.gains import share_gain
from designs.synthesis.pairing import gain_left, pair
from designs.topologies import StageCircuit, gain_stage, realise, topologies_for
from designs.transfer import Section, Transfer, cascade

AUTOMATIC = "auto"
NO_CIRCUIT = "none"
# Gain errors from rounding that are worth two more resistors, and worth one more op-amp.
_WORTH_RESISTORS = 1.03
_WORTH_A_STAGE = 1.06


@dataclass(frozen=True)
class Build:
    """How sections become a circuit."""

    topology: str = AUTOMATIC
    stock: Stock = field(default_factory=Stock)
    opamp: OpAmp = IDEAL
    compensate: bool = False
    inverting: bool | None = None
    """None takes whichever sign the circuits give."""

    def topology_for(self, section: Section) -> str:
        if self.topology != AUTOMATIC:
            return self.topology
        # A first-order section takes the companion that suits its gain.
        if section.order == 1:
            return "sallen-key"
        return next(iter(topologies_for(section)), "tow-thomas")

    def stage(self, section: Section) -> StageCircuit:
        choose_parts = compensated if self.compensate else realise
        return choose_parts(section, self.topology_for(section), self.stock, self.opamp)

    def gain_stage(self, gain: float) -> StageCircuit:
        return gain_stage(gain, self.stock, self.opamp)

    def sign_needed(self, sign: float) -> float:
        """−1 if a circuit of this sign needs an inverter."""
        return -1.0 if self.inverting is not None and self.inverting != (sign < 0) else 1.0


@dataclass(frozen=True)
class Chain:
    stages: tuple[StageCircuit, ...]
    ideal: Transfer
    gain_error: float = 1.0
    """What rounding has done to the gain."""
    aims: tuple[Section | None, ...] = ()
    """What each stage's parts were chosen to give with ideal op-amps."""


def realise_chain(
    sections: Sequence[Section], total: float | None, build: Build, stretch: float = 1.0
) -> Chain:
    """`total` is the size wanted of the product of the gains. `stretch` moves all poles up."""
    shared, left = share_gain(sections, [build.topology_for(s) for s in sections], total)
    sign = build.sign_needed(math.prod(section.gain for section in shared))
    stages, error = [], 1.0
    aims: list[Section | None] = []
    for index, section in enumerate(shared):
        keep = abs(section.gain) == 1 and _within(error, _WORTH_RESISTORS)
        aim = _stretched(section, stretch)
        stage = build.stage(aim if keep else _corrected(aim, error))
        if total is None and build.compensate:  # Where gain sets Q, compensating Q moves it.
            shared[index] = replace(section, gain=stage.gain)
        aims.append(stage.section)
        stages.append(replace(stage, section=shared[index]))
        error *= abs(stage.gain / shared[index].gain)
    if left != 1 or sign < 0 or (total is not None and not _within(error, _WORTH_A_STAGE)):
        extra = build.gain_stage(sign * left / error)
        place = 0 if left < 1 else len(stages)
        stages.insert(place, extra)
        aims.insert(place, None)
        error *= abs(extra.gain / left)
    return Chain(tuple(stages), cascade(shared) * Transfer(scale=sign * left), error, tuple(aims))


def plan(halves: Sequence[Transfer], whole: Transfer) -> tuple[list[Section], float]:
    """The sections in the order of their stages, and the size of the gain to share among them."""
    sections = [section for half in halves for section in pair(half)]
    sections.sort(key=lambda section: round(section.q or 0, 6))
    return sections, abs(gain_left(whole, sections))


def _corrected(section: Section, error: float) -> Section:
    """With a gain that makes up for the stages before it, unless that needs another circuit."""
    gain = section.gain / error
    return section if section.order == 1 and abs(gain) < 1 else replace(section, gain=gain)


def _stretched(section: Section, factor: float) -> Section:
    fz_hz = section.fz_hz and section.fz_hz * factor
    return replace(section, f0_hz=section.f0_hz * factor, fz_hz=fz_hz)


def _within(ratio: float, factor: float) -> bool:
    return 1 / factor < ratio < factor
