"""From captures of a sine to the points of a sweep."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bench.reading.captures.waveforms import Waveform
from bench.reading.channels import Channel, channel_number, to_gains
from bench.reading.options import ReadingOptions
from bench.reading.physics import looks_upside_down
from bench.reading.sine import Sine, find_frequency, fit_sine
from bench.reading.tables.headings import Heading
from bench.reading.traces import Trace
from bench.response import (
    BELOW_FLOOR,
    CLIPPED,
    DB_PER_NEPER,
    DISTORTED,
    SUSPECT,
    UNSETTLED,
    Response,
)
from designs.errors import InputError

# A file cannot show how well its two channels match, and noise alone would claim far too much.
_MISMATCH_DB, _MISMATCH_DEG = 0.1, 0.3
_FEWEST_CYCLES = 0.95
_SINE_SHARE = 0.7
_MOST_DISTORTION = 0.05
_MOST_DRIFT = 0.03


@dataclass(frozen=True)
class Tone:
    """The test sine on one channel of a capture."""

    title: str
    heading: Heading
    sine: Sine
    flags: frozenset[str]
    notes: tuple[str, ...]
    simulated: bool


def find_tones(waveforms: Sequence[Waveform]) -> list[Tone]:
    if len(waveforms) < 2:
        raise InputError(
            "It is a waveform against time with one channel, and a gain needs the input too. "
            "Save both channels; in a simulator, export the AC analysis instead of the transient."
        )
    tones = _fit(waveforms)
    if any(UNSETTLED in tone.flags for tone in tones):
        note = "The start of the record had not settled; only its second half was used."
        halves = [_second_half(waveform, note) for waveform in waveforms]
        if tones[0].sine.frequency_hz * np.ptp(halves[0].time_s) >= 2:
            return _fit(halves)
    return tones


def capture_traces(captures: Sequence[Sequence[Tone]], options: ReadingOptions) -> list[Trace]:
    """One point from each capture, for each channel but the input."""
    channels = [
        _channel(place, tones) for place, tones in enumerate(zip(*captures, strict=True), 1)
    ]
    if len({channel.number for channel in channels}) < len(channels):
        channels = [replace(channel, number=place) for place, channel in enumerate(channels, 1)]
    gains = to_gains(channels, options, captured=True)
    frequency_hz = np.array([tones[0].sine.frequency_hz for tones in captures])
    guessed = not (options.reference or options.trace or any(c.heading.side for c in channels))
    if guessed and len(channels) == 2 and looks_upside_down(frequency_hz, gains[0].level_db):
        # The drive was turned up to keep the output steady.
        note = (
            f"Took {gains[0].name} as the input: the other way, the gain would climb without "
            "end. If it is not, use --reference."
        )
        (gain,) = to_gains(channels, replace(options, reference=str(gains[0].number)))
        gains = [replace(gain, notes=(*gain.notes, note))]
    outputs = {gain.number for gain in gains}
    inputs = [channel for channel in channels if channel.number not in outputs]
    if len(inputs) == 1 and (silent := sum(BELOW_FLOOR in flags for flags in inputs[0].flags)):
        raise InputError(
            f"The input, {inputs[0].name}, has no sine in {silent} of {len(captures)} captures. "
            "Remove those, or name another input with --reference."
        )
    return [_trace(gain, [tones[0] for tones in captures]) for gain in gains]


def _trace(gain: Channel, tones: Sequence[Tone]) -> Trace:
    lost = np.array([BELOW_FLOOR in flags for flags in gain.flags])
    response = Response.from_arrays(
        [tone.sine.frequency_hz for tone in tones],
        gain.level_db,
        np.where(lost, np.nan, gain.phase_deg),
        np.hypot(gain.std_db, _MISMATCH_DB),
        np.where(lost, np.nan, np.hypot(gain.std_deg, _MISMATCH_DEG)),
        flags=gain.flags,
    )
    notes = gain.notes + tuple(
        f"{response.flagged(flag).sum()} of {len(response)} captures flagged {flag}."
        for flag in sorted(frozenset().union(*gain.flags))
    )
    response = replace(response, notes=notes, simulated=any(tone.simulated for tone in tones))
    names = "", "", gain.title or f"channel {gain.number}"
    return Trace(names, gain.number, response, signed_phase=True)


def _fit(waveforms: Sequence[Waveform]) -> list[Tone]:
    origin_s = waveforms[0].time_s.mean()
    waveforms = [replace(w, time_s=w.time_s - origin_s) for w in waveforms]
    own = [fit_sine(w.time_s, w.volts, find_frequency(w.time_s, w.volts)) for w in waveforms]
    # The largest sine is the test signal; a cleaner but smaller one may be hum.
    best = max(
        own,
        key=lambda sine: (sine.explained > _SINE_SHARE, sine.explained > 0.98, abs(sine.phasor)),
    )
    cycles = best.frequency_hz * np.ptp(waveforms[0].time_s)
    if best.explained < _SINE_SHARE or cycles < _FEWEST_CYCLES:
        raise InputError(
            "It is a waveform against time, but no channel holds a full cycle of a steady sine. "
            "Capture two cycles or more; in a simulator, export the AC analysis instead."
        )
    sines = [fit_sine(w.time_s, w.volts, best.frequency_hz) for w in waveforms]
    largest = max(abs(sine.phasor) for sine in sines)
    tones = []
    for waveform, sine, strongest in zip(waveforms, sines, own, strict=True):
        sine = replace(sine, std=max(sine.std, _rounding_std(waveform, sine), 1e-12 * largest))
        found = {
            BELOW_FLOOR: abs(sine.phasor) < 3 * sine.std,
            CLIPPED: _is_clipped(waveform, sine),
            # Against the larger channel: a notch passes the generator's own harmonics.
            DISTORTED: sine.harmonics > _MOST_DISTORTION * largest,
            # A large sine of another frequency leaks into this one.
            SUSPECT: abs(strongest.phasor) > max(3 * abs(sine.phasor), 0.1 * largest),
            UNSETTLED: cycles >= 2 and _drifts(waveform, sine),
        }
        flags = frozenset(flag for flag, is_set in found.items() if is_set)
        tones.append(
            Tone(waveform.title, waveform.heading, sine, flags, waveform.notes, waveform.simulated)
        )
    return tones


def _step(waveform: Waveform) -> float:
    levels = np.unique(waveform.volts)
    return float(np.median(np.diff(levels))) if len(levels) > 1 else 0.0


def _rounding_std(waveform: Waveform, sine: Sine) -> float:
    """Rounding that noise does not dither repeats in every cycle, and so does not average out."""
    step = _step(waveform)
    noise = sine.std * math.sqrt(len(waveform.volts) / 2)
    if not step or noise > 0.5 * step:
        return 0.0
    return 0.15 * step / math.sqrt(max(abs(sine.phasor) / step, 0.5))


def _is_clipped(waveform: Waveform, sine: Sine) -> bool:
    """Whether many samples sit at a limit that the fitted sine passes."""
    volts, amplitude = waveform.volts, abs(sine.phasor)
    margin = max(0.01 * amplitude, 1.5 * _step(waveform))
    return any(
        np.mean(volts == limit) > 0.05 and amplitude - abs(limit - sine.offset) > margin
        for limit in (volts.min(), volts.max())
        if np.sum(volts == limit) > 3
    )


def _drifts(waveform: Waveform, sine: Sine) -> bool:
    middle = np.searchsorted(waveform.time_s, (waveform.time_s[0] + waveform.time_s[-1]) / 2)
    if min(middle, len(waveform.time_s) - middle) < 8:
        return False
    early, late = (
        fit_sine(waveform.time_s[half], waveform.volts[half], sine.frequency_hz)
        for half in np.s_[:middle, middle:]
    )
    allowed = max(_MOST_DRIFT * abs(late.phasor), 5 * late.std, _step(waveform) / 2)
    return abs(early.phasor - late.phasor) > allowed


def _second_half(waveform: Waveform, note: str) -> Waveform:
    late = waveform.time_s >= (waveform.time_s[0] + waveform.time_s[-1]) / 2
    time_s, volts = waveform.time_s[late], waveform.volts[late]
    return replace(waveform, time_s=time_s, volts=volts, notes=(*waveform.notes, note))


def _channel(place: int, tones: Sequence[Tone]) -> Channel:
    first = tones[0]
    std = np.array([tone.sine.std for tone in tones])
    amplitude = np.maximum([abs(tone.sine.phasor) for tone in tones], std)
    return Channel(
        first.title,
        channel_number(first.heading, place),
        Heading("magnitude", absolute=True, side=first.heading.side),
        20 * np.log10(amplitude),
        np.degrees([cmath.phase(tone.sine.phasor) for tone in tones]),
        DB_PER_NEPER * std / amplitude,
        np.degrees(std / amplitude),
        tuple(tone.flags for tone in tones),
        tuple(note for tone in tones for note in tone.notes),
    )
