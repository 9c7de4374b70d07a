"""How near stock parts bring each circuit's f0, Q and zero to ideal, and how long choosing takes.

Errors are read from the poles and zeros of the netlist, not from the formulas that chose the parts.
"""

import argparse
import math
import time

import numpy as np

from designs.circuit.netlist import Netlist
from designs.circuit.nodal import Nodal
from designs.circuit.opamps import IDEAL
from designs.errors import InputError
from designs.parts.stock import Stock
from designs.topologies import realise
from designs.topologies.circuit import Circuit
from designs.topologies.registry import CIRCUITS
from designs.transfer import Section


def random_section(circuit: Circuit, rng: np.random.Generator) -> Section:
    """Q from 0.51 to 20 and f0 from 20 Hz to 200 kHz, or from 5 kHz with an inductor."""
    assert circuit.kind
    lowest_hz = 5e3 if circuit.topology.startswith("rlc") else 20
    f0_hz, q, gain, zero = np.exp(
        rng.uniform(*np.log([[lowest_hz, 0.51, 0.2, 0.25], [2e5, 20, 5, 4]]))
    )
    if circuit.kind == "shelf":
        zero *= 1.2 if zero > 1 else 0.8
    movable = circuit.kind == "notch" and circuit.topology in ("khn", "tow-thomas")
    return Section(
        circuit.kind,
        f0_hz,
        q if circuit.order == 2 else None,
        gain if rng.random() < 0.5 else 1.0,
        f0_hz * zero if movable or circuit.kind == "shelf" else None,
    )


def worst_error(section: Section, netlist: Netlist) -> float:
    built = Nodal(netlist).transfer()
    poles = sorted(built.poles_rad_s, key=lambda pole: -abs(pole.imag))[: section.order]
    w0 = abs(math.prod(poles)) ** (1 / section.order)
    ratios = [w0 / section.w0_rad_s]
    if section.q:
        ratios.append(w0 / -sum(poles).real / section.q)
    if section.kind in ("notch", "shelf"):
        zero = max(built.zeros_rad_s, key=lambda zero: zero.imag)
        ratios.append(abs(zero) / math.tau / (section.fz_hz or section.f0_hz))
    return max(abs(ratio - 1) for ratio in ratios)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sections", type=int, default=200, help="for each kind of each topology")
    parser.add_argument("--resistors", default="E96")
    parser.add_argument("--capacitors", default="E12")
    parser.add_argument("--combinations", action="store_true")
    options = parser.parse_args()
    stock = Stock(options.resistors, options.capacitors, combinations=options.combinations)
    print("| Topology | Sections | Within 1 % | Median error | Worst | Refused | ms each |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for topology in dict.fromkeys(circuit.topology for circuit in CIRCUITS if circuit.kind):
        rng, errors, seconds = np.random.default_rng(0), [], 0.0
        circuits = [c for c in CIRCUITS if c.topology == topology] * options.sections
        for section in (random_section(circuit, rng) for circuit in circuits):
            start = time.process_time()
            try:
                netlist = realise(section, topology, stock, IDEAL).netlist
            except InputError:
                continue
            seconds += time.process_time() - start
            errors.append(worst_error(section, netlist))
        count, within = len(circuits), sum(error <= 0.01 for error in errors)
        print(
            f"| {topology} | {count} | {within / count:.1%} | {np.median(errors):.2%} "
            f"| {max(errors):.2%} | {count - len(errors)} | {1e3 * seconds / len(errors):.1f} |"
        )


if __name__ == "__main__":
    main()
