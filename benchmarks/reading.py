"""Time and memory to read and fit simulated files of two sizes, and to refuse oversized ones.

python benchmarks/reading.py [--points 2000]
"""

import argparse
import contextlib
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import openpyxl

import bench
from bench.reading import limits
from bench.reading.response_table import format_table

SWEEPS = {
    "CSV with a header": ("Frequency (Hz),Gain (dB),Phase (deg)", "{f:.8g},{db:.4f},{deg:.3f}"),
    "No header": ("", "{f:.8g} 0.02 {db:.4f} {deg:.3f}"),
    "Decimal commas": ("Frequenz;Verstärkung;Phase", "{f:.8g};{db:.4f};{deg:.3f}"),
    "LTspice": ("Freq.\tV(out)", "{f:.14e}\t({db:.14e}dB,{deg:.14e}°)"),
    "Touchstone": ("# Hz S DB R 50", "{f:.8g} -20 0 {db:.4f} {deg:.3f} -90 0 -20 0"),
}


def sweep(points: int) -> list[dict[str, float]]:
    frequency_hz = np.geomspace(10, 1e5, points)
    noise = np.random.default_rng(0).normal(0, 0.003, (2, points))
    gain = (1 + noise[0] + 1j * noise[1]) / (
        1 - (frequency_hz / 1e3) ** 2 + 1j * frequency_hz / 2e3
    )
    columns = frequency_hz, 20 * np.log10(abs(gain)), np.angle(gain, deg=True)
    return [
        dict(zip(("f", "db", "deg"), row, strict=True)) for row in np.transpose(columns).tolist()
    ]


def write(path: Path, layout: str, points: int) -> None:
    if layout == "Workbook":
        book = openpyxl.Workbook()
        for row in [["f", "Gain", "Phase"], *(list(point.values()) for point in sweep(points))]:
            book.active.append(row)
        book.save(path)
    elif layout == "Scope capture":
        time_s = np.linspace(0, 5.5e-3, points)
        waves = [time_s, np.sin(2e3 * np.pi * time_s), 0.3 * np.cos(2e3 * np.pi * time_s)]
        np.savetxt(path, np.transpose(waves), "%.6e", ",", header="Time (s),CH1,CH2", comments="")
    else:
        head, pattern = SWEEPS[layout]
        text = "\n".join([head, *(pattern.format(**point) for point in sweep(points))])
        path.write_text(text.replace(".", ",") if ";" in head else text, encoding="utf-8")


def seconds(job: Callable[[], object]) -> float:
    """The least CPU time of three tries."""
    times = []
    for _ in range(3):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def megabytes(job: Callable[[], object], path: Path) -> float:
    # A read reserves addresses for the largest file allowed. They are never touched, but traced.
    with mock.patch.object(limits, "MAX_FILE_BYTES", path.stat().st_size):
        tracemalloc.start()
        job()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return peak / 1e6


def convert(path: Path) -> str:
    return format_table(bench.read(path))


def fit(path: Path, poles: int | None = None) -> None:
    (section,) = bench.fit(bench.read(path), poles=poles).sections
    if abs(section.f0_hz / 1e3 - 1) > 0.01:
        raise SystemExit(f"The fit found {section.f0_hz} Hz")


def refuse(job: Callable[[Path], object], path: Path) -> None:
    with contextlib.suppress(bench.InputError):
        job(path)
        raise SystemExit("What is over a limit was not refused")


def print_growth(path: Path, small: int) -> None:
    jobs = [(f"Convert: {name}", name, convert) for name in [*SWEEPS, "Workbook", "Scope capture"]]
    jobs.append(("Read and fit, order given", "CSV with a header", partial(fit, poles=2)))
    jobs.append(("Read and fit, blind", "CSV with a header", fit))
    sizes = small, 10 * small
    print("Target: ten times the points cost about ten times as much, or less.\n")
    heads = [f"{unit} at {sizes[0]:,} | {unit} at {sizes[1]:,} | Ratio" for unit in ("ms", "MB")]
    print(f"| Job | {' | '.join(heads)} |\n{'|---' * 7}|")
    for name, layout, job in jobs:
        costs = []
        for points in sizes:
            write(path, layout, points)
            costs.append((1e3 * seconds(partial(job, path)), megabytes(partial(job, path), path)))
        cells = [f"{a:.1f} | {b:.1f} | {b / a:.1f}" for a, b in zip(*costs, strict=True)]
        print(f"| {name} | {' | '.join(cells)} |")


def print_refusals(path: Path) -> None:
    def row(name: str, job: Callable[[Path], object] = convert) -> None:
        print(f"| {name} | {1e3 * seconds(lambda: refuse(job, path)):.0f} |")

    print("\n| Over the limit | ms to refuse |\n|---|---|")
    points = limits.MAX_POINTS * 3 // 2
    for layout in "CSV with a header", "No header":
        write(path, layout, points)
        row(f"{points:,} points, {layout}")
    path.write_bytes(b"0,0,0\n" * 2 * limits.MAX_SAMPLES)
    row(f"{2 * limits.MAX_SAMPLES:,} lines")
    path.write_bytes(b"1," * 2_000_000)
    row("One line of 2,000,000 cells")
    path.write_bytes(b"1,2\n" * (limits.MAX_FILE_BYTES // 3))
    row(f"{path.stat().st_size / 1e6:.0f} MB")
    write(path, "CSV with a header", 100)
    row("Order 1,000", partial(fit, poles=1000))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=2000, help="a tenth of the larger size")
    small = parser.parse_args().points
    with tempfile.TemporaryDirectory() as folder:
        print_growth(Path(folder) / "data", small)
        print_refusals(Path(folder) / "data")


if __name__ == "__main__":
    main()
