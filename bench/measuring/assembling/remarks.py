"""What the bench noticed on the way, in words."""

from collections.abc import Iterator, Sequence

from bench.measuring.bench import Bench
from bench.measuring.capturing.background import Background
from bench.measuring.capturing.point import BACKED_OFF, Point
from bench.measuring.settings import SweepSettings
from bench.response import CLIPPED, DISTORTED, SUSPECT, UNSETTLED
from designs.files.values import format_value
from designs.template import Band

_NOTICEABLE_HUM_V = 0.002
_BY_FLAG = {
    BACKED_OFF: "The board clipped or slewed at {where}, so the drive was lowered there.",
    DISTORTED: "The output is distorted at {where}. Lower --amplitude, check the supply, or give "
    "a single-supply board its --offset.",
    CLIPPED: "The signal is beyond the scope's widest range at {where}. Use 10x probes.",
    UNSETTLED: "The output had not settled at {where}. Allow longer with --settle.",
    SUSPECT: "The capture could not be trusted at {where}.",
}


def remarks(points: Sequence[Point], background: Background | None) -> Iterator[str]:
    for flag, remark in _BY_FLAG.items():
        flagged_hz = sorted(point.frequency_hz for point in points if flag in point.flags)
        if flagged_hz:
            low, high = (format_value(f, "Hz") for f in (flagged_hz[0], flagged_hz[-1]))
            many = f"{len(flagged_hz)} points from {low} to {high}"
            yield remark.format(where=many if len(flagged_hz) > 1 else low)
    if background and background.hum_v:
        line_hz, hum_v = max(background.hum_v.items(), key=lambda line: line[1])
        if hum_v > _NOTICEABLE_HUM_V:
            yield (
                f"There is {format_value(hum_v, 'V', 2)} of mains hum at {line_hz:g} Hz on the "
                "output. It is fitted out, but it raises the floor: check the ground leads."
            )


def span_remarks(span_hz: Band, wanted_hz: Band, bench: Bench) -> Iterator[str]:
    if span_hz != wanted_hz:
        low, high = (format_value(f, "Hz") for f in span_hz)
        yield f"The generator's range limits the sweep to {low} to {high}."
    if bench.calibration and span_hz[1] > 1.01 * bench.calibration.through_hz[-1]:
        top = format_value(bench.calibration.through_hz[-1], "Hz", 3)
        yield (
            f"The calibration stops at {top}, so the error bars are wider above that. Run "
            "`filterbench calibrate` with this design, or with none."
        )


def precision_remarks(settings: SweepSettings, shortfall: float, bench: Bench) -> Iterator[str]:
    """Only for a precision that someone chose: the error bars speak for themselves otherwise."""
    if settings.precision and shortfall > 1.1:
        remedy = "Try --averages." if bench.calibration else "`filterbench calibrate` may help."
        yield (
            f"The sweep stopped {shortfall:.1f} times short of the {100 * settings.precision:g} % "
            f"precision that was asked for, since more points had ceased to help. {remedy}"
        )
