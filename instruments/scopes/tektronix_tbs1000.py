"""Tektronix TDS1000, TDS2000, TBS1000 and TBS1000B, whose dialect the later ones build on."""

from typing import ClassVar

from instruments.driver import Setting
from instruments.errors import WireError
from instruments.protocols import ScopeTraits
from instruments.scopes.base import ScopeDriver, ScopeHeaders
from instruments.scopes.ladders import ladder
from instruments.scopes.record import Record, decode
from instruments.scopes.waiting import State
from instruments.transport.replies import means, parse_number

# Asked for by name, since their order in the whole preamble differs from model to model.
_FIELDS = ("NR_Pt", "XINcr", "XZEro", "YMUlt", "YOFf", "YZEro")


class TektronixTBS1000(ScopeDriver):
    name = "tektronix-tbs1000"
    vendors = "tektronix"
    models = r"TBS1\d{3}B?(EDU)?|TDS[12]\d{3}[BC]?(EDU|SC)?|TPS2\d{3}B?"
    traits = ScopeTraits(
        ladder(2e-3, 5),
        vertical_divisions=8,
        bits=8,
        gain_accuracy=0.03,
        fine_gain_accuracy=0.04,
        skew_s=2e-9,
        acquisition_s=0.6,
    )
    headers = ScopeHeaders(
        shown="SELect:CH{n}",
        scale="CH{n}:SCAle",
        offset="CH{n}:POSition",
        timebase="HORizontal:MAIn:SCAle",
        level="TRIGger:MAIn:LEVel",
    )
    seconds_per_div = ladder(5e-9, 50, (1, 2.5, 5))
    opening = ("HEADer OFF", "*CLS")
    parting = ("TRIGger:MAIn:MODe AUTO", "ACQuire:STOPAfter RUNSTop", "ACQuire:STATE RUN")
    error_query = None
    preamble_root: ClassVar[str] = "WFMPre"
    trigger_root: ClassVar[str] = "TRIGger:MAIn"
    acquisition_mode: ClassVar[str] = "SAMple"
    bytes_per_sample: ClassVar[int] = 1

    @property
    def channel_count(self) -> int:
        return 2 if self.model.startswith(("TDS1001", "TDS2001")) else super().channel_count

    def channel_settings(self, channel: int, probe: float) -> list[Setting]:
        return [
            Setting(f"CH{channel}:PRObe", f"{probe:g}"),
            Setting(f"CH{channel}:COUPling", "DC"),
            Setting(f"CH{channel}:INVert", "OFF"),
            # The lowest range forces the limit on, so only this keeps the channels alike.
            Setting(f"CH{channel}:BANdwidth", "ON"),
        ]

    def horizontal_settings(self) -> list[Setting]:
        return [Setting("HORizontal:MAIn:POSition", "0")]

    def common_settings(self) -> list[Setting]:
        return [
            *self.horizontal_settings(),
            Setting("ACQuire:MODe", self.acquisition_mode),
            Setting("ACQuire:STOPAfter", "SEQuence"),
            Setting(f"{self.trigger_root}:TYPe", "EDGE"),
            Setting(f"{self.trigger_root}:EDGE:SOUrce", f"CH{self.trigger_channel}"),
            Setting(f"{self.trigger_root}:EDGE:SLOpe", "RISe"),
            # With AUTO, slow timebases scan, and leave a gap in the record.
            Setting(f"{self.trigger_root}:MODe", "NORMal"),
            Setting("DATa:ENCdg", "RIBinary"),
            Setting("DATa:WIDth", str(self.bytes_per_sample)),
            Setting("DATa:STARt", "1"),
        ]

    def offset_per_volt(self, volts_per_div: float) -> float:
        return -1 / volts_per_div

    def set_depth(self, points: int) -> None:
        self.ensure([Setting("DATa:STOP", "2500")])

    def arm(self) -> None:
        self.write("ACQuire:STATE STOP")
        self.write("ACQuire:STATE RUN")

    def state(self) -> State:
        if self.link.number("BUSY?") == 0:
            return State.STOPPED
        return State.READY if means(self.link.query("TRIGger:STATE?"), "REAdy") else State.BUSY

    def force(self, again: bool) -> None:
        self.write("TRIGger FORCe")

    def download(self, channel: int) -> Record:
        self.update("DATa:SOUrce", f"CH{channel}")
        query = ";:".join(f"{self.preamble_root}:{field}?" for field in _FIELDS)
        fields = self.link.ask(query, _parse_fields)
        return tektronix_record(fields, self.link.block("CURVe?"), self.bytes_per_sample)


def tektronix_record(fields: tuple[float, ...], payload: bytes, width: int) -> Record:
    count, interval_s, start_s, volts_per_code, code_offset, offset_v = fields
    step = 256 ** (width - 1)
    return Record(
        codes=decode(payload, f">i{width}", round(count)),
        volts_per_code=volts_per_code,
        zero_v=offset_v - code_offset * volts_per_code,
        start_s=start_s,
        interval_s=interval_s,
        unclipped=(-126.5 * step, 126.5 * step),
        codes_per_step=step,
    )


def _parse_fields(reply: str) -> tuple[float, ...]:
    fields = reply.split(";")
    if len(fields) != len(_FIELDS):
        raise WireError(f"expected {len(_FIELDS)} numbers, got {reply[:80]!r}")
    return tuple(map(parse_number, fields))
