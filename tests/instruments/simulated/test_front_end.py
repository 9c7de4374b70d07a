"""The scope's errors must be there, and of the size that data sheets give."""

import numpy as np
import pytest

from tests.instruments.simulated.rig import capture, drive, fit_sine, make_rig


def ratio(rig, frequency_hz, volts_per_div=(0.5, 0.5), cycles=10):
    time_s, *volts = capture(rig, volts_per_div, cycles / 10 / frequency_hz)
    first, second = (fit_sine(time_s, each, frequency_hz).phasor for each in volts)
    gains = [1 + rig.bench.gain_error(n + 1, scale) for n, scale in enumerate(volts_per_div)]
    return second / first * gains[0] / gains[1]


@pytest.mark.parametrize("frequency_hz", [10, 1000, 3000])
def test_with_the_known_gain_errors_removed_the_ratio_is_the_circuits(frequency_hz):
    rig = make_rig()
    drive(rig, frequency_hz)
    assert ratio(rig, frequency_hz) == pytest.approx(rig.circuit.gain(frequency_hz), rel=0.004)


def test_gain_errors_differ_by_channel_and_range_and_fill_the_limit():
    ranges = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50)
    errors = np.array(
        [
            [make_rig(seed=seed).bench.gain_error(channel, scale) for scale in ranges]
            for seed in range(4)
            for channel in (1, 2)
        ]
    )
    assert len(np.unique(errors)) == errors.size
    assert 0.027 < abs(errors).max() <= 0.03
    assert errors.std() == pytest.approx(0.03 / 3**0.5, rel=0.2)


def test_the_seed_fixes_the_unit_and_the_noise_seed_only_the_noise():
    rigs = [make_rig(seed=5), make_rig(seed=5), make_rig(seed=5, noise_seed=1)]
    volts = []
    for rig in rigs:
        drive(rig)
        volts.append(capture(rig)[2])
    assert np.array_equal(volts[0], volts[1])
    assert not np.array_equal(volts[0], volts[2])
    assert rigs[0].bench.gain_error(2, 0.5) == rigs[2].bench.gain_error(2, 0.5)
    assert rigs[0].bench.skew_s == rigs[2].bench.skew_s


def test_eight_bits_quantise_and_carry_most_of_a_code_of_noise():
    rig = make_rig()
    drive(rig)
    time_s, volts, _ = capture(rig)
    step_v = 0.5 * 8 / 199
    assert np.diff(np.unique(volts)).min() == pytest.approx(step_v, rel=1e-3)
    assert 0.5 < fit_sine(time_s, volts, 1000).residual.std() / step_v < 1.0


def test_high_resolution_trades_samples_for_noise():
    rig = make_rig()
    drive(rig)
    rig.scope.write(":ACQ:TYPE HRES")
    time_s, volts, _ = capture(rig)
    assert 0.05 < fit_sine(time_s, volts, 1000).residual.std() / (0.5 * 8 / 199) < 0.2


def test_a_large_signal_clips_at_the_converters_ends():
    rig = make_rig()
    drive(rig)
    _, volts, _ = capture(rig, (0.1, 0.5))
    assert volts.max() == pytest.approx(0.1 * 128 * 8 / 199, rel=0.001)
    assert np.mean(volts == volts.max()) > 0.25


def test_skew_shows_as_phase_at_high_frequency():
    skews_s, delays_s = [], []
    for seed in range(8):
        rig = make_rig(seed=seed)
        rig.bench.move_output_probe("input")
        drive(rig, 5e6)
        delays_s.append(-np.angle(ratio(rig, 5e6)) / (2 * np.pi * 5e6))
        skews_s.append(rig.bench.skew_s)
    # The channels' bandwidths differ too, by up to a tenth of their 2 ns.
    assert delays_s == pytest.approx(skews_s, abs=0.25e-9)
    assert 0.5e-9 < np.abs(skews_s).max() < 2e-9


def test_the_bandwidth_limit_takes_3_db_near_20_mhz():
    rig = make_rig(corner_hz=1e12)
    drive(rig, 20e6)
    rig.scope.write(":CHAN2:BWL 1")
    assert 20 * np.log10(abs(ratio(rig, 20e6, cycles=40))) == pytest.approx(-2.4, abs=0.4)


def test_crosstalk_rises_with_frequency():
    rig = make_rig()
    rig.bench.move_output_probe("ground")
    levels_db = []
    for frequency_hz in (1e6, 10e6):
        drive(rig, frequency_hz, 16)
        levels_db.append(20 * np.log10(abs(ratio(rig, frequency_hz, (5, 0.01), cycles=100))))
    assert -68 < levels_db[1] < -56
    assert levels_db[1] - levels_db[0] == pytest.approx(20, abs=2)


def test_too_few_points_alias():
    rig = make_rig(corner_hz=1e9)
    drive(rig, 100e3 + 300)
    time_s, volts, _ = capture(rig, points=1000)
    rate_hz = 1 / (time_s[1] - time_s[0])
    alias = fit_sine(time_s, volts, rig.bench.frequency_hz - rate_hz)
    assert abs(alias.phasor) == pytest.approx(1, abs=0.05)


def test_the_two_instruments_clocks_differ_unless_they_are_one():
    def slip_cycles(generator):
        rig = make_rig(generator=generator, corner_hz=1e9, seed=1)
        if generator == "builtin":
            rig.scope.write(":WGEN:FREQ 10E3;VOLT 2;OUTP 1")
        else:
            drive(rig, 10e3)
        time_s, volts, _ = capture(rig, seconds_per_div=0.1, points=62500)
        first, last = (fit_sine(time_s[k], volts[k], 10e3) for k in (np.s_[:999], np.s_[-999:]))
        return abs(np.angle(last.phasor / first.phasor)) / (2 * np.pi)

    assert 0.01 < slip_cycles("33220A") < 0.45
    assert slip_cycles("builtin") < 0.001


def test_probes_load_the_output():
    assert make_rig().circuit.load == (10e6, 12e-12)
    rig = make_rig(probes={1: 10, 2: 1})
    assert rig.circuit.load == (1e6, 100e-12)
    rig.bench.move_output_probe("input")
    assert rig.circuit.load[1] == 0


@pytest.mark.parametrize(
    ("model", "command", "applied"),
    [
        ("DS1054Z", ":CHAN1:SCAL 0.33;SCAL?", 0.5),
        ("DS1054Z", ":CHAN1:VERN ON;SCAL 0.33;SCAL?", 0.33),
        ("DS1054Z", ":CHAN1:PROB 1;SCAL 0.1;OFFS 5;OFFS?", 2),
        ("DS1054Z", ":CHAN1:PROB 1;SCAL 0.1;PROB 10;SCAL?", 1),
        ("DHO924S", ":CHAN1:PROB 1;SCAL 0.05;OFFS -5;OFFS?", -1),
        ("DSOX1204G", ":CHAN1:SCAL 1000;SCAL?", 100),
        ("TBS1052B", "HEAD OFF;:HOR:SCA 2E-3;SCA?", 2.5e-3),
        ("MDO3102", "HEAD OFF;:HOR:SCA 5E-4;SCA?", 4e-4),
    ],
)
def test_settings_snap_and_clamp(model, command, applied):
    assert float(make_rig(model).scope.query(command)) == pytest.approx(applied)
