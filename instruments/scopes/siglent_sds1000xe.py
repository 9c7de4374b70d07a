"""Siglent SDS1000X-E, SDS1000X-U and SDS2000X-E: the older Siglent dialect."""

import math

from instruments.driver import Setting, unchecked
from instruments.errors import WireError
from instruments.protocols import ScopeTraits
from instruments.scopes.base import ScopeDriver, ScopeHeaders
from instruments.scopes.ladders import ladder
from instruments.scopes.record import Record, decode
from instruments.scopes.waiting import State
from instruments.transport.replies import bare

_CODES_PER_DIV = 25
_MOST_POINTS_A_READ = 20_000
_NEW_DATA = 1
_ROLLS_FROM_S_PER_DIV = 0.049


class SiglentSDS1000XE(ScopeDriver):
    name = "siglent-sds1000xe"
    vendors = "siglent"
    models = r"SDS[12]\d{3}X[EU]"
    traits = ScopeTraits(
        ladder(5e-4, 10),
        vertical_divisions=8,
        bits=8,
        gain_accuracy=0.03,
        fine_gain_accuracy=0.04,
        skew_s=2e-9,
        acquisition_s=0.4,
    )
    headers = ScopeHeaders(
        shown="C{n}:TRA", scale="C{n}:VDIV", offset="C{n}:OFST", timebase="TDIV", level="C{n}:TRLV"
    )
    seconds_per_div = ladder(1e-9, 100)
    horizontal_divisions = 14
    opening = ("CHDR OFF",)
    parting = ("TRMD AUTO",)
    error_query = None
    pause_s = 0.02
    flags_new_data = True
    _free_running = False
    _timing: tuple[float, int] | None = None

    def channel_settings(self, channel: int, probe: float) -> list[Setting]:
        return [
            Setting(f"C{channel}:ATTN", f"{probe:g}"),
            Setting(f"C{channel}:CPL", "D1M"),
            Setting(f"C{channel}:INVS", "OFF"),
            *unchecked(f"BWL C{channel},ON", f"C{channel}:UNIT V", f"C{channel}:SKEW 0"),
        ]

    def common_settings(self) -> list[Setting]:
        return [
            Setting("ACQW", "SAMPLING"),
            Setting("TRDL", "0"),
            *unchecked("XYDS OFF", f"TRSE EDGE,SR,C{self.trigger_channel},HT,OFF"),
            Setting(f"C{self.trigger_channel}:TRSL", "POS"),
        ]

    def offset_per_volt(self, volts_per_div: float) -> float:
        return -1.0

    def set_depth(self, points: int) -> None:
        # Channels 1 and 2 share a converter, as do 3 and 4. One that is alone gets it all.
        sharing = {1, 2} <= self.probes.keys() or {3, 4} <= self.probes.keys()
        least = 7 if sharing else 14
        self.write("TRMD AUTO")  # The depth cannot change while stopped.
        self.ensure([Setting("MSIZ", f"{least if points <= 1000 * least else 10 * least}K")])
        self.write("STOP")

    def arm(self, any_time: bool) -> None:
        self.link.query("INR?")  # Reading clears it.
        self.write("TRMD SINGLE")
        self._free_running = False
        self._timing = None

    def state(self) -> State:
        status = bare(self.link.query("SAST?"))
        if status != "Stop" and not self._free_running:
            return State.READY if status == "Ready" else State.BUSY
        if not int(self.link.number("INR?")) & _NEW_DATA:
            return State.BUSY if self._free_running else State.STOPPED
        if self._free_running:
            self.write("STOP")
        return State.NEW_DATA

    def force(self, again: bool) -> None:
        # FRTR is not in this series' guide. If it does nothing, let the scope trigger itself.
        if again and self.record_s < _ROLLS_FROM_S_PER_DIV * self.horizontal_divisions:
            self._free_running = True
            self.write("TRMD AUTO")
        else:
            self.write("FRTR")

    def download(self, channel: int) -> Record:
        # There is no preamble: the scaling is that of the settings.
        volts_per_div = self.link.number(f"C{channel}:VDIV?")
        offset_v = self.link.number(f"C{channel}:OFST?")
        if self._timing is None:
            self._timing = self.link.number("SARA?"), round(self.link.number(f"SANU? C{channel}"))
        rate_hz, total = self._timing
        if rate_hz <= 0 or total < 1:
            raise WireError("the acquisition is empty")
        stride = max(total // self.points, math.ceil(total / _MOST_POINTS_A_READ))
        self.update("WFSU", f"SP,{stride},NP,0,FP,0")
        payload = self.link.block(f"C{channel}:WF? DAT2", trailer=2)
        # Whether a last, partial stride yields a sample is not documented.
        count = total // stride + (len(payload) * stride >= total > total // stride * stride)
        return Record(
            codes=decode(payload, "i1", count),
            volts_per_code=volts_per_div / _CODES_PER_DIV,
            zero_v=-offset_v,
            start_s=-self.record_s / 2,
            interval_s=stride / rate_hz,
            unclipped=(-127, 127),
        )
