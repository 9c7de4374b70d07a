"""Any netlist as chains of parts with every node named. A ladder comes out as a ladder."""

from designs.circuit.netlist import GROUND, Netlist, Part
from designs.drawing.sheet import PlacedSource, Point, Sheet, Side

_ROW_WIDTH = 11.0


def chain_sheets(netlist: Netlist) -> list[Sheet]:
    sheets, left = [], list(netlist.parts)
    while left:
        touched = {node for part in left for node in part.nodes}
        sheets.append(Sheet(netlist.values))
        _draw_chain(sheets[-1], next(node for node in netlist.nodes if node in touched), left)
    for number, amplifier in enumerate(netlist.amplifiers):
        if number % 2 == 0:
            sheets.append(Sheet(()))
        sheet, x = sheets[-1], 6.5 * (number % 2)
        sheet.opamp(amplifier.name, (x + 0.5, 0))
        _lead(sheet, amplifier.minus, (x + 0.5, 0.5), "left")
        _lead(sheet, amplifier.plus, (x + 0.5, -0.5), "left")
        _lead(sheet, amplifier.out, (x + 2.5, 0), "right")
    for source in netlist.sources:
        sheet = Sheet(())
        sheet.sources.append(PlacedSource(source.name, (0.5, 0)))
        for control, node, y in zip(source.controls, source.nodes, (0.75, -0.75), strict=True):
            _lead(sheet, control, (0.5, y), "left")
            _lead(sheet, node, (3.5, y), "right")
        sheets.append(sheet)
    return sheets


def _draw_chain(sheet: Sheet, node: str, left: list[Part]) -> None:
    """Follow parts from `node` for the width of a row, taking them out of `left`."""
    x, named, step = 0.0, True, 0.75
    sheet.port(node, (x, 0))
    while part := _next_part(node, left):
        grounded = GROUND in part.nodes
        if x + step + (0 if grounded else 3) > _ROW_WIDTH:
            break
        left.remove(part)
        if grounded:
            sheet.wire((x, 0), (x + step, 0))
            sheet.shunt(part.name, (x + step, 0))
            x, step = x + step, 2.25
            continue
        if step > 1:
            sheet.wire((x, 0), (x + 0.75, 0))
            x += 0.75
        if not named:
            sheet.wire((x, 0), (x, 0.5))
            sheet.port(node, (x, 0.5), "above")
        sheet.part(part.name, (x, 0), (x + 3, 0))
        node = part.nodes[1] if part.nodes[0] == node else part.nodes[0]
        x, named, step = x + 3, False, 0.75
    if not named:
        sheet.output((x, 0), node)


def _next_part(node: str, left: list[Part]) -> Part | None:
    here = [part for part in left if node in part.nodes]
    return min(here, key=lambda part: GROUND not in part.nodes, default=None)


def _lead(sheet: Sheet, node: str, pin: Point, side: Side) -> None:
    end = (pin[0] + (0.75 if side == "right" else -0.75), pin[1])
    sheet.wire(pin, end)
    if node == GROUND:
        sheet.ground(end)
    else:
        sheet.port(node, end, side)
