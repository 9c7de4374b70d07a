"""A whole class as one self-contained page."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from bench.diagnosis.finding import Finding
from bench.grading.standings import ClassResults
from bench.reporting.class_plots import curves_figure, spread_figure
from bench.reporting.fit_facts import plain_value
from bench.reporting.html import render_page
from bench.reporting.style import data_uri

_FAULTS = {
    "value": "Wrong value",
    "open": "Not connected",
    "short": "Shorted",
    "swap": "Swapped",
    "unexplained": "No single fault explains it",
}


def class_html(results: ClassResults) -> str:
    spread = spread_figure(results)
    scores = [s.points for s in results.standings if s.points is not None]
    faults: dict[str, list[str]] = {}
    for attempt in results.counted:
        if attempt.finding:
            faults.setdefault(_fault_name(attempt.finding), []).append(attempt.student.id)
    values = {
        "results": results,
        "median": f"{np.median(scores):g}" if scores else None,
        "origins": Counter(attempt.origin for attempt in results.counted),
        "curves": data_uri(curves_figure(results)),
        "spread": data_uri(spread) if spread else None,
        "spread_rows": list(_spread_rows(results)),
        "faults": sorted(faults.items(), key=lambda item: -len(item[1])),
    }
    return render_page("class.html", values)


def _fault_name(finding: Finding) -> str:
    name = _FAULTS.get(finding.kind, finding.kind.replace("-", " ").capitalize())
    name = f"Bench: {name.lower()}" if finding.bench_fault else name
    return f"{name}: {', '.join(finding.parts)}" if finding.parts else name


def _spread_rows(results: ClassResults) -> Iterator[tuple[str, ...]]:
    """Quantity, designed, median, the middle 80 %, and how many boards."""
    designed = results.rubric.design.sections
    for index in range(max((len(attempt.sections) for attempt in results.counted), default=0)):
        found = [
            (attempt.sections[index], attempt.scale)
            for attempt in results.counted
            if index < len(attempt.sections) and attempt.sections[index].determined
        ]
        wanted = designed[index] if designed else None
        for symbol, unit, target, values in (
            ("f0", "Hz", wanted and wanted.f0_hz, [s.f0_hz / scale for s, scale in found]),
            ("Q", "", wanted and wanted.q, [s.q for s, _ in found if s.q is not None]),
        ):
            if values:
                low, median, high = (
                    plain_value(v, unit, 4) for v in np.quantile(values, [0.1, 0.5, 0.9])
                )
                stated = plain_value(target, unit, 4) if target else ""
                yield (
                    f"Section {index + 1} {symbol}",
                    stated,
                    median,
                    f"{low} to {high}",
                    str(len(values)),
                )
