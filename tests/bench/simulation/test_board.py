import math
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from bench.simulation.board import build_board
from designs.circuit.netlist import Amplifier, ControlledSource, Netlist, Part
from designs.circuit.opamps import find_opamp
from designs.design import Design
from designs.errors import InputError
from designs.transfer import Section, cascade
from instruments.simulated.circuit import Stimulus


def design_of(lines, opamp="ideal", tolerance=0.0):
    parts, amplifiers = [], []
    for name, *fields in map(str.split, lines.split(";")):
        if name[0] == "U":
            amplifiers.append(Amplifier(name, *fields, find_opamp(opamp)))
        else:
            parts.append(Part(name, name[0], tuple(fields[:2]), float(fields[2]), tolerance))
    sections = (Section("lowpass", 5e3, 1.0),)
    netlist = Netlist(tuple(parts), tuple(amplifiers))
    return Design("test", sections, cascade(sections), netlist=netlist)


RC = "R1 in out 1e3; C1 out 0 1e-6"
SALLEN_KEY = "R1 in a 3.3e3; R2 a b 3.3e3; C1 a out 40e-9; C2 b 0 2.2e-9; U1 b out out"
EQUAL = (
    "R1 in a 3.3e3; R2 a b 3.3e3; C1 a out 1e-8; C2 b 0 1e-8; U1 b m out; R3 m 0 1e4; R4 m out 18e3"
)
TWO_STAGES = EQUAL.replace("out", "x") + "; R5 x c 1e4; R6 c out 1e3; C3 c out 1e-8; U2 0 c out"
TOW_THOMAS = (
    "R1 in a 1e4; R2 a x 5e4; C1 a x 3.3e-9; U1 0 a x; R3 x b 1e4; C2 b out 3.3e-9; U2 0 b out;"
    "R4 out c 1e4; R5 c y 1e4; U3 0 c y; R6 y a 1e4"
)
FOLLOWER = "R1 in a 1e3; C1 a 0 1e-10; U1 a out out"


def sine(frequency_hz, peak_v, offset_v=0.0):
    return Stimulus(np.array([frequency_hz]), np.array([-1j * peak_v]), offset_v)


def harmonics(board, frequency_hz, start_s=10.0):
    given, output = board.sample(start_s, 1 / (1024 * frequency_hz), 1024)
    return np.fft.rfft(given) / 512, np.fft.rfft(output) / 512


def spice_transient(ngspice, folder, board, source, stop_s, step_s):
    """The board with its op-amps written as behavioural sources, which share nothing with ours."""
    lines = ["board", f"V1 gen 0 {source}", "Rgen gen in 50", "Rp out 0 10meg", "Cp out 0 12p"]
    lines += [f"{p.name} {p.nodes[0]} {p.nodes[1]} {p.value!r}" for p in board.netlist.parts]
    for amp in board.netlist.amplifiers:
        m, w = amp.model, f"w{amp.name}"
        rate = f"{math.tau * m.gbw_hz}*(v({amp.plus})-v({amp.minus})-v({w})/{m.dc_gain})"
        slewed = f"max(min({rate},{m.slew_v_per_s}),{-m.slew_v_per_s})"
        railed = f"max(min({slewed},1e9*({m.swing_v}-v({w}))),1e9*({-m.swing_v}-v({w})))"
        lines += [f"B{w} 0 {w} I=1e-9*{railed}", f"C{w} {w} 0 1n", f"E{w} e{w} 0 {w} 0 1"]
        lines += [f"R{w} e{w} {amp.out} {m.output_ohms}"]
    lines += [".options reltol=1e-5 method=gear", ".control"]
    lines += [f"tran {step_s} {stop_s} 0 {step_s} uic", "wrdata out.txt v(out)", "quit", ".endc"]
    (folder / "board.cir").write_text("\n".join([*lines, ".end"]))
    subprocess.run([ngspice, "-b", "board.cir"], cwd=folder, check=True, capture_output=True)
    return np.loadtxt(folder / "out.txt").T


def test_step_into_rc_sees_the_generator_and_the_probe():
    board = build_board(design_of(RC))
    board.load_output(1e4, 1e-7)
    board.apply(Stimulus(np.zeros(0), np.zeros(0, complex), 1.0), 2.0)
    given, output = board.sample(2.0 - 1.005e-3, 1e-5, 600)
    elapsed = np.maximum(np.arange(600) * 1e-5 - 1.005e-3, 0)
    tau = 1.1e-6 / (1 / 1050 + 1 / 1e4)
    assert output == pytest.approx(1e4 / 11050 * (1 - np.exp(-elapsed / tau)), abs=1e-9)
    assert given[101:] == pytest.approx(1 - 50 * (1 - output[101:]) / 1050, abs=1e-9)


def test_four_equal_poles_give_the_exact_transient():
    sections = (Section("lowpass", 1e3),) * 4
    board = build_board(Design("equal", sections, cascade(sections)))
    board.apply(Stimulus(np.zeros(0), np.zeros(0, complex), 1.0), 0.0)
    x = math.tau * 1e3 * np.arange(300) * 1e-5
    expected = 1 - np.exp(-x) * (1 + x + x**2 / 2 + x**3 / 6)
    assert board.sample(0.0, 1e-5, 300)[1] == pytest.approx(expected, abs=1e-8)


def test_design_without_a_circuit_has_its_ideal_response():
    sections = (
        Section("notch", 1e3, 4, fz_hz=2e3),
        Section("highpass", 100.0, gain=-2),
        Section("allpass", 3e3, 0.3),
        Section("bandpass", 2e3, 2),
    )
    board = build_board(Design("mixed", sections, cascade(sections)))
    for start_s, frequency_hz in enumerate((30.0, 900.0, 2500.0, 4e4)):
        board.apply(sine(frequency_hz, 1), start_s)
        given, output = harmonics(board, frequency_hz, start_s + 0.5)
        assert output[1] / given[1] == pytest.approx(cascade(sections).response(frequency_hz))


def test_many_tones_are_summed_exactly():
    frequency = 100.0 * np.arange(1, 600, 2)
    phasors = 1j / np.arange(1, 600, 2)
    board = build_board(design_of(RC))
    board.apply(Stimulus(frequency, phasors), 0.0)
    gain = 1 / (1 + 1050 * (1e-7 + 1j * math.tau * frequency * (1e-6 + 12e-12)))
    time = 3.3 + 7e-6 * np.arange(1001)
    expected = (np.exp(1j * math.tau * np.outer(time, frequency)) @ (gain * phasors)).real
    assert board.sample(3.3, 7e-6, 1001)[1] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("lines", [SALLEN_KEY, TOW_THOMAS], ids=["sallen-key", "tow-thomas"])
def test_transient_matches_ngspice(ngspice, tmp_path, lines):
    board = build_board(design_of(lines, "LM741", 0.05), seed=1)
    time, expected = spice_transient(ngspice, tmp_path, board, "SIN(0.3 0.5 4k)", 2e-3, 2e-7)
    board.apply(sine(4e3, 0.5, 0.3), 0.0)
    output = board.sample(-1e-3, 1e-6, 3000)[1]
    resting = output[:1000].mean()
    expected = np.interp(1e-6 * np.arange(1, 2000), time, expected)
    assert output[1001:] - resting == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("lines", "frequency_hz", "peak_v", "offset_v", "cycles"),
    [
        (SALLEN_KEY, 4e3, 9, 0, 10),
        (EQUAL, 500, 4, 2, 4),
        (TWO_STAGES, 2e3, 6, 0, 10),
        (TOW_THOMAS, 4.8e3, 5, 0, 25),
        (FOLLOWER, 1e5, 2, 0, 12),
    ],
    ids=["peak clips", "offset clips one side", "inner op-amp", "loop of three", "slew"],
)
def test_overdrive_matches_ngspice(
    ngspice, tmp_path, lines, frequency_hz, peak_v, offset_v, cycles
):
    board = build_board(design_of(lines, "LM741"))
    source, period = f"SIN({offset_v} {peak_v} {frequency_hz})", 1 / frequency_hz
    time, volts = spice_transient(ngspice, tmp_path, board, source, cycles * period, period / 1000)
    last = np.interp(period * (cycles - 1 + np.arange(1024) / 1024), time, volts)
    expected = np.fft.rfft(last) / 512
    board.apply(sine(frequency_hz, peak_v, offset_v), 0.0)
    output = harmonics(board, frequency_hz)[1]
    assert np.abs(expected[2:6]).max() > 0.01 * abs(expected[1])
    assert output[:8] == pytest.approx(expected[:8], abs=0.005 * abs(expected[1]))


def test_unstable_board_oscillates_as_in_ngspice(ngspice, tmp_path):
    board = build_board(design_of(EQUAL, "TL072"), faults=["R4=24k"])
    time, volts = spice_transient(ngspice, tmp_path, board, "PULSE(1 0 10u)", 6e-3, 2e-7)
    expected = np.interp(4e-3 + 1e-7 * np.arange(20000), time, volts)
    output = board.sample(1.0, 1e-7, 20000)[1]

    def period(wave):
        return np.diff(np.flatnonzero((wave[:-1] < 0) & (wave[1:] >= 0))).mean()

    assert output.max() == pytest.approx(expected.max(), rel=0.02)
    assert period(output) == pytest.approx(period(expected), rel=0.005)


@pytest.mark.parametrize("opamp", ["ideal", "TL072"])
@pytest.mark.parametrize("fault", ["R4=24k", "R4=180k", "R3=short", "R4=open", "oscillation"])
def test_unstable_boards_stay_at_the_rails(opamp, fault):
    board = build_board(design_of(EQUAL, opamp), faults=[fault])
    board.apply(sine(1e3, 0.1), 0.0)
    assert 12 < np.abs(board.sample(1.0, 1e-6, 5000)[1]).max() < 15.5


def test_unstable_controlled_source_gets_rails_too():
    design = design_of(EQUAL.partition("; U1")[0])
    source = ControlledSource("E1", ("out", "0"), ("b", "0"), 2.8)
    design = replace(design, netlist=replace(design.netlist, sources=(source,)))
    assert np.ptp(build_board(design, faults=["C1=x2"]).sample(0, 1e-6, 999)[1]) > 26


def test_ideal_opamp_never_clips_and_has_no_noise():
    board = build_board(design_of(EQUAL))
    board.apply(sine(5e3, 10), 0.0)
    given, output = harmonics(board, 5e3)
    assert output[1] / given[1] == pytest.approx(board.true_transfer().response(5e3))
    assert np.abs(output[2:]).max() < 1e-8


def test_follower_noise_fills_its_bandwidth():
    board = build_board(design_of(FOLLOWER, "TL072"))
    model = board.netlist.amplifiers[0].model
    expected = model.noise_v_per_root_hz * math.sqrt(math.pi / 2 * model.gbw_hz)
    for interval_s in (1e-5, 1e-8):
        assert board.sample(0, interval_s, 50000)[1].std() == pytest.approx(expected, rel=0.06)


def test_decompensated_opamp_oscillates_only_at_low_gain():
    assert np.ptp(build_board(design_of(FOLLOWER, "OP37")).sample(0, 1e-8, 999)[1]) > 10
    tenfold = "R1 in a 1e3; R2 a out 1e4; U1 0 a out"
    assert np.ptp(build_board(design_of(tenfold, "OP37")).sample(0, 1e-8, 999)[1]) < 0.01


def test_single_supply_needs_an_offset():
    board = build_board(design_of(FOLLOWER, "MCP6002"), faults=["single-supply"])
    board.apply(sine(1e3, 1), 0.0)
    assert board.sample(1, 1e-6, 1000)[1].min() == pytest.approx(0.025, abs=0.01)
    board.apply(sine(1e3, 1, 2.5), 2.0)
    assert board.sample(3, 1e-6, 1000)[1].min() == pytest.approx(1.5, abs=0.01)


def test_trimmer_moves_the_corner_without_a_jump():
    board = build_board(design_of(RC))
    board.apply(sine(150, 1), 0.0)
    board.set_value("R1", 2000, 1.0013)
    assert np.abs(np.diff(board.sample(1.0, 1e-6, 3000)[1])).max() < 1e-3
    given, output = harmonics(board, 150)
    assert output[1] / given[1] == pytest.approx(1 / (1 + 2e-3j * math.tau * 150), rel=1e-3)


def test_parts_follow_their_tolerances_and_faults_leave_the_others_alone():
    design = design_of(SALLEN_KEY, "TL072", 0.06)
    errors = np.array([build_board(design, s).netlist.values["R1"] / 3300 - 1 for s in range(400)])
    assert errors.std() == pytest.approx(0.02, rel=0.12)
    assert np.abs(errors).max() <= 0.0601
    right, wrong = (build_board(design, 3, faults).netlist.values for faults in ([], ["c1=100n"]))
    assert wrong == right | {"C1": 100e-9}


@pytest.mark.parametrize(
    ("fault", "frequency_hz", "gain"),
    [
        ("C1=open", 1e3, 1),
        ("C1=short", 1e3, 0),
        ("R1=open", 1e3, 0),
        ("swap=R1,C1", 1e3 / math.tau, 0.5 + 0.5j),
        ("C1=x2", 500 / math.tau, 0.5 - 0.5j),
        ("feedthrough=1u", 1e6, 0.5),
    ],
)
def test_faults_change_the_response(fault, frequency_hz, gain):
    transfer = build_board(design_of(RC), faults=[fault]).true_transfer()
    assert transfer.response(frequency_hz) == pytest.approx(gain, abs=1e-3)


@pytest.mark.parametrize(
    ("fault", "remedy"),
    [
        ("R9=1k", "Unknown part"),
        ("R1=", "R1=open"),
        ("R1=-5", "greater than zero"),
        ("swap=R1", "two parts"),
        ("bypass=2", "no stage"),
        ("no supply", "no op-amp"),
        ("winding=5", "no inductor"),
        ("supply=5", "real op-amps"),
    ],
)
def test_bad_faults_are_refused(fault, remedy):
    with pytest.raises(InputError, match=remedy):
        build_board(design_of(RC), faults=[fault])
