"""Warnings about a design that is right on paper and troublesome on a breadboard."""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from designs.circuit.netlist import GROUND, Netlist, Part
from designs.circuit.nodal import Nodal
from designs.design import Design
from designs.files.values import format_value
from designs.parts import opamp_limits
from designs.parts.opamp_limits import Signals
from designs.topologies.cascade import UNLOADING
from designs.transfer import decibels

_STRAY_F = 5e-12
_SMALLEST_F, _LARGEST_F = 100e-12, 10e-6
_SMALLEST_OHMS, _LARGEST_OHMS = 10.0, 1e6
_LARGEST_H = 1.0
_GENERATOR_OHMS = 50.0
_LOWEST_INPUT_OHMS = 4 * _GENERATOR_OHMS
_PROBE_OHMS, _PROBE_F = 10e6, 15e-12
_NOTICEABLE_DB = 0.2


def warnings(design: Design, amplitude_vpp: float) -> tuple[str, ...]:
    """Each names the parts, the effect and the remedy. The amplitude is that at the input."""
    netlist = design.netlist
    if netlist is None:
        return ()
    found = [*_awkward_values(netlist), *_stage_troubles(design, netlist), *_unbiased(netlist)]
    if design.template or design.sections:
        signals = Signals.of(design, netlist)
        found += _generator_load(signals)
        found += _probe_load(signals)
        found += opamp_limits.warnings(design, signals, amplitude_vpp / 2)
    return tuple(found)


def _awkward_values(netlist: Netlist) -> Iterator[str]:
    checks: list[tuple[Callable[[Part], bool], str]] = [
        (
            lambda part: part.kind == "C" and part.value < _SMALLEST_F * 0.999,
            f"too near a breadboard's strays of up to {format_value(_STRAY_F, 'F')}. Use smaller "
            "resistors, or a soldered board.",
        ),
        (
            lambda part: part.kind == "C" and part.value > _LARGEST_F * 1.001,
            "too large for film, and electrolytics are polarised and loose. Use larger resistors.",
        ),
        (
            lambda part: part.kind == "R" and part.value > _LARGEST_OHMS * 1.001,
            "so large that strays, leakage and bias current matter. Use larger capacitors.",
        ),
        (
            lambda part: part.kind == "R" and part.value < _SMALLEST_OHMS,
            "near the resistance of wires and contacts. Raise the impedance level. (In a "
            "netlist, 1M is a milliohm: write 1meg.)",
        ),
        (
            lambda part: part.kind == "L" and part.value > _LARGEST_H * 1.001,
            "bulky, lossy and self-resonant at a few kilohertz. Use an active topology.",
        ),
    ]
    for applies, trouble in checks:
        parts = [part for part in netlist.parts if applies(part)]
        if parts:
            listed = ", ".join(f"{p.name} ({format_value(p.value, p.unit, 3)})" for p in parts)
            yield f"{listed} {'is' if len(parts) == 1 else 'are'} {trouble}"


def _stage_troubles(design: Design, netlist: Netlist) -> Iterator[str]:
    driven = {amplifier.out for amplifier in netlist.amplifiers}
    numbered = list(enumerate(design.stages, 1))
    for (number, stage), (later, load) in product(numbered, numbered):
        feeds = load.input_node == stage.output_node and load.topology not in UNLOADING
        if feeds and stage.output_node not in driven:
            yield (
                f"Stage {later} loads stage {number} ({stage.topology}), which has no op-amp at "
                "its output, so their poles are not those of each alone. The prediction allows "
                "for it. To keep them apart, put a buffer between them."
            )
    parts = {part.name: part for part in netlist.parts}
    for number, stage in numbered:
        coil, section = parts.get(stage.names.get("L1", "")), stage.section
        if coil and section and section.q:
            share = coil.series_ohms / coil.value * section.q / section.w0_rad_s
            if share > 0.1:
                yield (
                    f"The {format_value(coil.series_ohms, 'Ω', 3)} winding of {coil.name} gives "
                    f"{share:.0%} of stage {number}'s damping, and costs it gain or stopband "
                    "depth. Measure it and state it, or use an active topology."
                )
    if any(stage.topology == "tow-thomas-differential" for stage in design.stages):
        yield (
            "tow-thomas-differential needs fully differential amplifiers, with two outputs each. "
            "They take the speed of the named op-amp. With ordinary op-amps, use tow-thomas."
        )


def _unbiased(netlist: Netlist) -> Iterator[str]:
    held = {GROUND, netlist.input_node, *(amplifier.out for amplifier in netlist.amplifiers)}
    held.update(source.nodes[0] for source in netlist.sources)
    paths = [set(part.nodes) for part in netlist.parts if part.kind != "C"]
    while reached := [path for path in paths if len(path - held) == 1]:
        held.update(*reached)
    for amplifier in netlist.amplifiers:
        for node in sorted({amplifier.plus, amplifier.minus} - held):
            yield (
                f"Node {node}, an input of {amplifier.name}, has no path for direct current, so "
                "it will drift to a rail. Add a large resistor from it to ground."
            )


def _generator_load(signals: Signals) -> Iterator[str]:
    siemens = np.abs(signals.solved[:, -1])
    worst = siemens.argmax()
    if siemens[worst] * _LOWEST_INPUT_OHMS > 1:
        yield (
            f"The input impedance falls to {format_value(1 / siemens[worst], 'Ω', 2)} at "
            f"{format_value(signals.frequency_hz[worst], 'Hz', 3)}, so a {_GENERATOR_OHMS:g} Ω "
            "generator's level will sag there. Raise the impedance level, or buffer the input."
        )


def _probe_load(signals: Signals) -> Iterator[str]:
    netlist = signals.nodal.netlist
    if any(amplifier.out == netlist.output_node for amplifier in netlist.amplifiers):
        return
    bare = decibels(signals.volts(netlist.output_node))
    probed = Nodal(netlist.with_load(_PROBE_OHMS, _PROBE_F)).response(signals.frequency_hz)
    change = np.abs(decibels(probed) - bare)[bare > bare.max() - 20].max()
    if change > _NOTICEABLE_DB:
        yield (
            f"The output has a high impedance: a 10× probe changes the gain by up to {change:.2g} "
            "dB, and a 1× probe by far more. Buffer it, or lower the impedance level."
        )
