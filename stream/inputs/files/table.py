"""Any table, with its columns typed: for `tailwatch fit` and for covariates."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from estimators.arrays import Floats, Ints
from stream.base.errors import InputError
from stream.inputs.batch import Faults, Refusal, Reject
from stream.inputs.cells import columns, values
from stream.inputs.cells.columns import Column, Times
from stream.inputs.cells.times import DATE, DAY, INSTANT, Style
from stream.inputs.files.sheets import learn_style, open_sheet
from stream.inputs.files.sources import Source, find_sources
from stream.inputs.files.stacked import stacked
from stream.inputs.files.ticks import json_lines
from stream.inputs.formats.events import events
from stream.inputs.formats.names import Header, common, plain
from stream.inputs.formats.options import InputOptions

_ROWS = 2**20
# What spreadsheets, R and FRED write where a series has no value.
_GAP = re.compile(r"(?i)|\.|-+|#?n/?a|nan|null|none")


class Loaded(NamedTuple):
    """A whole file, as written."""

    columns: dict[str, Column]
    numbers: Ints
    rejects: list[Reject]
    style: Style
    ts: str | None  # the column of times
    date: str | None  # and of dates, where they stand apart

    def times(self) -> Times:
        return columns.times(self.columns[self.ts or ""], self.columns[self.date] if self.date else None, self.style)

    def series(self, name: str) -> tuple[Floats, Faults]:
        """A column's numbers, with NaN for gaps."""
        found, _, faults = columns.numbers(self.columns[name], self.style.decimal)
        if not faults:
            return found, faults
        gaps, _ = columns.convert(self.columns[name], lambda cell: bool(_GAP.fullmatch(values.text(cell))), bool)
        return found, {row: fault for row, fault in faults.items() if not gaps[row]}


def read_table(path: Path | str, options: InputOptions) -> pa.Table:
    """Numbers as float64 with nulls for gaps, the time column as dates or timestamps, the rest as text.

    Rows are in order of time where there is a time column. A cell that does not fit its column is an InputError.
    """
    source, *others = find_sources([path])
    if others:
        raise InputError(f"{path}: holds {len(others) + 1} files: name one of them")
    with source.blamed():
        loaded = load(source, options)

        def check(name: str, faults: Faults) -> None:
            if faults:
                raise InputError(f"{source}, line {loaded.numbers[min(faults)]}: {name}: {faults[min(faults)].detail}")

        if loaded.rejects:
            raise InputError(f"{source}, line {loaded.rejects[0].offset}: {loaded.rejects[0].detail}")
        if not len(loaded.numbers):
            raise InputError(f"{source}: has no rows")
        typed, order = {}, np.arange(len(loaded.numbers))
        for name, column in loaded.columns.items():
            if name == loaded.ts:
                typed[name], order, faults = _times(loaded)
            elif _names_symbols(name, column):
                words, faults = columns.convert(column, values.text, object, "")
                typed[name] = pa.array([word or None for word in words], pa.string())
            elif name != loaded.date:
                found, faults = loaded.series(name)
                typed[name] = pa.array(found, from_pandas=True)
                if len(faults) > np.count_nonzero(found == found):
                    words, faults = columns.convert(column, values.text, object, "")
                    typed[name] = pa.array([word or None for word in words], pa.string())
            else:
                continue
            check(name, faults)
        return pa.table(typed).take(order)


def load(source: Source, options: InputOptions) -> Loaded:
    style = Style(options.timezone, options.date_order, options.time_of_day, options.decimal)
    container = source.container(options.encoding)
    if container == "json":
        return _load_json(source, options, style)
    sheet = stacked(open_sheet(source, container, options), joined=False)
    if not sheet.has_header:
        if len(options.columns) != len(sheet.names):
            raise Refusal("unknown_layout", f"has no header: name its {len(sheet.names)} columns with --columns")
        sheet.names[:] = options.columns
    names = [name for name in sheet.names if name]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise Refusal("ambiguous", f"has two columns named {values.shown(twice)}: rename one")
    chunks = list(sheet.chunks(_ROWS, names))
    found: dict[str, Column] = {
        name: pa.concat_arrays([chunk.table[name] for chunk in chunks]) if chunks else [] for name in names
    }
    ts, date = _time_columns(found)
    clocks = [name for name in (ts, date) if name]
    style = learn_style(sheet, style.under(date, ts), clocks, [name for name in names if name not in clocks])
    numbers = np.concatenate([np.empty(0, np.int64), *(chunk.numbers for chunk in chunks)])
    return Loaded(found, numbers, [reject for chunk in chunks for reject in chunk.rejects], style, ts, date)


def _load_json(source: Source, options: InputOptions, style: Style) -> Loaded:
    rows, numbers, rejects = [], [], []
    for line in (line for lines in json_lines(source, options, _ROWS) for line in lines):
        try:
            inside = events(line.value, options)
            if not all(isinstance(row, dict) for row in inside):
                raise Refusal("malformed", "is not a JSON object")
        except Refusal as refusal:
            rejects.append(Reject(refusal.reason, refusal.detail, line.offset, line.value))
        else:
            rows += inside
            numbers += [line.offset] * len(inside)
    found = {name: [row.get(name) for row in rows] for name in dict.fromkeys(name for row in rows for name in row)}
    return Loaded(found, np.array(numbers, np.int64), rejects, style, *_time_columns(found))


def _time_columns(found: dict[str, Column]) -> tuple[str | None, str | None]:
    """The columns of times and of dates. A column that only counts the rows is neither, whatever its name."""
    header = Header(name for name, column in found.items() if not _counts_rows(column))
    ts, date = header.find("$ts"), header.find("$date")
    return ts, None if date == ts else date


def _names_symbols(name: str, column: Column) -> bool:
    """Codes such as 000001 and 7203 are names. A column called `stock` or `asset` may just as well hold prices."""
    if plain(name) not in common("symbol"):
        return False
    return plain(name) not in ("stock", "asset") or any(re.fullmatch(r"0\d+", cell) for cell in columns.cells(column))


def _counts_rows(column: Column) -> bool:
    return len(column) > 0 and columns.numbers(column[:1], None).values[0] in (0, 1)


def _times(loaded: Loaded) -> tuple[pa.Array, Ints, Faults]:
    """The time column, the order of its rows, and its faults. Times that state no zone stay so without one."""
    found = loaded.times()
    ns, faults = found.ns, found.faults
    if (found.forms == DATE).all():
        typed = pa.array((ns // DAY).astype(np.int32), pa.date32())
    elif (found.forms == INSTANT).all():
        typed = pa.array(ns, pa.timestamp("ns", "UTC"))
    elif (found.forms != INSTANT).all() and (loaded.style.zone is None or not (ns % DAY).any()):
        typed = pa.array(ns, pa.timestamp("ns"))
    else:
        ns, faults = (ns, faults) if faults else columns.instants(found, loaded.style.zone)
        typed = pa.array(ns, pa.timestamp("ns", "UTC"))
    return typed, np.argsort(ns, kind="stable"), faults
