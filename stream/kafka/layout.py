"""Kernels that walk record batches, as "Message Format" in Kafka's documentation lays them out.

Any bytes may come in: each length is checked against the end of what holds it before it is followed.
"""

from typing import Any

import numpy as np

from estimators.arrays import Ints, Records
from estimators.jit import kernel
from stream.inputs.records.packed import END as RECORD_END
from stream.inputs.records.packed import KEY_LENGTH, KEY_START, LENGTH, OFFSET, START, TIMESTAMP
from stream.inputs.records.tokens import Bytes, pointer
from stream.inputs.records.varints import signed, unsigned

HEADER_BYTES, SHORTEST_RECORD = 61, 7
PLAIN, GZIP, SNAPPY, LZ4, ZSTD = CODECS = range(5)
BODY, END, CODEC, COUNT, BASE_OFFSET, LAST_OFFSET, BASE_TIME, APPEND_TIME = FIELDS = range(8)
"""The columns of a table of batches. APPEND_TIME is −1 unless the broker's time stands for the records' own."""
WHOLE, DAMAGED, UNKNOWN = range(3)
"""What ended a survey: the end of the last whole batch, a wrong length or CRC, or a format that is not known."""
SNAPPY_PREFIX = 5

_LENGTH, _COUNTED_FROM, _MAGIC, _CRC, _ATTRIBUTES, _LAST_DELTA = 8, 12, 16, 17, 21, 23
_BASE_TIME, _MAX_TIME, _PRODUCER, _COUNT = 27, 35, 43, 57
_CODEC_BITS, _APPEND_TIME, _TRANSACTIONAL, _CONTROL, _KNOWN_BITS = 0x07, 0x08, 0x10, 0x20, 0x7F
_XERIAL, _XERIAL_BYTES = int.from_bytes(b"\x82SNAPPY\0", signed=True), 16
_ZERO: Any = np.int64(0)
"""A literal would have the kernels that it is passed to compiled twice."""


def _crc_tables() -> Records:
    """For CRC-32C, eight bytes at a time: table k holds each byte's CRC with k zeros after it."""
    tables, crc = [], np.arange(256, dtype=np.uint32)
    for _ in range(8):
        for _ in range(8):
            crc = (crc >> 1) ^ (crc & 1) * np.uint32(0x82F63B78)
        tables.append(crc)
    return np.array(tables)


_TABLES = _crc_tables()


@kernel
def survey(reply: Records, offset: int, aborted: Ints, batches: Ints) -> tuple[int, int, int]:
    """Fill `batches` with those that hold committed records from `offset` on.

    `aborted` has a row for each aborted transaction, in order of its first offset: the producer, and that offset.
    Returns how many batches there are, the offset after all that were passed, and what ended the survey.
    """
    data, size = pointer(reply), len(reply)
    aborting = np.empty(len(aborted), np.int64)
    at = found = begun = open_now = _ZERO
    while at + _MAGIC < size:
        if data[at + _MAGIC] != 2:
            return found, offset, UNKNOWN
        end = at + _COUNTED_FROM + _integer(data, at + _LENGTH, 4)
        if size < end < at + 2**31:
            break  # The broker cuts a reply off at the size that was asked for.
        if not at + HEADER_BYTES <= end <= size or _crc(data, at + _ATTRIBUTES, end) != _integer(data, at + _CRC, 4):
            return found, offset, DAMAGED
        attributes, base = _integer(data, at + _ATTRIBUTES, 2), _integer(data, at, 8)
        last, producer = base + _integer(data, at + _LAST_DELTA, 4), _integer(data, at + _PRODUCER, 8)
        if attributes & ~_KNOWN_BITS or attributes & _CODEC_BITS > ZSTD:
            return found, offset, UNKNOWN
        if not 0 <= base <= last < min(base + 2**31, 2**62):
            return found, offset, DAMAGED

        while begun < len(aborted) and aborted[begun, 1] <= last:
            aborting[open_now] = aborted[begun, 0]
            begun, open_now = begun + 1, open_now + 1
        place = 0
        while place < open_now and aborting[place] != producer:
            place += 1
        count = _integer(data, at + _COUNT, 4)
        if attributes & _CONTROL:
            if place < open_now and _is_abort(data, at + HEADER_BYTES, end):
                open_now -= 1
                aborting[place] = aborting[open_now]
        elif count and last >= offset and not (attributes & _TRANSACTIONAL and place < open_now):
            batches[found, BODY], batches[found, END] = at + HEADER_BYTES, end
            batches[found, CODEC], batches[found, COUNT] = attributes & _CODEC_BITS, count
            batches[found, BASE_OFFSET], batches[found, LAST_OFFSET] = base, last
            batches[found, BASE_TIME] = _integer(data, at + _BASE_TIME, 8)
            batches[found, APPEND_TIME] = _integer(data, at + _MAX_TIME, 8) if attributes & _APPEND_TIME else -1
            found += 1
        # Compaction keeps a batch's last offset, though not its last record.
        at, offset = end, max(offset, last + 1)
    return found, offset, WHOLE


@kernel
def gather(reply: Records, batches: Ints, codec: int, joined: Records) -> int:
    """Put the bodies of one codec's batches end to end, and return their length."""
    data, out, size = pointer(reply), pointer(joined), _ZERO
    for batch in range(len(batches)):
        if batches[batch, CODEC] == codec:
            size = _copy(data, batches[batch, BODY], batches[batch, END], out, size)
    return size


@kernel
def gather_snappy(reply: Records, batches: Ints, joined: Records) -> tuple[int, int]:
    """Make one snappy block of all that the batches hold, whether bare or framed as Java's library does.

    A block is its inflated length and then steps that only look back, so blocks join once their lengths are summed.
    Returns the block's length, or 0 if the framing is broken, and its inflated length.
    """
    data, out, size, inflated = pointer(reply), pointer(joined), _ZERO + SNAPPY_PREFIX, 0
    for batch in range(len(batches)):
        at, end = batches[batch, BODY], batches[batch, END]
        framed = end - at > _XERIAL_BYTES and _integer(data, at, 8) == _XERIAL
        at += _XERIAL_BYTES * framed
        while at < end and batches[batch, CODEC] == SNAPPY:
            stop = end
            if framed:
                at, stop = at + 4, at + 4 + _integer(data, at, 4) if at + 4 <= end else end + 1
            if stop > end:
                return 0, 0
            at, length = unsigned(data, at, stop)
            if at > stop or not 0 <= length < 2**32:
                return 0, 0
            at, size, inflated = stop, _copy(data, at, stop, out, size), inflated + length
    for k in range(SNAPPY_PREFIX):
        out[k] = inflated >> 7 * k & 0x7F | (0x80 if k < SNAPPY_PREFIX - 1 else 0)
    return size, inflated


@kernel
def walk(bodies: Records, edges: Ints, batches: Ints, offset: int, columns: Ints) -> int:
    """Fill `columns` with the records from `offset` on, and end each value with a zero, over its header count.

    Codec k's records lie from `edges[k]` to `edges[k + 1]`. Returns how many there are, or −1 if they do not fit.
    """
    data, places, found = pointer(bodies), edges.copy(), 0
    for batch in range(len(batches)):
        codec, base = batches[batch, CODEC], batches[batch, BASE_OFFSET]
        at, limit, previous = places[codec], edges[codec + 1], -1
        for _ in range(batches[batch, COUNT]):
            at, length = signed(data, at, limit)
            if not 0 < length <= limit - at:
                return -1
            end = at + length
            at, elapsed = signed(data, at + 1, end)
            at, step = signed(data, at, end)
            key_start, key_length = signed(data, at, end)
            if not (-1 <= key_length < end - key_start and previous < step <= batches[batch, LAST_OFFSET] - base):
                return -1
            start, length = signed(data, key_start + max(key_length, 0), end)
            if not (start < end and -1 <= length < end - start):
                return -1
            data[start + max(length, 0)] = 0
            if base + step >= offset:
                appended = batches[batch, APPEND_TIME]
                columns[OFFSET, found] = base + step
                columns[TIMESTAMP, found] = batches[batch, BASE_TIME] + elapsed if appended == -1 else appended
                columns[KEY_START, found], columns[KEY_LENGTH, found] = key_start, key_length
                columns[START, found], columns[LENGTH, found], columns[RECORD_END, found] = start, length, end
                found, offset = found + 1, base + step + 1
            at, previous = end, step
        places[codec] = at
    for codec in range(len(edges) - 1):
        if places[codec] != edges[codec + 1]:
            return -1
    return found


@kernel
def _is_abort(data: Bytes, at: int, end: int) -> bool:
    """A control record's key is a version and a type, which is 0 for an abort. Compaction may leave no record."""
    at, _ = signed(data, at, end)
    at, _ = signed(data, at + 1, end)
    at, _ = signed(data, at, end)
    at, length = signed(data, at, end)
    return 4 <= length <= end - at and _integer(data, at + 2, 2) == 0


@kernel
def _integer(data: Bytes, at: int, size: int) -> int:
    """Big-endian. Only one of eight bytes can be negative."""
    value = 0
    for k in range(size):
        value = value << 8 | data[at + k]
    return value


@kernel
def _copy(data: Bytes, start: int, end: int, out: Bytes, at: int) -> int:
    for k in range(end - start):
        out[at + k] = data[start + k]
    return at + end - start


@kernel
def _crc(data: Bytes, at: int, end: int) -> int:
    crc = 0xFFFFFFFF
    while at + 8 <= end:
        ahead = 0
        for k in range(4):
            ahead ^= _TABLES[3 - k, data[at + 4 + k]]
        for k in range(4):
            ahead ^= _TABLES[7 - k, (crc >> 8 * k ^ data[at + k]) & 0xFF]
        at, crc = at + 8, ahead
    for k in range(at, end):
        crc = crc >> 8 ^ _TABLES[0, (crc ^ data[k]) & 0xFF]
    return crc ^ 0xFFFFFFFF
