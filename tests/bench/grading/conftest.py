"""Sweeps from a closed form, so that the right grade is known without the simulator."""

from pathlib import Path

import numpy as np
import pytest

RUBRIC = """
name = "Lab 2"
{extra}
[[stage]]
type = "lowpass"
f0 = "1 kHz"
q = 1.0

[[criterion]]
check = "f0"
tolerance = "5 %"
points = 6
partial = [{{ tolerance = "20 %", points = 3 }}]

[[criterion]]
check = "q"
tolerance = "10 %"
points = 3

[[criterion]]
check = "gain"
points = 1
"""


@pytest.fixture
def rubric(tmp_path):
    def write(extra="", text=RUBRIC, name="rubric.toml"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text.format(extra=extra) if text is RUBRIC else text, encoding="utf-8")
        return path

    return write


@pytest.fixture
def sweep(tmp_path):
    seeds = iter(range(10_000))

    def write(
        name, f0=1e3, q=1.0, gain=1.0, highpass=False, span=(50, 20e3), noise=0.003, coupling_hz=0
    ):
        frequency = np.geomspace(*span, 40)
        s = 1j * frequency / f0
        response = gain * (s**2 if highpass else 1) / (s**2 + s / q + 1)
        response = response / (1 - 1j * coupling_hz / frequency)
        real, imaginary = np.random.default_rng(next(seeds)).normal(size=(2, len(frequency)))
        response = response * (1 + noise * (real + 1j * imaginary))
        path = Path(tmp_path / name)
        path.parent.mkdir(parents=True, exist_ok=True)
        columns = np.c_[frequency, 20 * np.log10(abs(response)), np.angle(response, deg=True)]
        header = "frequency_hz,gain_db,phase_deg"
        np.savetxt(path, columns, "%.6g", ",", header=header, comments="")
        return path

    return write
