"""Which way to turn, and how far."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bench.tuning.goal import NAMES, Goal, Quantity, slope_matrix

_RUNAWAY_SLOPE = 1.5
"""A Q that is this sensitive comes from a difference, so 1/Q is what moves in proportion."""
_FARTHEST = math.log(10)
"""No part is to be moved by more than a factor of ten."""
_WORTH_TURNING = 0.5
"""A turn that moves no value by this share of its tolerance is not mentioned."""


@dataclass(frozen=True)
class Value:
    value: float
    std: float


@dataclass(frozen=True)
class Turn:
    name: str
    """A part, or the value itself if the design has no parts."""
    change: float
    """As a fraction of what it is now."""

    def __str__(self) -> str:
        way = "raise" if self.change > 0 else "lower"
        percent = float(f"{100 * abs(self.change):.2g}")
        return f"{way} {self.name} by about {percent:g} %"


def off_target(goal: Goal, values: Mapping[Quantity, Value]) -> list[Quantity]:
    """The aims that are outside their tolerance."""
    return [
        aim
        for aim in goal.aims
        if abs(values[aim].value / goal.targets[aim] - 1) > goal.allowed(aim)
    ]


def too_rough(goal: Goal, values: Mapping[Quantity, Value]) -> bool:
    """Whether the uncertainty leaves it open which side of the tolerance the board is on."""
    off = off_target(goal, values)
    if off:
        return all(abs(values[a].value - goal.targets[a]) < 2 * values[a].std for a in off)
    return any(values[a].std > goal.allowed(a) * goal.targets[a] for a in goal.aims)


def turns(goal: Goal, values: Mapping[Quantity, Value]) -> tuple[Turn, ...]:
    """The changes that together bring every aim to its target, to first order."""
    off = off_target(goal, values)
    if not goal.parts:
        return tuple(Turn(NAMES[aim], goal.targets[aim] / values[aim].value - 1) for aim in off)
    if not off:
        return ()
    slopes = slope_matrix(goal.slopes, goal.aims, goal.parts)
    needs = []
    for aim, row in zip(goal.aims, slopes, strict=True):
        ratio = goal.targets[aim] / values[aim].value
        runaway = aim == "q" and np.abs(row).max() > _RUNAWAY_SLOPE
        needs.append(ratio - 1 if runaway else math.log(ratio))
    steps = np.linalg.solve(slopes, needs).clip(-_FARTHEST, _FARTHEST)
    effects = np.abs(slopes * steps) / np.array([[goal.allowed(aim)] for aim in goal.aims])
    return tuple(
        Turn(part, math.expm1(step))
        for part, step, effect in zip(goal.parts, steps, effects.max(axis=0), strict=True)
        if effect >= _WORTH_TURNING
    )
