"""Steady states that are not linear: clipping, slew limiting and oscillation."""

import math
from dataclasses import replace
from itertools import groupby

import numpy as np

from bench.simulation.linear import LinearCircuit
from bench.simulation.saturation import Stepper
from bench.simulation.waveform import Waveform
from designs.arrays import Bools, Complexes, Floats
from instruments.simulated.circuit import Stimulus

_FEWEST_STEPS, _MOST_STEPS = 512, 8192
_SHOTS = 40
_CYCLES, _STEPS_PER_CYCLE = 60, 128


def driven_state(circuit: LinearCircuit, stimulus: Stimulus) -> tuple[Waveform, bool]:
    """The steady state, and whether an op-amp saturates in it."""
    linear = circuit.steady(stimulus)
    inner, level = linear.phasors @ circuit.inner.T, circuit.inner @ linear.level
    slope = 1j * math.tau * linear.frequencies_hz[:, None] * inner

    def within_limits(peak_v: Floats, peak_v_per_s: Floats) -> bool:
        return bool(
            (peak_v <= circuit.swing_v).all() & (peak_v_per_s <= circuit.slew_v_per_s).all()
        )

    if within_limits(np.abs(level) + np.abs(inner).sum(axis=0), np.abs(slope).sum(axis=0)):
        return linear, False
    base_hz, periodic = _common_period(stimulus.frequencies_hz, circuit.centre_hz)
    harmonics = np.round(stimulus.frequencies_hz[periodic] / base_hz).astype(int)
    steps = int(np.clip(8 * harmonics.max(initial=1), _FEWEST_STEPS, _MOST_STEPS))

    def period(phasors: Complexes) -> Floats:
        spectrum = np.zeros((steps // 2 + 1, *phasors.shape[1:]), dtype=complex)
        np.add.at(spectrum, harmonics, phasors[periodic])
        return np.fft.irfft(spectrum, steps, axis=0) * steps / 2

    peak_v = np.abs(level + period(inner)).max(axis=0)
    if within_limits(peak_v, np.abs(period(slope)).max(axis=0)):
        return linear, False
    guess = (linear.level + period(linear.phasors)) / max((peak_v / circuit.swing_v).max(), 1)
    drive_v = stimulus.offset_v + period(stimulus.phasors_v)
    path = _shoot(Stepper(circuit, 1 / (base_hz * steps)), guess, drive_v)
    others = Waveform(linear.frequencies_hz[~periodic], linear.phasors[~periodic], 0 * path[0])
    return Waveform.from_period(path, base_hz) + others, True


def free_oscillation(circuit: LinearCircuit) -> Waveform:
    """What an unstable circuit does with no drive: a limit cycle, or a latch-up at a rail."""
    pole = max(circuit.growing_poles, key=lambda pole: pole.real)
    rings = abs(pole.imag) > pole.real
    step_s = 1 / (_STEPS_PER_CYCLE * (abs(pole) / math.tau if rings else circuit.centre_hz))
    circuit = _slowed_to_step(circuit, step_s)
    stepper, size = Stepper(circuit, step_s), circuit.nodal.size
    # A burst at the unstable frequency brings even a slowly growing mode to the rails.
    steps = np.arange(_CYCLES * _STEPS_PER_CYCLE)
    burst = np.sin(math.tau * steps / _STEPS_PER_CYCLE) * (steps < 8 * _STEPS_PER_CYCLE)
    path, _ = stepper.run(np.zeros(2 * size), circuit.swing_v.min() * burst)
    late = path[len(path) // 3 :]
    inner = late @ circuit.inner.T
    widest = inner[:, np.ptp(inner, axis=0).argmax()]
    above = widest - (widest.max() + widest.min()) / 2
    rising = np.flatnonzero((above[:-1] < 0) & (above[1:] >= 0))
    if len(rising) < 2 or np.ptp(widest) < 1e-3:
        return Waveform(np.zeros(0), np.zeros((0, size), dtype=complex), path[-1])
    crossings = (rising + above[rising] / (above[rising] - above[rising + 1]))[-8:]
    period_s = step_s * float(np.diff(crossings).mean())
    return Waveform.from_period(late[rising[-2] : rising[-1]], 1 / period_s)


def _shoot(stepper: Stepper, guess: Floats, drive_v: Floats) -> Floats:
    """One period that ends where it began, by Newton's method on its starting state."""
    state = np.concatenate([guess[-1], guess[-2]])
    best, least = guess, math.inf
    for _ in range(_SHOTS):
        path, history = stepper.run(state, drive_v)
        end = np.concatenate([path[-1], path[-2]])
        miss = float(np.abs(end - state).max())
        if miss >= least:
            # The step crossed into another pattern of clipping. Time alone always gets closer.
            state, least = end, 1.5 * least
            continue
        best, least = path, miss
        if miss < 1e-6:
            break
        tangent = np.eye(len(state))
        for held, run in groupby(history):
            tangent = np.linalg.matrix_power(stepper.tangent(held), len(list(run))) @ tangent
        step = np.linalg.solve((1 + 1e-9) * np.eye(len(state)) - tangent, end - state)
        state = state + step * min(1.0, (np.abs(path).max() + 1) / np.abs(step).max())
    return best


def _common_period(frequencies_hz: Floats, fallback_hz: float) -> tuple[float, Bools]:
    """The frequency of which the tones are harmonics, and which of them are. Others stay linear."""
    if not len(frequencies_hz):
        return fallback_hz, np.zeros(0, dtype=bool)
    multiples = np.arange(1, 257)[:, None] * frequencies_hz / frequencies_hz[0]
    whole = (np.abs(multiples - multiples.round()) < 1e-6) & (multiples < _MOST_STEPS / 2 - 1)
    best = int(whole.sum(axis=1).argmax())
    return float(frequencies_hz[0]) / (best + 1), whole[best]


def _slowed_to_step(circuit: LinearCircuit, step_s: float) -> LinearCircuit:
    """An implicit step damps a mode that grows within it, so such op-amps are slowed to suit."""
    if max(pole.real for pole in circuit.growing_poles) * step_s < 0.5:
        return circuit
    fastest_hz = 0.5 / (math.tau * step_s)
    amplifiers = tuple(
        replace(amp, model=replace(amp.model, gbw_hz=min(amp.model.gbw_hz, fastest_hz)))
        for amp in circuit.netlist.amplifiers
    )
    netlist = replace(circuit.netlist, amplifiers=amplifiers)
    return LinearCircuit(netlist, circuit.centre_hz, circuit.offsets_v)
