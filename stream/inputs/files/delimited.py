"""CSV and its relatives: where the table starts, what separates its cells, and its rows as Arrow columns of bytes."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv

from estimators.arrays import Ints
from stream.inputs.batch import Refusal, Reject
from stream.inputs.formats.names import KNOWN, plain

_DELIMITERS = "\t;|,"
_HEAD_LINES = 200
_LINES_IN_A_CELL = 8
_VALUE = re.compile(r"[-+−]?\.?\d[\d\s.,:/TZeE+-]*$|\d{1,2}[- ]\w{3,9}[- ]\d\d")


class Chunk(NamedTuple):
    """Some rows of a table."""

    table: pa.RecordBatch
    numbers: Ints  # each row's line, or its row in a file that has no lines, from 1
    rejects: list[Reject]  # lines that do not fit the table


class Dialect(NamedTuple):
    delimiter: str
    names: list[str]
    skip: int  # lines before the first row
    has_header: bool
    symbol: str | None = None  # yfinance names it in the header


def sniff(head: bytes) -> Dialect:
    """Find the header among titles, notes and units, as the early line with the most names that we know."""
    try:
        text = head.decode()
    except UnicodeDecodeError:
        text = head.decode("cp1252", "replace")  # a wrong guess matches no name, and so misreads nothing
    lines = text.lstrip("\ufeff").split("\n")[:_HEAD_LINES]
    delimiter = _delimiter([line for line in lines if line.strip() and not _is_note(line, "")])
    rows = {n: _cells(line.lstrip("#"), delimiter) for n, line in enumerate(lines) if not line.startswith("sep=")}
    rows = {n: cells for n, cells in rows.items() if any(cells)}
    if not rows:
        raise Refusal("malformed", "holds no table")
    width = Counter(len(cells) for cells in reversed(rows.values())).most_common(1)[0][0]
    full = {n: cells for n, cells in rows.items() if 2 * len(cells) > width}
    at = max(list(full)[:50], key=lambda n: _header_score(full[n], width))
    names = rows[at]
    if _values(names) and _known(names) < 2 and plain(names[0]) not in ("date", "time", "timestamp"):
        return Dialect(delimiter, [str(place + 1) for place in range(width)], next(iter(full)), False)
    if wide := _by_ticker(rows, at, delimiter):
        return wide
    symbol, skip = None, at + 1
    for n in [n for n in rows if n > at][:3]:
        cells = rows[n]
        if plain(cells[0]) == "ticker" and len(set(cells[1:])) == 1:
            symbol = cells[1]
        elif len(cells) != len(names) or _values(cells) or n == max(rows) or re.search(r"\d\d", "".join(cells)):
            break
        elif plain(cells[0]) in ("date", "datetime") and not any(cells[1:]):
            names[0] = cells[0]
        skip = n + 1
    names = [names[0] or "index", *names[1:], *[""] * (width - len(names))]
    return Dialect(delimiter, names, skip, True, symbol)


def _by_ticker(rows: dict[int, list[str]], at: int, delimiter: str) -> Dialect | None:
    """A header of two lines, one of fields and one of tickers, as pandas saves a download of several."""
    fields = rows[at]
    repeats = len(set(fields[1:])) < len(fields[1:])
    for beside in (at + 1, at - 1):
        tickers = rows.get(beside, [])
        if len(tickers) != len(fields) or not all(tickers[1:]) or len(set(tickers[1:])) == len(tickers[1:]):
            continue
        pairs = list(zip(fields[1:], tickers[1:], strict=True))
        labelled = plain(tickers[0]) in ("ticker", "symbol", "symbols")
        if len(set(pairs)) == len(pairs) and ((repeats and (labelled or not tickers[0])) or (labelled and beside < at)):
            below = max(at, beside) + 1
            index = rows.get(below, ["", "x"])
            named = not any(index[1:])
            return Dialect(delimiter, [index[0] if named else "index", *map(repr, pairs)], below + named, True)
    return None


def chunks(blocks: Iterable[bytes], dialect: Dialect) -> Iterator[Chunk]:
    line, skip = 1, dialect.skip
    for block in blocks:
        if skip:
            *skipped, block = block.split(b"\n", skip)
            line, skip = line + len(skipped), skip - len(skipped)
        if count := block.count(b"\n"):
            yield _regular(block, dialect, line, count) or _line_by_line(block, dialect, line)
        line += count


def _regular(block: bytes, dialect: Dialect, first: int, count: int) -> Chunk | None:
    """The block, if each of its lines is one full row."""
    names, mark = list(map(str, range(len(dialect.names)))), dialect.delimiter.encode()
    # Arrow takes a quotation mark after a space as text, and would read notes and bare separators as rows.
    if any(odd in b"\n" + block for odd in (b"\n#", b"\n" + mark * (len(names) - 1) + b"\n", b' "')):
        return None
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
            pyarrow.csv.ParseOptions(delimiter=dialect.delimiter),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.binary()), null_values=[""], strings_can_be_null=True
            ),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != count:
        return None
    return Chunk(table.combine_chunks().to_batches()[0], np.arange(first, first + count), [])


def _line_by_line(block: bytes, dialect: Dialect, first: int) -> Chunk:
    lines, width = block.decode("latin-1").split("\n"), len(dialect.names)
    rows, numbers, rejects = [], [], []
    at = 0
    while at < len(lines):
        line, number = lines[at], first + at
        if line.count('"') % 2:
            # A quoted cell may hold line breaks, but a stray quotation mark must not swallow the rows below it.
            for end in range(at + 1, min(at + _LINES_IN_A_CELL, len(lines))):
                if len(_cells(lines[end], dialect.delimiter)) == width and '"' not in lines[end]:
                    break
                if lines[end].count('"') % 2:
                    line, at = " ".join(lines[at : end + 1]), end
                    break
        at += 1
        cells = _cells(line, dialect.delimiter)
        if not any(cells) or _is_note(line, dialect.delimiter):
            continue
        while len(cells) < width and not dialect.names[len(cells)]:
            cells.append("")
        if len(cells) < width or any(cells[width:]):
            detail = f"has {len(cells)} cells, and the table has {width} columns"
            rejects.append(Reject("malformed", detail, number, line.encode("latin-1")))
        else:
            rows.append([cell.encode("latin-1") or None for cell in cells[:width]])
            numbers.append(number)
    arrays = [pa.array([row[place] for row in rows], pa.binary()) for place in range(width)]
    return Chunk(pa.record_batch(arrays, list(map(str, range(width)))), np.array(numbers, np.int64), rejects)


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else None
    except csv.Error:
        cells = None
    return [cell.strip(" \t") for cell in cells or line.split(delimiter)]


def _is_note(line: str, delimiter: str) -> bool:
    """A comment. Some brokers' symbols and spreadsheets' errors start with # too, but no space follows."""
    return line.startswith(("# ", "##")) or (line.startswith("#") and delimiter not in line)


def _delimiter(lines: list[str]) -> str:
    """The first that most lines have equally often. The comma comes last, since it may be a decimal mark."""
    for delimiter in _DELIMITERS:
        widths = Counter(len(_cells(line, delimiter)) for line in lines)
        width, count = max(((w, n) for w, n in widths.items() if w > 1), key=lambda pair: pair[1], default=(1, 0))
        commas = min((line.count(",") for line in lines if delimiter not in line), default=0)
        if width > 1 and 3 * count >= len(lines) and commas <= width:
            return delimiter
    return ","


def _header_score(cells: list[str], width: int) -> tuple[int, bool, int]:
    """Known names count for a line, and values against it."""
    known, filled = _known(cells), len(set(filter(None, cells)))
    return known - 2 * bool(_values(cells)) - (2 * filled < width), len(cells) == width, filled


def _known(cells: list[str]) -> int:
    return len({plain(cell) for cell in cells if len(cell) > 1} & KNOWN)


def _values(cells: list[str]) -> int:
    return sum(bool(_VALUE.match(cell)) for cell in cells)
