"""Each fault must do real harm to a client that does not guard against it."""

import numpy as np
import pytest
import pyvisa

from instruments.errors import SettingError
from instruments.simulated.faults import FAULTS, is_fault
from tests.instruments.simulated.rig import capture, drive, fit_sine, make_rig, open_resource


def measured(faults, frequency_hz=1000):
    rig = make_rig(faults=faults, corner_hz=2000)
    drive(rig, frequency_hz, offset_v=0.3)
    time_s, *volts = capture(rig, seconds_per_div=1 / frequency_hz)
    return [fit_sine(time_s, each, frequency_hz) for each in volts]


def ratio(faults, frequency_hz=1000):
    first, second = measured(faults, frequency_hz)
    return second.phasor / first.phasor


@pytest.mark.parametrize(
    ("fault", "frequency_hz", "factor"),
    [
        ("inverted", 1000, -1),
        ("ac-coupling", 10, 0.5 + 0.5j),
        ("probe-10x", 1000, 0.1),
        ("probe-miscompensated", 50, 1),
        ("probe-miscompensated:input", 1400, 1 / (1.075 + 0.075j)),
        ("channels-swapped", 2000, (1 + 1j) ** 2),
        ("probe-off", 1000, 0),
    ],
)
def test_what_a_fault_does_to_the_ratio(fault, frequency_hz, factor):
    spoiled = ratio([fault], frequency_hz) / ratio([], frequency_hz)
    assert spoiled == pytest.approx(factor, rel=0.02, abs=0.01)


def test_a_probe_at_1x_reads_ten_times_high_and_loads_more():
    rig = make_rig(faults=["probe-1x"])
    drive(rig, 10, 0.2)
    _, first, second = capture(rig, (0.05, 0.5), 0.1)
    assert second.std() / first.std() == pytest.approx(10, rel=0.07)
    assert rig.circuit.load == (1e6, 100e-12)


@pytest.mark.parametrize(("fault", "hum_hz"), [("hum", 50), ("hum-60", 60)])
def test_hum(fault, hum_hz):
    time_s, _, volts = capture(make_rig(faults=[fault]), (0.5, 0.02), 0.01)
    assert abs(fit_sine(time_s, volts, hum_hz).phasor) == pytest.approx(0.03, rel=0.05)


@pytest.mark.parametrize(
    ("fault", "vpp"),
    [("load-50", 2), ("unit-vrms", 8**0.5), ("unit-dbm", 1.419), ("modulation", 0.5)],
)
def test_a_generators_left_state_changes_the_level(fault, vpp):
    rig = make_rig(generator="DG1022Z", faults=[fault])
    rig.generator.write(":SOUR1:VOLT 1;:OUTP1 ON")
    assert 2 * abs(rig.circuit.changes[-1][1].phasors_v[0]) == pytest.approx(vpp, rel=0.012)


def test_switching_on_before_setting_the_level_is_recorded():
    rig = make_rig(faults=["high-amplitude"])
    assert rig.bench.highest_amplitude_vpp == 0
    rig.generator.write("OUTP ON;:VOLT 0.1;VOLT:OFFS 0")
    assert (rig.bench.highest_amplitude_vpp, rig.bench.highest_offset_v) == (16, 2)


def test_averaging_blends_a_single_shot_with_the_one_before():
    rig = make_rig(faults=["averaging"])
    capture(rig)
    levels = []
    for vpp in (2, 1):
        drive(rig, amplitude_vpp=vpp)
        rig.scope.write(":SING")
        rig.bench.clock.sleep(1)
        codes = rig.scope.query_binary_values(":WAV:SOUR CHAN1;DATA?", "H", True, np.array)
        levels.append(codes.std())
    # Half of the silence before, then half of each of two equal levels.
    assert levels[1] / levels[0] == pytest.approx(1, abs=0.03)


def test_roll_and_headers():
    assert make_rig(faults=["roll"]).scope.query(":TIM:MODE?") == "ROLL"
    assert make_rig("SDS824X HD", faults=["roll"]).scope.query(":TRIG:STAT?") == "Roll"
    assert make_rig("SDS1104X-E", faults=["headers"]).scope.query("TDIV?").startswith("TIME_DIV ")


def test_a_timeout_costs_bench_time_and_loses_the_reply():
    rig = make_rig(faults=["timeout@0"])
    rig.scope.timeout = 60_000
    with pytest.raises(pyvisa.VisaIOError, match="TMO"):
        rig.scope.query("*IDN?")
    assert rig.bench.clock.now() == pytest.approx(60)
    assert rig.scope.query("*OPC?") == "1"


def test_after_a_late_reply_every_answer_is_one_behind():
    rig = make_rig(faults=["late-reply:generator@0"])
    with pytest.raises(pyvisa.VisaIOError):
        rig.generator.query("*IDN?")
    assert "33511B" in rig.generator.query("*OPC?")
    assert rig.generator.query("OUTP?") == "1"
    assert open_resource(rig.bench.generator_address, rig.bench.visa).query("OUTP?") == "0"


def test_a_dropped_connection_stays_dead_and_a_new_one_works():
    rig = make_rig(faults=["dropped-connection@0"])
    with pytest.raises(pyvisa.VisaIOError):
        rig.scope.query("*IDN?")
    with pytest.raises(BrokenPipeError):
        rig.scope.write("*CLS")
    assert open_resource(rig.bench.scope_address, rig.bench.visa).query("*OPC?") == "1"


@pytest.mark.parametrize(("fault", "points"), [("short-block", 976), ("empty-block", 0)])
def test_blocks_lose_samples(fault, points):
    _, first, second = capture(make_rig(faults=[f"{fault}@1"]))
    assert (len(first), len(second)) == (points, 1953)


def test_a_cut_block_times_out():
    with pytest.raises(pyvisa.VisaIOError):
        capture(make_rig(faults=["cut-block@1"]))


@pytest.mark.parametrize("fault", ["stale-acquisition", "missed-arm"])
def test_old_samples_are_served_once(fault):
    rig = make_rig(faults=[f"{fault}@1"])
    first, second, third = (capture(rig)[1] for _ in range(3))
    assert np.array_equal(first, second)
    assert not np.array_equal(first, third)


def test_overflow_clamping_and_refusal():
    rig = make_rig()
    rig.bench.inject("overflow")
    assert float(rig.scope.query(":CHAN1:SCAL?")) == 9.9e37
    rig.bench.inject("clamped-setting")
    assert float(rig.generator.query("FREQ 500;FREQ?")) == 400
    rig.bench.inject("instrument-error:generator")
    assert float(rig.generator.query("*CLS;FREQ 500;FREQ?")) == 400
    assert rig.generator.query("SYST:ERR?").startswith("-200,")
    assert rig.bench.struck == ["overflow", "clamped-setting", "instrument-error"]


@pytest.mark.parametrize(
    ("when", "pattern"), [("", ".x..."), ("@4", "...x."), ("@3+", "..xxx"), ("@0%", ".....")]
)
def test_when_a_wire_fault_strikes(when, pattern):
    rig = make_rig(faults=[f"empty-block{when}"])
    assert "".join("." if len(capture(rig)[1]) else "x" for _ in range(5)) == pattern


def test_a_random_fault_strikes_at_its_rate():
    rig = make_rig(faults=["overflow@20%"])
    replies = [float(rig.scope.query(":CHAN1:SCAL?")) for _ in range(500)]
    assert replies.count(9.9e37) == pytest.approx(100, abs=30)


def test_a_probe_can_fall_off_in_mid_sweep():
    rig = make_rig(faults=["probe-off@2"])
    drive(rig)
    assert [capture(rig)[2].std() > 0.1 for _ in range(4)] == [True, True, False, False]


def test_a_built_in_generator_shares_the_scopes_wire():
    rig = make_rig(generator="builtin", faults=["overflow:generator@0"])
    assert float(rig.scope.query(":WGEN:FREQ?")) == 9.9e37


@pytest.mark.parametrize(
    ("fault", "remedy"),
    [
        ("timout", "Did you mean timeout"),
        ("qq", "Choose from load-50"),
        ("short-block:generator", "short-block:scope"),
        ("roll@3", "from the start"),
        ("timeout@soon", "@5"),
        ("timeout@101%", "@3%"),
        ("hum@5%", "after five"),
    ],
)
def test_a_bad_fault_gets_a_remedy(fault, remedy):
    with pytest.raises(SettingError, match=remedy):
        make_rig(faults=[fault])


def test_faults_are_recognised_with_their_options():
    assert all(is_fault(f"{name}:scope@3") for name in FAULTS)
    assert not is_fault("C1=100n")
