import csv
import math
from collections import defaultdict

import numpy as np
import pytest
from pytest import approx
from scipy import signal

from designs.approximation.families import FAMILIES

SCIPY = {
    "butterworth": ("butter", signal.buttord, "3db"),
    "chebyshev": ("cheby1", signal.cheb1ord, "ripple-edge"),
    "inverse-chebyshev": ("cheby2", signal.cheb2ord, "stopband-edge"),
    "elliptic": ("ellip", signal.ellipord, "ripple-edge"),
    "bessel": ("bessel_mag", None, "3db"),
}
CUTOFFS = {"lowpass": [900], "highpass": [900], "bandpass": [900, 1500], "bandstop": [900, 1500]}
TABULATED = [name for name in FAMILIES if name.startswith(("linear", "gauss"))]


@pytest.mark.parametrize("kind", CUTOFFS)
@pytest.mark.parametrize("response", SCIPY)
def test_responses_match_scipy(make, response, kind):
    name, _, cutoff_at = SCIPY[response]
    family, cutoff, hz = FAMILIES[response], CUTOFFS[kind], np.geomspace(100, 1e4, 100)
    levels = {"ripple": 0.5} if family.passband_ripples else {}
    levels |= {"attenuation": 50} if family.stopband_ripples else {}
    for order in (1, 2, 5, 8):
        shape = {"order": order * len(cutoff), "cutoff": cutoff, "cutoff_at": cutoff_at, **levels}
        design = make(type=kind, response=response, topology="none", gain=0, **shape)
        edges = math.tau * np.squeeze(cutoff)
        zpk = signal.iirfilter(order, edges, 0.5, 50, kind, True, name, "zpk")
        assert design.ideal.response(hz) == approx(
            signal.freqs_zpk(*zpk, math.tau * hz)[1], abs=1e-4
        )


@pytest.mark.parametrize("response", [name for name in SCIPY if name != "bessel"])
def test_the_order_is_scipys(make, limits, response):
    rng = np.random.default_rng(1)
    for _ in range(3):
        gap, ripple, attenuation = rng.uniform([1.8, 0.1, 15], [4, 3, 45]).tolist()
        inner, outer = [1000, 1300], [1000 / gap, 1300 * gap * 1.1]
        for kind, passband, stopband in (
            ("lowpass", 1000, 1000 * gap),
            ("highpass", 1000, 1000 / gap),
            ("bandpass", inner, outer),
            ("bandstop", outer, inner),
        ):
            template = limits(kind, passband, ripple, stopband, attenuation)
            design = make(template, response=response, topology="none", split=False)
            order, _ = SCIPY[response][1](passband, stopband, ripple, attenuation, analog=True)
            assert design.order == order * np.size(passband)


def test_tabulated_poles_match_the_reference(make, shared):
    tables = defaultdict(list)
    with (shared / "reference" / "prototype_poles.csv").open() as file:
        for family, order, real, imag in list(csv.reader(file))[1:]:
            tables[family, int(order)].append(complex(-abs(float(real)), float(imag)))
    assert set(tables) == {(name, order) for name in TABULATED for order in FAMILIES[name].orders}
    for (response, order), poles in tables.items():
        shape = {"response": response, "order": order, "cutoff": "1 rad/s"}
        ideal = make(type="lowpass", topology="none", **shape).ideal
        upper = [pole for pole in ideal.poles_rad_s if pole.imag >= 0]
        assert sorted(upper, key=np.imag) == approx(sorted(poles, key=np.imag), 6e-4)


@pytest.mark.parametrize("response", TABULATED)
def test_tabulated_prototypes_are_at_half_power_at_one(response):
    for order in FAMILIES[response].orders:
        prototype = FAMILIES[response].prototype(order, 0, 0)
        before, after = prototype.gain_db(np.array([0.9995, 1.0005]) / math.tau)
        assert len(prototype.poles_rad_s) == order
        assert before > -10 * math.log10(2) > after


@pytest.mark.parametrize(("error_deg", "within_deg"), [(0.05, 0.003), (0.5, 0.015)])
def test_linear_phase_keeps_its_ripple(error_deg, within_deg):
    for order in range(2, 11):
        prototype = FAMILIES[f"linear-phase-{error_deg}"].prototype(order, 0, 0)
        omega = np.linspace(0.01, 3, 600)
        # The ripples reach at least to the last peak of the delay.
        omega = omega[: signal.argrelmax(prototype.group_delay_s(omega / math.tau))[0][-1]]
        phase = prototype.phase_deg(omega / math.tau)
        slopes = phase[-1] / omega[-1] + np.linspace(-0.3, 0.3, 3001)
        assert np.abs(phase - slopes[:, None] * omega).max(axis=1).min() < error_deg + within_deg


@pytest.mark.parametrize("order", [2, 3, 6, 9])
def test_flat_delay_has_bessel_poles_and_an_equiripple_stopband(order):
    prototype = FAMILIES["flat-delay-chebyshev"].prototype(order, 0, 40)
    ratios = np.sort_complex(prototype.poles_rad_s) / np.sort_complex(signal.besselap(order)[1])
    assert ratios == approx([ratios[0].real] * order)
    nulls = np.array(prototype.zeros_rad_s)
    assert not nulls.real.any()
    gain_db = prototype.gain_db(np.geomspace(1, 1e4, 20_000) * np.abs(nulls).min() / math.tau)
    lobes = [*gain_db[signal.argrelmax(gain_db)], *gain_db[-1:][: 1 - order % 2]]
    assert lobes == approx([-40] * (order // 2), abs=0.01)
