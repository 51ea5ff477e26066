"""Arrays with a row for each symbol, so that one kernel call can serve them all.

A symbol's stored state lies in its rows: each of its arrays is swapped for a view. So a checkpoint of the symbol alone
is always current, and the table itself is never stored.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike


class Column:
    """One of a table's arrays. `rows` is replaced as it grows, and is zero where nothing has been put."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows = rows
        self._shared: dict[int, tuple[object, str]] = {}

    def put(self, row: int, value: ArrayLike) -> Any:
        """Fill a row from its start, widening the column if need be, and return a view of what was filled."""
        value = np.asarray(value)
        if value.ndim and len(value) > self.rows.shape[1]:
            self.resize(len(self.rows), len(value) + self.rows.shape[1] // 8)
        view = self._view(row, value)
        _copy(value, view)
        return view

    def share(self, row: int, owner: object, field: str) -> None:
        """Move the array in a field of `owner` into a row, and leave a view in its place."""
        self._shared.pop(row, None)
        setattr(owner, field, self.put(row, getattr(owner, field)))
        self._shared[row] = owner, field

    def resize(self, *lengths: int) -> None:
        """Lengthen the first axes."""
        old, self.rows = self.rows, np.zeros((*lengths, *self.rows.shape[len(lengths) :]), self.rows.dtype)
        _copy(old, self.rows[tuple(map(slice, old.shape))])
        for row, (owner, field) in self._shared.items():
            setattr(owner, field, self._view(row, getattr(owner, field)))

    def _view(self, row: int, like: np.ndarray) -> np.ndarray:
        return self.rows[row, : len(like)] if like.ndim else self.rows[row, ...]


class Table:
    """Columns that gain rows together.

    >>> table = Table()
    >>> sizes = table.column(np.float64, 0)
    >>> for value in ([1.0], [2.0, 3.0]):
    ...     _ = sizes.put(table.add_row(), value)
    >>> sizes.rows.tolist()
    [[1.0, 0.0], [2.0, 3.0]]
    """

    def __init__(self) -> None:
        self._columns: list[Column] = []
        self._count = self._room = 0

    def column(self, dtype: DTypeLike, *shape: int) -> Column:
        """A new column, each of whose rows has this shape."""
        self._columns.append(Column(np.zeros((self._room, *shape), dtype)))
        return self._columns[-1]

    def reserve(self, more: int) -> None:
        """Make room for this many more rows."""
        if self._count + more > self._room:
            self._room = max(self._count + more, self._room * 3 // 2)
            for column in self._columns:
                column.resize(self._room)

    def add_row(self) -> int:
        """Returns its index."""
        self.reserve(1)
        self._count += 1
        return self._count - 1


def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """Records go as plain bytes, since numpy copies them one field at a time."""
    if source.dtype.names and source.dtype == target.dtype:
        source, target = (each.view(f"V{source.itemsize}") for each in (source, target))
    target[...] = source
