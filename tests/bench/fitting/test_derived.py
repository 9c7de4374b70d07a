"""Derived values against closed forms, and the exports."""

import math

import numpy as np
import pytest
from scipy import signal

from bench.fitting.fit import fit_response
from designs.transfer import Section, Transfer, section_poles
from tests.bench.fitting.sweeps import TWO_DECADES, W0, design_of, from_scipy, swept

HALF_WIDTH = math.hypot(1, 1 / 8)
CASES = {
    "Butterworth": (
        from_scipy("butter", 3, W0),
        {"cutoff_hz": 1e3, "rolloff_db_per_decade": -60, "group_delay_s": 2.0102 / W0},
    ),
    "Chebyshev": (
        from_scipy("cheby1", 5, 1, W0, "high"),
        {"cutoff_hz": 1e3 / math.cosh(math.acosh((10**0.1 - 1) ** -0.5) / 5), "ripple_db": 1},
    ),
    "resonance": (
        Section("lowpass", 1e3, 2).transfer(),
        {
            "peaking_db": 20 * math.log10(2 / math.sqrt(1 - 1 / 16)),
            "cutoff_hz": 1e3 * math.sqrt(7 / 8 + math.hypot(1, 7 / 8)),
        },
    ),
    "band-pass": (
        Section("bandpass", 1e3, 4).transfer(),
        {
            "lower_edge_hz": 1e3 * (HALF_WIDTH - 1 / 8),
            "upper_edge_hz": 1e3 * (HALF_WIDTH + 1 / 8),
            "centre_hz": 1e3,
            "bandwidth_hz": 250,
            "group_delay_s": 8 / W0,
        },
    ),
    "lossy notch": (
        Transfer(section_poles(1e3, 20), section_poles(1e3, 2)),
        {"depth_db": 20, "centre_hz": 1e3, "bandwidth_hz": 1e3 * math.sqrt(1 / 4 - 2 / 400)},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_closed_forms(name):
    true, values = CASES[name]
    derived = fit_response(swept(true, floor_db=-90)).derived
    for key, value in values.items():
        assert derived[key].value == pytest.approx(value, abs=4 * derived[key].std), key
        assert derived[key].std < 0.015 * abs(value), key


def test_their_uncertainties_match_their_scatter():
    design = design_of(Section("bandpass", 900, 9), Section("bandpass", 1100, 11))
    fits = [fit_response(swept(design.ideal, seed=seed), design).derived for seed in range(40)]
    assert len(fits[0]) == 8
    for key in fits[0]:
        if "rolloff" not in key:
            scatter = np.std([fit[key].value for fit in fits])
            assert scatter == pytest.approx(np.mean([fit[key].std for fit in fits]), rel=0.35), key


@pytest.mark.parametrize("guided", [False, True])
def test_a_perfect_null_has_no_depth(guided):
    design = design_of(Section("notch", 1e3, 2))
    derived = fit_response(swept(design.ideal), design if guided else None).derived
    assert derived["bandwidth_hz"].value == pytest.approx(500, rel=0.01)
    assert "depth_db" not in derived


def test_an_elliptic_roll_off_is_taken_before_the_first_null():
    true = from_scipy("ellip", 4, 1, 45, W0)
    rolloff = fit_response(swept(true)).derived["rolloff_db_per_decade"]
    assert 1e3 < rolloff.at_hz < np.abs(true.zeros_rad_s).min() / math.tau / 1.1
    slope = np.diff(true.gain_db(rolloff.at_hz * np.array([0.999, 1.001]))) / math.log10(1.002)
    assert rolloff.value == pytest.approx(slope[0], rel=0.01)


def test_an_edge_outside_the_sweep_is_not_given():
    fit = fit_response(swept(Section("lowpass", 15e3).transfer()), poles=1)
    assert fit.sections[0].f0_hz == pytest.approx(15e3, rel=0.02)
    assert "cutoff_hz" not in fit.derived


def test_scipy_draws_the_same_curve():
    true = from_scipy("ellip", 3, 1, 30, W0, "high") * Transfer(scale=-2)
    gain = signal.freqresp(fit_response(swept(true)).to_scipy(), math.tau * TWO_DECADES)[1]
    np.testing.assert_allclose(gain, true.response(TWO_DECADES), atol=0.01)


def test_pandas_gets_a_row_for_each_section():
    frame = fit_response(swept(from_scipy("cheby1", 3, 1, W0))).to_frame()
    assert frame.f0_hz.to_dict() == pytest.approx({1: 494.2, 2: 997.1}, rel=0.005)
    assert frame.q.tolist() == pytest.approx([math.nan, 2.018], rel=0.005, nan_ok=True)
