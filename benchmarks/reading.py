"""Time and memory of the readers at two sizes, and how soon they refuse what is over a limit.

python benchmarks/reading.py [--points 2000]
"""

import argparse
import contextlib
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import openpyxl

from bench.reading import limits
from bench.reading.read import read_response
from bench.reading.response_table import format_table
from designs.errors import InputError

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
    """CPU time, best of three."""
    times = []
    for _ in range(3):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def cost(path: Path) -> tuple[float, float]:
    """Milliseconds and peak megabytes to read the file and write it as the response table."""
    elapsed = seconds(lambda: format_table(read_response(path)))
    tracemalloc.start()
    format_table(read_response(path))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return 1e3 * elapsed, peak / 1e6


def refuse(path: Path) -> None:
    with contextlib.suppress(InputError):
        read_response(path)
        raise SystemExit(f"{path.name} was not refused")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--points", type=int, default=2000, help="the smaller size, a tenth of the larger"
    )
    small = parser.parse_args().points
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data"
        print(f"| Layout | ms at {small:,} | ms at {10 * small:,} | Ratio | MB | MB | Ratio |")
        print("|---|---|---|---|---|---|---|")
        for layout in [*SWEEPS, "Workbook", "Scope capture"]:
            costs = []
            for points in small, 10 * small:
                write(path, layout, points)
                costs.append(cost(path))
            cells = [f"{a:.1f} | {b:.1f} | {b / a:.1f}" for a, b in zip(*costs, strict=True)]
            print(f"| {layout} | {' | '.join(cells)} |")
        print("\n| Over the limit | ms to refuse |\n|---|---|")
        write(path, "CSV with a header", limits.MAX_POINTS * 3 // 2)
        print(
            f"| {limits.MAX_POINTS * 3 // 2:,} points | {1e3 * seconds(lambda: refuse(path)):.0f} |"
        )
        path.write_bytes(b"1,2\n" * (limits.MAX_FILE_BYTES // 3))
        print(f"| {path.stat().st_size / 1e6:.0f} MB | {1e3 * seconds(lambda: refuse(path)):.0f} |")


if __name__ == "__main__":
    main()
