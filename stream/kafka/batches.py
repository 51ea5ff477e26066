"""One partition's part of a fetch reply, to records in one buffer.

All the batches of a codec are inflated in one call, so a producer that sends small ones costs no Python call for each.
"""

from collections.abc import Callable, Sequence
from typing import Any

import cramjam
import numpy as np

from estimators.arrays import Ints, Records
from stream.inputs.batch import Refusal
from stream.inputs.records.packed import COLUMNS, Packed
from stream.kafka import layout
from stream.kafka.client import KafkaError
from stream.kafka.layout import BASE_OFFSET, BASE_TIME, CODEC, COUNT, LAST_OFFSET

MOST_INFLATED, MOST_RECORDS = 64 * 2**20, 2**20
"""For one batch, and for all that are opened together."""

_INFLATE: dict[int, Callable[[Any, Any], int]] = {
    layout.GZIP: cramjam.gzip.decompress_into,
    layout.SNAPPY: cramjam.snappy.decompress_raw_into,
    layout.LZ4: cramjam.lz4.decompress_into,
    layout.ZSTD: cramjam.zstd.decompress_into,
}
_NOTHING = Packed(np.zeros(1, np.uint8), np.zeros((len(COLUMNS), 0), np.int64))


class Damaged(KafkaError):
    """The next batch has a wrong length or CRC, so not even its offsets can be trusted. Another fetch may mend it."""


class Unknown(Exception):
    """Something that aiokafka's own consumer may know how to read."""


class Unpacker:
    """Opens one reply after another, inflating each in the same room."""

    def __init__(self, most_inflated: int = MOST_INFLATED) -> None:
        self._room = np.empty(most_inflated, np.uint8)
        """Only the pages that have been written take memory."""

    def unpack(self, reply: bytes, offset: int, aborted: Sequence[tuple[int, int]] = ()) -> tuple[Packed, int]:
        """The committed records from `offset` on, or the first of them, and the offset to fetch next.

        `aborted` has each aborted transaction's producer and first offset. A batch that has its CRC and still cannot
        be opened never will be, so it becomes one record with no value, which says why.
        """
        data = np.frombuffer(reply, np.uint8)
        batches = np.empty((len(reply) // layout.HEADER_BYTES, len(layout.FIELDS)), np.int64)
        transactions = np.array(sorted(aborted, key=lambda each: each[1]), np.int64).reshape(-1, 2)
        count, after, ending = layout.survey(data, offset, transactions, batches)
        if after == offset and ending == layout.DAMAGED:
            raise Damaged(f"the batch at offset {offset} has a wrong length or CRC")
        if after == offset and ending == layout.UNKNOWN:
            raise Unknown(f"the format of the batch at offset {offset}")
        while count:
            try:
                return self._open(data, batches[:count], offset), after
            except Refusal as refusal:
                self._room = np.empty_like(self._room)
                if count == 1:
                    return _refused(batches[0].tolist(), refusal), after
                count //= 2
                after = int(batches[count - 1, LAST_OFFSET]) + 1
        return _NOTHING, after

    def _open(self, reply: Records, batches: Ints, offset: int) -> Packed:
        edges, parts, room = np.zeros(len(layout.CODECS) + 1, np.int64), [], self._room
        for codec in np.flatnonzero(np.bincount(batches[:, CODEC])).tolist():
            parts.append(_bodies(reply, batches, codec, room))
            edges[codec + 1 :] += len(parts[-1])
            room = room[0 if codec == layout.PLAIN else len(parts[-1]) :]
        bodies = parts[0] if len(parts) == 1 and edges[1] else np.concatenate(parts)
        if (count := int(batches[:, COUNT].sum())) * layout.SHORTEST_RECORD > len(bodies):
            raise Refusal("malformed", "holds fewer records than it says")
        if count > MOST_RECORDS:
            raise Refusal("too_large", f"holds more than {MOST_RECORDS:,} records")
        columns = np.empty((len(COLUMNS), count), np.int64)
        if (found := layout.walk(bodies, edges, batches, offset, columns)) < 0:
            raise Refusal("malformed", "holds records whose lengths or offsets do not add up")
        return Packed(bodies, columns[:, :found])


def _bodies(reply: Records, batches: Ints, codec: int, room: Records) -> Records:
    """The records of one codec's batches. Compressed ones are inflated into `room`."""
    joined, too_large = np.empty(len(reply) + layout.SNAPPY_PREFIX, np.uint8), False
    if codec == layout.SNAPPY:
        size, inflated = layout.gather_snappy(reply, batches, joined)
        too_large = inflated > len(room)
    else:
        size = layout.gather(reply, batches, codec, joined)
    if codec == layout.PLAIN:
        return joined[:size]
    try:
        if size and not too_large:
            return room[: _INFLATE[codec](joined[:size], room)]
    except cramjam.DecompressionError as error:
        too_large = "whole buffer" in str(error)
    if too_large:
        raise Refusal("too_large", f"inflates past {len(room):,} bytes")
    raise Refusal("malformed", "cannot be decompressed")


def _refused(batch: list[int], refusal: Refusal) -> Packed:
    """The record that stands for a batch. It has the last offset, so reading on from it passes the whole."""
    detail = f"the batch of offsets {batch[BASE_OFFSET]} to {batch[LAST_OFFSET]} {refusal.detail}"
    return Packed.refused(batch[LAST_OFFSET], batch[BASE_TIME], Refusal(refusal.reason, detail))


def warm_up() -> None:
    """Compile the kernels, or load them, ahead of the first reply."""
    reply, batches = np.frombuffer(b"", np.uint8), np.zeros((0, len(layout.FIELDS)), np.int64)
    Unpacker(0).unpack(b"", 0)
    for codec in (layout.PLAIN, layout.SNAPPY):
        _bodies(reply, batches, codec, np.zeros(1, np.uint8))
    layout.walk(_NOTHING.data, np.zeros(1, np.int64), batches, 0, _NOTHING.columns)
