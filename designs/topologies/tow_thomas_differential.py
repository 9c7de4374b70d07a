"""The Tow-Thomas on two fully differential amplifiers: crossed feedback replaces the inverter.

R5 to R8, C3 and C4 mirror R1 to R4, C1 and C2. The input is driven on one side and the output is
read on one side, against ground, so the gain is half the differential one. Each amplifier is an
op-amp U with a source E for its opposite output.
"""

from collections.abc import Collection

import numpy as np

from designs.drawing.sheet import Sheet, Side
from designs.parts.search import Search, Values
from designs.topologies.circuit import Figures, Target, Wiring
from designs.topologies.tow_thomas import TowThomas

_MIRROR = {"R1": "R5", "R2": "R6", "R3": "R7", "R4": "R8", "C1": "C3", "C2": "C4"}


class DifferentialTowThomas(TowThomas):
    def wiring(self, has: Collection[str]) -> Wiring:
        bp, lp = self._outputs
        opposite = {"in": "0", "a": "an", "b": "bn", bp: "nband", lp: "nlow", "nlow": lp}
        half: Wiring = {"R1": ("in", "a"), "R2": ("nlow", "a"), "R3": ("a", bp), "C1": ("a", bp)}
        half |= {"R4": (bp, "b"), "C2": ("b", lp)}
        mirrored = {_MIRROR[name]: tuple(opposite[n] for n in half[name]) for name in half}
        amplifiers: Wiring = {"U1": ("an", "a", bp), "U2": ("bn", "b", lp)}
        return half | mirrored | amplifiers | {"E1": ("nband", bp), "E2": ("nlow", lp)}

    def figures(self, v: Values) -> Figures:
        # To first order, a mismatched pair acts as its mean.
        r1, r2, r3, r4, c1, c2 = (np.sqrt(v[name] * v[twin]) for name, twin in _MIRROR.items())
        w0 = 1 / np.sqrt(r2 * r4 * c1 * c2)
        return Figures((r2 if self.kind == "lowpass" else -r3) / (2 * r1), w0, w0 * r3 * c1)

    def choose(self, target: Target, search: Search) -> None:
        _, r2, r3 = self._choose_loop(target, search)
        search.pick("R1", (r2 if self.kind == "lowpass" else r3) / (2 * target.gain))
        for name, twin in _MIRROR.items():
            search.same(twin, name)

    def draw(self, sheet: Sheet) -> None:
        sheet.opamp("U1", (3.5, 0), differential=True)
        sheet.opamp("U2", (9, 0), differential=True)
        lp = self._outputs[1]
        sheet.port("in", (0, 0.5))
        sheet.ground((0, -0.5))
        self._draw_half(sheet, 1, tuple(_MIRROR), lp, "nlow")
        self._draw_half(sheet, -1, tuple(_MIRROR.values()), "nlow", lp)
        if self.kind == "bandpass":
            sheet.output((5.75, 3.75))

    def _draw_half(
        self, sheet: Sheet, up: int, names: tuple[str, ...], output: str, fed_back: str
    ) -> None:
        r1, r2, r3, r4, c1, c2 = names
        y = 0.5 * up
        side: Side = "above" if up > 0 else "below"
        sheet.part(r1, (0, y), (2.75, y), side)
        sheet.port(fed_back, (0, 3.75 * up))
        sheet.part(r2, (0, 3.75 * up), (2.75, 3.75 * up), side)
        sheet.wire((2.75, y), (3.5, y))
        sheet.wire((5.5, y), (5.75, y))
        sheet.bridge(r3, (2.75, y), (5.75, y), 1.75 * up, side)
        sheet.bridge(c1, (2.75, 1.75 * up), (5.75, 1.75 * up), 3.75 * up, side)
        sheet.part(r4, (5.75, y), (8.25, y), side)
        sheet.wire((8.25, y), (9, y))
        sheet.wire((11, y), (11.25, y))
        sheet.bridge(c2, (8.25, y), (11.25, y), 1.75 * up, side)
        sheet.output((11.25, y), output)
