"""Tektronix AFG1000, AFG3000 and AFG31000."""

import re

import numpy as np
from numpy.typing import NDArray

from instruments.driver import Setting, unchecked
from instruments.generators.base import (
    GeneratorDriver,
    GeneratorHeaders,
    Quantity,
    Shapes,
    unsigned_codes,
)
from instruments.protocols import GeneratorTraits
from instruments.transport.blocks import format_block

_MODES = ("AM", "FM", "PM", "FSKey", "PWM", "BURSt")
# By the two digits before the count of channels.
_TOP_MHZ = {"01": 10, "02": 25, "05": 50, "06": 60, "10": 100, "15": 150, "25": 240}


class TektronixAFG1000(GeneratorDriver):
    name = "tektronix-afg1000"
    vendors = "tektronix"
    models = r"AFG10\d2"
    headers = GeneratorHeaders(
        output="OUTPut1:STATe",
        shape="SOURce1:FUNCtion:SHAPe",
        frequency_hz="SOURce1:FREQuency:FIXed",
        amplitude_vpp="SOURce1:VOLTage:AMPLitude",
        offset_v="SOURce1:VOLTage:OFFSet",
        load="OUTPut1:IMPedance",
    )
    shapes = Shapes(arbitrary="EMEMory")

    @property
    def top_hz(self) -> float:
        digits = re.search(r"(\d\d)\d[A-Z]?$", self.model)
        return 1e6 * _TOP_MHZ.get(digits[1] if digits else "", 25)

    @property
    def traits(self) -> GeneratorTraits:
        return GeneratorTraits((1e-6, self.top_hz), (0.002, 20.0), waveform_points=8192)

    def plain_settings(self) -> list[Setting]:
        return [
            # Which modes there are depends on the model and its firmware.
            *(Setting(f"SOURce1:{mode}:STATe", "OFF", checked=mode != "PWM") for mode in _MODES),
            *unchecked("SOURce1:FREQuency:MODE CW"),
        ]

    def send_number(self, quantity: Quantity, value: float) -> None:
        # The AFG1000 may have no command for the unit, so each amplitude carries its own.
        unit = "VPP" if quantity == "amplitude_vpp" else ""
        self.write(f"{getattr(self.headers, quantity)} {value:.10G}{unit}")

    def upload(self, samples: NDArray[np.float64]) -> None:
        command = "TRACe:DATA EMEMory1," if self._is_31000 else "DATA:DATA EMEMory,"
        self.link.write(
            command, format_block(unsigned_codes(samples, 16382).astype(">u2").tobytes())
        )

    def select_shape(self, shape: str) -> None:
        if shape == "arbitrary" and self._is_31000:
            # The reply may or may not carry the memory's number.
            header = self.headers.shape
            self.insist(f"{header} EMEMory1", lambda: self.link.query(f"{header}?")[:4], "EMEM")
        else:
            super().select_shape(shape)

    @property
    def _is_31000(self) -> bool:
        return re.match(r"AFG31\d{3}", self.model) is not None


class TektronixAFG3000(TektronixAFG1000):
    name = "tektronix-afg3000"
    models = r"AFG3\d\d[12][BC]?|AFG31\d\d[12]"

    @property
    def traits(self) -> GeneratorTraits:
        fast = self.top_hz > 100e6
        least_vpp = 0.002 if self._is_31000 else 0.1 if fast else 0.02
        return GeneratorTraits((1e-6, self.top_hz), (least_vpp, 10.0 if fast else 20.0), 131_072)

    def plain_settings(self) -> list[Setting]:
        pairing = unchecked(
            "SOURce1:FREQuency:CONCurrent OFF", "SOURce1:VOLTage:CONCurrent:STATe OFF"
        )
        return [
            *(pairing if self.model.rstrip("BC").endswith("2") else []),
            *super().plain_settings(),
            Setting("SOURce1:VOLTage:UNIT", "VPP"),
            *unchecked("OUTPut1:POLarity NORMal"),
        ]
