"""Wall time and peak memory of the installed command, each the median of fresh processes.

python benchmarks/startup.py [--repeats 7]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TARGETS = {"--help": "under 0.3 s", "demo": "under 10 s and 400 MB"}


def cost(argument):
    with tempfile.TemporaryDirectory() as scratch:
        started = time.perf_counter()
        process = subprocess.Popen(
            [Path(sys.executable).with_name("filterbench"), argument],
            cwd=scratch,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
    if status:
        sys.exit(f"filterbench {argument} failed.")
    return seconds, usage.ru_maxrss * 1024 / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7)
    repeats = parser.parse_args().repeats
    print("| Command | Time | Memory | Target |\n|---|---|---|---|")
    for argument, target in TARGETS.items():
        costs = [cost(argument) for _ in range(repeats)]
        seconds, megabytes = map(statistics.median, zip(*costs, strict=True))
        print(f"| `filterbench {argument}` | {seconds:.2f} s | {megabytes:.0f} MB | {target} |")


if __name__ == "__main__":
    main()
