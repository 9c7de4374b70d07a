"""One acquisition, before any of its samples are computed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from instruments.simulated.circuit import Stimulus
from instruments.simulated.scopes.setup import Setup
from instruments.simulated.wiring import Probe


@dataclass(frozen=True)
class Window:
    """Which samples of a record to fetch; times are from the trigger."""

    start_s: float
    interval_s: float
    count: int

    @property
    def span_s(self) -> float:
        return self.count * self.interval_s

    def thinned(self, first: int, stride: int, most: int) -> "Window":
        """Every so many samples from the first, up to `most` of them unless that is zero."""
        first, stride = max(first, 0), max(stride, 1)
        count = max(self.count - first, 0) // stride
        return self.part(first, min(count, most) if most > 0 else count, stride)

    def part(self, first: int, count: int, stride: int = 1) -> "Window":
        return Window(self.start_s + first * self.interval_s, self.interval_s * stride, count)


@dataclass(frozen=True, eq=False)
class Record:
    """One acquisition. Samples are computed when they are asked for, and only those."""

    setup: Setup
    probes: Mapping[int, Probe]
    stimulus: Stimulus
    trigger_s: float
    whole: Window
    seed: int
    averaged: int = 1
    """How many triggers it is the mean of."""
    valid_from_s: float = -math.inf
    """In a roll, what is older than this has not been drawn yet."""
    fetched: dict[tuple[int, Window], NDArray[np.float64]] = field(default_factory=dict)
    earlier: Mapping[tuple[int, Window], NDArray[np.float64]] = field(default_factory=dict)
    """What a running average blends this with."""
