import csv
import io
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.reading.read import read_response
from bench.reading.response_table import format_table, parse_table
from bench.response import Response, SharedError
from designs.errors import InputError


def measured(name="drive_vpp", flag="floor"):
    response = Response.from_arrays(
        [10.0, 100 / 3, 1e3],
        [0.1, -1 / 3, np.nan],
        [-1.0, np.nan, 179.9],
        [0.02, 0.03, 0.5],
        [0.1, 0.2, 3.0],
        flags=[(), ("clipped", "unsettled"), (flag,)],
        shared_errors=[
            SharedError("CH2, 0.5 V", np.array([0.01, 0.0, 0.01]), np.zeros(3)),
            SharedError("skew", np.zeros(3), np.array([0.0, 0.01, 0.1])),
        ],
        columns={name: [1.0, 2.0, np.nan]},
    )
    return replace(response, simulated=True)


def test_everything_survives_the_round_trip():
    before = measured()
    after = parse_table(format_table(before), "sweep.csv")
    np.testing.assert_equal(after.table(), before.table())
    np.testing.assert_equal(after.noise_db, before.noise_db)
    assert after.simulated


def test_plain_table_has_three_columns_and_empty_unknowns():
    text = format_table(Response.from_arrays([20, 10], [-3, 0]))
    assert text == "frequency_hz,gain_db,phase_deg\n10.0,0.0,\n20.0,-3.0,\n"


def test_a_sweep_with_no_points_yet_round_trips():
    assert len(parse_table(format_table(Response.from_arrays([])), "sweep.csv")) == 0


@given(st.text("=+-@';,\"\t a1(", min_size=1, max_size=8))
def test_no_text_becomes_a_formula(text):
    before = measured(name=text, flag="".join(text.split()) or "a")
    written = format_table(before)
    for row in csv.reader(io.StringIO(written)):
        for piece in re.split(r"[;,\t]", ",".join(row)):
            assert not re.match(r'[\s"]*[=+@-]', piece) or re.fullmatch(r"-\d+\.\d+", piece)
    np.testing.assert_equal(parse_table(written, "sweep.csv").table(), before.table())


@pytest.mark.parametrize("name", ["", "run.json", "sweep.csv"])
def test_a_run_is_read_by_its_folder_or_either_file(tmp_path, name):
    (tmp_path / "run.json").write_text('{"format_version": 1}')
    (tmp_path / "sweep.csv").write_text(format_table(measured()))
    np.testing.assert_equal(read_response(tmp_path / name).table(), measured().table())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a response table"),
        ("frequency_hz,gain_db,phase_deg\n10,0,0\n20,0", "row 3 has 2 cells"),
        ("frequency_hz,gain_db,phase_deg\n10,x,0\n", "row 2: 'x' under 'gain_db'"),
        ("frequency_hz,gain_db,phase_deg\n0,0,0\n", "sweep.csv: Frequencies"),
    ],
)
def test_damage_is_named(text, message):
    with pytest.raises(InputError, match=message):
        parse_table(text, "sweep.csv")
