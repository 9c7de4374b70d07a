import math

import numpy as np
import pytest

from designs.circuit.netlist import Amplifier, ControlledSource, Netlist, Part
from designs.circuit.nodal import Nodal
from designs.circuit.opamps import IDEAL, OpAmp, find_opamp
from designs.errors import InputError

FREQUENCIES = np.geomspace(10, 1e6, 41)


def sallen_key_chain(stages, opamp, series="R", shunt="C"):
    """Unity-gain stages with Q = 1 at 1 kHz."""
    r, c = 10e3, 1 / (math.tau * 1e3 * 10e3)
    along, up, down = (r, 2 * c, c / 2) if series == "R" else (c, r / 2, 2 * r)
    nodes = ["in", *(f"o{n}" for n in range(1, stages)), "out"]
    parts, amplifiers = [], []
    for n in range(stages):
        parts += [
            Part(f"A{n}", series, (nodes[n], f"a{n}"), along),
            Part(f"B{n}", series, (f"a{n}", f"b{n}"), along),
            Part(f"F{n}", shunt, (f"a{n}", nodes[n + 1]), up),
            Part(f"G{n}", shunt, (f"b{n}", "0"), down),
        ]
        amplifiers.append(Amplifier(f"U{n}", f"b{n}", nodes[n + 1], nodes[n + 1], opamp))
    return Netlist(tuple(parts), tuple(amplifiers))


def test_response_matches_the_closed_form():
    s = 1j * FREQUENCIES / 1e3
    response = Nodal(sallen_key_chain(2, IDEAL)).response(FREQUENCIES)
    np.testing.assert_allclose(response, (s**2 + s + 1) ** -2.0, rtol=1e-9)


def test_zeros_at_infinity_and_at_the_origin_stay_there():
    assert Nodal(sallen_key_chain(6, IDEAL)).transfer().zeros_rad_s == ()
    assert Nodal(sallen_key_chain(6, IDEAL, "C", "R")).transfer().zeros_rad_s == (0,) * 12


@pytest.mark.parametrize("kinds", ["RC", "CR"])
def test_poles_and_zeros_rebuild_the_response(kinds):
    nodal = Nodal(sallen_key_chain(3, find_opamp("tl072"), *kinds).with_load(1e7, 15e-12), 50)
    rebuilt = nodal.transfer().response(FREQUENCIES)
    np.testing.assert_allclose(rebuilt, nodal.response(FREQUENCIES), rtol=1e-6)


@pytest.mark.parametrize(
    ("ratio", "f0", "q"), [(2, 0.6724, 1.167), (6, 0.8534, 1.121), (30, 0.9673, 1.032)]
)
def test_a_slow_opamp_moves_the_poles_by_the_worked_values(ratio, f0, q):
    pole = Nodal(sallen_key_chain(1, OpAmp("slow", gbw_hz=ratio * 1e3))).poles()[0]
    assert abs(pole) / math.tau / 1e3 == pytest.approx(f0, abs=1e-4)
    assert abs(pole) / (-2 * pole.real) == pytest.approx(q, abs=1e-3)


def test_inductor_source_resistance_and_controlled_source():
    netlist = Netlist(
        (Part("L1", "L", ("in", "a"), 0.1, series_ohms=30), Part("C1", "C", ("a", "0"), 1e-7)),
        sources=(ControlledSource("E1", ("out", "0"), ("a", "0"), -3),),
    )
    nodal, s = Nodal(netlist, source_ohms=50), 1j * math.tau * FREQUENCIES
    np.testing.assert_allclose(nodal.response(FREQUENCIES), -3 / (1e-8 * s**2 + 3e-6 * s + 1))
    assert nodal.poles()[0].real == pytest.approx(-(30 + 50) / (2 * 0.1))


def test_many_boards_at_once():
    netlist = sallen_key_chain(1, IDEAL)
    values = np.array(list(netlist.values.values())) * [[1, 1, 1, 1], [1, 1, 2, 2]]
    nominal, slow = Nodal(netlist).response([1000, 500], values)
    assert slow[1] == pytest.approx(nominal[0])


def test_a_floating_part_is_named_as_the_likely_cause():
    parts = (Part("R1", "R", ("in", "out"), 1), Part("R2", "R", ("x", "y"), 1))
    with pytest.raises(InputError, match="connected to nothing"):
        Nodal(Netlist(parts)).transfer()
