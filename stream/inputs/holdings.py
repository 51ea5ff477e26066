"""Holdings, from a table or from Kafka records: rows of portfolio, symbol, quantity and perhaps ts."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from operators.market.ticks import LONG_AGO
from operators.portfolio.holdings import Holding, check_name, check_quantity
from stream.base.errors import InputError
from stream.inputs.batch import Faults, Refusal, Reject
from stream.inputs.cells import columns, values
from stream.inputs.cells.times import DATE, INSTANT, NAIVE, Style
from stream.inputs.files.sources import find_sources
from stream.inputs.files.table import Loaded, load
from stream.inputs.formats.names import Header
from stream.inputs.formats.options import InputOptions
from stream.inputs.payloads.frames import Schemas
from stream.inputs.records.values import objects_of

UNNAMED = "book"
"""The portfolio of a table that has no column for one."""

_COLUMNS = {
    "portfolio": "portfolio|book|account|strategy|fund",
    "symbol": "$symbol",
    "quantity": "quantity|qty|position|shares|units|contracts|holding|size",
    "side": "side|direction|longshort",
}
_SIDES = {"long": 1, "l": 1, "buy": 1, "b": 1, "short": -1, "s": -1, "sell": -1}
_NOT_READ = "currency|ccy", "multiplier|contractsize"
_SHOWN = 10
_KEYS = ("portfolio", "symbol", "quantity", "side", "ts")


class Rows(NamedTuple):
    """What was read, in the order in which it was written."""

    holdings: list[Holding]
    offsets: list[int]
    """Each one's line, or its record's offset."""
    rejects: list[Reject]
    spoiled: set[tuple[str, str] | None]
    """The portfolio and symbol of each rejected row. None where even those could not be read."""
    notes: list[str]
    """What its author should hear of a table that was read."""

    def faults(self) -> list[str]:
        """The first few rejected rows and the notes, in sentences."""
        shown = [f"A row of holdings was rejected: {reject.detail}" for reject in self.rejects[:_SHOWN]]
        more = [f"{len(self.rejects) - _SHOWN:,} more rows of holdings were rejected"] * (len(self.rejects) > _SHOWN)
        return [*shown, *more, *self.notes]


def read_holdings(path: Path, options: InputOptions) -> Rows:
    """Raises InputError where there is no good row, since an empty book would pass for one with no risk."""
    found = Rows([], [], [], set(), [])
    # The ticks' layout says nothing of this table's.
    shared = {name: getattr(options, name) for name in ("timezone", "date_order", "encoding", "decimal")}
    for source in find_sources([path]):
        with source.blamed():
            loaded = load(source, InputOptions(**shared))
            rows, header = _rows(loaded, options), Header(loaded.columns)
            for column in filter(None, map(header.find, _NOT_READ)):
                found.notes.append(
                    f"{source}: the column {column!r} is not read: set it for each symbol in the settings"
                )
        found.holdings.extend(rows.holdings)
        found.offsets.extend(rows.offsets)
        found.spoiled.update(rows.spoiled)
        found.rejects.extend(bad._replace(detail=f"{source}, line {bad.offset}: {bad.detail}") for bad in rows.rejects)
    if not found.holdings:
        raise InputError(found.rejects[0].detail if found.rejects else f"{path}: has no rows")
    (portfolio, symbol, _), count = Counter((*row[:2], row.ts) for row in found.holdings).most_common(1)[0]
    if count > 1:
        twice = f"{count} rows give {symbol!r} in {portfolio!r} at the same time"
        found.notes.append(f"{path}: {twice}, and the last replaces the others: add lots up in one row")
    return found


def decode_holdings(records: Sequence[Any], options: InputOptions, schemas: Schemas | None = None) -> Rows:
    """The rows in Kafka records. Never raises."""
    rows, origins, rejects = objects_of(records, options, schemas)
    table = {key: [row.get(key) for row in rows] for key in _KEYS}
    style = Style(options.timezone, options.date_order, None, options.decimal)
    found = _rows(Loaded(table, np.arange(len(rows)), [], style, "ts", None), options)
    rejects += [Reject(bad.reason, bad.detail, *origins[bad.offset]) for bad in found.rejects]
    offsets = [origins[row][0] for row in found.offsets]
    return found._replace(offsets=offsets, rejects=sorted(rejects, key=lambda reject: reject.offset))


def _rows(loaded: Loaded, options: InputOptions) -> Rows:
    header, count = Header(loaded.columns), len(loaded.numbers)
    names = {field: header.find(spellings) for field, spellings in _COLUMNS.items()}
    if not (names["symbol"] and names["quantity"]):
        raise Refusal("missing_field", "needs the columns symbol and quantity, and may have portfolio and ts")
    parsers = {
        "portfolio": _portfolio,
        "symbol": lambda cell: values.symbol(_given(cell), options.max_symbol_length),
        "quantity": lambda cell: _quantity(cell, loaded.style.decimal),
        "side": _side,
    }
    cells: dict[str, list[Any]] = {"portfolio": [UNNAMED] * count, "side": [None] * count}
    faults: dict[str, Faults] = {}
    for field, name in names.items():
        if name:
            parsed, faults[field] = columns.convert(loaded.columns[name], parsers[field], object, None)
            cells[field] = parsed.tolist()
    cells["ts"], faults["ts"] = _times(loaded)

    found = Rows([], [], list(loaded.rejects), {None} if loaded.rejects else set(), [])
    for row, (line, portfolio, symbol, quantity, side, ts) in enumerate(
        zip(loaded.numbers.tolist(), *(cells[key] for key in _KEYS), strict=True)
    ):
        fault = next(((field, bad[row]) for field, bad in faults.items() if row in bad), None)
        if not fault and side == 1 and quantity < 0:
            fault = "side", Refusal("ambiguous", "is long, and the quantity is negative")
        if fault:
            found.rejects.append(Reject(fault[1].reason, f"{fault[0]}: {fault[1].detail}", line))
            found.spoiled.add((portfolio, symbol) if portfolio and symbol else None)
        else:
            found.holdings.append(Holding(portfolio, symbol, side * abs(quantity) if side else quantity, ts))
            found.offsets.append(line)
    found.rejects.sort(key=lambda reject: reject.offset)
    return found


def _times(loaded: Loaded) -> tuple[list[int], Faults]:
    """A row with no time holds from the start, and one with only a date from the start of that day."""
    if loaded.ts is None or not len(loaded.numbers):
        return [LONG_AGO] * len(loaded.numbers), {}
    times = loaded.times()
    forms = np.where(times.forms == DATE, NAIVE if loaded.style.zone else INSTANT, times.forms)
    ns, faults = columns.instants(times._replace(forms=forms), loaded.style.zone)
    if faults:
        blank = np.ones(len(ns), np.bool_)
        for name in filter(None, (loaded.ts, loaded.date)):
            blank &= columns.convert(loaded.columns[name], lambda cell: not values.text(cell), bool)[0]
        ns, faults = np.where(blank, LONG_AGO, ns), {row: fault for row, fault in faults.items() if not blank[row]}
    return ns.tolist(), faults


def _given(cell: Any) -> Any:
    if not values.text(cell):
        raise Refusal("missing_field", "there is none")
    return cell


def _portfolio(cell: Any) -> str:
    if isinstance(cell, bool | list | dict):
        raise Refusal("bad_symbol", f"{values.shown(cell)} is not a name")
    try:
        return check_name(values.text(_given(cell)))
    except ValueError as error:
        raise Refusal("bad_symbol", f"{values.shown(values.text(cell))} {error}") from None


def _quantity(cell: Any, decimal: str | None) -> float:
    number = values.number(_given(cell), decimal)
    try:
        return check_quantity(math.nan if number is None else number)
    except ValueError as error:
        raise Refusal("bad_number", f"{values.shown(values.text(cell))} {error}") from None


def _side(cell: Any) -> int | None:
    if (word := values.text(cell).lower()) and word not in _SIDES:
        raise Refusal("malformed", f"{values.shown(word)} is neither long nor short")
    return _SIDES.get(word)
