"""A generator with no remote control: a person sets it, and the capture tells the frequency."""

import sys
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from instruments.errors import InstrumentError, SettingError
from instruments.generators.limits import check_limits, permitted_drive
from instruments.protocols import Drive, DriveLimits, GeneratorTraits, Identity


class ManualGenerator:
    identity = Identity("", "manual generator")
    traits = GeneratorTraits((1e-3, 1e8), (1e-3, 20.0), manual=True)

    def __init__(self, prompt: Callable[[str], object] | None = None) -> None:
        """`prompt` shows an instruction, and returns when it has been carried out."""
        if prompt is None and not (sys.stdin and sys.stdin.isatty()):
            raise SettingError(
                "A manual generator needs a terminal to prompt in. Run this in one, "
                "or give a generator's address."
            )
        self._prompt = prompt or _prompt_in_terminal
        # Leaving must not wait for a key: the run may be ending because nobody is there.
        self._tell = prompt or _tell_in_terminal
        self._limits = DriveLimits()
        self._drive: Drive | None = None
        self._on = False

    def configure(self, limits: DriveLimits) -> None:
        check_limits(limits)
        self.set_output(False)
        self._limits, self._drive = limits, None

    def set_drive(self, drive: Drive) -> Drive:
        if drive.shape == "arbitrary":
            raise SettingError("A manual generator cannot play a waveform.")
        drive = permitted_drive(drive, self._limits, self.traits)
        before = _knobs(self._drive) if self._drive else []
        changes = [knob for knob in _knobs(drive) if knob not in before]
        if self._on and changes:
            self._prompt(f"Set the generator to {', '.join(changes)}.")
        self._drive = drive
        return drive

    def load_waveform(self, samples: NDArray[np.float64]) -> None:
        raise SettingError("A manual generator cannot play a waveform.")

    def set_output(self, on: bool) -> None:
        was_on, self._on = self._on, on and self._drive is not None
        if on and self._drive is None:
            raise SettingError("Set a drive before switching the output on.")
        if on and not was_on and self._drive is not None:
            self._prompt(
                f"Set the generator to {', '.join(_knobs(self._drive))}, with no modulation and "
                "its load on High-Z. Then switch its output on."
            )
        elif was_on and not on:
            self._tell("Switch the generator's output off.")

    def close(self) -> None:
        with suppress(EOFError, InstrumentError):
            self.set_output(False)


def _knobs(drive: Drive) -> list[str]:
    factor, unit = next(
        (factor, unit)
        for factor, unit in ((1e6, "MHz"), (1e3, "kHz"), (1.0, "Hz"))
        if drive.frequency_hz >= factor or unit == "Hz"
    )
    return [
        f"a {drive.shape} wave",
        f"{drive.frequency_hz / factor:.4g} {unit}",
        f"{drive.amplitude_vpp:g} Vpp",
        f"{drive.offset_v:g} V offset",
    ]


def _tell_in_terminal(instruction: str) -> None:
    print(instruction, file=sys.stderr)


def _prompt_in_terminal(instruction: str) -> None:
    print(f"{instruction} Press Enter when done. ", end="", file=sys.stderr, flush=True)
    if not sys.stdin.readline():
        raise InstrumentError("The input ended while waiting for the generator to be set.")
