from functools import cache

import numpy as np
import pytest

import bench
from bench.simulation.board import build_board
from designs.circuit.nodal import Nodal


@pytest.fixture(scope="session")
def ready_made():
    return cache(bench.load_design)


@pytest.fixture
def netlist_file(tmp_path):
    """A design file for SPICE lines that are separated by semicolons."""

    def write(lines, more=""):
        (tmp_path / "mine.cir").write_text("* mine\n" + lines.replace(";", "\n"))
        path = tmp_path / "mine.toml"
        path.write_text(f'name = "Mine"\n[circuit]\nnetlist = "mine.cir"\n{more}', "utf-8")
        return path

    return write


@pytest.fixture(scope="session")
def measured():
    """The whole job on the simulated bench. The wiring check would stop some faults first."""

    def run(design, *faults, seed=0, scope="DSOX1204G", output_probe=10, **settings):
        with bench.simulate(
            design, faults=faults, seed=seed, scope=scope, output_probe=output_probe
        ) as simulated:
            settings = bench.SweepSettings(check_wiring=False, **settings)
            return bench.measure(design, simulated, settings)

    return run


@pytest.fixture(scope="session")
def swept():
    """A simulated board's true response with 0.02 dB of noise, which is quicker than a bench."""

    def response(design, *faults, seed=0):
        netlist = build_board(design, seed, faults).netlist.with_load(10e6, 12e-12)
        frequency_hz, rng = np.geomspace(*design.span_hz, 31), np.random.default_rng(seed)
        gain = Nodal(netlist).response(frequency_hz)
        gain_db = 20 * np.log10(np.abs(gain)) + rng.normal(0, 0.02, len(gain))
        phase_deg = np.angle(gain, deg=True) + rng.normal(0, 0.13, len(gain))
        return bench.Response.from_arrays(frequency_hz, gain_db, phase_deg, 0.02, 0.13)

    return response
