"""A closed-form circuit and a bare pyvisa client, so that simulators are tested with no driver."""

from types import SimpleNamespace

import numpy as np
import pyvisa

from instruments.simulated.bench import SimulatedBench


class LowPass:
    """A first-order low-pass that is always settled."""

    def __init__(self, corner_hz=1000.0):
        self.corner_hz = corner_hz
        self.changes = []
        self.load = None

    def apply(self, stimulus, at_s):
        assert not self.changes or at_s >= self.changes[-1][0]
        self.changes.append((at_s, stimulus))

    def load_output(self, ohms, farads):
        self.load = (ohms, farads)

    def gain(self, frequency_hz):
        return 1 / (1 + 1j * frequency_hz / self.corner_hz)

    def sample(self, start_s, interval_s, count):
        stimulus = next((each for at_s, each in self.changes[::-1] if at_s <= start_s), None)
        if stimulus is None:
            return np.zeros(count), np.zeros(count)
        time_s = start_s + interval_s * np.arange(count)
        tones = np.exp(2j * np.pi * np.outer(time_s, stimulus.frequencies_hz))
        phasors = (stimulus.phasors_v, stimulus.phasors_v * self.gain(stimulus.frequencies_hz))
        return tuple((tones @ each).real + stimulus.offset_v for each in phasors)


def open_resource(address, visa):
    return pyvisa.ResourceManager(visa).open_resource(
        address, read_termination="\n", write_termination="\n", open_timeout=2000
    )


def make_rig(scope="DSOX1204G", generator="33511B", corner_hz=1000.0, **options):
    circuit = LowPass(corner_hz)
    bench = SimulatedBench(circuit, scope=scope, generator=generator, **options)
    return SimpleNamespace(
        bench=bench,
        circuit=circuit,
        scope=open_resource(bench.scope_address, bench.visa),
        generator=generator != "manual" and open_resource(bench.generator_address, bench.visa),
    )


def drive(rig, frequency_hz=1000, amplitude_vpp=2, offset_v=0):
    """For a Keysight generator."""
    rig.generator.query(
        f"OUTP:LOAD INF;:FREQ {frequency_hz};VOLT {amplitude_vpp};VOLT:OFFS {offset_v};"
        ":OUTP ON;*OPC?"
    )


def capture(rig, volts_per_div=(0.5, 0.5), seconds_per_div=1e-3, points=2000):
    """For a Keysight scope: times, and the volts of channels 1 and 2."""
    rig.scope.write(f":CHAN1:SCAL {volts_per_div[0]};:CHAN2:SCAL {volts_per_div[1]}")
    rig.scope.write(f":TIM:SCAL {seconds_per_div};:WAV:FORM WORD;POIN {points};:DIG CHAN1,CHAN2")
    rig.scope.timeout = 10_000 + 100e3 * seconds_per_div
    traces = [fetch(rig, channel) for channel in (1, 2)]
    return traces[0][0], traces[0][1], traces[1][1]


def fetch(rig, channel):
    preamble = rig.scope.query_ascii_values(f":WAV:SOUR CHAN{channel};PRE?")
    codes = rig.scope.query_binary_values(":WAV:DATA?", "H", True, np.array)
    time_s = preamble[5] + preamble[4] * np.arange(len(codes))
    return time_s, (codes - preamble[9]) * preamble[7] + preamble[8]


def fit_sine(time_s, volts, frequency_hz):
    """The phasor against a sine that rises through time zero, the mean, and the residual."""
    angle = 2 * np.pi * frequency_hz * np.asarray(time_s)
    basis = np.column_stack([np.sin(angle), np.cos(angle), np.ones_like(angle)])
    weights = np.linalg.lstsq(basis, volts)[0]
    return SimpleNamespace(
        phasor=complex(*weights[:2]), mean=weights[2], residual=volts - basis @ weights
    )
