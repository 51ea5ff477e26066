"""Many records in one buffer, so that none has to become a Python object on its way to the scanner."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, overload

import numpy as np

from estimators.arrays import Ints, Records
from stream.inputs.batch import Refusal

OFFSET, TIMESTAMP, KEY_START, KEY_LENGTH, START, LENGTH = COLUMNS = range(6)


class OneRecord(NamedTuple):
    """A copy of one of the packed records."""

    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    refusal: Refusal | None = None
    """It has no value, and stands for a batch that could not be opened, for this reason."""


class Values(NamedTuple):
    """A zero byte follows each value in `data`. A null has a negative length."""

    data: Records
    starts: Ints
    lengths: Ints


class Packed(Sequence[OneRecord]):
    """`columns` has a row for each of COLUMNS. A record is made only when it is asked for."""

    def __init__(self, data: Records, columns: Ints, refusals: Mapping[int, Refusal] | None = None) -> None:
        self.data, self.columns, self._refusals = data, columns, refusals or {}

    @classmethod
    def refused(cls, offset: int, timestamp: int, refusal: Refusal) -> "Packed":
        return cls(np.zeros(1, np.uint8), np.array([[offset], [timestamp], [0], [-1], [0], [-1]]), {offset: refusal})

    def __len__(self) -> int:
        return self.columns.shape[1]

    @overload
    def __getitem__(self, index: int) -> OneRecord: ...
    @overload
    def __getitem__(self, index: slice | Ints) -> "Packed": ...
    def __getitem__(self, index: int | slice | Ints) -> "OneRecord | Packed":
        if isinstance(index, slice | np.ndarray):
            return Packed(self.data, np.ascontiguousarray(self.columns[:, index]), self._refusals)
        return self._record(self.data.data, *self.columns[:, index].tolist())

    def __iter__(self) -> Iterator[OneRecord]:
        data = self.data.data
        return (self._record(data, *row) for row in zip(*self.columns.tolist(), strict=True))

    def _record(
        self, data: memoryview, offset: int, timestamp: int, key_start: int, key_length: int, start: int, length: int
    ) -> OneRecord:
        key = None if key_length < 0 else data[key_start : key_start + key_length].tobytes()
        if length < 0:
            return OneRecord(offset, timestamp, key, None, self._refusals.get(offset))
        return OneRecord(offset, timestamp, key, data[start : start + length].tobytes())


def values_of(records: Sequence[Any]) -> Values:
    """As the scanner takes them. Records that are not packed are copied into one buffer."""
    if isinstance(records, Packed):
        return Values(records.data, records.columns[START], records.columns[LENGTH])
    values = [record.value or b"" for record in records]
    lengths = np.fromiter(map(len, values), np.int64, len(values))
    # Writable, as a fetch's buffer is, so that one compiled scanner serves both.
    data = np.frombuffer(bytearray(1).join([*values, b""]), np.uint8)
    return Values(data, np.cumsum(lengths + 1) - lengths - 1, lengths)


def offsets_of(records: Sequence[Any]) -> Ints:
    """Of records that are packed, or not."""
    if isinstance(records, Packed):
        return records.columns[OFFSET]
    # Offsets only rise, so the first and the last show whether there are holes.
    if records and records[-1].offset - records[0].offset == len(records) - 1:
        return np.arange(records[0].offset, records[-1].offset + 1)
    return np.array([record.offset for record in records], np.int64)


def timestamps_of(records: Sequence[Any]) -> Ints:
    """In milliseconds, and −1 where there is none."""
    if isinstance(records, Packed):
        return records.columns[TIMESTAMP]
    return np.array([-1 if record.timestamp is None else record.timestamp for record in records], np.int64)


def chosen(records: Sequence[Any], places: Ints) -> list[Any]:
    """The records at these places, as objects."""
    return list(records[places]) if isinstance(records, Packed) else [records[place] for place in places.tolist()]
