"""Settling whether a file counts a lag as negative, as it should, or as positive."""

from dataclasses import replace

from bench.reading import physics
from bench.reading.options import PhaseSign
from bench.reading.traces import Trace
from bench.response import BELOW_FLOOR, Response

_RISES = "The phase rises with frequency where a stable filter's falls"
_REVERSED = (
    f"{_RISES}, so its sign was reversed. "
    "To keep it, as for an unstable circuit, use --phase-sign as-written."
)
_KEPT = (
    f"{_RISES}. It was kept as written; if the circuit is stable, check which channel is the "
    "input, or use --phase-sign opposite."
)
_RESTORED = (
    "The phase was written without its sign, which was restored from the gain's slope. "
    "To keep it, use --phase-sign as-written."
)
_DOUBTFUL = (
    "The data does not confirm the sign of the phase, which was kept as written. "
    "If it counts a lag as positive, use --phase-sign opposite."
)


def settle_sign(trace: Trace, sign: PhaseSign) -> Response:
    response = trace.response
    # Subtracting from zero leaves no -0.0 in the table.
    opposite = replace(response, phase_deg=0.0 - response.phase_deg)
    if sign != "auto":
        return opposite if sign == "opposite" else response
    usable = response.select(response.reliable & ~response.flagged(BELOW_FLOOR))
    as_written = usable.frequency_hz, usable.gain_db, usable.phase_deg
    mirrored = usable.frequency_hz, usable.gain_db, -usable.phase_deg
    if trace.signed_phase:
        return _noting(response, _KEPT) if physics.runs_backwards(*as_written) else response
    signed = physics.with_signs_restored(
        response.frequency_hz, response.gain_db, response.phase_deg
    )
    if signed is not None:
        return _noting(replace(response, phase_deg=signed), _RESTORED)
    if physics.runs_backwards(*as_written):
        return _noting(opposite, _REVERSED)
    if (abs(usable.phase_deg) > 10).any() and not physics.runs_backwards(*mirrored):
        return _noting(response, _DOUBTFUL)
    return response


def _noting(response: Response, note: str) -> Response:
    return replace(response, notes=(*response.notes, note))
