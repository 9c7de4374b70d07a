"""Whether a sweep saw enough of a band to vouch for it."""

import numpy as np

from bench.judging.curve import EDGE_SLACK, GainCurve
from designs.files.values import format_value
from designs.template import Band, Template, within

_PASSBAND_REACH = 3.0
_STOPBAND_REACH = 1.2
_WIDEST_GAP_WITH_FIT = 10.5
_WIDEST_GAP_WITHOUT = 2.6


def required_bands(template: Template, bands: tuple[Band, ...]) -> tuple[Band, ...]:
    """An open-ended band need be swept only some way past its edge, unless a range is stated."""
    if template.range_hz:
        return bands
    reach = _PASSBAND_REACH if bands == template.passbands else _STOPBAND_REACH
    if len(template.passband_hz) == 2:
        # A narrow filter is swept narrowly.
        reach = min(reach, reach ** np.log2(template.edges_hz[-1] / template.edges_hz[0]))
    first, last = template.span_hz
    return tuple(
        (high / reach if low == first else low, low * reach if high == last else high)
        for low, high in bands
    )


def unswept_reason(curve: GainCurve, bands: tuple[Band, ...]) -> str:
    """Why the curve cannot vouch for these bands; empty if it can."""
    points = curve.measured_hz
    if not len(points):
        return "there is no reliable gain reading"
    for low, high in bands:
        band = f"{format_value(low, 'Hz')} to {format_value(high, 'Hz')}"
        widened = ((low / EDGE_SLACK, high * EDGE_SLACK),)
        inside, rejected = within(widened, points).sum(), within(widened, curve.rejected_hz).sum()
        if 2 * rejected > inside:
            return f"too many points from {band} are clipped, distorted or unsettled"
        if points[0] > low * EDGE_SLACK or points[-1] < high / EDGE_SLACK:
            swept = f"{format_value(points[0], 'Hz')} to {format_value(points[-1], 'Hz')}"
            return f"{band} was not all swept: the readings run from {swept}"
        overlaps = (points[1:] > low * EDGE_SLACK) & (points[:-1] < high / EDGE_SLACK)
        widest = _WIDEST_GAP_WITH_FIT if curve.follows_fit else _WIDEST_GAP_WITHOUT
        if not inside or (points[1:] / points[:-1] > widest)[overlaps].any():
            return f"the points from {band} are too far apart to vouch for that band"
    return ""
