"""Integers of varying length, as Kafka, snappy and Avro write them."""

from estimators.jit import kernel
from stream.inputs.records.tokens import Bytes


@kernel
def unsigned(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The position after a varint, and its value. The position is past `end` if it does not end in time."""
    value = shift = 0
    while at < end and shift < 64:
        value |= (data[at] & 0x7F) << shift
        if data[at] < 0x80:
            return at + 1, value
        at, shift = at + 1, shift + 7
    return end + 1, 0


@kernel
def signed(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The same, of a zigzag one."""
    at, zigzag = unsigned(data, at, end)
    return at, (zigzag >> 1 & 2**63 - 1) ^ -(zigzag & 1)
