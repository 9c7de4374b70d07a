"""A criterion at one tolerance, as the checks that it comes down to."""

from contextlib import suppress
from dataclasses import replace

from bench.fitting.fit import fit_response
from bench.fitting.result import Fit
from bench.grading.rubric import Criterion
from bench.judging.limits import template_checks
from bench.judging.sections import gain_check, section_check, section_windows
from bench.judging.verdict import Check, check_value, unmeasured
from bench.run import Run
from designs.design import Design
from designs.errors import InputError
from designs.template import Band, Template

NO_SUCH_SECTION = "the sweep shows no such section"
NO_SUCH_EDGE = "the sweep shows no single −3 dB edge"
_OPPOSITES = ({"lowpass", "highpass"}, {"bandpass", "bandstop"})


def criterion_checks(
    criterion: Criterion, tolerance: float | None, design: Design, run: Run
) -> list[Check]:
    if criterion.kind in ("f0", "q"):
        return _section_checks(criterion, tolerance, design, run.fit)
    if criterion.kind == "cutoff":
        return [_cutoff_check(_window(criterion.value, tolerance), design, run.fit)]
    if design.template is None:
        allowed = design.tolerances.gain_db if tolerance is None else tolerance
        eased = replace(design, tolerances=replace(design.tolerances, gain_db=allowed))
        return [gain_check(eased, run.fit)]
    template = design.template
    if tolerance is not None and criterion.kind == "gain":
        template = replace(template, gain_tolerance_db=tolerance)
    elif tolerance:
        template = _eased(template, tolerance)
    checks = template_checks(template, run.response, run.fit)
    return [check for check in checks if criterion.kind in ("limits", check.name)]


def _eased(template: Template, slack_db: float) -> Template:
    lines = []
    for line in template.mask:
        shift = slack_db if line.side == "upper" else -slack_db
        start, end = ((f, gain + shift) for f, gain in (line.start, line.end))
        lines.append(replace(line, start=start, end=end))
    return replace(
        template,
        ripple_db=template.ripple_db + slack_db,
        attenuation_db=template.attenuation_db - slack_db,
        gain_tolerance_db=template.gain_tolerance_db + slack_db,
        mask=tuple(lines),
    )


def _section_checks(
    criterion: Criterion, tolerance: float | None, design: Design, fit: Fit | None
) -> list[Check]:
    symbol = "f0" if criterion.kind == "f0" else "Q"
    if not design.sections:
        window = _window(criterion.value, tolerance)
        return [_own_section_check((criterion.section or 1) - 1, symbol, window, design, fit)]
    stated = replace(design.tolerances, f0=tolerance, q=tolerance)
    windows = section_windows(design if tolerance is None else replace(design, tolerances=stated))
    checks = []
    for index, (f0_window, q_window) in enumerate(windows):
        designed = f0_window if symbol == "f0" else q_window
        if designed and criterion.section in (None, index + 1):
            window = _window(criterion.value, tolerance) if criterion.value else designed
            checks.append(section_check(fit, index, symbol, window))
    return checks


def _own_section_check(
    index: int, symbol: str, window: Band, design: Design, fit: Fit | None
) -> Check:
    """In a student's own design, sections count by rising f0, as a blind fit lists them."""
    if fit and fit.good:
        # A lone pole below everything that is judged is a coupling capacitor's.
        own = [s for s in fit.sections if s.q is not None or s.f0_hz >= design.span_hz[0]]
        fit = replace(fit, sections=tuple(sorted(own, key=lambda section: section.f0_hz)))
        present = index < len(own) and (symbol == "f0" or fit.sections[index].q is not None)
        if not present or {_kind(design), fit.kind} in _OPPOSITES:
            return replace(section_check(None, index, symbol, window), reason=NO_SUCH_SECTION)
    return section_check(fit, index, symbol, window)


def _cutoff_check(window: Band, design: Design, fit: Fit | None) -> Check:
    if fit and not fit.good and design.sections:
        # A board of another order than its design has an edge all the same.
        with suppress(InputError):
            fit = fit_response(fit.data)
    if fit is None or not fit.good:
        return unmeasured("cutoff", "−3 dB edge", "Hz", window, "no filter fits the data")
    edge, kind = fit.derived.get("cutoff_hz"), _kind(design)
    if kind and fit.kind == "bandpass":
        # A coupling capacitor, or the op-amp's own roll-off, adds an edge on the far side.
        edge = fit.derived.get("upper_edge_hz" if kind == "lowpass" else "lower_edge_hz")
    if edge is None or {kind, fit.kind} in _OPPOSITES:
        return unmeasured("cutoff", "−3 dB edge", "Hz", window, NO_SUCH_EDGE)
    return check_value("cutoff", "−3 dB edge", "Hz", edge.value, edge.std, window)


def _kind(design: Design) -> str | None:
    if design.template and design.template.kind:
        return design.template.kind
    return next((s.kind for s in design.sections if s.kind in ("lowpass", "highpass")), None)


def _window(value: float | None, tolerance: float | None) -> Band:
    return (value or 0) * (1 - (tolerance or 0)), (value or 0) * (1 + (tolerance or 0))
