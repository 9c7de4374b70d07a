"""A run's results in the terminal."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from rich.console import Console
from rich.table import Table
from rich.text import Text

from bench.cli.fit_view import print_fit
from bench.cli.headings import COLOURS, title_line, verdict_line
from bench.judging import wording
from bench.judging.verdict import Check
from bench.storage.run_folder import REPORT_FILE

if TYPE_CHECKING:
    from bench.diagnosis.finding import Diagnosis
    from bench.run import Run

_FINDINGS_SHOWN = 3


def print_run(console: Console, run: "Run") -> None:
    console.print()
    console.print(title_line(run.design.name, run.response.simulated))
    if run.fit:
        print_fit(console, run.fit, run.design if run.design.sections else None)
    # The comparisons that do not count are already in the fit's table.
    print_checks(console, [check for check in run.verdict.checks if check.decisive])
    console.print()
    console.print(verdict_line(run.verdict.outcome, run.verdict.reason))
    print_diagnosis(console, run.diagnosis)
    if run.folder:
        console.print(f"\nReport: {run.folder / REPORT_FILE}", soft_wrap=True)


def print_checks(console: Console, checks: Sequence[Check]) -> None:
    """Sections' values are longer and have no worst frequency, so they get a table of their own."""
    of_sections = [check for check in checks if check.unit in ("Hz", "")]
    for group in ([check for check in checks if check not in of_sections], of_sections):
        if group:
            console.print()
            console.print(_checks_table(group))


def _checks_table(checks: list[Check]) -> Table:
    table = Table(box=None, pad_edge=False, padding=(0, 1))
    worst_at = "Worst at" if any(check.worst_frequency_hz for check in checks) else ""
    for heading in ("Check", "Measured", "Limit", "Margin", worst_at, "Result"):
        table.add_column(heading, overflow="fold")
    for check in checks:
        table.add_row(
            re.sub(r"^(Passband|Stopband) (.)", lambda word: word[2].upper(), check.title),
            wording.measured_text(check),
            wording.limit_text(check),
            wording.margin_text(check),
            wording.frequency_text(check),
            Text(wording.outcome_text(check), COLOURS[check.outcome] if check.decisive else "dim"),
        )
    return table


def print_diagnosis(console: Console, diagnosis: "Diagnosis") -> None:
    console.print(diagnosis.summary)
    listing = Table.grid(padding=(0, 1))
    for rank, finding in enumerate(diagnosis.findings[:_FINDINGS_SHOWN], 1):
        text = Text(finding.message, "bold" if rank == 1 else "")
        details = Text(f"\n{finding.advice} {finding.evidence}".rstrip() if rank == 1 else "")
        listing.add_row(f"{rank}.", Text.assemble(text, details))
    if diagnosis.findings:
        console.print(listing)
    if diagnosis.suggestion:
        console.print(diagnosis.suggestion)
