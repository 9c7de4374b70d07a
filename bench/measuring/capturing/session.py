"""A spell with the generator's output on, which ends with it off whatever happens."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from bench.measuring.bench import Bench
from bench.measuring.capturing.ranging import Ranger
from designs.arrays import Floats
from designs.files.values import format_value
from instruments.errors import InstrumentError, SettingError
from instruments.protocols import Drive, DriveLimits, Trace

_FEWEST_SAMPLES = 100
_REPEATS = 3


class Session:
    """Drives the board and captures both ends of it. `open_session` makes one."""

    def __init__(self, bench: Bench, offset_v: float, started_s: float) -> None:
        self.bench = bench
        self.offset_v = offset_v
        self.acquisitions = 0
        self.traces: dict[int, Trace] = {}
        """The last capture, by channel."""
        self.waited_s = 0.0
        """How long the drive had stood before the last capture."""
        hookup = bench.hookup
        at_input = (offset_v, offset_v)
        # A board may pass, block or double its bias.
        at_output = (min(0.0, 2 * offset_v), max(0.0, 2 * offset_v))
        self.input = Ranger(bench.scope, hookup.input_channel, hookup.input_probe, at_input)
        self.output = Ranger(bench.scope, hookup.output_channel, hookup.output_probe, at_output)
        self._started_s = started_s
        self._asked: Drive | None = None
        self._applied: Drive | None = None
        self._changed_s = started_s

    @property
    def bench_seconds(self) -> float:
        return self.bench.clock.now() - self._started_s

    @property
    def settled_s(self) -> float:
        """How long the drive has been as it is."""
        return self.bench.clock.now() - self._changed_s

    def drive(self, drive: Drive) -> Drive:
        """Apply a drive and return what the generator made of it. The output then stays on."""
        if self._applied is None or drive != self._asked:
            applied = self.bench.generator.set_drive(drive)
            if self._applied is None:
                self.bench.generator.set_output(True)
            self._asked, self._applied = drive, applied
            self._changed_s = self.bench.clock.now()
        return self._applied

    def load_waveform(self, samples: Floats, frequency_hz: float) -> None:
        """For the shape 'arbitrary'. It interrupts the output, so the next drive is a change."""
        asked = self._asked
        if asked and asked.shape == "arbitrary" and asked.frequency_hz > frequency_hz:
            # At the old rate, a longer waveform could be too fast for the generator.
            self.drive(Drive(frequency_hz, asked.amplitude_vpp, asked.offset_v, asked.shape))
        self.bench.generator.load_waveform(samples)
        self._asked = None

    def capture(
        self,
        duration_s: float,
        samples: int,
        settle_s: float = 0.0,
        trigger_level_v: float | None = None,
    ) -> tuple[Trace, Trace]:
        """Input and output on the present ranges, once the drive has stood for `settle_s`."""
        self.bench.scope.set_record(duration_s, samples)
        self.bench.clock.sleep(settle_s - self.settled_s)
        for _ in range(_REPEATS):
            self.waited_s = self.settled_s
            last, self.traces = self.traces, self.bench.scope.acquire(trigger_level_v)
            self.acquisitions += 1
            fault = _fault_in(self.traces, last)
            if fault is None:
                return self.traces[self.input.channel], self.traces[self.output.channel]
        raise InstrumentError(f"The scope keeps sending {fault}. Restart it and try again.")

    def capture_unclipped(
        self,
        duration_s: float,
        samples: int,
        peaks_v: tuple[float, float],
        settle_s: float = 0.0,
        trigger_level_v: float | None = None,
    ) -> tuple[Trace, Trace]:
        """Range for the expected peaks of input and output, and widen until neither clips.

        A trace comes back clipped only if the scope has no wider range.
        """
        rangers = (self.input, self.output)
        for ranger, peak_v in zip(rangers, peaks_v, strict=True):
            ranger.aim(peak_v)
        for _ in self.bench.scope.traits.volts_per_div:
            traces = self.capture(duration_s, samples, settle_s, trigger_level_v)
            widened = False
            for ranger, trace, peak_v in zip(rangers, traces, peaks_v, strict=True):
                if trace.clipped and (wider := ranger.wider(trace)):
                    ranger.aim(peak_v, at_least=wider)
                    widened = True
            if not widened:
                break
        return traces


@contextmanager
def open_session(bench: Bench, amplitude_vpp: float, offset_v: float = 0.0) -> Iterator[Session]:
    """Set both instruments up. No drive in the session can exceed this amplitude and offset."""
    _check_limits(bench, amplitude_vpp, offset_v)
    started_s = bench.clock.now()
    try:
        bench.generator.configure(DriveLimits(amplitude_vpp, abs(offset_v)))
        bench.scope.configure(bench.hookup.probes, bench.hookup.input_channel)
        yield Session(bench, offset_v, started_s)
    except BaseException as error:
        try:
            _switch_off(bench)
        except InstrumentError:
            warning = "The generator's output may still be on: switch it off by hand."
            if isinstance(error, InstrumentError):
                raise InstrumentError(f"{error} {warning}") from error
            error.add_note(warning)
        raise
    _switch_off(bench)


def _switch_off(bench: Bench) -> None:
    # An impatient second Ctrl-C must not leave the board driven.
    with suppress(KeyboardInterrupt):
        bench.generator.set_output(False)
        return
    bench.generator.set_output(False)
    raise KeyboardInterrupt


def _check_limits(bench: Bench, amplitude_vpp: float, offset_v: float) -> None:
    for name, asked, limit, unit in (
        ("amplitude", amplitude_vpp, bench.limits.max_amplitude_vpp, "Vpp"),
        ("offset", offset_v, bench.limits.max_offset_v, "V"),
    ):
        if abs(asked) > limit:
            raise SettingError(
                f"An {name} of {format_value(asked, unit)} is over this bench's limit of "
                f"{format_value(limit, unit)}. Ask for less, or raise --max-{name}."
            )
    least_vpp, most_vpp = bench.generator.traits.amplitude_vpp
    if 2 * abs(offset_v) + least_vpp > most_vpp:
        raise SettingError(
            f"The generator reaches only {format_value(most_vpp / 2, 'V')}, offset and swing "
            "together. Lower --offset, or bias the board itself behind an input capacitor."
        )
    if amplitude_vpp < least_vpp:
        raise SettingError(
            f"The generator cannot go below {format_value(least_vpp, 'Vpp')}. Allow that "
            "amplitude, or put a divider before the board and probe the input after it."
        )


def _fault_in(traces: dict[int, Trace], last: dict[int, Trace]) -> str | None:
    for channel, trace in traces.items():
        volts = trace.volts
        if len(volts) < _FEWEST_SAMPLES or not trace.interval_s > 0:
            return "records that are too short"
        if not (np.abs(volts) < 1e6).all():
            return "samples that are not voltages"
        # Noise never repeats itself, but a flat or clipped trace may.
        lively = not trace.clipped and np.ptp(volts) > 0
        if lively and channel in last and np.array_equal(volts, last[channel].volts):
            return "the same stale capture"
    return None
