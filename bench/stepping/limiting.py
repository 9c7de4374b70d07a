"""Slew limiting and clipping: a linear board's response has one shape at every level."""

import math
from dataclasses import dataclass

import numpy as np

from bench.stepping.curve import Curve
from bench.stepping.figures import climb_s
from designs.files.values import format_value

_ALIKE = 0.01
"""Of the peak. Halving a signal can change a scope's own gain by half of this."""
_SLOWER = 1.08
"""A large step that climbs this much more slowly than a small one is slewing."""
_CLIMB = (0.2, 0.6)
"""The shares of the peak between which the climb is timed."""


@dataclass(frozen=True, eq=False)
class Limiting:
    """What a step that was too large for the board did."""

    curve: Curve
    slew_v_per_s: float | None
    """None if the output was as quick as ever, but clipped."""

    @classmethod
    def of(cls, large: Curve, small: Curve) -> "Limiting":
        slow_s, quick_s = _climb_s(large), _climb_s(small)
        if not slow_s > max(_SLOWER * quick_s, 1.5 * (large.time_s[1] - large.time_s[0])):
            return cls(large, None)
        climbed_v = (_CLIMB[1] - _CLIMB[0]) * abs(large.peak) * large.edge.step_v
        return cls(large, climbed_v / slow_s)

    def __str__(self) -> str:
        step = format_value(self.curve.edge.drive.amplitude_vpp, "V", 2)
        if self.slew_v_per_s is None:
            return f"With a step of {step} the board clips, or an op-amp inside it slews."
        rate = float(f"{self.slew_v_per_s / 1e6:.2g}")
        return f"With a step of {step} the board slews: its output moves at about {rate:g} V/µs."


def alike(full: Curve, half: Curve) -> bool:
    """Both must be on the same ranges."""
    count = min(len(full.time_s), len(half.time_s))
    # Where the output jumps, the first samples depend on just where the edge fell.
    difference = np.abs(full.smooth[:count] - half.smooth[:count])[2:]
    noise = np.full(len(difference), math.hypot(full.scatter, half.scatter))
    # The smoothing has samples on one side only at the record's ends.
    ends = int(min(full.width, count / 4) / 8) + 1
    noise[:ends] *= 2.5
    noise[-ends:] *= 2.5
    interval_s = full.time_s[1] - full.time_s[0]
    jitter = np.abs(np.gradient(full.smooth[:count], interval_s))[2:] * interval_s
    return bool((difference < _ALIKE * abs(full.peak) + 5 * noise + jitter).all())


def _climb_s(curve: Curve) -> float:
    """Towards its own peak, which clipping only brings nearer.

    As captured, since a ramp may be too short to survive smoothing and correction.
    """
    edge = curve.edge
    level = edge.from_rest(edge.output_v).mean(axis=0) / edge.step_v / curve.peak
    return climb_s(edge.time_s, level, *_CLIMB)
