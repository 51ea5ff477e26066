"""Spreadsheets: each worksheet becomes tab-separated text, and is then read like any other."""

import csv
import datetime as dt
import functools
import io
from pathlib import Path
from typing import Any

from stream.inputs.batch import Refusal
from stream.inputs.files import delimited
from stream.inputs.formats.names import KNOWN, plain

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
MARKS = frozenset({"[Content_Types].xml", "content.xml"})
"""A zip archive with one of these members is a workbook."""


def worksheets(path: Path) -> dict[str, bytes]:
    """The sheets that hold data, by name. Where some have a header that we know, the others are taken for notes."""
    return _worksheets(path, path.stat().st_mtime_ns)


@functools.lru_cache(2)
def _worksheets(path: Path, _version: int) -> dict[str, bytes]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        texts = {name: _as_text(book.get_sheet_by_name(name).to_python(False)) for name in book.sheet_names}
    except CalamineError as error:
        raise Refusal("malformed", f"cannot be read as a spreadsheet: {error}") from None
    filled = {name: text for name, text in texts.items() if text.strip(b' \t\n"')}
    if not filled:
        raise Refusal("malformed", "is empty")
    return {name: text for name, text in filled.items() if _has_known_header(text)} or filled


def _has_known_header(text: bytes) -> bool:
    return len(KNOWN.intersection(map(plain, delimited.sniff(text[:65_536]).names))) >= 2


def _as_text(rows: list[list[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode("utf-8-sig") if rows else b""


def _cell(value: Any) -> Any:
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value.isoformat() if isinstance(value, dt.date | dt.time) else value
