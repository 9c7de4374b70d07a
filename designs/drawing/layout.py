"""A design as rows of sheets, one stage a row, under the netlist's own names."""

from dataclasses import dataclass, replace

from designs.circuit.netlist import Netlist
from designs.design import Design, Stage
from designs.drawing.chains import chain_sheets
from designs.drawing.sheet import Sheet
from designs.files.values import format_value
from designs.topologies.registry import KIND_WORDS, find_circuit


@dataclass(frozen=True)
class Row:
    heading: tuple[str, ...]
    sheet: Sheet


def lay_out(design: Design, netlist: Netlist) -> list[Row]:
    rows = [_stage_row(number, stage, netlist) for number, stage in enumerate(design.stages, 1)]
    drawn = [row for row in rows if row]
    named = {name for row in drawn for name in row.sheet.has}
    if named == set(netlist.terminals):
        return drawn
    # A netlist from elsewhere says nothing of how it should look.
    sheets = chain_sheets(netlist)
    return [Row(() if n else ("Drawn from the netlist",), sheet) for n, sheet in enumerate(sheets)]


def _stage_row(number: int, stage: Stage, netlist: Netlist) -> Row | None:
    """None unless the netlist wires the stage exactly as its circuit does."""
    circuit = find_circuit(stage.topology, stage.section.kind if stage.section else None)
    wiring, terminals = circuit.wiring(stage.names), netlist.terminals
    if set(wiring) != set(stage.names):
        return None
    nodes = {"0": "0"}
    for name, own in wiring.items():
        actual = terminals.get(stage.names[name], ())
        if name[0] == "E":
            actual = actual[::2]
        if tuple(nodes.setdefault(a, b) for a, b in zip(own, actual, strict=False)) != actual:
            return None
    sheet = Sheet(wiring)
    circuit.draw(sheet)
    renamed = replace(
        sheet,
        has=tuple(stage.names.values()),
        parts=[replace(part, name=stage.names[part.name]) for part in sheet.parts],
        amplifiers=[replace(a, name=stage.names[a.name]) for a in sheet.amplifiers],
        ports=[replace(port, node=nodes[port.node]) for port in sheet.ports],
    )
    return Row(_heading(number, stage), renamed)


def _heading(number: int, stage: Stage) -> tuple[str, ...]:
    title, section = f"Stage {number}: {stage.topology}", stage.section
    if section is None:
        return (title,)
    figures = [f"f0 {format_value(section.f0_hz, 'Hz')}"]
    if section.q is not None:
        figures.append(f"Q {section.q:.4g}")
    if section.fz_hz:
        figures.append(f"zero {format_value(section.fz_hz, 'Hz')}")
    return f"{title} {KIND_WORDS[section.kind]}", ", ".join([*figures, f"gain {section.gain:.3g}"])
