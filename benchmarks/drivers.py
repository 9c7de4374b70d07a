"""What each scope's driver adds to the simulated instruments' own time.

A point is a new frequency, a timebase to suit, and one acquisition of two channels.
"""

import argparse
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from bench.simulation.assemble import simulated_bench
from designs.files.design_file import load_design
from instruments.connect import open_instruments
from instruments.protocols import Drive, DriveLimits, Vertical
from instruments.simulated.scopes.models import SCOPES


def measure(model: str, points: int, trace: Path) -> str:
    sim = simulated_bench(load_design("demo"), seed=0, scope=model)
    scope, generator = open_instruments(
        sim.scope_address, sim.generator_address, visa=sim.visa, clock=sim.clock, trace=trace
    )
    with closing(scope), closing(generator):
        generator.configure(DriveLimits())
        scope.configure({1: 10, 2: 10}, trigger_channel=1)
        for channel in (1, 2):
            scope.set_vertical(channel, Vertical(0.2))
        scope.set_record(0.04, 1000)
        generator.set_drive(Drive(100, 1.0))
        generator.set_output(True)
        set_up_s, own_s, messages = sim.clock.now(), sim.instrument_seconds, count_messages(trace)
        for frequency_hz in np.geomspace(100, 1e5, points):
            generator.set_drive(Drive(frequency_hz, 1.0))
            scope.set_record(4 / frequency_hz, 1000)
            scope.acquire()
        bench_s, own_s = sim.clock.now() - set_up_s, sim.instrument_seconds - own_s
        messages = count_messages(trace) - messages
    return (
        f"| {model} | {set_up_s:.1f} | {bench_s / points:.2f} | {own_s / points:.2f} "
        f"| {bench_s / own_s:.2f} | {messages / points:.0f} |"
    )


def count_messages(trace: Path) -> int:
    return trace.read_text().count('"action": "write"')


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=30)
    points = parser.parse_args().points
    print("| Scope | Set-up, s | A point, s | Instruments' own, s | Ratio | Messages a point |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for model in SCOPES:
            print(measure(model, points, Path(folder, model)))


if __name__ == "__main__":
    main()
