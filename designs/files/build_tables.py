"""What a circuit is built from: its keys in [circuit], and [tolerance] and [measured]."""

import math
from dataclasses import replace
from functools import partial

from designs.circuit.netlist import Netlist, Part
from designs.circuit.opamps import IDEAL, OpAmp, find_opamp
from designs.files.quantities import as_frequency, as_tolerance, between, one_of, part_value
from designs.files.tables import Table, as_boolean, as_text, suggest
from designs.parts.stock import Stock, parse_supply
from designs.synthesis.stages import AUTOMATIC, NO_CIRCUIT, Build
from designs.topologies import TOPOLOGIES

BUILD_KEYS = (
    "topology", "opamp", "resistors", "capacitors", "inductors", "combinations", "resistance",
    "capacitance", "inductor_ohms_per_mh", "compensate", "inverting",
)  # fmt: skip
TOLERANCE_KEYS = ("resistors", "capacitors", "inductors", "measured", "f0", "q", "gain")
# What a hand-held meter can promise.
_METER_TOLERANCES = {"R": 0.005, "C": 0.02, "L": 0.02}


def parse_build(circuit: Table, tolerance: Table) -> Build:
    ohms_per_mh = circuit.get("inductor_ohms_per_mh", between(0, 1e4), None)
    stock = Stock(
        resistors=circuit.get("resistors", partial(parse_supply, kind="R"), Stock.resistors),
        capacitors=circuit.get("capacitors", partial(parse_supply, kind="C"), Stock.capacitors),
        inductors=circuit.get("inductors", partial(parse_supply, kind="L"), Stock.inductors),
        resistor_tolerance=tolerance.get("resistors", as_tolerance, None),
        capacitor_tolerance=tolerance.get("capacitors", as_tolerance, None),
        inductor_tolerance=tolerance.get("inductors", as_tolerance, None),
        combinations=circuit.get("combinations", as_boolean, False),
        resistance_ohms=circuit.get("resistance", part_value("R"), None),
        capacitance_f=circuit.get("capacitance", part_value("C"), None),
        winding_ohms_per_henry=ohms_per_mh and 1e3 * ohms_per_mh,
    )
    topologies = one_of((*TOPOLOGIES, AUTOMATIC, NO_CIRCUIT), "topology")
    return Build(
        topology=circuit.get("topology", topologies, AUTOMATIC),
        stock=stock,
        opamp=_opamp(circuit),
        compensate=circuit.get("compensate", as_boolean, False),
        inverting=circuit.get("inverting", as_boolean, None),
    )


def with_measured(netlist: Netlist, measured: Table, tolerance: Table) -> Netlist:
    """The circuit with the values that a meter gave, and the meter's tolerance on them."""
    stated = tolerance.get("measured", as_tolerance, None)
    parts = {part.name.casefold(): part for part in netlist.parts}
    for key in measured.entries:
        if key.casefold() not in parts:
            raise measured.error(f"the circuit has no part {key!r}. {suggest(key, netlist.values)}")
        part = parts[key.casefold()]
        usual = min(part.tolerance, _METER_TOLERANCES[part.kind])
        part = replace(part, tolerance=usual if stated is None else stated, made_of=())
        parts[key.casefold()] = _remeasured(part, measured, key)
    return replace(netlist, parts=tuple(parts.values()))


def _remeasured(part: Part, measured: Table, key: str) -> Part:
    if part.kind != "L" or not isinstance(measured.entries[key], dict):
        return replace(part, value=measured.need(key, part_value(part.kind)))
    coil = measured.table(key).allow("value", "resistance")
    return replace(
        part,
        value=coil.get("value", part_value("L"), part.value),
        series_ohms=coil.get("resistance", between(0, 1e6, "Ω"), part.series_ohms),
    )


def _opamp(circuit: Table) -> OpAmp:
    """By its name, or from a table of its figures."""
    if not isinstance(circuit.entries.get("opamp"), dict):
        return circuit.get("opamp", find_opamp, IDEAL)
    table = circuit.table("opamp")
    table.allow("name", "like", "gbw", "output_resistance", "slew_v_per_us", "dc_gain")
    like = table.get("like", find_opamp, IDEAL)
    slew_v_per_us = table.get("slew_v_per_us", between(1e-3, 1e5), like.slew_v_per_s / 1e6)
    opamp = replace(
        like,
        name=table.get("name", as_text, "custom"),
        gbw_hz=table.get("gbw", as_frequency, like.gbw_hz),
        dc_gain=table.get("dc_gain", between(10, 1e9), like.dc_gain),
        output_ohms=table.get("output_resistance", between(0, 1e4, "Ω"), like.output_ohms),
        slew_v_per_s=slew_v_per_us * 1e6,
    )
    if math.isinf(opamp.gbw_hz):
        raise table.error('give its gain-bandwidth, such as gbw = "3 MHz", or like = "TL072".')
    return opamp
