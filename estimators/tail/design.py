"""How the penalised tail models prepare their predictors, in the same way for a fit and for the live filter.

    z = clip((g(x) − centre) / deviation),   g(x) = asinh((x − origin) / unit) for a heavy-tailed column, else x

Volumes and variances span orders of magnitude, and a model that is exponential in them explodes on the first value
beyond its sample. asinh is a logarithm that accepts zero and negative values. Every constant comes from the fitted
sample and scales with the column, so z has no units.

Where a value is missing, the last one stands. Before a column's first value there is none, and z is 0, the centre.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from estimators.arrays import Floats, Floats32, Ints
from estimators.jit import kernel
from estimators.stored import stored
from estimators.tail.columns import source_rows
from estimators.tail.series import Series

_HEAVY_KURTOSIS = 7.0
_MOST_DEVIATIONS = 6.0
_DUPLICATE_CORRELATION = 0.9999
_FEWEST_DEPARTURES = 10
"""A column that leaves its median on fewer rows is constant for our purpose."""
_LATEST_ROWS = 200
"""A column with no value in this many last rows has stopped arriving, unless it has had gaps half as long."""

_COLUMN, _ORIGIN, _UNIT, _CENTRE, _DEVIATION, _LOW, _HIGH, _CARRIES, _WIDTH = range(9)


@stored("tail.design")
@dataclass(frozen=True, slots=True)
class Design:
    """The usable columns of `Series.x`, and the constants that standardise each."""

    names: tuple[str, ...]
    columns: Ints
    constants: Floats
    """For each column: its origin, unit, centre and deviation, and the least and the greatest z."""
    carries: bool = False
    """Whether the last value stands for a missing one. A fit that was stored without this takes the centre."""
    packed: Floats = field(init=False, repr=False, compare=False)
    """As `standardise` reads them."""

    def __post_init__(self) -> None:
        rows = np.column_stack([self.columns, self.constants, np.full(len(self), self.carries)])
        object.__setattr__(self, "packed", rows.ravel())

    @classmethod
    def of(cls, series: Series, candidates: Sequence[int], *, transform: bool = True) -> Self:
        """Learn from `series`, dropping the candidates that are constant, duplicated, too recent or discontinued.

        Without `transform`, columns are only standardised, and clipped to the range of the sample.
        """
        learned = {j: row for j in candidates if (row := _learn(series.x[:, j], transform)) is not None}
        names = tuple(series.names[j] for j in learned)
        constants = np.array(list(learned.values())).reshape(-1, 6)
        usable = cls(names, np.array(list(learned), np.int64), constants, carries=True)
        return usable.keep(_distinct(usable.matrix(series.x)))

    def __len__(self) -> int:
        return len(self.names)

    def keep(self, indices: Sequence[int] | Ints) -> Self:
        """Only these of its columns, so that a live filter pays for no more than the fit selected."""
        kept = np.asarray(indices, np.int64)
        return type(self)(tuple(self.names[j] for j in kept), self.columns[kept], self.constants[kept], self.carries)

    def matrix(self, x: Floats32) -> Floats:
        """Standardise every row of a `Series.x`."""
        if len(self) and x.shape[1] <= self.columns.max():
            raise ValueError(f"x has {x.shape[1]} columns, but the fit reads column {self.columns.max()} of it")
        z = np.empty((len(x), len(self)))
        _standardise_rows(np.ascontiguousarray(x, np.float32), self.packed, z)
        return z

    def lagged(self, x: Floats32) -> Floats:
        """Row t is what was known before loss t. Nothing was known before the first, so it has the centre."""
        return np.concatenate([np.zeros((min(len(x), 1), len(self))), self.matrix(x[:-1])])


@kernel
def standardise(x: Floats32, design: Floats, j: int, last: float) -> float:
    """Predictor j of a packed design, from one row of `Series.x`.

    Where it is missing, or the row is too short to hold it, this gives `last`: what it gave for the row before.
    """
    at = j * _WIDTH
    column = int(design[at + _COLUMN])
    value = np.float64(x[column]) if column < len(x) else math.nan
    if not math.isfinite(value):
        return last if design[at + _CARRIES] else 0.0
    if design[at + _UNIT] > 0.0:
        value = (value - design[at + _ORIGIN]) / design[at + _UNIT]
        value = math.copysign(math.log(abs(value) + math.sqrt(value * value + 1.0)), value)  # faster than math.asinh
    return min(max((value - design[at + _CENTRE]) / design[at + _DEVIATION], design[at + _LOW]), design[at + _HIGH])


@kernel
def _standardise_rows(x: Floats32, design: Floats, z: Floats) -> None:
    for t in range(len(x)):
        row = x[t]
        for j in range(z.shape[1]):
            z[t, j] = standardise(row, design, j, z[t - 1, j] if t else 0.0)


def absence(column: Floats32) -> str | None:
    """Why a column has too little for a fit, if it has."""
    known = np.flatnonzero(np.isfinite(column))
    if not len(known):
        return "has no value"
    if 2 * known[0] > len(column):
        return f"has no value in the first {known[0]:,} of {len(column):,} rows"
    if (age := len(column) - 1 - known[-1]) >= max(_LATEST_ROWS, 2 * np.diff(known).max(initial=0)):
        return f"has no value in the last {age:,} rows"
    return None


def _learn(column: Floats32, transform: bool) -> tuple[float, ...] | None:
    """One column's constants, or None if it is of no use."""
    values = column.astype(np.float64)
    if not len(values) or not np.isfinite(values).all():
        if absence(column):
            return None
        sources = source_rows(values)
        values = values[sources[sources >= 0]]
    median = _middle(values)
    departures = np.abs(values - median)
    departures = departures[departures > 1e-6 * abs(median)]  # anything less is float32's rounding
    if len(departures) < _FEWEST_DEPARTURES:
        return None
    origin = unit = 0.0
    if transform and _kurtosis(values) > _HEAVY_KURTOSIS:
        # A size is measured from zero, in a unit small enough that its usual values are on the logarithmic part.
        is_size = values.min() >= 0.0
        origin, unit = (0.0, _middle(values[values > 0.0]) / 2) if is_size else (median, _middle(departures))
        values = np.arcsinh((values - origin) / unit)
    centre, deviation = float(values.mean()), float(values.std())
    most = _MOST_DEVIATIONS if transform else math.inf
    low, high = (values.min() - centre) / deviation, (values.max() - centre) / deviation
    return origin, unit, centre, deviation, max(low, -most), min(high, most)


def _middle(values: Floats) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _kurtosis(values: Floats) -> float:
    squares = np.square(values - values.mean())
    return float(np.square(squares / squares.mean()).mean())


def _distinct(z: Floats) -> list[int]:
    """The columns that repeat no earlier one."""
    products = z.T @ z
    norms = np.sqrt(np.diag(products))
    repeats = np.abs(products) > _DUPLICATE_CORRELATION * np.outer(norms, norms)
    return np.flatnonzero(~np.tril(repeats, -1).any(axis=1)).tolist()
