"""The wiring check that a sweep makes at its first point, for jobs that do not sweep."""

import numpy as np

from bench.measuring.capturing.meter import Meter
from bench.measuring.planning.grids import reachable_span, rounded, strongest_hz
from bench.measuring.settings import SweepSettings
from bench.measuring.wiring_checks.wiring import Inspector
from designs.design import Design


def first_look(meter: Meter, design: Design, settings: SweepSettings) -> list[str]:
    """One sine in the passband, and more if that is odd. Raises for a fault, and returns notes."""
    span_hz = reachable_span(design, settings, meter.session.bench.generator.traits.frequency_hz)
    corners_hz = [section.f0_hz for section in design.sections]
    grid_hz = np.clip([*np.geomspace(*span_hz, 41), *corners_hz], *span_hz)
    passband_hz = rounded(strongest_hz(design, grid_hz))
    inspector = Inspector(meter, design, settings.check_wiring)
    expected_gain = meter.expectation.gain(passband_hz)
    inspector.inspect(meter.measure(passband_hz), expected_gain)
    return inspector.notes
