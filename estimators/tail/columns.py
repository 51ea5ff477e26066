"""A table of predictors as users have it: with names of its own, and with empty cells."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from estimators.arrays import Floats, Floats32, Ints


class Gaps(NamedTuple):
    """The empty cells of one column."""

    filled: int
    """Those that take the last value before them."""
    leading: int
    """Those before the first value. Nothing is carried backward, so they count as the mean of the fitted sample."""
    age: int
    """Rows since the last value."""

    @classmethod
    def of(cls, column: Floats32) -> Self:
        """A column with no value is all `leading`."""
        known = np.flatnonzero(np.isfinite(column))
        if not len(known):
            return cls(0, len(column), len(column))
        return cls(len(column) - int(known[0]) - len(known), int(known[0]), len(column) - 1 - int(known[-1]))


def source_rows(column: Floats | Floats32) -> Ints:
    """For each row, the last one up to it that has a value, or −1.

    >>> source_rows(np.array([np.nan, 5.0, np.nan, 7.0])).tolist()
    [-1, 1, 1, 3]
    """
    return np.maximum.accumulate(np.where(np.isfinite(column), np.arange(len(column)), -1))


def last_known(x: Floats32) -> Floats32:
    """Each column's last value. Where it has none, that is an empty cell."""
    return x[-1 - np.isfinite(x)[::-1].argmax(axis=0), np.arange(x.shape[1])]


def named_table(x: Any, names: Sequence[str] | None) -> tuple[Floats32, tuple[str, ...]]:
    """The values of an array, a data frame or one column, under `names`, or else its own, or else x0, x1 and so on."""
    own = list(getattr(x, "column_names", getattr(x, "columns", ())))
    if own and len(set(own)) == len(own):
        table = np.column_stack([_numbers(x[name], f"column {name!r} of x") for name in own])
    else:
        table, own = _numbers(x, "x"), own or [getattr(x, "name", None)]
    table = np.ascontiguousarray(table[:, None] if table.ndim == 1 else table)
    if table.ndim != 2:
        raise ValueError(f"x must be one column or a table, but it has shape {table.shape}")
    if names is None:
        # pandas numbers the columns that have no name, and polars names them "".
        unnamed = all(name in (None, "") or isinstance(name, int | np.integer) for name in own)
        names = [f"x{j}" for j in range(table.shape[1])] if unnamed else [str(name) for name in own]
        if len(set(names)) < len(names):
            raise ValueError(f"x has two columns named {max(names, key=names.count)!r}: drop one, or give names")
    return table, tuple(names)


def _numbers(values: Any, what: str) -> Floats32:
    array = np.asarray(values)
    if array.dtype.kind in "mM":
        raise ValueError(f"{what} holds times, and predictors must be numbers: drop it, or make it the index")
    try:
        return array.astype(np.float32, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must hold numbers, with NaN for an empty cell: {error}") from None
