"""First-order inverting stages: R1‖C1 in and R2‖C2 as feedback.

A low-pass has no C1. A high-pass has R1 and C1 in series and no C2, so its input stays resistive.
"""

from collections.abc import Collection

from designs.drawing.sheet import Sheet
from designs.parts.search import Search, Values
from designs.topologies.circuit import Circuit, Figures, Target, Wiring, clip_gain
from designs.transfer import Section


class InvertingRC(Circuit):
    order = 1

    def wiring(self, has: Collection[str]) -> Wiring:
        common: Wiring = {"R2": ("n", "out"), "U1": ("0", "n", "out")}
        if self.kind == "highpass":
            return common | {"C1": ("in", "a"), "R1": ("a", "n")}
        common |= {"R1": ("in", "n"), "C2": ("n", "out")}
        return common if self.kind == "lowpass" else common | {"C1": ("in", "n")}

    def figures(self, v: Values) -> Figures:
        gain = -v["R2"] / v["R1"]
        if self.kind == "highpass":
            return Figures(gain, 1 / (v["R1"] * v["C1"]))
        wz = 1 / (v["R1"] * v["C1"]) if "C1" in v else None
        return Figures(gain, 1 / (v["R2"] * v["C2"]), wz=wz)

    def nearest_gain(self, section: Section) -> float:
        return -clip_gain(section.gain)

    def choose(self, target: Target, search: Search) -> None:
        w0 = target.w0
        if self.kind == "highpass":
            r1 = search.pick("R1", 1 / (w0 * search.anchor("C1", 1 / w0)))
            search.pick("R2", r1 * target.gain)
            return
        r1 = search.pick("R2", 1 / (w0 * search.anchor("C2", 1 / w0))) / target.gain
        if self.kind != "lowpass":
            r1 = 1 / (target.wz * search.pick("C1", 1 / (target.wz * r1)))
        search.pick("R1", r1)

    def draw(self, sheet: Sheet) -> None:
        sheet.port("in", (0, 0))
        if self.kind == "highpass":
            sheet.part("C1", (0, 0), (2, 0))
            sheet.part("R1", (2, 0), (4.25, 0))
        else:
            sheet.wire((0, 0), (0.75, 0))
            sheet.part("R1", (0.75, 0), (3.5, 0))
            sheet.bridge("C1", (0.75, 0), (3.5, 0), 2)
            sheet.wire((3.5, 0), (4.25, 0))
        output = sheet.inverter("U1", (4.25, 0))
        sheet.bridge("R2", (4.25, 0), output, 1.25)
        sheet.bridge("C2", (4.25, 1.25), (7.25, 1.25), 3.25)
        sheet.output(output)
