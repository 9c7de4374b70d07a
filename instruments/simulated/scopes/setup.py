"""A scope's settings, and what the hardware makes of the values that it is asked for."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

from instruments.simulated.scopes.models import ScopeModel
from instruments.simulated.scpi.syntax import clamp, round_digits

AutoRoll = Literal["never", "always", "auto-trigger"]

_OFFSET_STEPS_PER_DIV = 50


@dataclass(frozen=True)
class Channel:
    """Volts are at the input socket. The probe setting only multiplies what is shown."""

    shown: bool = False
    volts_per_div: float = 0.1
    offset_v: float = 0.0
    position_div: float = 0.0
    """How far up the trace is moved, on scopes that have this as well as an offset."""
    trigger_level_v: float = 0.0
    probe: float = 10.0
    coupling: Literal["dc", "ac", "ground"] = "dc"
    inverted: bool = False
    band_limited: bool = False
    fine: bool = False
    """Whether ranges between the 1-2-5 steps are allowed."""

    @property
    def center_v(self) -> float:
        return self.offset_v - self.position_div * self.volts_per_div


@dataclass(frozen=True)
class Setup:
    channels: tuple[Channel, ...]
    depth: int
    seconds_per_div: float = 1e-4
    delay_s: float = 0.0
    mode: Literal["sample", "peak", "average", "high-resolution"] = "sample"
    averages: int = 16
    roll: bool = False
    auto_roll: AutoRoll = "never"
    """When it starts to roll by itself at slow timebases."""
    auto_trigger: bool = True
    trigger_channel: int = 1
    """0 is the mains."""
    rising: bool = True

    def channel(self, number: int) -> Channel:
        return self.channels[number - 1]

    def with_channel(self, number: int, channel: Channel) -> "Setup":
        before, after = self.channels[: number - 1], self.channels[number:]
        return replace(self, channels=(*before, channel, *after))


@cache
def ladder(limits: tuple[float, float], steps: tuple[float, ...] = (1, 2, 5)) -> tuple[float, ...]:
    rungs = (float(f"{step}e{power}") for power in range(-10, 4) for step in steps)
    return tuple(rung for rung in rungs if limits[0] <= rung <= limits[1])


def nearest(value: float, rungs: tuple[float, ...]) -> float:
    value = clamp(value, min(rungs), max(rungs))
    return min(rungs, key=lambda rung: abs(math.log(rung / value)))


def snap_channel(channel: Channel, model: ScopeModel) -> Channel:
    if channel.fine:
        scale = round_digits(clamp(channel.volts_per_div, *model.volts_per_div), 3)
    else:
        scale = nearest(channel.volts_per_div, ladder(model.volts_per_div))
    limit_v = next(limit for top, limit in model.offset_ranges_v if scale <= top)

    def snapped(divisions: float) -> float:
        reachable = clamp(divisions, -limit_v / scale, limit_v / scale)
        return round(reachable * _OFFSET_STEPS_PER_DIV) / _OFFSET_STEPS_PER_DIV

    return replace(
        channel,
        volts_per_div=scale,
        offset_v=snapped(channel.offset_v / scale) * scale,
        position_div=snapped(channel.position_div),
        trigger_level_v=clamp(channel.trigger_level_v, -100, 100),
    )


def snap_timebase(seconds_per_div: float, model: ScopeModel) -> float:
    if model.time_steps:
        return nearest(seconds_per_div, ladder(model.seconds_per_div, model.time_steps))
    return round_digits(clamp(seconds_per_div, *model.seconds_per_div), 2)
