"""The noise of points that state none, or too little."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bench.response import CLIPPED, DB_PER_NEPER, DISTORTED, Response
from designs.design import Design
from designs.errors import InputError

if TYPE_CHECKING:
    from bench.fitting.result import Fit

_SPARSE = 20
_READ_OFF_A_SCREEN = (0.15, 1.5)
"""In dB and degrees. A fit to a few points passes through their errors and so cannot size them."""
_LEAST_READABLE = 2e-3
"""As a fraction of the input."""


def with_noise(response: Response, design: Design, fit: "Fit | None") -> Response:
    """Our own sweeps know their errors. In a file, the fit finds noise, floor and outliers."""
    if np.isfinite([response.gain_std_db, response.phase_std_deg]).any():
        return response
    data = fit.data if fit else _fitted(response, design)
    if len(data) > _SPARSE:
        return data
    floor = np.nan_to_num(_LEAST_READABLE * 10 ** (-data.gain_db.clip(-200) / 20))
    gain_db = np.hypot(_READ_OFF_A_SCREEN[0], DB_PER_NEPER * floor)
    phase_deg = np.hypot(_READ_OFF_A_SCREEN[1], np.degrees(floor))
    return replace(
        data,
        gain_std_db=np.hypot(np.nan_to_num(data.gain_std_db), gain_db),
        phase_std_deg=np.hypot(np.nan_to_num(data.phase_std_deg), phase_deg),
    )


def with_distorted_points(response: Response) -> Response:
    """Those points taken back in, as good to 2 dB and 10°."""
    distorted = response.flagged(CLIPPED, DISTORTED)
    return replace(
        response,
        gain_std_db=np.hypot(response.gain_std_db, 2.0 * distorted),
        phase_std_deg=np.hypot(response.phase_std_deg, 10.0 * distorted),
        flags=tuple(flags - {CLIPPED, DISTORTED} for flags in response.flags),
    )


def _fitted(response: Response, design: Design) -> Response:
    from bench.fitting.fit import fit_response

    try:
        return fit_response(response, design).data
    except InputError:
        return response
