"""Where real op-amps fall short of a design: speed, slew, swing, load and stability."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from designs.arrays import Complexes, Floats
from designs.circuit.netlist import GROUND, Amplifier, Netlist, Part
from designs.circuit.nodal import Nodal
from designs.circuit.opamps import IDEAL
from designs.design import Design
from designs.errors import InputError
from designs.files.values import format_value
from designs.transfer import decibels

_MOST_AMPS = 0.01
_LOWEST_LOAD_OHMS = 150.0
# A sine is visibly distorted well before it reaches the slew limit.
_USABLE_SLEW = 0.5
_F0_SHIFT, _Q_SHIFT, _PASSBAND_SHIFT_DB = 0.03, 0.1, 0.5
_RINGING_Q = 4.0


@dataclass(frozen=True)
class Signals:
    """Every voltage and current over the design's span, for 1 V at the input."""

    nodal: Nodal
    frequency_hz: Floats
    solved: Complexes

    @classmethod
    def of(cls, design: Design, netlist: Netlist) -> "Signals":
        low, high = design.span_hz
        peaks = [section.f0_hz for section in design.sections if low < section.f0_hz < high]
        frequency_hz, nodal = np.union1d(np.geomspace(low, high, 120), peaks), Nodal(netlist)
        return cls(nodal, frequency_hz, nodal.solve(frequency_hz))

    def volts(self, node: str) -> Floats:
        return np.abs(self.solved[:, self.nodal.index[node]])

    def amps(self, amplifier: Amplifier) -> Floats:
        return np.abs(self.solved[:, self.nodal.branch[amplifier.name]])


def warnings(design: Design, signals: Signals, peak_v: float) -> list[str]:
    netlist = signals.nodal.netlist
    if not netlist.amplifiers:
        return []
    found = [*_clipping(signals, peak_v), *_slewing(signals, peak_v), *_loads(signals, peak_v)]
    if any(math.isfinite(amplifier.model.gbw_hz) for amplifier in netlist.amplifiers):
        found += [*_too_slow(design, signals), *_ringing(design, signals), *_low_gain(netlist)]
    return found


def _clipping(signals: Signals, peak_v: float) -> Iterator[str]:
    def limit_v(amplifier: Amplifier) -> float:
        return amplifier.model.swing_v / max(float(signals.volts(amplifier.out).max()), 1e-12)

    worst = min(signals.nodal.netlist.amplifiers, key=limit_v)
    if peak_v > limit_v(worst):
        where = _hertz(signals, signals.volts(worst.out))
        yield (
            f"{_named(worst)} clips near {where} with {_vpp(peak_v)} in: it swings "
            f"±{worst.model.swing_v:.3g} V on ±{worst.model.rail_v:g} V supplies. Keep the input "
            f"under {_vpp(limit_v(worst))}."
        )


def _slewing(signals: Signals, peak_v: float) -> Iterator[str]:
    def slopes(amplifier: Amplifier) -> Floats:
        return signals.volts(amplifier.out) * math.tau * signals.frequency_hz

    def limit_v(amplifier: Amplifier) -> float:
        return amplifier.model.slew_v_per_s / max(float(slopes(amplifier).max()), 1e-12)

    worst = min(signals.nodal.netlist.amplifiers, key=limit_v)
    if peak_v > _USABLE_SLEW * limit_v(worst):
        yield (
            f"{_named(worst)} reaches its slew rate of {worst.model.slew_v_per_s / 1e6:g} V/µs at "
            f"{_hertz(signals, slopes(worst))} with {_vpp(limit_v(worst))} in, and {_vpp(peak_v)} "
            f"is planned. Keep under {_vpp(_USABLE_SLEW * limit_v(worst))}, or use a faster op-amp."
        )


def _loads(signals: Signals, peak_v: float) -> Iterator[str]:
    for amplifier in signals.nodal.netlist.amplifiers:
        amps, volts = signals.amps(amplifier), signals.volts(amplifier.out).max()
        most = float(amps.max())
        if peak_v * most > _MOST_AMPS or volts < _LOWEST_LOAD_OHMS * most:
            yield (
                f"{_named(amplifier)} drives a load of about {format_value(volts / most, 'Ω', 2)}: "
                f"{format_value(peak_v * most, 'A', 2)} peak at {_hertz(signals, amps)} with "
                f"{_vpp(peak_v)} in. Op-amps are made for 2 kΩ and "
                f"{format_value(_MOST_AMPS, 'A')}. Use larger resistors and smaller capacitors."
            )


def _too_slow(design: Design, signals: Signals) -> Iterator[str]:
    netlist = signals.nodal.netlist
    ideal = Nodal(netlist.with_opamp(IDEAL))
    try:
        wanted, gain_db = ideal.transfer(), decibels(ideal.response(signals.frequency_hz))
    except InputError:  # A netlist may rely on its op-amps being slow.
        return
    effects = []
    real = design.predicted.poles_rad_s
    shifts = [_shift(pole, real) for pole in wanted.poles_rad_s if pole.real < 0 and real]
    f0, q = (max((shift[n] for shift in shifts), key=abs, default=0.0) for n in (0, 1))
    if abs(f0) > _F0_SHIFT or abs(q) > _Q_SHIFT:
        effects.append(f"moves f0 by up to {f0:+.1%} and Q by up to {q:+.1%}")
    real_db, passed = decibels(signals.volts(netlist.output_node)), gain_db > gain_db.max() - 3
    change = np.abs(real_db - gain_db) * passed
    if change.max() > _PASSBAND_SHIFT_DB:
        effects.append(f"changes the gain at {_hertz(signals, change)} by {change.max():.2g} dB")
    if effects:
        model = min((amplifier.model for amplifier in netlist.amplifiers), key=lambda m: m.gbw_hz)
        aim_db = design.ideal.gain_db(signals.frequency_hz)
        compensated = np.ptp((real_db - aim_db)[passed]) < np.ptp((gain_db - aim_db)[passed]) / 1.5
        remedy = "The values make up for that" if compensated else "The prediction allows for it"
        yield (
            f"The {model.name}'s gain-bandwidth of {format_value(model.gbw_hz, 'Hz')} is too "
            f"little to ignore: it {', and '.join(effects)}. {remedy}, but it varies from chip "
            f"to chip. Use a faster op-amp{'' if compensated else ', or values that compensate'}."
        )


def _shift(pole: complex, real: tuple[complex, ...]) -> tuple[float, float]:
    """The relative changes in f0 and Q from a pole to the nearest real one."""
    moved = min(real, key=lambda other: abs(other - pole))
    f0 = abs(moved) / abs(pole)
    # Near Q = 0.5 a pair splits far apart for a trifling change, so the gain must speak for it.
    if bool(pole.imag) != bool(moved.imag) or moved.real >= 0:
        return 0.0, 0.0
    return f0 - 1, f0 * pole.real / moved.real - 1


def ringing_pole(design: Design) -> complex | None:
    """An op-amp's output resistance and a capacitive load make a resonance of their own."""
    highest = max((section.w0_rad_s for section in design.sections), default=math.inf)
    poles = [pole for pole in design.predicted.poles_rad_s if abs(pole) > 3 * highest]
    pole = max(poles, key=lambda pole: pole.real / abs(pole), default=None)
    return None if pole is None or -2 * pole.real * _RINGING_Q > abs(pole) else pole


def _ringing(design: Design, signals: Signals) -> Iterator[str]:
    if (pole := ringing_pole(design)) is None:
        return
    nodal, hertz = signals.nodal, abs(pole) / math.tau
    solved = np.abs(nodal.solve(hertz)[0])
    worst = max(nodal.netlist.amplifiers, key=lambda a: float(solved[nodal.branch[a.name]]))
    yield (
        f"{_named(worst)} rings near {format_value(hertz, 'Hz', 2)} and may oscillate: its load "
        "is capacitive there. Use smaller capacitors, or a next stage with a resistor at its input."
    )


def _low_gain(netlist: Netlist) -> Iterator[str]:
    for amplifier in netlist.amplifiers:
        least = amplifier.model.min_gain
        if least > 1 and _feedback_fraction(netlist, amplifier) * least > 1.05:
            yield (
                f"{_named(amplifier)} is stable only at a gain of {least:g} or more, and has less "
                "at high frequency, so it will oscillate. Use one that is stable at unity gain."
            )


def _feedback_fraction(netlist: Netlist, amplifier: Amplifier) -> float:
    """How much of its output returns to its inputs where its loop closes, all else at rest."""
    still = {netlist.input_node, *(other.out for other in netlist.amplifiers)} - {amplifier.out}
    ties = [Part(node, "R", (node, GROUND), 1e-3) for node in still]
    ties += [Part(node, "R", (node, GROUND), 1e12) for node in netlist.nodes]
    opened = replace(netlist, parts=(*netlist.parts, *ties), amplifiers=())
    nodal = Nodal(replace(opened, input_node=amplifier.out))
    solved = nodal.solve(amplifier.model.gbw_hz / amplifier.model.min_gain)[0]
    plus, minus = (
        0 if node == GROUND else solved[nodal.index[node]]
        for node in (amplifier.plus, amplifier.minus)
    )
    return float(abs(minus - plus))


def _named(amplifier: Amplifier) -> str:
    return f"{amplifier.name} ({amplifier.model.name})"


def _hertz(signals: Signals, size: Floats) -> str:
    """The frequency at which `size` is greatest."""
    return format_value(signals.frequency_hz[size.argmax()], "Hz", 3)


def _vpp(peak_v: float) -> str:
    return format_value(2 * peak_v, "Vpp", 2)
