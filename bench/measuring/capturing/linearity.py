"""A direct test that the board was linear: its gain must not depend on the drive."""

import math
from collections.abc import Iterable

from bench.measuring.capturing.meter import Meter
from bench.measuring.capturing.point import Point
from bench.response import UNRELIABLE

_SCOPE_BEND = 0.005
"""Halving a signal can change a scope's own gain by this much."""


def overdriven(points: Iterable[Point], meter: Meter) -> list[Point]:
    """The points that had more drive than the board has since shown that it can take."""
    shaper = meter.shaper
    return [
        point
        for point in points
        if shaper.has_learnt
        and point.drive_vpp > 1.3 * shaper.amplitude_vpp(point.frequency_hz, abs(point.gain))
    ]


def compressed(points: Iterable[Point], meter: Meter) -> Point | None:
    """The hardest-driven point, if its gain is different at half the drive."""
    firm = [p for p in points if p.flags.isdisjoint(UNRELIABLE) and abs(p.gain) > 50 * p.std]
    if not firm or meter.session.bench.generator.traits.manual:
        return None
    stress = {p: meter.shaper.stress(p.frequency_hz, abs(p.gain), p.drive_vpp) for p in firm}
    if not any(stress.values()):
        return None
    # Of points that are much alike, the quickest.
    hardest = [point for point in firm if stress[point] > 0.97 * max(stress.values())]
    point = max(hardest, key=lambda point: point.frequency_hz)
    half = meter.repeat(point, drive_share=0.5)
    return point if not half.flags and gains_differ(point, half) else None


def gains_differ(point: Point, again: Point) -> bool:
    """By more than noise and the scope explain, when the point is repeated with another drive."""
    allowed = _SCOPE_BEND * abs(point.gain) + 5 * math.hypot(point.std, again.std)
    return abs(again.gain - point.gain) > allowed
