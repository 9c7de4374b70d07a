"""The promises that the tree itself makes."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module or ""


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("designs", ("bench", "instruments")),
        ("instruments", ("bench", "designs")),
        ("instruments/simulated", ("instruments.scopes", "instruments.generators")),
        ("instruments/scopes", ("instruments.simulated",)),
        ("instruments/generators", ("instruments.simulated",)),
    ],
)
def test_imports_go_one_way(folder, forbidden):
    sources = list((ROOT / folder).rglob("*.py"))
    assert sources
    wrong = [
        (path.name, name)
        for path in sources
        for name in imported_packages(path)
        if f"{name}.".startswith(tuple(f"{package}." for package in forbidden))
    ]
    assert wrong == []


def test_help_imports_nothing_slow():
    code = "import sys, bench.cli.main; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "bench.cli.commands.measure" in loaded.stdout.split()
    assert not {"numpy", "scipy", "pandas", "matplotlib", "pyvisa"} & set(loaded.stdout.split())
