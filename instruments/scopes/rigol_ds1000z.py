"""Rigol DS1000Z, DS1000Z-E and MSO1000Z, whose dialect the later Rigols build on."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from instruments.driver import Setting, unchecked
from instruments.errors import WireError
from instruments.generators.base import GeneratorDriver
from instruments.generators.builtin import RigolDS1000ZSource
from instruments.protocols import ScopeTraits
from instruments.scopes.base import ScopeDriver, ScopeHeaders
from instruments.scopes.ladders import at_least, ladder
from instruments.scopes.preamble import Preamble, parse_preamble
from instruments.scopes.record import Record, decode
from instruments.scopes.waiting import State

_STATES = {"STOP": State.STOPPED, "WAIT": State.READY}


class RigolDS1000Z(ScopeDriver):
    name = "rigol-ds1000z"
    vendors = "rigol"
    models = r"(DS|MSO)1\d{3}Z[SE]?(PLUS)?"
    traits = ScopeTraits(
        ladder(1e-3, 10),
        vertical_divisions=8,
        bits=8,
        gain_accuracy=0.03,
        fine_gain_accuracy=0.04,
        skew_s=2e-9,
        acquisition_s=0.5,
    )
    headers = ScopeHeaders(
        shown=":CHANnel{n}:DISPlay",
        scale=":CHANnel{n}:SCALe",
        offset=":CHANnel{n}:OFFSet",
        timebase=":TIMebase:MAIN:SCALe",
        level=":TRIGger:EDGe:LEVel",
    )
    seconds_per_div = ladder(5e-9, 50)
    horizontal_divisions = 12
    # A channel's delay can be cleared only at a fast timebase.
    opening = ("*CLS", ":TIMebase:MODE MAIN", ":TIMebase:MAIN:SCALe 1E-6")
    parting = (":TRIGger:SWEep AUTO", ":RUN")
    format: ClassVar[str] = "BYTE"
    _depth = 0

    def depths(self) -> tuple[int, ...]:
        """Those that one request can fetch. The channels in use share the memory."""
        least = {1: 12_000, 2: 6000}.get(len(self.probes), 3000)
        return least, 10 * least

    def channel_settings(self, channel: int, probe: float) -> list[Setting]:
        root = f":CHANnel{channel}"
        return [
            Setting(f"{root}:PROBe", f"{probe:g}"),
            Setting(f"{root}:COUPling", "DC"),
            Setting(f"{root}:INVert", "OFF"),
            Setting(f"{root}:BWLimit", "20M"),
            Setting(f"{root}:TCALibrate", "0"),
            *unchecked(f"{root}:UNITs VOLTage"),
        ]

    def common_settings(self) -> list[Setting]:
        return [
            Setting(":TIMebase:MODE", "MAIN"),
            *unchecked(":TIMebase:DELay:ENABle 0"),
            Setting(":TIMebase:MAIN:OFFSet", "0"),
            Setting(":ACQuire:TYPE", "NORMal"),
            Setting(":TRIGger:MODE", "EDGE"),
            Setting(":TRIGger:EDGe:SOURce", f"CHANnel{self.trigger_channel}"),
            Setting(":TRIGger:EDGe:SLOPe", "POSitive"),
            Setting(":WAVeform:FORMat", self.format),
        ]

    def offset_per_volt(self, volts_per_div: float) -> float:
        return -1.0

    def set_depth(self, points: int) -> None:
        depth = at_least(points, self.depths())
        if depth == self._depth and self.points:
            return
        # The depth is accepted only while running.
        self.write(":TRIGger:SWEep AUTO")
        self.write(":RUN")
        self.ensure([Setting(":ACQuire:MDEPth", self.depth_word(depth))])
        self.write(":STOP")
        # The screen's points are drawn, not sampled, so read the memory. Leaving RAW and coming
        # back makes the scope notice the new depth.
        self.write(":WAVeform:MODE NORMal")
        self.ensure([Setting(":WAVeform:MODE", "RAW")])
        self._sent.clear()
        self._depth = depth

    def depth_word(self, depth: int) -> str:
        return str(depth)

    def arm(self, any_time: bool) -> None:
        self.write(":SINGle")

    def state(self) -> State:
        return _STATES.get(self.link.query(":TRIGger:STATus?"), State.BUSY)

    def force(self, again: bool) -> None:
        self.write(":TFORce")

    def download(self, channel: int) -> Record:
        self.update(":WAVeform:SOURce", f"CHANnel{channel}")
        self.update(":WAVeform:STARt", "1")
        preamble = self.link.ask(":WAVeform:PREamble?", parse_preamble)
        if (preamble.format, preamble.type) != (("BYTE", "WORD").index(self.format), 2):
            raise WireError("the waveform format has changed")
        # The preamble may count the screen's points or the last window's, and not the memory's.
        spanned = min(self._depth, round(self.record_s / preamble.x_increment))
        count = (
            int(preamble.points) if 0.98 * spanned <= preamble.points <= self._depth else spanned
        )
        self.update(":WAVeform:STOP", str(count))
        dtype = "<u2" if self.format == "WORD" else "u1"
        codes = decode(self.link.block(":WAVeform:DATA?"), dtype, count)
        return rigol_record(preamble, codes)

    def builtin_generator(self) -> type[GeneratorDriver] | None:
        return RigolDS1000ZSource if "ZS" in self.model else None


def rigol_record(preamble: Preamble, codes: NDArray[np.float64]) -> Record:
    """Unlike Keysight's, this y_origin is in codes. In RAW mode y_reference is not mid-scale."""
    is_word = preamble.format == 1
    return Record(
        codes=codes,
        volts_per_code=preamble.y_increment,
        zero_v=-(preamble.y_origin + preamble.y_reference) * preamble.y_increment,
        start_s=preamble.start_s,
        interval_s=preamble.x_increment,
        unclipped=(32, 65503) if is_word else (0, 255),
        codes_per_step=17 if is_word else 1,
    )
