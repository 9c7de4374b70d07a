"""Which points the verdict needs more acquisitions of."""

import math
from collections.abc import Sequence

import numpy as np

from bench.measuring.capturing.point import DETECTABLE, Point
from bench.response import UNRELIABLE
from designs.template import Template, within

MOST_AVERAGES = 16
SHARP_ENOUGH = 0.02
"""Noise this small beside a limit is no longer what leaves a verdict open."""


def undecided(point: Point, limits: Sequence[float], crosstalk_std: float) -> bool:
    """Whether noise hides which side of a limit the point is on, and averaging could show it."""
    if point.averages >= MOST_AVERAGES or not point.flags.isdisjoint(UNRELIABLE):
        return False
    std = math.hypot(point.std, crosstalk_std)
    least_std = math.hypot(point.std * math.sqrt(point.averages / MOST_AVERAGES), crosstalk_std)
    return any(
        abs(abs(point.gain) - limit) < DETECTABLE * std
        and point.std > max(SHARP_ENOUGH * limit, crosstalk_std)
        and 2 * least_std < limit
        for limit in limits
    )


def limits_at(frequency_hz: float, template: Template, points: Sequence[Point]) -> list[float]:
    """The template's limits on gain here, given the passband that was measured."""
    here = np.array([frequency_hz])
    limits_db = [
        float(line.limit_db(here)[0])
        for line in template.mask
        if within(((line.start[0], line.end[0]),), here)[0]
    ]
    limits = [10 ** (limit_db / 20) for limit_db in limits_db]
    if within(template.stopbands, here)[0]:
        passed = within(template.passbands, np.array([point.frequency_hz for point in points]))
        gains = [abs(point.gain) for point, inside in zip(points, passed, strict=True) if inside]
        top = max(gains, default=10 ** (template.gain_db / 20))
        limits.append(top * 10 ** (-template.attenuation_db / 20))
    return limits
