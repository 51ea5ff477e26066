"""Replies made by hand, whole and damaged. aiokafka's own unpacking is the oracle."""

import functools
import random
import struct

import numpy as np
import orjson
import pytest
from aiokafka import TopicPartition, codec
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c, encode_varint

from stream.inputs.records import scanner, varints
from stream.kafka import batches, layout
from stream.kafka.batches import Damaged, Unknown, Unpacker
from stream.kafka.cursor import Source
from stream.live.dead_letters import raw_record
from stream.live.intake import Intake
from stream.settings.schema import Settings
from tests.fenced import fenced
from tests.stream.inputs.samples import T0, quote, trade
from tests.stream.kafka.oracle import plain

CODECS = {
    "plain": (0, bytes),
    "gzip": (1, codec.gzip_encode),
    "framed snappy": (2, functools.partial(codec.snappy_encode, xerial_blocksize=100)),
    "bare snappy": (2, functools.partial(codec.snappy_encode, xerial_compatible=False)),
    "lz4": (3, codec.lz4_encode),
    "zstd": (4, codec.zstd_encode),
}
APPEND_TIME, TRANSACTIONAL, CONTROL = 8, 16, 32


def varint(number):
    out = bytearray()
    encode_varint(number, out.append)
    return bytes(out)


def record(step, value, key=None, elapsed=0, headers=0):
    sized = (varint(-1) if part is None else varint(len(part)) + part for part in (key, value))
    body = b"".join([b"\0", varint(elapsed), varint(step), *sized, varint(headers), b"\2k\2v" * headers])
    return varint(len(body)) + body


def batch(base, records, name="plain", span=None, flags=0, producer=-1, before=bytes, after=bytes, count=None):
    """`before` and `after` change the body on either side of its compression. The CRC is always right."""
    number, compress = CODECS[name]
    counts = (span or len(records)) - 1, len(records) if count is None else count
    checked = struct.pack(">hiqqqhii", number | flags, counts[0], 5000, 9000, producer, 0, 0, counts[1])
    checked += after(bytes(compress(before(b"".join(records)))))
    return struct.pack(">qiibI", base, len(checked) + 9, 0, 2, calc_crc32c(checked)) + checked


def log(rng, length, spoil=lambda: {}):
    """Batches with holes, from producers whose transactions interleave. Also the aborted ones, and the last offset."""
    reply, aborted, began, offset = b"", [], {}, 0
    for _ in range(length):
        producer, span = rng.randrange(4), rng.choice([1, 1, 3, 8])
        if producer in began and rng.random() < 0.5:
            first, commits, span = began.pop(producer), rng.randrange(2), 1
            marker = record(0, bytes(6), struct.pack(">hh", 0, commits))
            reply += batch(offset, [marker], flags=TRANSACTIONAL | CONTROL, producer=producer, **spoil())
            aborted += [] if commits else [(producer, first)]
        else:
            parts = [None, b"", rng.randbytes(rng.randrange(9)), b"tick" * rng.randrange(40)]
            records = [
                record(step, rng.choice(parts), rng.choice(parts), rng.randint(-(10**4), 10**12), rng.randrange(3))
                for step in range(span)
                if rng.random() < 0.8
            ]
            flags = rng.choice([0, 0, APPEND_TIME]) | TRANSACTIONAL * bool(producer)
            name = rng.choice(list(CODECS)) if records else "plain"
            reply += batch(offset, records, name, span, flags, producer, **spoil())
            if producer:
                began.setdefault(producer, offset)
        offset += span + rng.choice([0, 0, 5])
    return reply, rng.sample(aborted, len(aborted)), offset


def read_all(unpacker, parts):
    """As a broker would serve them, where each batch has one offset."""
    found, offset = [], 0
    while offset < len(parts):
        records, offset = unpacker.unpack(b"".join(parts[offset:]), offset)
        found += records
    return found


def test_any_log_cut_off_anywhere_reads_as_in_aiokafka():
    rng, unpacker, total = random.Random(0), Unpacker(), 0
    for _ in range(300):
        reply, aborted, _ = log(rng, 25)
        reply = reply[: rng.randrange(len(reply) * 2)]
        start = rng.randrange(struct.unpack(">i", reply[23:27])[0] + 1) if len(reply) > 27 else 0
        theirs = PartitionRecords(TopicPartition("t", 0), MemoryRecords(reply), aborted, start, None, None, True, 1)
        ours, after = unpacker.unpack(reply, start, aborted)
        assert (plain(ours), after) == (plain(theirs), theirs.next_fetch_offset)
        assert plain(ours[1:]) == plain(ours[n] for n in range(1 - len(ours), 0))
        total += len(ours)
    assert total > 3000


def test_a_marker_that_compaction_has_emptied_is_passed():
    empty = batch(0, [], span=1, flags=TRANSACTIONAL | CONTROL, producer=1)
    records, after = Unpacker().unpack(empty + batch(1, [record(0, b"a")]), 0, [(1, 0)])
    assert (plain(records), after) == ([(1, 5000, None, b"a")], 2)


def test_any_changed_bit_under_the_crc_is_damage_and_what_comes_before_is_kept():
    first, second, unpacker = batch(0, [record(0, b"a")]), batch(1, [record(0, b"b" * 21)]), Unpacker()
    for place in range(17, len(second)):
        broken = second[:place] + bytes([second[place] ^ 1 << place % 8]) + second[place + 1 :]
        records, after = unpacker.unpack(first + broken, 0)
        assert (len(records), after) == (1, 1)
        with pytest.raises(Damaged, match="offset 1"):
            unpacker.unpack(broken, 1)


@pytest.mark.parametrize("length", [-1, -(2**31), 0, 48])
def test_an_impossible_length_is_damage(length):
    whole = batch(0, [record(0, b"a")])
    with pytest.raises(Damaged):
        Unpacker().unpack(whole[:8] + struct.pack(">i", length) + whole[12:], 0)


@pytest.mark.parametrize("flags", [5, 128])
def test_a_new_codec_or_attribute_is_unknown(flags):
    with pytest.raises(Unknown):
        Unpacker().unpack(batch(0, [record(0, b"a")], flags=flags), 0)


@pytest.mark.parametrize("name", list(CODECS)[1:])
def test_only_a_batch_that_is_too_large_by_itself_is_refused(name):
    sizes = [3000, 3000, 3000, 3000, 50_000, 3000, 9000]
    found = read_all(Unpacker(10_000), [batch(n, [record(0, bytes(size))], name) for n, size in enumerate(sizes)])
    assert [each.value for each in found] == [bytes(size) if size < 10_000 else None for size in sizes]
    assert found[4].refusal.reason == "too_large"


@pytest.mark.parametrize("name", CODECS)
@pytest.mark.parametrize(
    "fault",
    [{"count": 2}, {"count": -1}, {"before": lambda body: body + b"\0"}, {"after": lambda body: body[:-2]}],
)
def test_a_malformed_batch_costs_only_itself(name, fault):
    parts = [batch(n, [record(0, b"tick" * 9)], name, **(fault if n == 2 else {})) for n in range(5)]
    found = read_all(Unpacker(), parts)
    assert [each.refusal and each.refusal.reason for each in found] == [None, None, "malformed", None, None]


def test_too_many_records_are_refused(monkeypatch):
    monkeypatch.setattr(batches, "MOST_RECORDS", 2)
    (only,), _ = Unpacker().unpack(batch(0, [record(n, b"") for n in range(3)]), 0)
    assert (only.offset, only.refusal.reason) == (2, "too_large")


def test_no_bytes_lead_a_kernel_out_of_bounds():
    rng, unpacker, outcomes = random.Random(1), Unpacker(20_000), set()

    def damage(data):
        data, place = bytearray(data), rng.choice([0, 16, rng.randrange(len(data) + 1), max(len(data) - 2, 0)])
        noise = [b"", b"\0", b"\xff" * 11, b"\x80", varint(rng.choice([-2, 60, 2**31, 2**63 - 1])), rng.randbytes(2)]
        data[place : place + rng.choice([0, 1, 1, 4, 999])] = rng.choice(noise)
        return bytes(data)

    def outcome(reply, aborted):
        try:
            records, after = unpacker.unpack(reply, 0, aborted)
        except (Damaged, Unknown) as error:
            return type(error), None
        assert all(0 <= each.offset < after for each in records)
        return bool(records and records[0].refusal), plain(records), after

    for _ in range(1000):
        reply, aborted, _ = log(rng, rng.randint(1, 3), lambda: {rng.choice(["before", "after"]): damage})
        reply = damage(reply) if rng.random() < 0.2 else reply
        compiled = outcome(reply, aborted)
        with fenced(layout, varints):
            assert outcome(reply, aborted) == compiled
        outcomes.add(compiled[0])
    assert outcomes == {True, False, Damaged, Unknown}


def test_packed_records_decode_as_a_list_of_them_does():
    values = [orjson.dumps(each) for each in (trade(), [quote(), trade(id=7)], trade(price="x"), {"ts": T0, "bid": 1})]
    values = [*values, None, b"", b"[" + values[0], values[0] + b" " * 5000] * 2
    reply = batch(10, [record(2 * n, value, b"KEY", n, n % 3) for n, value in enumerate(values)], "lz4", span=40)
    records, _ = Unpacker().unpack(reply, 0)
    one, other, source = Intake(Settings()), Intake(Settings()), Source("ticks", 0)
    for _ in range(2):  # The second time, the scanner knows the symbols.
        ours, listed = one.decode(source, records, 50, T0), other.decode(source, list(records), 50, T0)
        assert (ours.batch.ticks.tobytes(), ours.batch.rejects) == (listed.batch.ticks.tobytes(), listed.batch.rejects)
        assert (len(ours.batch.ticks), len(ours.batch.rejects)) == (10, 8)
        assert np.array_equal(ours.written, (5000 + (ours.batch.ticks["offset"] - 10) // 2) * 10**6)
    assert [raw_record(records, n) for n in range(50)] == [raw_record(list(records), n) for n in range(50)]
    assert len(scanner._scan.signatures) == 1, "a second form would be compiled on the event loop"


def test_a_refused_batch_is_a_reject_that_says_why():
    records, after = Unpacker(100).unpack(batch(4, [record(n, bytes(99)) for n in range(3)], "gzip"), 4)
    (reject,) = Intake(Settings()).decode(Source("ticks", 0), records, after, T0).batch.rejects
    assert reject[:3] == ("too_large", "the batch of offsets 4 to 6 inflates past 100 bytes", 6)


def test_warming_up_compiles_the_only_forms_that_are_used():
    batches.warm_up()
    kernels = layout.survey, layout.gather, layout.gather_snappy, layout.walk
    assert all(kernel.signatures for kernel in kernels)
    reply, aborted, _ = log(random.Random(0), 50)
    Unpacker().unpack(reply, 0, aborted)
    assert [len(kernel.signatures) for kernel in kernels] == [1] * 4
