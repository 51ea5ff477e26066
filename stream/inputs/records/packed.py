"""Many records in one buffer, so that none has to become a Python object on its way to the scanner."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, overload

import numpy as np

from estimators.arrays import Ints, Records
from stream.inputs.batch import Refusal

OFFSET, TIMESTAMP, KEY_START, KEY_LENGTH, START, LENGTH, END = COLUMNS = range(7)
"""A record's headers lie between the zero after its value and END."""


class OneRecord(NamedTuple):
    """A copy of one of the packed records."""

    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    refusal: Refusal | None = None
    """It has no value, and stands for a batch that could not be opened, for this reason."""
    headers: bytes = b""
    """As Kafka lays them out, less the first byte of their count."""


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
        columns = np.array([[offset], [timestamp], [0], [-1], [0], [-1], [0]])
        return cls(np.zeros(1, np.uint8), columns, {offset: refusal})

    def __len__(self) -> int:
        return self.columns.shape[1]

    @overload
    def __getitem__(self, index: int) -> OneRecord: ...
    @overload
    def __getitem__(self, index: slice | Ints) -> "Packed": ...
    def __getitem__(self, index: int | slice | Ints) -> "OneRecord | Packed":
        if isinstance(index, slice | np.ndarray):
            return Packed(self.data, np.ascontiguousarray(self.columns[:, index]), self._refusals)
        return next(iter(self[np.array([index])]))

    def __iter__(self) -> Iterator[OneRecord]:
        if not len(self):
            return
        # Slices of bytes are made much faster than copies of a view.
        first, columns = self.columns[KEY_START].min(), self.columns.copy()
        data, make = self.data[first : columns[END].max()].tobytes(), tuple.__new__
        columns[[KEY_START, START, END]] -= first
        for offset, timestamp, key_start, key_length, start, length, end in zip(*columns.tolist(), strict=True):
            key = None if key_length < 0 else data[key_start : key_start + key_length]
            if length < 0:
                yield OneRecord(offset, timestamp, key, None, self._refusals.get(offset))
            else:
                stop = start + length
                yield make(OneRecord, (offset, timestamp, key, data[start:stop], None, data[stop + 1 : end]))


def header_of(record: Any, name: str) -> bytes | None:
    """The last value of a header, if both it and the name are under 64 bytes."""
    headers = getattr(record, "headers", None) or b""
    if not isinstance(headers, bytes):
        return dict(headers).get(name)
    # Each length is a zigzag varint, so a short one is a byte of twice its value.
    _, found, rest = headers.rpartition(bytes([2 * len(name)]) + name.encode())
    return rest[1 : 1 + rest[0] // 2] if found and rest and not rest[0] & 0x81 else None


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
