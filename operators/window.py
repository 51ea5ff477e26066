"""A bounded window of rows, kept in chunks that never change once full.

So a refit can hold the window as it stood without copying it, and a checkpoint writes each chunk only once.
From then on the chunk need not stay in memory.
"""

from dataclasses import dataclass, field
from typing import Protocol, Self

import numpy as np
from numpy.typing import DTypeLike

from estimators.arrays import Records
from estimators.stored import stored

CHUNK_BYTES = 16_384


class Shelf(Protocol):
    """Where full chunks lie once they have left memory."""

    def rows(self, index: int) -> Records: ...


@dataclass(slots=True, eq=False)
class Chunk:
    """Rows that never change. The edge may swap them for their place on a shelf, and every view of them follows."""

    dtype: np.dtype
    source: Records | tuple[Shelf, int]

    def rows(self) -> Records:
        source = self.source
        return source[0].rows(source[1]) if isinstance(source, tuple) else source


@stored("window.view")
@dataclass(slots=True)
class View:
    """The last `count` rows of a window, as they stood."""

    chunks: list[Chunk | Records]
    count: int

    def column(self, name: str) -> Records:
        joined = np.concatenate([part[name] for part in self._parts()])
        return joined[len(joined) - self.count :]

    def rows(self) -> Records:
        parts = self._parts()
        joined = np.frombuffer(bytearray().join(part.view(np.uint8).data for part in parts), parts[0].dtype)
        return joined[len(joined) - self.count :]

    def _parts(self) -> list[Records]:
        return [chunk.rows() if isinstance(chunk, Chunk) else chunk for chunk in self.chunks]


@stored("window")
@dataclass(slots=True)
class Window:
    """The last `size` rows that were appended."""

    size: int
    open: Records
    """The chunk being filled."""
    chunks: list[Chunk | Records] = field(default_factory=list)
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
        latest = self.open[:used].view(np.uint8).copy().view(self.open.dtype)  # As bytes, or the padding is left unset.
        return View([*self.chunks[len(self.chunks) - full :], latest], count)

    def _grow(self, count: int) -> None:
        self.total += count
        if self.total % len(self.open) == 0:
            self.open.flags.writeable = False
            self.chunks.append(Chunk(self.open.dtype, self.open))
            self.open = np.zeros(len(self.open), self.open.dtype)
            while (len(self.chunks) - 1) * len(self.open) >= self.size:
                del self.chunks[0]
