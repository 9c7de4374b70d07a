import math

import pytest

import bench
from bench.reading.response_table import format_table
from designs.files.design_file import load_design
from designs.transfer import Section, cascade
from tests.bench.fitting.sweeps import TWO_DECADES, swept


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "sweep.csv"
    true = cascade([Section("lowpass", 500), Section("notch", 1e3, 2, fz_hz=3e3)])
    path.write_text(format_table(swept(true)), encoding="utf-8")
    return path


def test_json(cli, file):
    result = cli("fit", file, "--json")
    fit = result.json()["fit"]
    first, second = fit["sections"]
    assert result.status == 0
    assert (first["q"], first["q_std"]) == (None, None)
    assert second["f0_hz"] == pytest.approx(1e3, abs=4 * second["f0_std_hz"])
    assert second["q"] == pytest.approx(2, abs=4 * second["q_std"])
    assert fit["poles_rad_s"][0] == pytest.approx([-math.tau * 500, 0], rel=0.005)
    assert [abs(imag) for _, imag in fit["zeros_rad_s"]] == pytest.approx(
        [math.tau * 3e3] * 2, 0.01
    )
    assert fit == bench.fit(file).to_dict()


def test_text_and_plot(cli, file, tmp_path):
    result = cli("fit", file, "--poles", 3, "--fix", "Q2=2", "--to", "8k", "--plot", "fit.png")
    assert result.out.startswith("Low-pass of order 3, from 95 points")
    assert "a pair on the jω axis" in result.out
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_simulators_digits_fit_the_screen(cli, file):
    true = Section("bandpass", 1e3, 18).transfer()
    file.write_text(format_table(swept(true, noise=0, floor_db=-300)), encoding="utf-8")
    out = cli("fit", file).out
    assert "18.0000" in out
    assert not [line for line in out.splitlines() if line.rstrip().endswith("±")]
    assert "± 0.0000000" not in out


def test_a_design_is_shown_beside_the_fit(cli, file):
    data = swept(load_design("demo").predicted, 4 * TWO_DECADES)
    file.write_text(format_table(data), encoding="utf-8")
    assert "Designed" in cli("fit", file, "--design", "demo").out
    assert cli("fit", file, "--design", "demo", "--json").json()["design"]["order"] == 4


def test_a_model_that_does_not_fit_is_inconclusive(cli, file):
    result = cli("fit", file, "--poles", 1, "--json")
    assert (result.status, result.json()["fit"]["good"]) == (3, False)
    assert "does not fit" in result.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--fix", "q"], "Write it like"),
        (["--delay", "soon"], "auto, fit, none"),
        (["--from", "20k"], "Too few points"),
        (["--plot", "fit.doc"], "png"),
    ],
)
def test_bad_options(cli, file, options, message):
    result = cli("fit", file, *options)
    assert (result.status, result.out) == (2, "")
    assert message in result.err
