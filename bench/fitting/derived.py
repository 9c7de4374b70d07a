"""Edges, bandwidth, ripple, peaking, roll-off and group delay of a fitted curve."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bench.fitting.curve import Curve, gain_frequency_hz
from bench.response import DB_PER_NEPER
from designs.arrays import Floats
from designs.template import Band

_HALF_POWER_DB = 10 * math.log10(2)
_VISIBLE_DB = 0.005


@dataclass(frozen=True)
class Derived:
    """A value with its standard uncertainty, and the frequency at which it holds, if any."""

    value: float
    std: float
    at_hz: float | None = None


def derive(curve: Curve, kind: str | None, band_hz: Band) -> dict[str, Derived]:
    """What the swept band shows, by a name that ends in its unit."""
    grid = _grid(curve, band_hz)
    gain_db = _gain_db(curve, grid)[0]
    reference_hz = gain_frequency_hz(curve.own.model)[0]
    top = int(gain_db.argmax())
    # A band-pass is measured from its top, the others from their passband's own level.
    source, at_hz = (curve, grid[top]) if kind == "bandpass" else (curve.own, reference_hz)
    level_db, level_modes = (part[0] for part in _gain_db(source, np.array([at_hz])))
    values, edges = {}, {}
    for name, place in _crossings(gain_db - level_db + _HALF_POWER_DB, kind):
        ends = np.geomspace(grid[place], grid[place + 1], 30)
        fine_db, modes = _gain_db(curve, ends)
        order = np.argsort(fine_db)
        edge_hz = float(np.interp(level_db - _HALF_POWER_DB, fine_db[order], ends[order]))
        slope = (fine_db[-1] - fine_db[0]) / (ends[-1] - ends[0])
        edges[name] = edge_hz, (level_modes - modes[15]) / slope
        values[name] = _derived(*edges[name])
    if len(edges) == 2:
        (low, low_modes), (high, high_modes) = edges["lower_edge_hz"], edges["upper_edge_hz"]
        centre = math.sqrt(low * high)
        values["centre_hz"] = _derived(centre, centre * (low_modes / low + high_modes / high) / 2)
        values["bandwidth_hz"] = _derived(high - low, high_modes - low_modes)
    if kind in ("lowpass", "highpass", "bandpass"):
        top_modes = _gain_db(curve, grid[top : top + 1])[1][0]
        if gain_db[top] - level_db > _VISIBLE_DB and 0 < top < len(grid) - 1:
            values["peaking_db"] = _derived(
                gain_db[top] - level_db, top_modes - level_modes, grid[top]
            )
        dips = 1 + np.flatnonzero((gain_db[1:-1] < gain_db[:-2]) & (gain_db[1:-1] < gain_db[2:]))
        low = edges.get(
            "lower_edge_hz", edges.get("cutoff_hz", (0,)) if kind == "highpass" else (0,)
        )
        high = edges.get("upper_edge_hz", edges.get("cutoff_hz") if kind == "lowpass" else None)
        dips = dips[(grid[dips] > low[0]) & (grid[dips] < (high[0] if high else math.inf))]
        if len(dips):
            dip = dips[gain_db[dips].argmin()]
            dip_modes = _gain_db(curve, grid[dip : dip + 1])[1][0]
            values["ripple_db"] = _derived(gain_db[top] - gain_db[dip], top_modes - dip_modes)
        for name, (edge_hz, _) in edges.items():
            upward = name == "upper_edge_hz" or kind == "lowpass"
            key = name.replace("cutoff_hz", "").replace("edge_hz", "") + "rolloff_db_per_decade"
            values |= _rolloff(curve.own, key, edge_hz, upward, band_hz)
    if kind == "bandstop":
        bottom = int(gain_db.argmin())
        depth_modes = level_modes - _gain_db(curve, grid[bottom : bottom + 1])[1][0]
        values["depth_db"] = _derived(level_db - gain_db[bottom], depth_modes, grid[bottom])
    if kind in ("lowpass", "bandpass", "allpass"):
        values["group_delay_s"] = _group_delay(curve.own, float(np.clip(reference_hz, *band_hz)))
    return values


def _grid(curve: Curve, band_hz: Band) -> Floats:
    """Dense wherever a factor is sharp."""
    pieces = [np.geomspace(*band_hz, 1000)]
    for factor in curve.model.factors:
        if factor.order == 2 and abs(factor.damping) < 1:
            pieces.append(factor.f0_hz * np.exp(factor.damping * np.linspace(-2, 2, 201)))
    grid = np.unique(np.concatenate(pieces))
    return np.asarray(grid[(grid >= band_hz[0]) & (grid <= band_hz[1])])


def _gain_db(curve: Curve, frequency_hz: Floats) -> tuple[Floats, Floats]:
    logarithm, modes = curve.logarithm(frequency_hz)
    return DB_PER_NEPER * logarithm.real, DB_PER_NEPER * modes.real


def _derived(value: float, modes: Floats, at_hz: float | None = None) -> Derived:
    return Derived(float(value), float(np.linalg.norm(modes)), at_hz and float(at_hz))


def _crossings(above_db: Floats, kind: str | None) -> Iterator[tuple[str, int]]:
    """The grid step in which each edge lies: the last one on the way down to a stopband."""
    places = np.flatnonzero(np.diff(above_db > 0))
    top, bottom = int(above_db.argmax()), int(above_db.argmin())
    if kind == "bandstop":
        lower, upper = places[places < bottom][-1:], places[places >= bottom][:1]
    else:
        lower = places[(places < top) & (places >= above_db[: top + 1].argmin())][:1]
        upper = places[(places >= top) & (places < top + above_db[top:].argmin())][-1:]
    if kind in ("lowpass", "highpass"):
        yield from (("cutoff_hz", int(p)) for p in (upper if kind == "lowpass" else lower))
    elif kind in ("bandpass", "bandstop"):
        yield from (("lower_edge_hz", int(p)) for p in lower)
        yield from (("upper_edge_hz", int(p)) for p in upper)


def _rolloff(
    own: Curve, key: str, edge_hz: float, upward: bool, band_hz: Band
) -> dict[str, Derived]:
    """The slope a decade beyond an edge, or at the end of the sweep if that comes first."""
    at_hz = float(np.clip(edge_hz * (10 if upward else 0.1), *band_hz))
    gain_db, modes = _gain_db(own, at_hz * np.array([1, 1 + 1e-7]))
    decades = math.log10(1 + 1e-7)
    return {key: _derived(np.diff(gain_db)[0] / decades, (modes[1] - modes[0]) / decades, at_hz)}


def _group_delay(own: Curve, at_hz: float) -> Derived:
    logarithm, modes = own.logarithm(at_hz * np.array([1, 1 + 1e-7]))
    step = -math.tau * at_hz * 1e-7
    turn = math.remainder(np.diff(logarithm.imag)[0], math.tau)
    return _derived(turn / step, (modes[1] - modes[0]).imag / step, at_hz)
