"""The examples run as they stand."""

import re
import runpy
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(name):
        runpy.run_path(str(ROOT / "examples" / name))
        return capsys.readouterr().out.splitlines()

    return run


def test_production_loop(example):
    lines = example("production_loop.py")
    assert [line.split()[1] for line in lines] == ["pass", "pass", "fail"]
    assert "C4" in lines[2]
    assert len(pd.read_csv("batch/sections.csv")) == 6


def test_drive_level(example):
    distorted = [int(re.search(r"(\d+) of", line)[1]) for line in example("drive_level.py")]
    assert distorted[0] == 0 < distorted[-1]
    assert Path("drive_level.png").exists()


def test_custom_plot(example):
    example("custom_plot.py")
    assert Path("custom_plot.png").stat().st_size > 10_000
