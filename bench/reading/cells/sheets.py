"""Any table file as rows of text cells, by its content."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bench.reading import limits
from bench.reading.cells.separators import number_separator, split_lines, text_separator
from bench.reading.cells.workbook import is_workbook, read_workbook
from designs.errors import InputError
from designs.files.text import decode, read_bytes

_MAX_LIST_BYTES = 10_000_000
# A code page is taken only on the evidence of a word that a sweep in its language would hold.
_CODE_PAGES = {
    "cp1251": "частот|гц",
    "cp1250": "częstot|kmitoč",
    "cp1253": "συχν",
    "cp932": "周波数|時間",
    "gbk": "频率|时间",
    "big5": "頻率",
    "cp949": "주파수",
}
_DECLARED_SEPARATOR = re.compile(r'"?sep=([^\w"])"?\s*', re.IGNORECASE)
_OTHER_KINDS = {
    r'\s*(\[\s*)?\{\s*"': "It is JSON, not a table. Export the data as CSV.",
    r"\s*<[?!a-zA-Z]\w+[^<>]*>\s*<": "It is XML or a web page. Export the data as CSV.",
    r"%PDF-": "It is a PDF. Copy its table into a text file or a workbook.",
    r"Title:.*\n(.*\n){0,4}Plotname:": "It is a simulator's raw file. Export the trace as text: "
    "File > Export data as text in LTspice, or wrdata in ngspice.",
    r"Version 4.*\nSHEET ": "It is an LTspice schematic. Run it, and export the trace as text.",
}
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")


@dataclass(frozen=True)
class Sheet:
    rows: list[list[str]]
    """Trimmed cells. Row i is line i + 1 of the file, and rows differ in length."""
    name: str = ""
    separator: str = ""
    """Empty for a workbook."""
    notes: tuple[str, ...] = ()
    ends_in_mid_line: bool = False


def read_table_rows(path: str | Path) -> list[list[str]]:
    """A list of text, such as a roster, however a spreadsheet saved it.

    Row i is line i + 1, empty rows included, and all rows have the same length. A workbook gives
    its first sheet that holds anything; a whole number in it comes without a decimal point.
    """
    data = read_bytes(Path(path), _MAX_LIST_BYTES)
    try:
        sheets = split_sheets(data, text_separator)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    rows = next((sheet.rows for sheet in sheets if any(map(any, sheet.rows))), [])
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]


def split_sheets(
    data: bytes, find_separator: Callable[[Sequence[str]], str] = number_separator
) -> list[Sheet]:
    if is_workbook(data):
        named, notes = read_workbook(data)
        sheets = [Sheet(rows, name, notes=notes) for name, rows in named.items()]
    else:
        text = _decode(data)
        _refuse_other_kinds(text[:4096])
        sheets = [_text_sheet(text, find_separator)]
    for sheet in sheets:
        width = max(map(len, sheet.rows), default=0)
        limits.check_limit(width, limits.MAX_COLUMNS, "columns")
        limits.check_limit(width * len(sheet.rows), limits.MAX_CELLS, "cells")
    return sheets


def _refuse_other_kinds(head: str) -> None:
    for pattern, message in _OTHER_KINDS.items():
        if re.match(pattern, head):
            raise InputError(message)
    if len(_BINARY.findall(head.rstrip("\0"))) > 8:
        raise InputError("It is not text or a workbook. Export the data as CSV.")


def _text_sheet(text: str, find_separator: Callable[[Sequence[str]], str]) -> Sheet:
    ends_in_mid_line = not text.rstrip("\0\x1a").endswith("\n")
    text = text.rstrip("\0\x1a\n")
    limits.check_limit(text.count("\n"), limits.MAX_ROWS, "lines")
    limits.check_limit(max(map(text.count, ",;\t|&")), limits.MAX_CELLS, "cells")
    # ngspice prints a complex value as "re,<tab>im".
    text = re.sub(r"(?<=\d),\t", ",", text) if ",\t" in text else text
    lines = text.replace("\ufeff", "").replace("\0", "").split("\n")
    if declared := _DECLARED_SEPARATOR.fullmatch(lines[0]):
        lines[0] = ""
    separator = declared[1] if declared else find_separator(lines)
    return Sheet(split_lines(lines, separator), "", separator, (), ends_in_mid_line)


def _decode(data: bytes) -> str:
    # A recorder that stops early leaves zeros at the end, which must not pass for UTF-16.
    if 0 not in (unpadded := data.rstrip(b"\0")) and len(unpadded) > 2:
        data = unpadded
    head = data[:8192]
    if 0 not in head and "\ufffd" in head.decode(errors="replace")[:-1]:
        for code_page, words in _CODE_PAGES.items():
            if re.search(words, head.decode(code_page, "ignore"), re.IGNORECASE):
                return decode(data.decode(code_page, "replace").encode())
    return decode(data)
