"""The user's table: finding its columns, and putting its rows in order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from estimators.arrays import Bools, Floats, Ints
from operators.market.calendar import DAY, Calendar, within
from operators.market.ticks import SECOND
from stream.base.errors import InputError
from stream.inputs.formats.names import common, plain

TIME_NAMES = ("start", "time", "ts", "timestamp", "datetime", "date")
SESSION = "@session"


@dataclass(frozen=True, slots=True)
class Sheet:
    """The table that a model is fitted to, and where it came from."""

    source: str
    table: pa.Table
    time: str | None
    """The column of dates or times, if there is one."""
    notes: tuple[str, ...] = ()
    """What the user should know of how the data was read."""

    @classmethod
    def of(cls, source: str, table: pa.Table, time: str | None = None, notes: tuple[str, ...] = ()) -> Self:
        sheet = cls(source, table, None, notes)
        dated = [f.name for f in table.schema if pa.types.is_timestamp(f.type) or pa.types.is_date(f.type)]
        if time is None:
            return replace(sheet, time=sheet.find(*TIME_NAMES, among=dated) or next(iter(dated), None))
        if (time := sheet.column(time, "--time")) not in dated:
            try:
                times = table[time].cast(pa.string()).cast(pa.timestamp("ns"))
            except pa.ArrowException:
                raise sheet.error(f"--time {time}: its values must be like 2024-03-01 or 2024-03-01T09:30") from None
            table = table.set_column(table.column_names.index(time), time, times)
        return cls(source, table, time, notes)

    def __len__(self) -> int:
        return len(self.table)

    def __contains__(self, name: str) -> bool:
        return name in self.table.column_names

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.source}: {problem}")

    def find(self, *names: str, among: Sequence[str] | None = None) -> str | None:
        """The first of `names` that is a column, in any case, or else with any punctuation."""
        columns = self.table.column_names if among is None else among
        folded = {column.casefold(): column for column in columns} | {column: column for column in columns}
        spelt = {plain(column): column for column in reversed(columns) if plain(column)}
        exact = (folded.get(name) or folded.get(name.casefold()) for name in names)
        return next(filter(None, [*exact, *(spelt.get(plain(name)) for name in names)]), None)

    def column(self, name: str, flag: str) -> str:
        if (found := self.find(name)) is None:
            raise self.error(f"{flag} {name}: no such column among {some(self.table.column_names)}")
        return found

    def numeric(self) -> list[str]:
        return [field.name for field in self.table.schema if pa.types.is_floating(field.type)]

    def numbers(self, name: str) -> Floats:
        """With NaN where a cell is empty."""
        try:
            values = self.table[name].cast(pa.float64()).to_numpy()
        except pa.ArrowException as error:
            raise self.error(f"column {name} must hold numbers: {error}") from None
        self.require(name, values, ~np.isinf(values), "must be finite")
        return values

    def require(self, name: str, values: Floats, good: Bools, rule: str) -> None:
        for row in np.flatnonzero(~good & ~np.isnan(values))[:1]:
            raise self.error(f"{name} is {values[row]:g} at {self.place(int(row))}, and {rule}")

    def place(self, row: int) -> str:
        if self.time is None:
            return f"row {row + 1}"
        moment = str(np.datetime64(int(self.times()[row]), "ns").astype("datetime64[s]"))
        return f"{moment}Z" if self.zoned else moment.removesuffix("T00:00:00")

    def describe(self, first: int, last: int) -> str:
        return ", ".join([self.source, *self.symbols(), f"{self.place(first)} to {self.place(last)}"])

    @property
    def zoned(self) -> bool:
        """Whether its times are instants, and not the readings of some local clock."""
        return self.time is not None and getattr(self.table[self.time].type, "tz", None) is not None

    def times(self) -> Ints:
        return self.table[self.time].to_numpy().astype("datetime64[ns]").view(np.int64)

    def stamps(self) -> pa.Array:
        """Each row's date or time, no finer than it needs to be, or else its number from 1."""
        if self.time is None:
            return pa.array(np.arange(1, len(self) + 1))
        times = self.times()
        if not self.zoned and not (times % DAY).any():
            return pa.array(times.view("datetime64[ns]").astype("datetime64[D]"))
        zone = self.table[self.time].type.tz if self.zoned else None
        exact = pa.array(times, pa.timestamp("ns", zone))
        return exact if (times % SECOND).any() else exact.cast(pa.timestamp("s", zone))

    def step(self) -> int | None:
        """The usual time between rows, where it is well under a day."""
        gaps = np.diff(np.unique(self.times())) if self.time else np.empty(0)
        return int(usual) if len(gaps) and (usual := np.sort(gaps)[len(gaps) // 2]) < DAY / 2 else None

    @property
    def symbol_column(self) -> str | None:
        words = [field.name for field in self.table.schema if pa.types.is_string(field.type)]
        repeats = self.time is not None and pc.count_distinct(self.table[self.time]).as_py() < len(self)
        return self.find("symbol", "ticker") or (self.find(*common("symbol"), among=words) if repeats else None)

    def symbols(self) -> list[str]:
        column = self.symbol_column
        return sorted(pc.unique(self.table[column].cast(pa.string())).drop_null().to_pylist()) if column else []

    def where(self, column: str, value: str) -> Self:
        return replace(self, table=self.table.filter(pc.equal(self.table[column].cast(pa.string()), value)))

    def in_hours(self, calendar: Calendar) -> Self:
        """The rows of trading hours, each with the number of its session."""
        if not self.zoned:
            raise self.error("its times state no zone, and so cannot be held to trading hours: pass --timezone")
        times = self.times()
        sessions = calendar.sessions(times.min(), times.max())
        breaks = np.setdiff1d(sessions[:, 0], sessions[:, 1])
        table = self.table.append_column(SESSION, pa.array(breaks.searchsorted(times, "right")))
        kept = table.filter(within(sessions, times))
        note = f"{len(table) - len(kept):,} rows are outside trading hours, and are left out."
        if not len(kept):
            raise self.error("no row is within trading hours: check --timezone, --hours and --calendar")
        return replace(self, table=kept, notes=(*self.notes, note))

    def series(self, symbol: str | None) -> Self:
        """One symbol's rows, oldest first."""
        sheet, symbols = self, self.symbols()
        if symbols and (symbol is not None or len(symbols) > 1):
            if symbol is None or symbol not in symbols:
                raise self.error(f"choose a symbol with --symbol, from {some(symbols)}")
            sheet = self.where(self.symbol_column or "", symbol)
        elif symbol is not None:
            raise self.error(f"--symbol {symbol}: it has no column of symbols to choose from")
        if self.time is None:
            return replace(sheet, notes=(*sheet.notes, "No column of dates was found: rows are taken as oldest first."))
        if missing := sheet.table[self.time].null_count:
            raise self.error(f"{missing:,} rows have no {self.time}: remove them")
        sheet = replace(sheet, table=sheet.table.sort_by(self.time))
        for row in np.flatnonzero(np.diff(sheet.times()) == 0)[:1]:
            raise self.error(
                f"two rows are at {sheet.place(int(row))}: keep one, or give --ticks for trades and quotes"
            )
        return sheet


def counted(count: int, noun: str) -> str:
    """Such as "1 row" and "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def some(names: Sequence[str], most: int = 14) -> str:
    """The first few names, for an error's message."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
