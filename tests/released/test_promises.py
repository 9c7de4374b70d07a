"""What each release wrote and offered. Add a folder for a new release; never edit an old one."""

import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import bench
from bench.cli.main import filterbench
from bench.grading.rubric import load_rubric
from bench.measuring.bench_file import read_bench_file

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def stored(path):
    return json.loads(path.read_text(encoding="utf-8"))


def key_paths(value, path=""):
    if isinstance(value, list):
        return {found for item in value for found in key_paths(item, path)}
    if not isinstance(value, dict):
        return {path}
    return {path}.union(*(key_paths(item, f"{path}/{key}") for key, item in value.items()))


def test_every_flag_is_still_there(release):
    for name, flags in stored(release / "interface.json")["commands"].items():
        options = filterbench.commands[name].params
        offered = {flag for option in options for flag in option.opts + option.secondary_opts}
        assert set(flags) <= offered, name


def test_every_call_still_works(release):
    assert set(stored(release / "interface.json")["names"]) <= set(bench.__all__)
    for name, call in stored(release / "interface.json")["calls"].items():
        signature = inspect.signature(getattr(bench, name))
        assert list(signature.parameters)[: len(call["positional"])] == call["positional"], name
        signature.bind(*call["positional"], **dict.fromkeys(call["keywords"]))


def test_a_run_opens_whole_and_gives_the_same_results(release):
    run, record = bench.load_run(release / "run"), stored(release / "run" / "run.json")
    then, now = record["results"], json.loads(json.dumps(run.to_dict()))
    assert key_paths(then) <= key_paths(now)
    assert (now["verdict"], now["diagnosis"][0]["parts"]) == (then["verdict"], ["C3"])
    for old, new in zip(then["fit"]["sections"], now["fit"]["sections"], strict=True):
        assert new["f0_hz"] == pytest.approx(old["f0_hz"], abs=2 * old["f0_std_hz"])
    assert run.provenance.labels == record["labels"]
    table = np.genfromtxt(release / "run" / "sweep.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(run.response.gain_db, table["gain_db"])


def test_an_unfinished_run_resumes(release, tmp_path):
    folder = shutil.copytree(release / "unfinished-run", tmp_path / "run")
    before = bench.load_run(folder)
    with bench.simulate(before.design) as station:
        after = bench.resume(folder, station)
    assert set(before.response.frequency_hz) < set(after.response.frequency_hz)
    assert after.verdict.passed


def test_a_design_file_gives_the_same_filter(release):
    design, then = (
        bench.load_design(release / "design.toml"),
        bench.load_run(release / "run").design,
    )
    assert design.template == then.template
    assert [(s.f0_hz, s.q) for s in design.sections] == [
        pytest.approx((s.f0_hz, s.q)) for s in then.sections
    ]


def test_a_rubric_gives_the_same_points(release, cli):
    assert load_rubric(release / "rubric.toml").points == 10
    arguments = ("--student", "student-01", "--file", release / "run", "--json")
    grade = cli("checkoff", release / "rubric.toml", *arguments).json()
    assert [mark["outcome"] for mark in grade["criteria"]] == ["fail"] * 3
    assert (grade["points"], grade["open_points"]) == (0, 0)


def test_a_bench_file_opens(release):
    setup = read_bench_file(release / "bench.toml")
    assert (setup.scope, setup.hookup.output_probe, setup.max_amplitude_vpp) == (
        "scope.invalid",
        1,
        2,
    )
