"""The stepped sweep's first pass, and how far from each of its points a line may be."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bench.measuring.planning.grids import first_pass
from bench.measuring.settings import SweepSettings
from designs.design import Design
from designs.template import Band, Template, within

_EXACT = 1e-6
_REACHED = 0.004
"""A verdict takes a sweep that comes this close to a frequency to have reached it."""
_COARSE = 0.2
_GRID_SHARE = 0.3
_AT_EDGE = 0.04


@dataclass(frozen=True)
class Wish:
    """A frequency that would be stepped unless a line comes close enough."""

    frequency_hz: float
    slack: float
    """The largest |ln(line / aim)| that will do."""
    lean: float = 0.0
    """1 if the line must be above the frequency, −1 if below."""

    @property
    def aim_hz(self) -> float:
        return self.frequency_hz * math.exp(self.lean * self.slack)

    def met_by(self, lines_hz: Iterable[float]) -> bool:
        aim_hz, ratio = self.aim_hz, math.exp(self.slack)
        return any(aim_hz / ratio <= f <= aim_hz * ratio for f in lines_hz)


def wishes_for(design: Design, settings: SweepSettings, span_hz: Band) -> list[Wish]:
    wanted_hz = sorted(first_pass(design, settings, span_hz))
    if settings.frequencies_hz:
        return [Wish(f, _EXACT) for f in wanted_hz]
    gaps = np.diff(np.log(wanted_hz))
    wishes = [Wish(wanted_hz[0], _REACHED), Wish(wanted_hz[-1], _REACHED)]
    for f, gap in zip(wanted_hz[1:-1], np.maximum(gaps[:-1], gaps[1:]).tolist(), strict=True):
        if design.template and f in design.template.edges_hz:
            wishes.append(_at_edge(f, design.template))
        else:
            wishes.append(
                Wish(f, _COARSE if settings.adaptive else min(_GRID_SHARE * gap, _COARSE))
            )
    return wishes


def _at_edge(edge_hz: float, template: Template) -> Wish:
    """Just inside the band that is judged, which must have a point of its own."""
    bands = [*template.passbands, *template.stopbands]
    bands += [(line.start[0], line.end[0]) for line in template.mask]
    sides_hz = edge_hz * np.array([1 - _EXACT, 1 + _EXACT])
    ending = [band for band in bands if within((band,), sides_hz).sum() == 1]
    below, above = within(tuple(ending), sides_hz).tolist()
    apart = [abs(math.log(f / edge_hz)) for f in template.edges_hz if f != edge_hz]
    slack = min([_AT_EDGE, *(gap / 8 for gap in apart)])
    return Wish(edge_hz, slack, above - below) if above != below else Wish(edge_hz, _REACHED)
