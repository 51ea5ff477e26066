"""From a table of prices, returns or losses to the series that tail models take, with what was done about its gaps."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.tail import Series
from estimators.tail.columns import source_rows
from estimators.tail.series import BOOK
from operators.features import covariates, predictors
from stream.base.errors import InputError
from stream.fit.request import Request, listed
from stream.fit.sheet import SESSION, Sheet, counted, some
from stream.inputs.formats.names import plain

THRESHOLD_WINDOW = 250
USUAL_NAMES = {
    "losses": ("loss",),
    "returns": ("return", "returns", "ret", "log_return"),
    "prices": ("adj close", "adj_close", "close", "price"),
}
_ADJUSTED = re.compile(r"(?<!un)adj(usted)?(close|price|prc)|(close|price)adj(usted)?$|(?<!un)adjusted$")
_LEAST_SPLIT, _SPLIT_OVER_USUAL = 0.38, 15
"""Three for two is a log move of 0.41."""
BAR_COLUMNS = ("loss", "threshold", "slot", "opening", "span", "position")


class EmptyCells(NamedTuple):
    """One predictor's, on the rows that have a loss."""

    filled: int
    leading: int
    """Those before its first value."""
    age: int | None
    """How many rows too old the value behind the next forecast is. None if there is none."""
    as_of: str | None
    """Where that value is from."""


@dataclass(frozen=True, slots=True)
class Losses:
    """One column's losses, with their predictors and thresholds."""

    sheet: Sheet
    kind: str
    """Whether the column holds prices, returns or losses."""
    column: str
    rows: Ints
    """The sheet's row for each of the series'."""
    series: Series
    threshold_window: int | None
    """0 for a fixed threshold, and None for the monitor's own."""
    own_predictors: bool
    """They are the monitor's, of which it is usual for some to be empty."""
    empty_cells: dict[str, EmptyCells]
    """Of the predictors that have any."""

    @classmethod
    def of(cls, request: Request, sheet: Sheet) -> Self:
        sheet = sheet.series(request.symbol)
        kind, column = _target(request, sheet)
        loss = _losses(sheet, kind, column)
        rows = np.flatnonzero(~np.isnan(loss))
        if not len(rows):
            raise sheet.error(f"column {column} gives no losses")
        from_replay = column == "loss" and all(name in sheet for name in BAR_COLUMNS)
        own_predictors = from_replay and request.predictors is None
        names = _predictors(request, sheet, column, own_predictors)
        x, empty_cells = _lagged(sheet, rows, names, 1 if request.lag is None else request.lag)
        series = Series.of(loss[rows], x, names)
        if from_replay:
            series = _with_bars(series, sheet, rows)
        if own_predictors:
            split = sum(name in predictors.NAMES for name in names)
            series = replace(series, predictors=series.predictors[:split], covariates=series.covariates[split:])
        if from_replay and all(name in sheet for name in BOOK):
            book = np.column_stack([sheet.numbers(name)[rows] for name in BOOK]).astype(np.float32)
            series = replace(series, x=np.column_stack([series.x, book]), names=(*series.names, *BOOK))
        window = THRESHOLD_WINDOW if request.threshold_window is None and not from_replay else request.threshold_window
        return cls(sheet, kind, column, rows, _with_threshold(series, window), window, own_predictors, empty_cells)

    def __str__(self) -> str:
        where = self.sheet.describe(self.rows[0], self.rows[-1])
        return f"{len(self.series):,} losses from the column {self.column} of {where}"

    def notes(self) -> Iterator[str]:
        """On the rows that have no loss, and on values that do not look like what they were said to be."""
        sheet, column, loss = self.sheet, self.column, self.series.loss
        if self.kind == "returns" and (loss < 0).all():
            yield f"Every value of {column} is positive. If they are prices, give --prices."
        jumps = np.abs(loss) > max(_LEAST_SPLIT, _SPLIT_OVER_USUAL * float(np.median(np.abs(loss))))
        if self.kind == "prices" and jumps.any():
            places = some([sheet.place(int(row)) for row in self.rows[jumps]], 3)
            yield f"{column} moves as it would in a split at {places}. That is taken as real, so check the prices."
        known = np.flatnonzero(~np.isnan(sheet.numbers(column)))
        if empty := len(sheet) - len(known):
            yield f"Left out: {counted(empty, 'row')} with no value of {column}."
        if self.kind != "prices":
            return
        skipped = np.where(np.isin(known[1:], self.rows), np.diff(known) - 1, 0)
        if skipped.any():
            longest = f"{counted(int(skipped.max()), 'row')} before {sheet.place(int(known[1 + skipped.argmax()]))}"
            yield f"A loss across empty rows runs from the last price, as one row's. The longest gap is {longest}."
        if breaks := len(known) - 1 - len(self.rows):
            yield f"Left out: {counted(breaks, 'move')} across a break in trading."


def _target(request: Request, sheet: Sheet) -> tuple[str, str]:
    """Whether the column holds prices, returns or losses, and which it is."""
    given = [(kind, name) for kind in USUAL_NAMES if (name := getattr(request, kind)) is not None]
    if len(given) > 1:
        raise sheet.error("give only one of --prices, --returns and --losses")
    for kind, name in given:
        return kind, sheet.column(name, f"--{kind}")
    adjusted = [name for name in sheet.numeric() if _ADJUSTED.search(plain(name))]
    for kind, names in USUAL_NAMES.items():
        if found := (adjusted[0] if kind == "prices" and len(adjusted) == 1 else sheet.find(*names)):
            return kind, found
    choices = some(sheet.numeric() or sheet.table.column_names)
    other = "" if sheet.step() is None else ", or give --ticks if it holds trades, quotes or bars"
    raise sheet.error(f"name the column to model with --prices, --returns or --losses, from {choices}{other}")


def _losses(sheet: Sheet, kind: str, column: str) -> Floats:
    """For each row, or NaN. After rows with no price, the loss runs from the last price before them."""
    values = sheet.numbers(column)
    if kind != "prices":
        return values if kind == "losses" else -values
    sheet.require(column, values, values > 0, "a price must be positive: for returns, give --returns")
    loss, priced = np.full(len(values), np.nan), np.flatnonzero(~np.isnan(values))
    loss[priced[1:]] = -np.diff(np.log(values[priced]))
    if SESSION in sheet:
        loss[priced[1:][np.diff(sheet.numbers(SESSION)[priced]) != 0]] = np.nan
    return loss


def _predictors(request: Request, sheet: Sheet, column: str, own: bool) -> list[str]:
    if own:
        return [name for name in (*predictors.NAMES, *covariates.NAMES) if name in sheet]
    if request.predictors == "all":
        return [name for name in sheet.numeric() if name != column]
    wanted = listed(request.predictors) if request.predictors not in (None, "none") else []
    return list(dict.fromkeys(sheet.column(name, "--predictors") for name in wanted))


def _lagged(sheet: Sheet, rows: Ints, names: list[str], lag: int) -> tuple[Floats, dict[str, EmptyCells]]:
    """The series' `x`, whose row t helps to forecast loss t + 1, which is a lag of one.

    A cell is left empty for the models to fill, unless a row that has no loss brought a newer value.
    """
    x, empty_cells = np.full((len(rows), len(names)), np.nan), {}
    taken = np.arange(len(rows)) + 1 - lag
    within = (taken >= 0) & (taken < len(rows))
    for index, name in enumerate(names):
        values = sheet.numbers(name)
        sheet.require(name, values, np.abs(values) < 1e38, "a predictor must be under 1e38: rescale it")
        sources = source_rows(values)[rows]
        x[within, index] = np.where(np.diff(sources, prepend=-1) > 0, values[sources], np.nan)[taken[within]]
        if empty := int((sources != rows).sum()):
            leading, last = int((sources < 0).sum()), int(np.clip(taken[-1], 0, len(rows) - 1))
            source = int(sources[last])
            latest = (int(rows[last]) - source, sheet.place(source)) if source >= 0 else (None, None)
            empty_cells[name] = EmptyCells(empty - leading, leading, *latest)
    return x, empty_cells


def _with_bars(series: Series, sheet: Sheet, rows: Ints) -> Series:
    """With what a replay knew of each bar. It has no threshold for the next, so the last stands."""
    threshold, slot, opening, span, position = (sheet.numbers(name)[rows] for name in BAR_COLUMNS[1:])
    series = replace(series, threshold=threshold, next_threshold=float(threshold[-1]))
    return replace(series, slot=slot.astype(np.int64), opening=opening > 0, span=span, position=position)


def _with_threshold(series: Series, window: int | None) -> Series:
    if window == 0:
        return replace(series, threshold=np.full(len(series), np.nan), next_threshold=np.nan)
    try:
        return series if window is None else series.with_threshold(window)
    except ValueError as error:
        raise InputError(f"--threshold-window: {error}. Give 0 for a fixed threshold") from None
