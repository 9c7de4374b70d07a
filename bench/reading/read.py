"""Any readable file, folder or run as a response."""

from pathlib import Path

from bench.reading.options import DecimalMark, PhaseSign, ReadingOptions
from bench.reading.response_table import parse_table
from bench.response import Response
from designs.files.text import read_text


def read_response(
    path: str | Path,
    *,
    columns: str | None = None,
    trace: str | int | None = None,
    reference: str | int | None = None,
    phase_file: str | Path | None = None,
    phase_sign: PhaseSign = "auto",
    decimal: DecimalMark = "auto",
) -> Response:
    """Read a sweep by its content. What had to be assumed is in the response's `notes`."""
    options = ReadingOptions(
        columns,
        None if trace is None else str(trace),
        None if reference is None else str(reference),
        None if phase_file is None else Path(phase_file),
        phase_sign,
        decimal,
    )
    return options.read(path)


def read_with(path: Path, options: ReadingOptions) -> Response:
    if path.is_dir():
        path = path / "sweep.csv"
    elif path.name == "run.json":
        path = path.with_name("sweep.csv")
    return parse_table(read_text(path, 50_000_000), str(path))
