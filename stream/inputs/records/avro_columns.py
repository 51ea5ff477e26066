"""Avro's fast path: records of plain fields, read from the bytes of a poll straight into columns.

Like the scanner it never judges. A record that it is not sure of is left to fastavro, and tests hold the two to the
same ticks. The benchmark `avro` shows why it exists: fastavro alone takes longer than a tick may.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from estimators.arrays import Bools, Ints, Records
from estimators.jit import kernel
from stream.inputs.payloads.avro import (
    BOOLEAN,
    DECIMAL,
    DOUBLE,
    ENUM,
    FLOAT,
    LONG,
    LONGS,
    STRING,
    STRINGS,
    FlatField,
    read_array,
)
from stream.inputs.payloads.frames import Schemas
from stream.inputs.records.packed import LENGTH, START, Packed
from stream.inputs.records.tokens import Bytes, pointer
from stream.inputs.records.values import ids_in_values
from stream.inputs.records.varints import signed

_EXACT_BYTES = 6
"""Of a decimal's digits, so that a float holds them."""


class Table(NamedTuple):
    """The records of one schema: their places in the poll, and their fields by name."""

    places: Ints
    columns: dict[str, pa.Array]


def tables(records: Packed, schemas: Schemas, longest: int) -> Iterator[Table]:
    """Those of the records that can be read so, if they are no longer than `longest`."""
    for schema_id, places in ids_in_values(records):
        if fields := schemas.flat.get(schema_id):
            starts, lengths = records.columns[START, places], records.columns[LENGTH, places]
            values, sizes, whole = _cells(records.data, starts + len(schema_id), starts + lengths, fields)
            if not (whole := whole & (lengths <= longest)).all():
                places, values, sizes = places[whole], values[:, whole], sizes[:, whole]
            try:
                found = {
                    f.name: _array(records.data, f, *cells) for f, *cells in zip(fields, values, sizes, strict=True)
                }
            except (ValueError, OverflowError):  # Some text is not UTF-8.
                continue
            if len(places):
                yield Table(places, found)


def warm_up() -> None:
    """Compile the kernel, or load it."""
    _cells(np.zeros(1, np.uint8), np.zeros(0, np.int64), np.zeros(0, np.int64), [FlatField("", LONG, -1)])


def _cells(data: Records, starts: Ints, ends: Ints, fields: Sequence[FlatField]) -> tuple[Ints, Ints, Bools]:
    plan = np.array([(field.kind, field.null, len(field.names)) for field in fields], np.int64)
    (values, sizes), whole = np.zeros((2, len(fields), len(starts)), np.int64), np.zeros(len(starts), np.bool_)
    _read(data, starts, ends, plan, values, sizes, whole)
    return values, sizes, whole


def _array(data: Records, field: FlatField, values: Ints, sizes: Ints) -> pa.Array:
    def made(kind: pa.DataType, *parts: Records) -> pa.Array:
        present = np.packbits(sizes >= 0, bitorder="little")
        buffers = [pa.py_buffer(np.ascontiguousarray(part)) for part in (present, *parts)]
        return pa.Array.from_buffers(kind, len(values), buffers)

    if field.kind in (STRING, STRINGS, LONGS):
        lengths = sizes.clip(0)
        edges = np.concatenate([[0], np.cumsum(lengths)])
        spans = made(pa.large_binary(), edges, data[np.repeat(values - edges[:-1], lengths) + np.arange(edges[-1])])
        if field.kind == STRING:
            return spans.cast(pa.large_string())
        coded = spans.dictionary_encode()  # Few records differ in their codes.
        lists = [read_array(span, field.kind) for span in coded.dictionary.to_pylist()]
        return pa.DictionaryArray.from_arrays(coded.indices, pa.array(lists))
    if field.kind == BOOLEAN:
        return made(pa.bool_(), np.packbits(values != 0, bitorder="little"))
    if field.kind == FLOAT:
        return made(pa.float32(), values.astype(np.uint32)).cast(pa.string()).cast(pa.float64())
    if field.kind == DECIMAL:
        return made(pa.float64(), values / float(10**field.scale))
    found = made(pa.float64() if field.kind == DOUBLE else pa.int64(), values)
    return pa.DictionaryArray.from_arrays(found, list(field.names)) if field.kind == ENUM else found


@kernel
def _read(joined: Records, starts: Ints, ends: Ints, plan: Ints, values: Ints, sizes: Ints, whole: Bools) -> None:
    """A value is an integer, a float's bits or where a string or an array starts. A null's size is −1."""
    data = pointer(joined)
    for record in range(len(starts)):
        at, end = starts[record], ends[record]
        for field in range(len(plan)):
            kind, null, value, size = plan[field, 0], plan[field, 1], 0, 0
            if null >= 0:
                at, branch = signed(data, at, end)
                if branch == null:
                    sizes[field, record] = -1
                    continue
                if branch != 1 - null:
                    at = end + 1
            if kind in (LONG, ENUM):
                at, value = signed(data, at, end)
            elif kind in (STRING, DECIMAL):
                at, size = signed(data, at, end)
            elif kind in (STRINGS, LONGS):
                size = _after_array(data, at, end, kind == STRINGS) - at
            else:
                size = 8 if kind == DOUBLE else 4 if kind == FLOAT else 1
            unsure = (kind == ENUM and not 0 <= value < plan[field, 2]) or (kind == DECIMAL and size > _EXACT_BYTES)
            if unsure or not 0 <= size <= end - at:
                at = end + 1
                break
            if kind in (STRING, STRINGS, LONGS):
                value = at
            elif kind == DECIMAL:
                value = -1 if size and data[at] > 0x7F else 0
                for k in range(size):
                    value = value << 8 | data[at + k]
            else:
                for k in range(size):
                    value |= int(np.int64(data[at + k]) << 8 * k)
            values[field, record], sizes[field, record], at = value, size, at + size
        whole[record] = at == end


@kernel
def _after_array(data: Bytes, at: int, end: int, of_strings: bool) -> int:
    """Past `end` unless it is blocks with plain counts, and then a zero."""
    at, count = signed(data, at, end)
    while count > 0 and at <= end:
        at, length = signed(data, at, end)
        if of_strings:
            at = at + length if 0 <= length <= end - at else end + 1
        count -= 1
        if count == 0:
            at, count = signed(data, at, end)
    return at if count == 0 else end + 1
