"""The [[stage]] tables: a topology with part values, or a type with f0 and Q."""

import re
from dataclasses import replace
from typing import cast, get_args

from designs.approximation.families import MAX_ORDER
from designs.circuit.netlist import PartKind
from designs.design import Design
from designs.errors import InputError
from designs.files.quantities import (
    as_frequency,
    as_gain_db,
    between,
    filter_type,
    one_of,
    part_value,
)
from designs.files.tables import Table
from designs.synthesis.from_circuit import design_from_chains, design_from_sections
from designs.synthesis.stages import AUTOMATIC, NO_CIRCUIT, Build, Chain, realise_chain
from designs.template import FilterKind
from designs.topologies import GAIN_TOPOLOGIES, TOPOLOGIES, given_stage
from designs.transfer import Section, SectionKind, Transfer

_PART = re.compile(r"[RCL](\d+|L)", re.IGNORECASE)
_SECTION_KEYS = ("f0", "q", "fz", "gain")
_as_type = filter_type(get_args(SectionKind))
_as_topology = one_of((*TOPOLOGIES, *GAIN_TOPOLOGIES, AUTOMATIC), "topology")


def design_from_stages(
    name: str, tables: list[Table], build: Build, usual_kind: FilterKind | None
) -> Design:
    """`build.topology` serves the stages that name none, and `usual_kind` those with no type."""
    if len(tables) > 2 * MAX_ORDER:
        raise tables[-1].error(f"a design has at most {2 * MAX_ORDER} stages.")
    stages = [_checked(table) for table in tables]
    kind = "notch" if usual_kind == "bandstop" else usual_kind
    as_built = any(_part_names(stage) for stage in stages)
    if build.compensate and not any("f0" in stage for stage in stages):
        raise tables[0].error("compensate chooses part values, so give f0 and q in place of them.")
    if build.topology == NO_CIRCUIT:
        if not as_built and not any("topology" in stage for stage in stages):
            return design_from_sections(name, [_section(stage, kind) for stage in stages], build)
        build = replace(build, topology=AUTOMATIC)
    return design_from_chains(name, [_chain(s, build, kind) for s in stages], build, as_built)


def _checked(table: Table) -> Table:
    if "Q" in table and "q" in table:
        raise table.error("q is given twice. Keep one.")
    entries = {"q" if key == "Q" else key: value for key, value in table.entries.items()}
    table = replace(table, entries=entries)
    table.allow("topology", "type", *_SECTION_KEYS, *(_part_names(table) or ("R1", "C1")))
    parts = [name.upper() for name in _part_names(table)]
    if len(set(parts)) < len(parts):
        raise table.error("a part is given twice. Keep one.")
    if parts and (clash := [key for key in _SECTION_KEYS if key in table]):
        raise table.error(f"the part values set {clash[0]}. Give either them or it.")
    return table


def _part_names(table: Table) -> list[str]:
    return [key for key in table.entries if _PART.fullmatch(key)]


def _chain(table: Table, build: Build, usual_kind: SectionKind | None) -> Chain:
    build = replace(build, topology=table.get("topology", _as_topology, build.topology))
    if _part_names(table) or build.topology in GAIN_TOPOLOGIES:
        return _given_chain(table, build, usual_kind)
    section = _section(table, usual_kind)
    with table.blamed():
        total = section.gain if "gain" in table else None
        return realise_chain([replace(section, gain=1.0)], total, replace(build, inverting=None))


def _given_chain(table: Table, build: Build, usual_kind: SectionKind | None) -> Chain:
    if build.topology == AUTOMATIC:
        raise table.error(
            'part values need a topology. Add a line such as topology = "sallen-key".'
        )
    if clash := [key for key in _SECTION_KEYS if key in table]:
        raise table.error(f"a {build.topology} stage takes part values, and no {clash[0]}.")
    values = {name: _value(table, name) for name in _part_names(table)}
    kind = table.get("type", _as_type, None if build.topology in GAIN_TOPOLOGIES else usual_kind)
    with table.blamed():
        stage = given_stage(build.topology, kind, values, build.stock, build.opamp)
    return Chain(
        (stage,), stage.section.transfer() if stage.section else Transfer(scale=stage.gain)
    )


def _value(table: Table, name: str) -> float:
    if name.upper() == "RL":  # A winding, unlike a resistor, may have no resistance.
        return table.need(name, between(0, 1e6, "Ω"))
    return table.need(name, part_value(cast(PartKind, name[0].upper())))


def _section(table: Table, usual_kind: SectionKind | None) -> Section:
    kind = table.get("type", _as_type, usual_kind) or table.need("type", _as_type)
    as_q = between(0.01, 1e6)
    section = Section(
        kind,
        table.need("f0", as_frequency),
        table.need("q", as_q) if kind in ("bandpass", "notch") else table.get("q", as_q, None),
        10 ** (table.get("gain", _as_stage_gain_db, 0.0) / 20),
        table.need("fz", as_frequency) if kind == "shelf" else table.get("fz", as_frequency, None),
    )
    if section.fz_hz and kind not in ("notch", "shelf"):
        raise table.error("only a notch or a shelf has an fz. Remove it or change the type.")
    if section.q and kind == "shelf":
        raise table.error("a shelf is first order, so it has no q. Remove it.")
    return replace(section, fz_hz=section.fz_hz or section.f0_hz) if kind == "notch" else section


def _as_stage_gain_db(typed: object) -> float:
    """A stage's gain is as often a ratio as it is decibels, so a bare number is not guessed at."""
    gain_db = as_gain_db(typed)
    if gain_db and not str(typed).strip().lower().endswith(("db", "v/v")):
        raise InputError(f'write "{typed} dB" or "{typed} V/V".')
    return gain_db
