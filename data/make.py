"""Make the simulated example data again: python data/make.py"""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np

import bench
from bench.reading.response_table import format_table
from bench.storage.run_folder import PLOT_FILE, REPORT_FILE

HERE = Path(__file__).parent
DESIGN = bench.load_design("demo")
RUBRIC_NAME = "Lab 4: anti-alias filter"

# One list of faults for each attempt. student-10 hands in a copy, and student-12 nothing.
ATTEMPTS = {
    1: [[]],
    2: [["C1=x10"], []],
    3: [[]],
    4: [["C4=x10"]],
    5: [["C2=5.6n"]],
    6: [[]],
    7: [["swap=C3,C4"]],
    8: [["C4=x10"]],
}


def measure(seed: int, faults: list[str], settings: bench.SweepSettings | None = None) -> bench.Run:
    with bench.simulate(DESIGN, seed=seed, faults=faults) as station:
        return bench.measure(DESIGN, station, settings)


def store(run: bench.Run, folder: Path, labels: dict[str, str]) -> None:
    """Only the two files from which `filterbench check` rebuilds the rest."""
    replace(run, provenance=replace(run.provenance, labels=labels)).save(folder)
    for name in (PLOT_FILE, REPORT_FILE):
        (folder / name).unlink()


def store_attempt(run: bench.Run, student: int, attempt: int = 1) -> None:
    name = f"student-{student:02}"
    folder = HERE / "class" / name / f"attempt-{attempt}"
    store(run, folder, {"student": name, "rubric": RUBRIC_NAME})


def write_sweep(path: Path, run: bench.Run) -> None:
    points = run.response
    bare = bench.Response.from_arrays(
        points.frequency_hz, np.round(points.gain_db, 3), np.round(points.phase_deg, 2)
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(format_table(replace(bare, simulated=True)), encoding="utf-8")


def main() -> None:
    for old in (HERE / "runs", HERE / "sweeps", *(HERE / "class").glob("student-*")):
        shutil.rmtree(old, ignore_errors=True)
    dense = bench.SweepSettings(points=40, stop_hz=30e3)
    store(measure(0, ["C1=100n"]), HERE / "runs" / "wrong-capacitor", {})
    write_sweep(HERE / "sweeps" / "lowpass.csv", measure(0, [], dense))

    for student, attempts in ATTEMPTS.items():
        for attempt, faults in enumerate(attempts, 1):
            store_attempt(measure(student, faults), student, attempt)
    shared = measure(9, [], dense)
    for student in (9, 10):
        write_sweep(HERE / "class" / f"student-{student:02}" / "sweep.csv", shared)
    store_attempt(measure(11, [], bench.SweepSettings(stop_hz=6e3)), 11)
    roster = ["ID", *(f"student-{number:02}" for number in range(1, 13))]
    (HERE / "class" / "roster.csv").write_text("\n".join(roster) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
