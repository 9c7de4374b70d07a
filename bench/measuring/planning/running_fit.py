"""The fit that steers a sweep while it is being taken."""

import numpy as np

from bench.fitting.fit import fit_response
from bench.fitting.result import Fit
from bench.response import Response
from designs.design import Design
from designs.errors import InputError

_POINTS_BETWEEN_FAILURES = 5
"""A fit that fails is slow, and one more point seldom mends it."""


def try_fit(response: Response, design: Design | None) -> Fit | None:
    try:
        return fit_response(response, design)
    except (InputError, np.linalg.LinAlgError):
        return None


class RunningFit:
    """Guided by the design, or blind if the board turns out to be some other filter."""

    def __init__(self, design: Design) -> None:
        self._guides: list[Design | None] = [design, None] if design.sections else [None]
        self._own = self._guides[0]
        self._fit: Fit | None = None
        self._retry_at = 0

    @property
    def as_designed(self) -> bool:
        return bool(self._fit and self._fit.good and self._guides[0] is self._own)

    def update(self, response: Response) -> Fit | None:
        if len(response) < self._retry_at:
            return self._fit
        for guide in self._guides:
            self._fit = try_fit(response, guide)
            if self._fit and self._fit.good:
                self._guides.sort(key=lambda other: other is not guide)
                return self._fit
        self._retry_at = len(response) + _POINTS_BETWEEN_FAILURES
        return self._fit
