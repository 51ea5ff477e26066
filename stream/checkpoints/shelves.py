"""Full chunks of windows, left in the packs where a checkpoint put them, and read when they are wanted.

They are read and not memory-mapped. A mapped file that is cut short, or deleted by another host, kills the process;
one that is overwritten goes unnoticed; and a shard can have thousands of packs, each of which would need a mapping.
"""

import ctypes
import weakref
from array import array
from collections.abc import Callable

import numpy as np
from zlib_ng.zlib_ng import crc32

from estimators.arrays import Records
from operators.window import Chunk
from stream.checkpoints import upgrades
from stream.checkpoints.codec import Extent
from stream.checkpoints.envelope import HEADER_BYTES
from stream.checkpoints.store import Fenced


class Shelves:
    """All of one shard's."""

    def __init__(self, read: Callable[[str, int, int], bytes]) -> None:
        self._read = read
        self.in_use: weakref.WeakValueDictionary[str, Shelf] = weakref.WeakValueDictionary()
        """By pack, those that some chunk still lies on."""
        self.fault: str | None = None
        """Why a chunk could not be read. The shard's state is then no longer whole."""

    def read(self, name: str, start: int, end: int, checksum: int) -> bytes:
        try:
            data = self._read(name, HEADER_BYTES + start, end - start)
            if crc32(data) == checksum:
                return data
            self.fault = f"{name} fails its checksum"
        except OSError as error:
            self.fault = f"{name} cannot be read: {error.strerror}"
        raise Fenced(self.fault)


class Shelf:
    """One pack of chunks, as it was when its `contents` were known to be sound."""

    def __init__(self, shelves: Shelves, name: str, version: int, contents: memoryview, extents: list[Extent]) -> None:
        self._shelves, self._name, self._version, self._dtype = shelves, name, version, extents[0].dtype
        self._bounds = array("q", [extents[0].start, *(each.end for each in extents)])
        self._checksums = array("L", [crc32(contents[each.start : each.end]) for each in extents])
        shelves.in_use[name] = self

    def chunks(self) -> list[Chunk]:
        return [Chunk(self._dtype, (self, index)) for index in range(len(self._checksums))]

    def rows(self, index: int) -> Records:
        data = self._shelves.read(self._name, self._bounds[index], self._bounds[index + 1], self._checksums[index])
        return upgrades.records(np.frombuffer(data, self._dtype), self._version)


def return_freed_memory() -> None:
    """glibc keeps what is freed amid the heap, as chunks are, until it is asked."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
