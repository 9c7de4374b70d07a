import numpy as np
import pytest

from designs.transfer import Section, cascade

F = np.geomspace(10, 1e5, 400)
S = 1j * F / 1e3


@pytest.mark.parametrize("q", [0.2, 0.5, 3])
@pytest.mark.parametrize("kind", ["lowpass", "highpass", "bandpass", "notch", "allpass"])
def test_sections_match_their_closed_forms(kind, q):
    numerator = {
        "lowpass": 1,
        "highpass": S**2,
        "bandpass": S / q,
        "notch": S**2 + 1,
        "allpass": S**2 - S / q + 1,
    }[kind]
    transfer = Section(kind, 1e3, q, gain=-2).transfer()
    expected = -2 * numerator / (S**2 + S / q + 1)
    np.testing.assert_allclose(transfer.response(F), expected)
    np.testing.assert_allclose(
        np.exp(1j * np.radians(transfer.phase_deg(F))), expected / abs(expected)
    )


def test_phase_is_continuous_between_distant_points():
    transfer = cascade([Section("lowpass", 1e3, 5)] * 3)
    np.testing.assert_allclose(transfer.phase_deg([1e-3, 1e9]), [0, -540], atol=1e-3)


def test_group_delay_at_dc():
    assert Section("lowpass", 1e3, 2).transfer().group_delay_s(0) == pytest.approx(
        1 / (4e3 * np.pi)
    )
