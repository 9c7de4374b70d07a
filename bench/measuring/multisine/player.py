"""Plays one multisine, and takes it again until the capture can be believed."""

import math
from dataclasses import replace

import numpy as np

from bench.measuring.capturing.meter import CLEAN, Meter
from bench.measuring.capturing.point import BACKED_OFF, Point
from bench.measuring.multisine.comb import Comb
from bench.measuring.multisine.shot import Shot
from bench.measuring.multisine.spectrum import can_show
from bench.measuring.multisine.waveform import Multisine
from bench.response import UNSETTLED
from designs.transfer import Transfer
from instruments.protocols import Drive, GeneratorTraits

_USUAL_SAMPLES = 50_000
_MOST_POINTS = 16_384
"""The generator's images lie about this many harmonics up, and are the weaker for it."""
_SAMPLE_RATE_HZ = 125e6
"""The slowest converter among the generators that play every point."""
_INNER_CREST = 1.8
"""A filter scrambles the phases, so inside it the peak is up to this many times a sine's."""
_MOST_TILT = 1.25
"""A line that the board weakens is played up to this much louder, and a strong one softer."""
_RETAKES = 3


def why_no_multisine(traits: GeneratorTraits) -> str | None:
    """Why a generator cannot play a multisine, if it cannot."""
    if traits.manual:
        return "A generator that is set by hand cannot play a multisine"
    if traits.waveform_points < 1024:
        return "This generator has no waveform memory that filterbench can load"
    return None


class Player:
    """Making one loads its waveform, so the next one replaces it."""

    def __init__(
        self, meter: Meter, comb: Comb, model: Transfer, samples: int = _USUAL_SAMPLES
    ) -> None:
        """`model` lends its phase to the ranging of the first capture."""
        self.comb = comb
        self.backed_off = False
        self._meter, self._samples = meter, samples
        if comb.near_hum:
            meter.listen()
        lines_hz, shaper = comb.lines_hz.tolist(), meter.shaper
        gains = np.array([meter.expectation.gain(f) for f in lines_hz])
        tilt = np.sqrt(np.median(gains) / gains).clip(1 / _MOST_TILT, _MOST_TILT)
        self._wave = Multisine.low_crest(comb.harmonics, tilt.round(2))
        stress = list(map(shaper.stress, lines_hz, gains, np.abs(self._wave.phasors)))
        room_vpp = 1 / max(_INNER_CREST * math.hypot(*stress), 1e-9)
        usual_vpp = max(map(shaper.amplitude_vpp, lines_hz, gains))
        shaped = shaper.backed_off_vpp(usual_vpp, 2) is not None
        self._amplitude_vpp = (
            max(min(usual_vpp, room_vpp), shaper.least_vpp) if shaped else usual_vpp
        )
        shares = np.array([shaper.input_share(f) for f in lines_hz], dtype=complex)
        through = shares * gains * np.exp(1j * np.radians(model.phase_deg(comb.lines_hz)))
        self._peaks = (self._wave.peak_through(shares), 1.1 * self._wave.peak_through(through))
        """Of input and output, per volt of the drive's peak."""
        memory = meter.session.bench.generator.traits.waveform_points
        points = min(memory, _MOST_POINTS, _SAMPLE_RATE_HZ / comb.base_hz)
        meter.session.load_waveform(self._wave.samples(1 << int(math.log2(points))), comb.base_hz)

    def take(self) -> Shot | None:
        """A settled and undistorted capture, if there is one to be had."""
        shot = self._settled()
        for _ in range(_RETAKES):
            if shot is None or shot.distortion <= CLEAN:
                return shot
            factor = 4 if shot.distortion > 0.1 else 2
            lower_vpp = self._meter.shaper.backed_off_vpp(self._amplitude_vpp, factor)
            if lower_vpp is None:
                return None
            before_vpp, self._amplitude_vpp = self._amplitude_vpp, lower_vpp
            lower = self._settled()
            if lower and _is_interference(shot, lower):
                self._amplitude_vpp = before_vpp
                return self._settled()
            shot, self.backed_off = lower, True
        return shot if shot and shot.distortion <= CLEAN else None

    def capture(self, wait_s: float = 0.0) -> Shot | None:
        """One capture in range, or None if it does not show the multisine."""
        session = self._meter.session
        asked = Drive(self.comb.base_hz, self._amplitude_vpp, session.offset_v, "arbitrary")
        drive = session.drive(asked)
        if not math.isclose(drive.frequency_hz, asked.frequency_hz, rel_tol=1e-3):
            return None
        comb, peak_v = replace(self.comb, base_hz=drive.frequency_hz), drive.amplitude_vpp / 2
        wait_s = max(wait_s, *map(self._meter.wait_s, comb.lines_hz[[0, -1]]))
        heard = self._meter.background
        hum_v, input_hum_v = (heard.hum_v, heard.input_hum_v) if heard else ({}, {})
        for _ in range(_RETAKES):
            peaks_v = (peak_v * self._peaks[0], peak_v * self._peaks[1])
            traces = session.capture_unclipped(comb.record_s, self._samples, peaks_v, wait_s)
            asked_v = peak_v * np.abs(self._wave.phasors)
            shot = Shot(comb, drive, asked_v, traces, hum_v, session.waited_s, input_hum_v)
            if shot.clipped or not can_show(traces[0], comb) or shot.driven.mean() < 0.5:
                return None
            if not self._learn_ranges(shot):
                break
        return shot

    def points(self, first: Shot, averages: int = 1) -> list[Point]:
        """Every driven line of the last capture, which `averages` repeats."""
        shots = [first, *(self._again(first) for _ in range(1, averages))]
        shots = [shot for shot in shots if not shot.clipped]
        count = len(shots)
        gains = np.mean([shot.gains for shot in shots], axis=0)
        whole = np.mean([shot.stds**2 for shot in shots], axis=0)
        noise = np.mean([shot.noise**2 for shot in shots], axis=0)
        drifts = np.max([shot.drifts for shot in shots], axis=0)
        stds = np.sqrt(whole - noise * (1 - 1 / count) + drifts**2)
        flags = frozenset({BACKED_OFF} if self.backed_off else ())
        ranges = [trace.vertical.volts_per_div for trace in first.traces]
        calibration, points = self._meter.session.bench.calibration, []
        for i in np.flatnonzero(np.all([shot.driven for shot in shots], axis=0)):
            frequency_hz = float(f"{first.comb.lines_hz[i]:.9g}")
            gain, std = complex(gains[i]), float(stds[i])
            if calibration:
                gain, std = calibration.corrected(gain, std, frequency_hz, *ranges)
            point = Point(
                frequency_hz=frequency_hz,
                gain=gain,
                std=std,
                flags=flags | {UNSETTLED} if drifts[i] else flags,
                drive_vpp=first.drive.amplitude_vpp,
                # As if the whole drive had been at this frequency.
                input_vpp=first.drive.amplitude_vpp
                * abs(first.input.lines_v[i])
                / first.asked_v[i],
                input_volts_per_div=ranges[0],
                output_volts_per_div=ranges[1],
                output_dc_v=sum(first.output.baseline_v) / 2,
                distortion=first.distortion,
                settled_s=first.settled_s,
                averages=count,
                tones=len(gains),
                output_swing_vpp=first.output.swing_vpp,
            )
            points.append(point)
        return points

    def _again(self, shot: Shot) -> Shot:
        return replace(shot, traces=self._meter.session.capture(shot.comb.record_s, self._samples))

    def _settled(self) -> Shot | None:
        shot = self.capture()
        for _ in range(_RETAKES):
            if shot is None or not shot.drifts.any():
                break
            before, wait_s = shot, max(3 * shot.settled_s, self._meter.session.settled_s)
            shot = self.capture(wait_s)
            if shot and shot.drifts.max() > 0.9 * before.drifts.max():
                break
        return shot

    def _learn_ranges(self, shot: Shot) -> bool:
        """Returns whether a much finer range is to be had."""
        session, peaks_v, wasteful = self._meter.session, [], False
        ends = zip(
            (session.input, session.output), shot.traces, (shot.input, shot.output), strict=True
        )
        for ranger, trace, spectrum in ends:
            ranger.learn(trace, spectrum.baseline_v)
            low, high = spectrum.baseline_v
            reach_v = float(np.abs(trace.volts - (low + high) / 2).max()) - (high - low) / 2
            # Noise on a coarse range hides how small the signal is, but its lines do not.
            peaks_v.append(min(max(reach_v, spectrum.swing_vpp / 2), 1.2 * spectrum.swing_vpp))
            wasteful |= trace.vertical.volts_per_div > 3 * ranger.range_for(peaks_v[-1])
        given, taken = (2 * peak_v / shot.drive.amplitude_vpp for peak_v in peaks_v)
        self._peaks = (given, taken)
        return wasteful


def _is_interference(full: Shot, lower: Shot) -> bool:
    """Something that is there whatever the drive is no distortion, and less drive only harms."""
    before_v, after_v = (shot.distortion * shot.output.swing_vpp for shot in (full, lower))
    fall = lower.output.swing_vpp / full.output.swing_vpp
    linear = abs(fall * full.drive.amplitude_vpp / lower.drive.amplitude_vpp - 1) < 0.1
    return linear and 0.8 * before_v < after_v < 1.25 * before_v
