"""What other people's clients ask of a simulated generator must reach the circuit."""

from contextlib import closing

import pytest

from instruments.simulated.bench import SimulatedBench
from tests.instruments.simulated.rig import LowPass

PYMEASURE = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n"}
FREQUENCY_HZ, AMPLITUDE, OFFSET = 1234.5, 1.5, 0.25


def pymeasure_agilent(name):
    def play(client, address):
        generator = getattr(client("pymeasure.instruments.agilent"), name)(address, **PYMEASURE)
        with closing(generator.adapter):
            generator.frequency, generator.amplitude = FREQUENCY_HZ, AMPLITUDE
            generator.offset, generator.output = OFFSET, True
            return generator.frequency, generator.amplitude, generator.offset

    return play


def qcodes_keysight(client, address):
    driver = client("qcodes.instrument_drivers.Keysight").Keysight33511B
    with closing(driver("keysight", address, visalib="@py")) as generator:
        channel = generator.ch1
        channel.frequency(FREQUENCY_HZ)
        channel.amplitude(AMPLITUDE)
        channel.offset(OFFSET)
        channel.output("ON")
        return channel.frequency(), channel.amplitude(), channel.offset()


def pymeasure_rigol(client, address):
    generator = client("pymeasure.instruments.rigol").DG800(address, **PYMEASURE)
    with closing(generator.adapter):
        channel = generator.channel_1
        channel.sine = (FREQUENCY_HZ, AMPLITUDE, OFFSET, 0)
        channel.output_enabled = True
        return channel.frequency, *channel.waveform[2:4]


def qcodes_rigol(client, address):
    driver = client("qcodes.instrument_drivers.rigol").RigolDG1062
    with closing(driver("rigol", address, visalib="@py")) as generator:
        channel = generator.ch1
        channel.apply(waveform="SIN", freq=FREQUENCY_HZ, ampl=AMPLITUDE, offset=OFFSET, phase=0)
        channel.state("ON")
        return channel.freq(), channel.ampl(), channel.offset()


def pymeasure_siglent(client, address):
    generator = client("pymeasure.instruments.teledyne").TeledyneT3AFG(address, **PYMEASURE)
    with closing(generator.adapter):
        channel = generator.ch_1
        channel.frequency, channel.amplitude, channel.offset = FREQUENCY_HZ, AMPLITUDE, OFFSET
        channel.output_enabled = True
        return channel.frequency, channel.amplitude, channel.offset


def qcodes_siglent(client, address):
    driver = client("qcodes_contrib_drivers.drivers.Siglent.sdg").Siglent_SDG_2042X
    with closing(driver("siglent", address, visalib="@py", terminator="\n")) as generator:
        channel = generator.channel1
        channel.frequency(FREQUENCY_HZ)
        channel.amplitude(AMPLITUDE)
        channel.offset(OFFSET)
        channel.enabled(True)
        return channel.frequency(), channel.amplitude(), channel.offset()


def pymeasure_tektronix(client, address):
    generator = client("pymeasure.instruments.tektronix").AFG3152C(address, **PYMEASURE)
    with closing(generator.adapter):
        channel = generator.ch1
        channel.frequency, channel.amp_vpp, channel.offset = FREQUENCY_HZ, AMPLITUDE, OFFSET
        generator.write("output1:state on")  # The channel's own enable() is broken.
        return channel.frequency, channel.amp_vpp, channel.offset


@pytest.mark.parametrize(
    ("model", "play", "load_factor"),
    [
        ("33220A", pymeasure_agilent("Agilent33220A"), 2),
        ("33511B", pymeasure_agilent("Agilent33500"), 2),
        ("33511B", qcodes_keysight, 2),
        ("EDU33211A", pymeasure_agilent("Agilent33500"), 2),
        ("DG1022Z", qcodes_rigol, 1),
        ("DG822", pymeasure_rigol, 1),
        ("DG952", pymeasure_rigol, 1),
        ("SDG1032X", pymeasure_siglent, 1),
        ("SDG2042X", qcodes_siglent, 1),
        ("AFG1022", pymeasure_tektronix, 2),
        ("AFG3022C", pymeasure_tektronix, 2),
        ("AFG31052", pymeasure_tektronix, 2),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_client_sets_the_drive_and_reads_it_back(client, model, play, load_factor):
    """None of these clients sets the load, so one that starts at 50 Ω gives twice the volts."""
    circuit = LowPass()
    bench = SimulatedBench(circuit, generator=model)
    with bench.serve() as (_, address):
        assert play(client, address) == pytest.approx((FREQUENCY_HZ, AMPLITUDE, OFFSET))
    stimulus = circuit.changes[-1][1]
    assert stimulus.frequencies_hz[0] == pytest.approx(FREQUENCY_HZ, rel=3e-5)
    assert 2 * abs(stimulus.phasors_v[0]) == pytest.approx(AMPLITUDE * load_factor, rel=0.012)
    assert stimulus.offset_v == pytest.approx(OFFSET * load_factor, abs=0.003)
    assert bench.rejected == []
