"""A bounded window of rows, kept in chunks that never change once full.

So a refit can hold the window as it stood without copying it, and a checkpoint writes each chunk only once.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from estimators.arrays import Records
from estimators.stored import stored

CHUNK_BYTES = 16_384


@stored("window.view")
@dataclass(slots=True)
class View:
    """The last `count` rows of a window, as they stood."""

    chunks: list[Records]
    count: int

    def column(self, name: str) -> Records:
        joined = np.concatenate([chunk[name] for chunk in self.chunks])
        return joined[len(joined) - self.count :]

    def rows(self) -> Records:
        joined = np.frombuffer(
            bytearray().join(chunk.view(np.uint8).data for chunk in self.chunks), self.chunks[0].dtype
        )
        return joined[len(joined) - self.count :]


@stored("window")
@dataclass(slots=True)
class Window:
    """The last `size` rows that were appended."""

    size: int
    open: Records
    """The chunk being filled."""
    chunks: list[Records] = field(default_factory=list)
    total: int = 0
    """Rows ever appended."""

    @classmethod
    def of(cls, dtype: DTypeLike, size: int) -> Self:
        return cls(size, np.zeros(max(1, CHUNK_BYTES // np.dtype(dtype).itemsize), dtype))

    def __len__(self) -> int:
        return min(self.size, len(self.chunks) * len(self.open) + self.total % len(self.open))

    def append(self, row: object) -> None:
        self.open[self.total % len(self.open)] = row
        self._grow(1)

    def extend(self, rows: Records) -> None:
        while len(rows):
            used = self.total % len(self.open)
            count = min(len(rows), len(self.open) - used)
            self.open[used : used + count], rows = rows[:count], rows[count:]
            self._grow(count)

    def view(self, count: int | None = None) -> View:
        """The last `count` rows, or all of them."""
        count = len(self) if count is None else min(count, len(self))
        used = self.total % len(self.open)
        full = -(-max(count - used, 0) // len(self.open))
        return View([*self.chunks[len(self.chunks) - full :], self.open[:used].copy()], count)

    def _grow(self, count: int) -> None:
        self.total += count
        if self.total % len(self.open) == 0:
            self.open.flags.writeable = False
            self.chunks.append(self.open)
            self.open = np.zeros(len(self.open), self.open.dtype)
            while (len(self.chunks) - 1) * len(self.open) >= self.size:
                del self.chunks[0]
