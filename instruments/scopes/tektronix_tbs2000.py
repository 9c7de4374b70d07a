"""Tektronix TBS1000C, TBS2000, TBS2000B and MDO3000."""

from typing import ClassVar

from instruments.driver import Setting, unchecked
from instruments.generators.base import GeneratorDriver
from instruments.generators.builtin import TektronixMDOSource
from instruments.protocols import ScopeTraits
from instruments.scopes.base import ScopeHeaders
from instruments.scopes.ladders import at_least, ladder
from instruments.scopes.tektronix_tbs1000 import TektronixTBS1000
from instruments.transport.replies import parse_numbers

# Asked for by name, since their order in the whole preamble differs from model to model.
_FIELDS = ("NR_Pt", "XINcr", "XZEro", "YMUlt", "YOFf", "YZEro")


class TektronixTBS2000(TektronixTBS1000):
    name = "tektronix-tbs2000"
    models = r"TBS2\d{3}B?|TBS1\d{3}C"
    traits = ScopeTraits(
        ladder(2e-3, 5),
        vertical_divisions=10,
        bits=8,
        gain_accuracy=0.03,
        fine_gain_accuracy=0.04,
        skew_s=2e-9,
        acquisition_s=0.5,
    )
    headers = ScopeHeaders(
        shown="SELect:CH{n}",
        scale="CH{n}:SCAle",
        offset="CH{n}:OFFSet",
        timebase="HORizontal:SCAle",
        level="TRIGger:A:LEVel:CH{n}",
    )
    seconds_per_div = ladder(2e-9, 100, (1, 2, 4))
    horizontal_divisions = 15
    parting = ("TRIGger:A:MODe AUTO", "ACQuire:STOPAfter RUNSTop", "ACQuire:STATE RUN")
    trigger_root = "TRIGger:A"
    depths: ClassVar[tuple[int, ...]] = (2000, 20_000)
    bandwidth: ClassVar[str] = "TWEnty"

    def channel_settings(self, channel: int, probe: float) -> list[Setting]:
        return [
            Setting(f"CH{channel}:PRObe:GAIN", f"{1 / probe:g}"),
            Setting(f"CH{channel}:COUPling", "DC"),
            Setting(f"CH{channel}:INVert", "OFF"),
            Setting(f"CH{channel}:POSition", "0"),
            *unchecked(f"CH{channel}:BANdwidth {self.bandwidth}", f"CH{channel}:DESKew 0"),
        ]

    def horizontal_settings(self) -> list[Setting]:
        return unchecked("HORizontal:DELay:MODe ON", "HORizontal:DELay:TIMe 0")

    def offset_per_volt(self, volts_per_div: float) -> float:
        return 1.0

    def set_depth(self, points: int) -> None:
        depth = str(at_least(points, self.depths))
        self.ensure([Setting("HORizontal:RECOrdlength", depth), Setting("DATa:STOP", depth)])

    def scaling(self) -> tuple[float, ...]:
        query = ";:".join(f"WFMOutpre:{field}?" for field in _FIELDS)
        return self.link.ask(query, lambda reply: parse_numbers(reply, len(_FIELDS), ";"))


class TektronixMDO3000(TektronixTBS2000):
    name = "tektronix-mdo3000"
    models = r"MDO3\d{3}"
    traits = ScopeTraits(
        ladder(1e-3, 10),
        vertical_divisions=10,
        bits=8,
        gain_accuracy=0.015,
        fine_gain_accuracy=0.025,
        skew_s=2e-9,
        acquisition_s=0.4,
    )
    horizontal_divisions = 10
    # Averages the samples that would be dropped, so that few points carry little noise.
    acquisition_mode = "HIRes"
    bytes_per_sample = 2
    depths = (1000, 10_000, 100_000)
    bandwidth = "20E6"

    def channel_settings(self, channel: int, probe: float) -> list[Setting]:
        termination = unchecked(f"CH{channel}:TERmination MEG")
        return [*termination, *super().channel_settings(channel, probe)]

    def builtin_generator(self) -> type[GeneratorDriver] | None:
        return TektronixMDOSource
