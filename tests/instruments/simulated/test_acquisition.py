"""Triggering, the traps in each dialect, and the time that it all takes."""

import struct

import numpy as np
import pytest
import pyvisa

from tests.instruments.simulated.rig import capture, drive, fetch, fit_sine, make_rig


def running(rig):
    return bool(int(rig.scope.query(":OPER:COND?")) & 8)


@pytest.mark.parametrize(("slope", "degrees"), [("POS", 30), ("NEG", 150)])
def test_the_edge_is_at_time_zero(slope, degrees):
    rig = make_rig()
    drive(rig)
    rig.scope.write(f":TRIG:LEV 0.5;SLOP {slope}")
    time_s, volts, _ = capture(rig)
    assert np.angle(fit_sine(time_s, volts, 1000).phasor, deg=True) == pytest.approx(degrees, abs=4)


def test_a_single_shot_waits_for_an_edge_or_a_force_once_armed():
    rig = make_rig()
    assert rig.scope.query("*CLS;:STOP;:AER?;:SING;:TRIG:FORC;:AER?") == "+0;+0"
    rig.bench.clock.sleep(5)
    assert rig.scope.query(":AER?;:AER?") == "+1;+0"
    assert running(rig)
    rig.scope.write(":TRIG:FORC")
    rig.bench.clock.sleep(0.2)
    assert not running(rig)
    assert rig.bench.acquisitions == 1


def test_an_edge_that_comes_later_triggers():
    rig = make_rig()
    rig.scope.write(":SING")
    rig.bench.clock.sleep(1)
    assert running(rig)
    drive(rig)
    rig.bench.clock.sleep(0.2)
    assert not running(rig)


def test_digitize_with_no_trigger_blocks_until_a_device_clear():
    rig = make_rig()
    rig.scope.write(":TRIG:SWE NORM;:DIG CHAN1")
    rig.scope.clear()
    with pytest.raises(pyvisa.VisaIOError):
        rig.scope.query("*IDN?")
    link = pyvisa.ResourceManager(rig.bench.visa).open_resource("TCPIP::scope.invalid::INSTR")
    link.clear()
    assert "DSOX1204G" in link.query("*IDN?")


def test_two_reads_of_a_running_scope_are_two_acquisitions():
    rig = make_rig()
    drive(rig)
    rig.scope.write(":TRIG:LEV 4;:TIM:SCAL 1E-3;:WAV:FORM WORD")
    rig.bench.clock.sleep(1)
    first, second = (fit_sine(*fetch(rig, 1), 1000).phasor for _ in range(2))
    assert abs(first) == pytest.approx(1, abs=0.05)
    assert abs(first - second) > 0.1


def test_an_acquisition_costs_the_reported_cycle_and_its_record():
    rig = make_rig()
    drive(rig)
    capture(rig)
    assert rig.bench.acquisition_seconds == pytest.approx(0.33, abs=0.03)
    before_s = rig.bench.clock.now()
    drive(rig, 10)
    capture(rig, seconds_per_div=0.5)
    assert 5.3 < rig.bench.clock.now() - before_s < 5.8
    assert rig.bench.acquisition_seconds < rig.bench.instrument_seconds <= rig.bench.clock.now()


def test_a_setting_is_in_force_only_when_the_instrument_has_got_to_it():
    rig = make_rig(generator="33220A")
    rig.generator.write("OUTP ON;:FUNC SQU")
    assert rig.bench.clock.now() == 0
    assert rig.circuit.changes[-1][0] > 0.111
    rig.generator.query("*OPC?")
    assert rig.bench.clock.now() >= rig.circuit.changes[-1][0]


def test_rigol_still_says_stop_just_after_arming():
    rig = make_rig("DS1054Z")
    assert rig.scope.query(":STOP;:SING;:TRIG:STAT?") == "STOP"
    rig.bench.clock.sleep(0.5)
    assert rig.scope.query(":TRIG:STAT?") == "WAIT"


def test_rigol_depth_needs_a_running_scope_and_is_shared_by_channels():
    scope = make_rig("DS1054Z").scope
    assert scope.query(":STOP;:ACQ:MDEP 12000;MDEP?") == "AUTO"
    assert scope.query(":RUN;:ACQ:MDEP 12000;MDEP?") == "12000"
    assert scope.query(":CHAN2:DISP ON;:ACQ:MDEP?") == "6000"


def test_rigol_serves_no_raw_data_while_running_or_beyond_its_page_size():
    rig = make_rig("DS1054Z")
    rig.scope.write(":TIM:SCAL 0.01;:WAV:MODE RAW")
    rig.bench.clock.sleep(1)
    assert rig.scope.query(":WAV:DATA?") == "#9000000000"
    assert rig.scope.query(":STOP;:WAV:STOP 250001;DATA?") == "#9000000000"
    assert rig.scope.query(":WAV:PRE?").split(",")[2] == "11999968"


@pytest.mark.parametrize(
    ("model", "slow", "cure", "query", "rolling", "waiting"),
    [
        ("DHO924S", ":TIM:SCAL 0.05;:SING", ":TIM:ROLL 0", ":TRIG:STAT?", "RUN", "WAIT"),
        ("SDS824X HD", ":TIM:SCAL 0.05", ":TRIG:MODE NORM", ":TRIG:STAT?", "Roll", "Ready"),
        ("TBS1052B", "HEAD 0;:HOR:SCA 0.1", "TRIG:MAI:MOD NORM", "TRIG:STATE?", "SCAN", "READY"),
    ],
)
def test_slow_timebases_roll_until_told_not_to(model, slow, cure, query, rolling, waiting):
    rig = make_rig(model)
    for command, status in ((slow, rolling), (cure, waiting)):
        rig.scope.write(command)
        rig.bench.clock.sleep(3)
        assert rig.scope.query(query) == status


def test_siglent_legacy_headers_and_double_line_feed():
    rig = make_rig("SDS1104X-E")
    scope = rig.scope
    assert scope.query("C1:VOLT_DIV 500MV;C1:VDIV?") == "C1:VDIV 5.00E-01V"
    assert scope.query("CHDR LONG;TDIV 1MS;TDIV?") == "TIME_DIV 1.00E-03S"
    assert scope.query("CHDR OFF;C1:VDIV?") == "5.00E-01"
    rig.bench.clock.sleep(1)
    scope.write("WFSU SP,1,NP,100,FP,0;C1:WF? DAT2")
    reply = scope.read_bytes(16 + 100 + 2)
    assert (reply[:16], reply[-2:]) == (b"DAT2,#9000000100", b"\n\n")


def test_siglent_descriptor_leaves_the_probe_out():
    rig = make_rig("SDS824X HD")
    rig.scope.write(":CHAN1:PROB VAL,10;SCAL 2;OFFS 1")
    rig.bench.clock.sleep(1)
    descriptor = rig.scope.query_binary_values(":WAV:PRE?", "B", container=bytes)
    assert len(descriptor) == 346
    assert struct.unpack_from("<3f", descriptor, 156) == pytest.approx((0.2, 0.1, 7680))
    assert struct.unpack_from("<f", descriptor, 328) == (10,)


def test_siglent_makes_a_hidden_trigger_source_the_mains():
    assert make_rig("SDS824X HD").scope.query(":TRIG:EDGE:SOUR C3;SOUR?") == "LINE"


def test_siglent_reads_back_as_a_real_one_did(shared):
    table = shared / "instruments/scope_captures/siglent_sds824xhd_set_readback.tsv"
    rows = [line.split("\t") for line in table.read_text().splitlines()[1:]]
    simulated = ("SCALe", "OFFSet", "COUPling", "BWLimit", "INVert", "SWITch", "UNIT")
    rig = make_rig("SDS824X HD")
    rig.scope.query(":CHAN1:PROB VAL,1;:CHAN2:PROB VAL,1;*OPC?")
    misses_ms = []
    for header, sent, read_back, elapsed_ms in rows:
        if header.endswith(simulated):
            before_s = rig.bench.clock.now()
            assert rig.scope.query(f"{header} {sent};{header}?") == read_back
            # The real times include about 20 ms of the client's own pauses.
            misses_ms.append(1e3 * (rig.bench.clock.now() - before_s) - (float(elapsed_ms) - 20))
    assert len(misses_ms) > 50
    assert np.median(np.abs(misses_ms)) < 10


def test_tektronix_headers_abbreviations_and_events():
    scope = make_rig("MDO3102").scope
    assert scope.query("ch1:coupl?") == ":CH1:COUPLING DC"
    assert scope.query("VERB OFF;:ACQ:MOD?") == ":ACQ:MOD SAM"
    assert scope.query("HEAD OFF;:HOR:SCA 4E-4;SCA?") == "400.0000E-6"
    with pytest.raises(pyvisa.VisaIOError):
        scope.query("DAT:SOU CH2;:CURV?")
    assert scope.query("ALLEV?").startswith("1,")
    assert scope.query("*ESR?") == "16"
    assert scope.query("ALLEV?").startswith("2244,")
