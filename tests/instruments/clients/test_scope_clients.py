"""Other people's clients must read from a simulated scope the volts that our driver reads."""

from contextlib import closing

import numpy as np
import pytest

from instruments.connect import open_instruments
from instruments.protocols import Drive, DriveLimits, Vertical
from instruments.simulated.bench import SimulatedBench
from tests.instruments.simulated.rig import LowPass, fit_sine, open_resource

TERMINATIONS = {"read_termination": "\n", "write_termination": "\n"}
HOST = "127.0.0.1"


def port_of(address):
    return int(address.split("::")[2])


def send(address, *commands):
    """Put back what a client takes for granted, where our driver has changed it."""
    with open_resource(address, "@py") as scope:
        for command in commands:
            scope.write(command)
        scope.query("*IDN?")


def keyoscacquire(client, address):
    send(address, ":ACQ:TYPE NORM", ":WAV:POIN:MODE RAW")
    with client("keyoscacquire").Oscilloscope(address=address, verbose=False) as scope:
        time_s, volts, _ = scope.get_trace(channels=[2])
    return time_s[:, 0], volts[:, 0]


def pymeasure_keysight(client, address):
    driver = client("pymeasure.instruments.keysight").KeysightDSOX1102G
    scope = driver(address, visa_library="@py", **TERMINATIONS)
    with closing(scope.adapter):
        volts, preamble = scope.download_data("channel2", 1000)
    return preamble["xorigin"] + preamble["xincrement"] * np.arange(len(volts)), volts


def qcodes_rigol(client, address):
    send(address, ":WAV:MODE NORM", ":WAV:STOP 1200", ":WAV:SOUR CHAN2")
    driver = client("qcodes.instrument_drivers.rigol").RigolDS1074Z
    with closing(driver("rigol", address, visalib="@py")) as scope:
        return scope.time_axis(), scope.channels[1].trace()


def labmcp(client, address):
    send(address, ":WAV:MODE NORM")
    transport = client("labmcp").open_transport(f"tcp://{HOST}:{port_of(address)}")
    with closing(transport):
        scope = client("labmcp_rigol_scope.driver").RigolScope(transport)
        trace = scope.read_capture(2, scope.prepare_capture(2, "memory"), "memory")
    return trace.time_s, trace.volts


def pydho800(client, address):
    with client("pydho800.pydho800").PYDHO800(address=HOST, port=port_of(address)) as scope:
        trace = scope.query_waveform(1)
    return trace["x"], trace["y"]


def pymeasure_lecroy(client, address):
    driver = client("pymeasure.instruments.lecroy").LeCroyT3DSO1204
    scope = driver(address, visa_library="@py", **TERMINATIONS)
    with closing(scope.adapter):
        volts, time_s, _ = scope.download_waveform("c2", requested_points=2000, sparsing=1)
    return time_s, volts


def qcodes_siglent(client, address):
    send(address, "CHDR SHORT")
    driver = client("qcodes_contrib_drivers.drivers.Siglent.sds").Siglent_SDS_120NxE
    with closing(driver("siglent", address, visalib="@py")) as scope:
        start_s, offset_v = -7 * scope.get_time_base(), scope.get_ofst(2)
        time_s, volts = scope.get_channel_waveform(2)
    # It adds the offset that the guide, pymeasure and scopehal subtract.
    return start_s + time_s, volts - 2 * offset_v


def scpi_control(client, address):
    scope = client("scpi_control").Oscilloscope(HOST, port=port_of(address))
    scope.connect()
    try:
        trace = scope.get_waveform(2, provenance=False)
    finally:
        scope.disconnect()
    return trace.time, trace.voltage


def qcodes_tektronix(client, address):
    driver = client("qcodes.instrument_drivers.tektronix").TektronixTPS2012
    with closing(driver("tek", address, visalib="@py")) as scope:
        scope.visa_handle.encoding = "latin-1"
        curve = scope.channels[1].curvedata
        curve.prepare_curvedata()
        return curve.setpoints[0], curve()


def rsinstrument(client, address):
    package = client("RsInstrument")
    with closing(package.RsInstrument(address, True, False, "SelectVisa='socketio'")) as scope:
        scope.bin_float_numbers_format = package.BinFloatFormat.Single_4bytes
        volts = scope.query_bin_or_ascii_float_list("FORM REAL,32;:CHAN2:DATA?")
        first_s, last_s, count, _ = scope.query_str("CHAN2:DATA:HEAD?").split(",")
    return np.linspace(float(first_s), float(last_s), int(count)), volts


@pytest.mark.parametrize(
    ("model", "read"),
    [
        ("DSOX1204G", keyoscacquire),
        ("DSOX1204G", pymeasure_keysight),
        ("DS1054Z", qcodes_rigol),
        ("DS1054Z", labmcp),
        ("DHO924S", labmcp),
        ("DHO924S", pydho800),
        ("MSO5074", labmcp),
        ("SDS1104X-E", pymeasure_lecroy),
        ("SDS1104X-E", qcodes_siglent),
        ("SDS824X HD", scpi_control),
        ("SDS2104X Plus", scpi_control),
        ("TBS1052B", qcodes_tektronix),
        ("TDS2024", qcodes_tektronix),
        ("TBS2104", scpi_control),
        ("MDO3102", scpi_control),
        ("RTB2004", rsinstrument),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_client_reads_the_volts_that_our_driver_reads(client, model, read):
    bench = SimulatedBench(LowPass(), scope=model, seed=3)
    scope, generator = open_instruments(
        bench.scope_address, bench.generator_address, clock=bench.clock, visa=bench.visa
    )
    # That client reads to the end of a message, which a raw socket does not mark.
    serving = bench.serve(vxi11=read is qcodes_tektronix)
    with closing(scope), closing(generator), serving as (address, _):
        generator.configure(DriveLimits(5, 1))
        generator.set_drive(Drive(1000, 2, offset_v=0.7))
        generator.set_output(True)
        scope.configure({1: 10, 2: 10}, trigger_channel=1)
        scope.set_vertical(1, Vertical(0.5, 0.7))
        scope.set_vertical(2, Vertical(0.2, 0.6))
        scope.set_record(0.01, 2000)
        trace = scope.acquire(trigger_level_v=0.7)[2]
        time_s, volts = read(client, address)
        assert bench.rejected == []

    ours = fit_sine(trace.time_s, trace.volts, 1000)
    theirs = fit_sine(time_s, np.asarray(volts), 1000)
    assert abs(theirs.phasor) == pytest.approx(abs(ours.phasor), rel=0.002)
    assert theirs.mean == pytest.approx(ours.mean, abs=0.008)
    assert np.angle(theirs.phasor / ours.phasor, deg=True) == pytest.approx(0, abs=3)
    # And both are right: 1 V through a corner at the drive's frequency.
    assert abs(ours.phasor) / (1 + bench.gain_error(2, 0.2)) == pytest.approx(0.5**0.5, rel=0.015)
    assert ours.mean == pytest.approx(0.7, abs=0.04)
