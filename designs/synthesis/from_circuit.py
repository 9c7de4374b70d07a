"""A design from what was designed elsewhere: stages, sections or a netlist."""

import math
from collections.abc import Sequence
from dataclasses import replace

from designs.analysis.pieces import cascade_pieces
from designs.analysis.sections import built_sections
from designs.circuit.netlist import Netlist
from designs.circuit.nodal import Nodal
from designs.circuit.opamps import IDEAL
from designs.design import Design
from designs.errors import InputError
from designs.synthesis.pairing import netlist_sections
from designs.synthesis.stages import Build, Chain
from designs.topologies import isolate, join
from designs.transfer import Section, Transfer, cascade


def design_from_sections(name: str, sections: Sequence[Section], build: Build) -> Design:
    sign = Transfer(scale=build.sign_needed(1.0))
    return Design(name, tuple(sections), cascade(sections) * sign)


def design_from_chains(name: str, chains: Sequence[Chain], build: Build, as_built: bool) -> Design:
    """`as_built` says that the user gave part values, so that nothing may be put between stages."""
    circuits = [stage for chain in chains for stage in chain.stages]
    ideal = math.prod((chain.ideal for chain in chains), start=Transfer())
    if build.sign_needed(math.prod(stage.gain for stage in circuits)) < 0:
        circuits.append(build.gain_stage(-1.0))
        ideal *= Transfer(scale=-1.0)
    isolated = isolate(circuits, build.opamp)
    netlist, stages = join(circuits if as_built else isolated)
    sections = tuple(stage.section for stage in stages if stage.section)
    if as_built:
        # Passive stages load each other, and have zeros that no section holds.
        perfect = Design(name, sections, ideal, netlist=netlist.with_opamp(IDEAL), stages=stages)
        ideal = perfect.predicted
        if len(isolated) > len(circuits):
            sections = built_sections(perfect)
            loaded = iter(sections)
            stages = tuple(replace(s, section=s.section and next(loaded)) for s in stages)
    return Design(name, sections, ideal, netlist=netlist, stages=stages)


def design_from_netlist(name: str, netlist: Netlist) -> Design:
    """The ideal response is the netlist's own with ideal op-amps."""
    perfect = netlist.with_opamp(IDEAL)
    ideal = Nodal(perfect).transfer()
    if ideal.scale == 0:
        raise InputError("Nothing reaches node out from node in. Check the netlist's node names.")
    if any(pole.real >= -1e-7 * abs(pole) for pole in ideal.poles_rad_s):
        raise InputError(
            "The circuit never settles, even with ideal op-amps: it has a pole on or right of the "
            "jω axis. Check the values, and that every integrator and LC pair has some loss."
        )
    if len(ideal.zeros_rad_s) > len(ideal.poles_rad_s):
        raise InputError(
            "With ideal op-amps the circuit's gain rises without end. Put a resistor in series "
            "with the differentiator's capacitor."
        )
    pieces = [netlist_sections(Nodal(piece).transfer()) for piece in cascade_pieces(perfect)]
    return Design(name, tuple(s for piece in pieces for s in piece), ideal, netlist=netlist)
