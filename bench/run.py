"""One board's result: its points, and the fit, verdict and diagnosis that follow from them."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.diagnosis.diagnose import diagnose
from bench.diagnosis.finding import Diagnosis
from bench.fitting.fit import fit_response
from bench.fitting.result import Fit
from bench.judging.judge import conclude, excuse_bench_faults, excuse_unfinished, judge
from bench.judging.verdict import Verdict
from bench.reporting.design_summary import design_summary
from bench.response import Response
from bench.storage import run_folder
from bench.storage.files import write_whole
from bench.storage.run_folder import Provenance
from designs.design import Design
from designs.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Run:
    design: Design
    response: Response
    fit: Fit | None
    """None if there were too few reliable points."""
    verdict: Verdict
    diagnosis: Diagnosis
    provenance: Provenance
    notes: tuple[str, ...] = ()
    """What was assumed or noticed along the way."""
    folder: Path | None = None

    def __repr__(self) -> str:
        return f"<Run {self.design.name!r} ({self.provenance.origin}) {self.verdict}>"

    def to_dict(self) -> dict[str, Any]:
        """What --json prints."""
        cost = {
            "bench_seconds": self.provenance.bench_seconds,
            "acquisitions": self.provenance.acquisitions,
        }
        return {
            **self.verdict.to_dict(),
            "origin": self.provenance.origin,
            "simulated": self.response.simulated,
            "design": design_summary(self.design),
            "fit": self.fit.to_dict() if self.fit else None,
            "diagnosis": [asdict(finding) for finding in self.diagnosis.findings],
            "diagnosis_summary": self.diagnosis.summary,
            "suggestion": self.diagnosis.suggestion,
            "notes": list(self.notes),
            **{key: value for key, value in cost.items() if value is not None},
            **({"folder": str(self.folder)} if self.folder else {}),
        }

    def checks_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(map(asdict, self.verdict.checks)).set_index("name")

    def save(self, folder: str | Path) -> "Run":
        """Write a run folder, never over an earlier run. Returns the run with `folder` set."""
        run_folder.claim(Path(folder))
        return write_run(self, Path(folder))

    def save_plot(self, path: str | Path) -> None:
        """The Bode plot, as PNG, SVG or PDF by the name's ending."""
        from bench.reporting.bode import save_bode

        save_bode(Path(path), self.response, self.design, self.fit, self.verdict)

    def _repr_html_(self) -> str:
        from bench.reporting.report import notebook_html

        return notebook_html(self)


def analyse(response: Response, design: Design, provenance: Provenance) -> Run:
    notes = list(response.notes)
    if not provenance.complete:
        notes.append("This sweep was cut short. Finish it with measure --resume.")
    try:
        fit = fit_response(response, design if design.sections else None)
    except InputError as error:
        fit = None
        notes.append(str(error))
    verdict = judge(response, design, fit)
    if not provenance.complete:
        verdict = conclude(excuse_unfinished(verdict.checks))
    passed = None if verdict.outcome == "inconclusive" else verdict.passed
    probe = provenance.instruments.get("output_probe")
    diagnosis = diagnose(response, design, fit=fit, passed=passed, output_probe=probe)
    verdict = excuse_bench_faults(verdict, diagnosis)
    provenance = replace(provenance, notes=response.notes)
    return Run(design, response, fit, verdict, diagnosis, provenance, tuple(notes))


def write_run(run: Run, folder: Path) -> Run:
    """Fill a claimed folder, the two files that matter first."""
    from bench.reporting.report import report_html

    run_folder.write_sweep(folder, run.response)
    results = replace(run, folder=None).to_dict()
    run_folder.write_record(folder, run.design, run.provenance, results)
    run.save_plot(folder / run_folder.PLOT_FILE)
    write_whole(folder / run_folder.REPORT_FILE, report_html(run))
    return replace(run, folder=folder)


def assert_passes(run: Run) -> None:
    """Raise AssertionError, with the reason and the diagnosis, unless the verdict is a pass."""
    __tracebackhide__ = True
    if not run.verdict.passed:
        findings = [finding.message for finding in run.diagnosis.findings[:3]]
        heading = f"{run.design.name} ({run.provenance.origin}) {run.verdict}"
        raise AssertionError("\n".join([heading, *findings]))
