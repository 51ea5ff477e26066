"""The table of splits and dividends: a row for each, with its symbol and its ex-date."""

import functools
import math
import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

from operators.market.actions import Action
from stream.base.errors import InputError
from stream.inputs.batch import Refusal
from stream.inputs.cells import columns, values
from stream.inputs.cells.times import DAY, parse_time
from stream.inputs.files.sources import find_sources
from stream.inputs.files.table import Loaded, load
from stream.inputs.formats.names import Header
from stream.inputs.formats.options import InputOptions

_COLUMNS = {
    "symbol": "$symbol",
    "date": "exdate|exdividenddate|$date|$ts",
    "split": "split|splits|stocksplits|splitratio|splitfactor",
    "dividend": "dividend|dividends|cashdividend|divcash",
}
_RATIO = re.compile(r"(?i)([\d.,]+)\s*(?::|/|-?\s*for\s*-?)\s*([\d.,]+)")


def read_actions(path: Path, options: InputOptions) -> dict[str, tuple[Action, ...]]:
    """Each symbol's, oldest first. A row that cannot be read is an InputError, since it would show as a loss."""
    found: dict[str, dict[int, Action]] = defaultdict(dict)
    for source in find_sources([path]):
        with source.blamed():
            # The ticks' layout says nothing of this table's.
            loaded = load(source, InputOptions(date_order=options.date_order, encoding=options.encoding))
            cells = _cells(loaded)
        if loaded.rejects:
            raise InputError(f"{source}, line {loaded.rejects[0].offset}: {loaded.rejects[0].detail}")
        decimal = loaded.style.decimal or options.decimal
        parsers: dict[str, Callable[[Any], Any]] = {
            "symbol": functools.partial(values.symbol, longest=options.max_symbol_length),
            "date": functools.partial(_day, date_order=loaded.style.date_order),
            "split": functools.partial(_split, decimal=decimal),
            "dividend": functools.partial(_amount, decimal=decimal),
        }
        for row, line in enumerate(loaded.numbers.tolist()):
            parsed: list[Any] = []
            for name, parse in parsers.items():
                try:
                    parsed.append(parse(cells[name][row]))
                except Refusal as refusal:
                    raise InputError(f"{source}, line {line}: {name}: {refusal.detail}") from None
            symbol, day, split, dividend = parsed
            earlier = found[symbol].get(day, Action(day))
            if split != 1 and earlier.split != 1:
                raise InputError(f"{source}, line {line}: {values.shown(symbol)} already has a split on that date")
            found[symbol][day] = Action(day, earlier.split * split, earlier.dividend + dividend)
    return {symbol: tuple(own[day] for day in sorted(own) if own[day] != Action(day)) for symbol, own in found.items()}


def _cells(loaded: Loaded) -> dict[str, list[Any]]:
    header = Header(loaded.columns)
    names = {name: header.find(spellings) for name, spellings in _COLUMNS.items()}
    if not (names["symbol"] and names["date"] and (names["split"] or names["dividend"])):
        raise Refusal("missing_field", "needs the columns symbol and date, and split or dividend or both")
    cells: dict[str, list[Any]] = {name: [None] * len(loaded.numbers) for name in names}
    for name, column in names.items():
        if column:
            distinct, places = columns.distinct(loaded.columns[column])
            cells[name] = [distinct[place] for place in places.tolist()]
    return cells


def _day(value: Any, date_order: str | None) -> int:
    """The date as it is written, whatever time and zone follow it."""
    date = re.match(r"\d{4}-\d\d-\d\d", values.text(value))
    return parse_time(date[0] if date else values.text(value), date_order)[0] // DAY


def _split(value: Any, decimal: str | None) -> float:
    """Empty or 0 is none."""
    if ratio := _RATIO.fullmatch(values.text(value)):
        new, old = _amount(ratio[1], decimal), _amount(ratio[2], decimal)
        if not (new and old):
            raise Refusal("bad_number", f"{values.shown(ratio[0])} is not new shares for old, like 4:1")
        return new / old
    return _amount(value, decimal) or 1.0


def _amount(value: Any, decimal: str | None) -> float:
    number = values.number(value, decimal)
    if number is None or math.isnan(number):
        return 0.0
    if not 0 <= number < math.inf:
        raise Refusal("bad_number", f"{values.shown(values.text(value))} is not a number from 0 up")
    return number
