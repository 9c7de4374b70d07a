"""What a user can say about a file that the file does not say itself."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal, get_args

from designs.errors import InputError

if TYPE_CHECKING:
    from bench.response import Response

PhaseSign = Literal["auto", "as-written", "opposite"]
DecimalMark = Literal["auto", "point", "comma"]


@dataclass(frozen=True)
class ReadingOptions:
    """The arguments of `read_response`, which describes them."""

    columns: str | None = None
    trace: str | None = None
    reference: str | None = None
    phase_file: Path | None = None
    phase_sign: PhaseSign = "auto"
    decimal: DecimalMark = "auto"

    def __post_init__(self) -> None:
        for name, allowed in ("phase_sign", PhaseSign), ("decimal", DecimalMark):
            if getattr(self, name) not in get_args(allowed):
                raise InputError(f"{name} must be one of {', '.join(get_args(allowed))}.")

    def read(self, path: str | Path) -> "Response":
        from bench.reading.read import read_with

        return read_with(Path(path), self)
