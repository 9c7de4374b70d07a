import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import bench


def test_json_has_the_ideal_sections_the_parts_and_the_yield(cli):
    result = cli("design", "butterworth-5k", "--json", "--boards", 100)
    document = result.json()
    assert result.status == 0
    assert document["design"]["order"] == 4
    assert [s["q"] for s in document["design"]["sections"]] == approx([0.5412, 1.3066], 1e-4)
    assert document["design"]["half_power_hz"] == approx([5486.8], 1e-4)
    assert len(document["circuit"]["parts"]) == 8
    assert document["tolerance"]["yield"] == 1
    assert all(m["worst_case"] < m["predicted"] for m in document["margins"])


def test_the_text_labels_each_kind_of_frequency(cli):
    out = cli("design", "order-and-cutoff", "--sensitivity", "--boards", 0).out
    assert "ripple edge at 1.83 kHz; −3 dB at 2 kHz" in " ".join(out.split())
    assert re.search(r"C2 +-0\.50 +-0\.50", out)


def test_compare(cli):
    rows = cli("design", "butterworth-5k", "--compare", "--json").json()["comparison"]
    found = {row["response"]: row for row in rows}
    assert len(found) == 10
    orders = [found[name]["order"] for name in ("butterworth", "chebyshev", "elliptic", "bessel")]
    assert orders == [4, 3, 2, None]
    assert found["butterworth"]["highest_q"] == approx(1.3066, 1e-4)
    assert found["butterworth"]["overshoot"] == approx(0.1083, abs=1e-4)
    assert re.search(r"bessel +4 +0\.81", cli("design", "order-and-cutoff", "--compare").out)


def test_a_slow_opamp_brings_an_offer_that_meets_the_template(cli):
    document = cli("design", "wrong-slow-opamp", "--json", "--boards", 0).json()
    assert min(m["predicted"] for m in document["margins"]) < 0
    assert min(m["predicted"] for m in document["compensated"]["margins"]) > 0


def test_out_writes_a_netlist_that_ngspice_runs_and_replaces_nothing(cli, ngspice):
    assert cli("design", "wide-bandstop", "--out", "d", "--boards", 0).status == 0
    files = {path.name: path.read_bytes() for path in Path("d").iterdir()}
    assert {"schematic.svg", "response.png", "time.png", "poles.png", "design.json"} < set(files)
    design = bench.load_design("wide-bandstop")
    listed = pd.read_csv("d/parts.csv").dropna(subset="value").set_index("part")["value"]
    assert listed.to_dict() == approx(design.netlist.values)
    printed = subprocess.run(
        [ngspice, "-b", "d/filter.cir"], capture_output=True, text=True, check=True
    ).stdout
    hz, gain_db = np.array(re.findall(r"^\d+\t(\S+)\t(\S+)", printed, re.MULTILINE), float).T
    assert gain_db == approx(design.predicted.gain_db(hz), abs=1e-3)
    again = cli("design", "rc-lowpass", "--out", "d", "--boards", 0)
    assert again.status == 2
    assert {path.name: path.read_bytes() for path in Path("d").iterdir()} == files


def test_a_name_stays_text(cli):
    Path("f.toml").write_text(
        "name = '$\\frac{ [red]'\n[[stage]]\ntype = 'allpass'\nf0 = '1k'", encoding="utf-8"
    )
    result = cli("design", "f.toml", "--out", "d", "--format", "svg")
    assert result.status == 0
    assert "$\\frac{ [red]" in result.out
    assert not Path("d/parts.csv").exists()


def test_designs_lists_and_marks(cli):
    listed = {entry["name"]: entry for entry in cli("designs", "--json").json()["designs"]}
    assert listed["wrong-slow-opamp"]["meant_to_fail"]
    assert not listed["demo"]["meant_to_fail"]
    assert all(name in cli("designs").out for name in ("demo", "twin-t-notch"))


@pytest.mark.parametrize("source", [(), ("--from", "netlist-rlc-ladder")])
def test_new_writes_a_file_that_works_and_replaces_nothing(cli, source):
    assert cli("new", "mine", *source).status == 0
    designed = cli("design", "mine.toml", "--boards", 0)
    assert (designed.status, designed.err) == (0, "")
    Path("mine.toml").write_text("edited")
    assert cli("new", "mine.toml").status == 2
    assert Path("mine.toml").read_text() == "edited"


def test_every_commented_key_of_the_starter_is_valid(cli):
    cli("new")
    text = Path("filter.toml").read_text("utf-8")
    Path("all.toml").write_text(re.sub(r"(?m)^# (\w+ = |\[)", r"\1", text), "utf-8")
    assert cli("design", "all.toml", "--boards", 0).status == 0


def test_a_name_cannot_steer_the_terminal(cli, tmp_path):
    path = tmp_path / "filter.toml"
    path.write_text('name = "a\\u001b[2Jb"\n[[stage]]\ntype = "lowpass"\nf0 = 1000\nq = 0.7\n')
    assert "a [2Jb" in cli("design", path).out
    assert "a [2Jb" in cli("tune", path, "--sim", "--readings", 1).out
