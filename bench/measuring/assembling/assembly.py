"""From points to a Response, and back again to resume."""

import cmath
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bench.measuring.assembling.uncertainty import crosstalk_std, shared_errors
from bench.measuring.bench import Bench
from bench.measuring.capturing.point import DETECTABLE, Point
from bench.response import BELOW_FLOOR, DB_PER_NEPER, Response
from designs.arrays import Bools, Complexes, Floats
from designs.errors import InputError
from designs.transfer import Transfer, decibels

_COLUMNS = (
    "drive_vpp",
    "input_vpp",
    "output_vpp",
    "input_volts_per_div",
    "output_volts_per_div",
    "output_dc_v",
    "distortion",
    "settled_s",
    "averages",
    "tones",
)


def assemble(
    points: Iterable[Point],
    bench: Bench,
    model: Transfer,
    notes: Iterable[str] = (),
    fitted: Transfer | None = None,
) -> Response:
    """The response, with its phase on the model's branch. `fitted` is a closer model, if any."""
    ordered = sorted(points, key=lambda point: point.frequency_hz)
    frequency_hz = np.array([point.frequency_hz for point in ordered], dtype=float)
    gain = np.array([point.gain for point in ordered], dtype=complex)
    std = np.array([point.std for point in ordered], dtype=float)
    columns = {n: np.array([getattr(p, n) for p in ordered], dtype=float) for n in _COLUMNS}
    lost = np.abs(gain) < DETECTABLE * np.hypot(std, crosstalk_std(bench, frequency_hz))
    noisy = Response.from_arrays(
        frequency_hz,
        decibels(gain),
        _phase_deg(frequency_hz, gain, ~lost, model),
        DB_PER_NEPER * std / np.abs(gain),
        np.degrees(std / np.abs(gain)),
        flags=[
            p.flags | {BELOW_FLOOR} if x else p.flags for p, x in zip(ordered, lost, strict=True)
        ],
        columns=columns,
    )
    errors = shared_errors(bench, frequency_hz, gain, columns, fitted or model)
    response = noisy.with_shared_errors(errors)
    return replace(response, notes=tuple(dict.fromkeys(notes)), simulated=bench.simulated)


def points_of(response: Response) -> list[Point]:
    """The points of an interrupted sweep that are worth keeping."""
    if len(response) and not set(_COLUMNS) <= set(response.columns):
        raise InputError("Only a sweep that filterbench took can be resumed. Start a new one.")
    points = []
    stds = response.noise_db / DB_PER_NEPER * np.abs(response.gain)
    for i in np.flatnonzero(response.reliable & np.isfinite(stds)):
        row = {name: float(response.columns[name][i]) for name in _COLUMNS}
        point = Point(
            frequency_hz=float(response.frequency_hz[i]),
            gain=cmath.rect(10 ** (response.gain_db[i] / 20), math.radians(response.phase_deg[i])),
            std=float(stds[i]),
            flags=response.flags[i] - {BELOW_FLOOR},
            drive_vpp=row["drive_vpp"],
            input_vpp=row["input_vpp"],
            input_volts_per_div=row["input_volts_per_div"],
            output_volts_per_div=row["output_volts_per_div"],
            output_dc_v=row["output_dc_v"],
            distortion=row["distortion"],
            settled_s=row["settled_s"],
            averages=int(row["averages"]),
            tones=int(row["tones"]),
            output_swing_vpp=row["output_vpp"] if row["tones"] > 1 else None,
        )
        points.append(point)
    return points


def _phase_deg(frequency_hz: Floats, gain: Complexes, seen: Bools, model: Transfer) -> Floats:
    """Unwrap the difference from the model, which changes slowly even where the phase does not."""
    modelled = np.radians(model.phase_deg(frequency_hz))
    difference = np.angle(gain * np.exp(-1j * modelled))
    if seen.any():
        smooth = np.unwrap(difference[seen])
        smooth -= math.tau * np.round(smooth[np.abs(gain[seen]).argmax()] / math.tau)
        guide = np.interp(frequency_hz, frequency_hz[seen], smooth)
        difference += math.tau * np.round((guide - difference) / math.tau)
    return np.degrees(modelled + difference)
