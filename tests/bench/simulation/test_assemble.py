import pytest

import bench
from bench.simulation.assemble import simulated_bench
from bench.simulation.faults import BOARD_KEYWORDS
from instruments.simulated.faults import FAULTS

TIMED = ["timeout@0+", "timeout:generator@3", "overflow@2.5%", "hum:input@4", " Probe-1X "]


@pytest.fixture(scope="module")
def design():
    return bench.load_design("demo")


def test_every_fault_of_the_instruments_reaches_them(design):
    for fault in [*FAULTS, *TIMED]:
        assert simulated_bench(design, faults=[fault]).scope_address
    with pytest.raises(bench.InstrumentError, match="timeout"):
        bench.simulate(design, faults=["timeout@0+"])


def test_no_name_is_both_the_boards_and_the_instruments():
    assert set(BOARD_KEYWORDS).isdisjoint(FAULTS)


@pytest.mark.parametrize(("typed", "meant"), [("timeot@3", "timeout"), ("bypas=1", "bypass")])
def test_an_unknown_fault_lists_the_known_ones(design, typed, meant):
    with pytest.raises(bench.InputError, match=f"Did you mean {meant}") as caught:
        simulated_bench(design, faults=[typed])
    assert all(name in str(caught.value) for name in [*FAULTS, *BOARD_KEYWORDS, "C4", "U2"])
