"""Tables with a set of columns for each ticker, as tables with a column of symbols."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from stream.inputs.files.delimited import Chunk
from stream.inputs.files.sheets import Sheet
from stream.inputs.formats.names import common, plain

_PAIR = re.compile(r"\('(.+)', '(.+)'\)")
_FIELD = r"(?:adj[ _.]?)?close|open|high|low|volume|adjusted"
_JOINED = (re.compile(rf"({_FIELD})[ _.](.+)", re.I), re.compile(rf"(.+?)[ _.]({_FIELD})", re.I))
_BAR = ("open", "high", "low", "close")


def stacked(sheet: Sheet, joined: bool) -> Sheet:
    """The sheet, with a row for each ticker if its names pair fields with tickers.

    pandas writes such pairs as tuples. With `joined`, names like `Close_SPY` and `SPY.Close` count too.
    """
    for pattern in (_PAIR, *_JOINED * (joined and not _has_prices(sheet))):
        pairs = {name: found.groups() for name in sheet.names if (found := pattern.fullmatch(name))}
        for field, ticker in ((0, 1), (1, 0)):
            columns: dict[str, dict[str, str]] = {}
            for name, pair in pairs.items():
                columns.setdefault(pair[ticker], {})[pair[field]] = name
            fields = {plain(each) for own in columns.values() for each in own}
            alike = len({frozenset(own) for own in columns.values()}) == 1
            quoted = not {"bid", "ask"}.isdisjoint(map(plain, columns))
            if alike and not quoted and ("close" in fields if pattern is _PAIR else fields.issuperset(_BAR)):
                return Stacked(sheet, columns)
    return sheet


def _has_prices(sheet: Sheet) -> bool:
    return any(plain(name) in common(field) for name in sheet.names for field in ("symbol", "price", "bid", "close"))


class Stacked:
    """Each row becomes one for each ticker that has a value in it."""

    has_header = True
    symbol: str | None = None

    def __init__(self, sheet: Sheet, columns: dict[str, dict[str, str]]) -> None:
        self._sheet, self._columns, self.points_may_group = sheet, columns, sheet.points_may_group
        self._own = [name for own in columns.values() for name in own.values()]
        self._shared = [name for name in sheet.names if name and name not in self._own]
        self.names = [*self._shared, "symbol", *next(iter(columns.values()))]

    def chunks(self, rows: int, wanted: list[str]) -> Iterator[Chunk]:
        tickers = len(self._columns)
        for table, numbers, rejects in self._sheet.chunks(rows, self._shared + self._own):
            filled = np.column_stack([_filled(table, own) for own in self._columns.values()])
            row, ticker = np.divmod(np.flatnonzero(filled), tickers)
            found = []
            for name in wanted:
                if name in self._shared:
                    found.append(table[name].take(row))
                elif name == "symbol":
                    found.append(pa.array(list(self._columns)).take(ticker))
                else:
                    parts = [table[own[name]] for own in self._columns.values()]
                    if len({part.type for part in parts}) > 1:
                        parts = [part.cast(pa.float64(), safe=False) for part in parts]
                    found.append(pa.concat_arrays(parts).take(ticker * len(table) + row))
            yield Chunk(pa.record_batch(found, wanted), numbers[row], rejects)


def _filled(table: pa.RecordBatch, columns: dict[str, str]) -> np.ndarray:
    prices = [table[name] for field, name in columns.items() if plain(field) != "volume"]
    return ~np.all([pc.is_null(each, nan_is_null=True).to_numpy(zero_copy_only=False) for each in prices], axis=0)
