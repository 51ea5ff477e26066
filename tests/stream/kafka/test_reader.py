"""The reader on a real broker, with aiokafka's consumer as its oracle."""

import asyncio
import functools
import random
import time

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete
from aiokafka.errors import KafkaConnectionError, TopicAuthorizationFailedError

from stream.kafka import batches, fetches
from stream.kafka.cursor import Source
from stream.kafka.reader import Bounds, OutOfRange
from tests.stream.kafka.oracle import PATIENCE, Topic, plain


@pytest.fixture
def new_topic(broker):
    batches.warm_up()
    return functools.partial(Topic.create, {"bootstrap_servers": broker.bootstrap})


def run(test):
    @functools.wraps(test)
    def ran(**fixtures):
        asyncio.run(test(**fixtures))

    return ran


def meddle(reader, change):
    """Pass the reply to each fetch through `change`, as a list of the fields of its first partition."""
    client = reader._consumer._client
    send = client.send

    async def changed(node, request, **options):
        response = await send(node, request, **options)
        if request.API_KEY == 1:
            partitions = response.topics[0][1]
            partitions[0] = tuple(await change(list(partitions[0])))
        return response

    client.send = changed


@run
@pytest.mark.parametrize("times", ["CreateTime", "LogAppendTime"])
async def test_every_codec_from_the_start_and_from_mid_batch(new_topic, times, monkeypatch):
    monkeypatch.setattr(fetches, "PARTITION_BYTES", 30_000)  # so that replies are cut off in mid-batch
    topic = await new_topic({"message.timestamp.type": times})
    for codec in (None, "gzip", "snappy", "lz4", "zstd"):
        await topic.send(800, compression_type=codec)
        await topic.send(20, compression_type=codec, max_batch_size=1)
    assert len(await topic.agreed()) == 4100
    for start in (3, 2503):
        assert (await topic.agreed(start))[0][0] == start


@run
@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
async def test_batches_that_the_broker_compressed(new_topic, codec):
    topic = await new_topic({"compression.type": codec})
    await topic.send(3000, max_batch_size=100_000)
    assert len(await topic.agreed()) == 3000


@run
async def test_aborted_transactions_are_skipped_and_an_open_one_is_the_end(new_topic, monkeypatch):
    topic = await new_topic()
    one, other = (topic.producer(transactional_id=topic.name + n, compression_type="lz4") for n in "ab")
    async with one, other:
        for first, second in [("commit", "abort"), ("abort", "abort"), ("abort", "commit"), ("commit", "commit")]:
            await one.begin_transaction()
            await other.begin_transaction()
            for producer in (one, other, one, other):
                await topic.write(producer, 10)
            await getattr(one, f"{first}_transaction")()
            await getattr(other, f"{second}_transaction")()
        await one.begin_transaction()  # It can write only once its last marker is in the log.
        await topic.write(one, 10)
        await topic.send(5)
        while (await topic.theirs())[1] < 168:
            await asyncio.sleep(0.1)
        assert len(await topic.agreed()) == 80
        assert len(await topic.agreed(55)) == 60
        monkeypatch.setattr(fetches, "PARTITION_BYTES", 100)  # one batch a reply
        assert len(await topic.agreed()) == 80

        async with topic.reader() as reader:
            _, offset = await topic.drain(reader)
            cursor, since = reader.cursors[topic.source], time.time_ns()
            while cursor.answered < since:
                assert not await reader.poll()
            assert (cursor.offset, cursor.lag) == (offset, 0)
            await one.commit_transaction()
            found = []
            while len(found) < 15:
                found += plain((await reader.poll()).get(topic.source, ()))
        assert found == (await topic.theirs(offset))[0]


@run
async def test_compacted_holes(new_topic):
    config = {"cleanup.policy": "compact", "min.cleanable.dirty.ratio": "0", "segment.ms": "100"}
    topic = await new_topic(config)
    await topic.send(500)
    await topic.send(500, compression_type="zstd")
    await asyncio.sleep(0.2)
    await topic.send(1)
    async with asyncio.timeout(PATIENCE):
        while len((await topic.theirs())[0]) > 210:
            await asyncio.sleep(0.5)
    assert len(await topic.agreed()) > 150
    assert (await topic.agreed(101))[0][0] == 105


@run
async def test_a_record_over_the_fetch_size_is_not_starved_by_a_busy_partition(new_topic, monkeypatch):
    topic, large = await new_topic({"max.message.bytes": "4000000"}, [[1], [1]]), random.Random(0).randbytes(3 * 10**6)
    async with topic.producer(max_request_size=4 * 10**6, max_batch_size=1000) as producer:
        await topic.write(producer, 300)
        for partition in (0, 1):
            await producer.send_and_wait(topic.name, large, partition=partition)
    assert (await topic.agreed())[-1][3] == large
    monkeypatch.setattr(fetches, "PARTITION_BYTES", 1000)
    async with topic.reader(partitions=2) as reader:
        while not (records := (await reader.poll()).get(Source(topic.name, 1))):
            pass
        assert records[0].value == large
        assert reader.cursors[topic.source].offset < 300


@run
@pytest.mark.parametrize("start", [3, 31])
async def test_an_offset_out_of_range(new_topic, start):
    topic = await new_topic()
    await topic.send(30)
    async with topic.admin() as admin:
        await admin.delete_records({TopicPartition(*topic.source): RecordsToDelete(10)})
    async with topic.reader(start) as reader:
        with pytest.raises(OutOfRange):
            await topic.drain(reader)
        reader.read(await reader.bounds([topic.source]))
        assert await topic.drain(reader) == await topic.theirs(10)


@run
async def test_a_paused_partition_gives_nothing_and_loses_nothing(new_topic, monkeypatch):
    monkeypatch.setattr(fetches, "PARTITION_BYTES", 2000)
    topic, found, rng = await new_topic(), [], random.Random(0)
    await topic.send(400, max_batch_size=1000)
    async with topic.reader() as reader:
        assert (await reader.peek({topic.source: Bounds(7, 400)}))[topic.source][0].offset == 7
        reader.read({topic.source: Bounds(0, 400)})
        while reader.cursors[topic.source].lag:
            reader.pause(topic.source, paused := rng.random() < 0.5)
            polled = await reader.poll()
            assert not (paused and polled)
            found += plain(polled.get(topic.source, ()))
    assert found == (await topic.theirs())[0]


@run
async def test_a_reply_that_lay_unread_says_nothing_of_that_time(new_topic):
    topic = await new_topic()
    async with topic.reader() as reader:
        await topic.drain(reader)
        cursor = reader.cursors[topic.source]
        before = cursor.answered
        time.sleep(0.3)
        woke = time.time_ns()
        while cursor.answered == before:
            await reader.poll()
        assert before < cursor.answered < woke


@run
async def test_a_moving_leader_and_a_lost_connection_are_waited_out_and_are_no_answer(new_topic, caplog):
    topic, troubles = await new_topic(), [6, 5, None, 74]
    await topic.send(50)

    async def change(fields):
        if not troubles:
            return fields
        assert not reader.cursors[topic.source].answered
        if (code := troubles.pop()) is None:
            raise KafkaConnectionError
        return [fields[0], code, -1, -1, -1, None, -1, b""]

    async with topic.reader() as reader:
        meddle(reader, change)
        assert await topic.drain(reader) == await topic.theirs()
    assert not troubles
    assert "slower" not in caplog.text


@run
async def test_a_leader_that_never_answers_is_left_for_its_successor(new_topic, monkeypatch):
    topic = await new_topic()
    await topic.send(50)
    async with topic.reader() as reader:
        client = reader._consumer._client
        with monkeypatch.context() as patch:
            patch.setattr(client.cluster, "leader_for_partition", lambda partition: 2)
            patch.setattr(client, "send", lambda node, request: asyncio.Future())
            assert not await reader.poll()
        assert await topic.drain(reader) == await topic.theirs()


@run
@pytest.mark.parametrize("surprise", ["an error code", "an old format", "another shape"])
async def test_what_it_does_not_know_is_left_to_aiokafka(new_topic, surprise, caplog, monkeypatch):
    monkeypatch.setattr(fetches, "PARTITION_BYTES", 2000)
    topic, replies, found = await new_topic(), [], []
    await topic.send(200, max_batch_size=1000)

    async def change(fields):
        replies.append(fields)
        old = [*fields[:-1], fields[-1][:16] + b"\1" + fields[-1][17:]]
        changed = {"an error code": [0, 999, *fields[2:]], "an old format": old, "another shape": fields[:2]}
        return changed[surprise] if len(replies) == 3 else fields

    async with topic.reader() as reader:
        meddle(reader, change)
        while "aiokafka's consumer, which is slower" not in caplog.text:
            found += plain((await reader.poll()).get(topic.source, ()))
        reader.pause(topic.source, True)
        assert not await reader.poll()
        reader.pause(topic.source, False)
        rest, offset = await topic.drain(reader, list)
    assert found
    assert (found + rest, offset) == await topic.theirs()


@run
async def test_damage_and_a_refusal_end_the_reader_with_their_place(new_topic):
    topic = await new_topic()
    await topic.send(5)

    async def damage(fields):
        return [*fields[:-1], fields[-1][:70] + b"?" + fields[-1][71:]]

    async def refuse(fields):
        return [0, TopicAuthorizationFailedError.errno, *fields[2:]]

    for change, error in ((damage, batches.Damaged), (refuse, TopicAuthorizationFailedError)):
        async with topic.reader() as reader:
            meddle(reader, change)
            with pytest.raises(error, match=topic.name):
                await topic.drain(reader)
            assert reader.cursors[topic.source].offset == 0


@run
async def test_a_batch_that_inflates_too_far_is_reported_and_passed(new_topic, caplog):
    topic = await new_topic()
    async with topic.producer(compression_type="zstd", max_request_size=2**27) as producer:
        for value in (b"before", bytes(batches.MOST_INFLATED), b"after"):
            await producer.send_and_wait(topic.name, value)
    async with topic.reader() as reader:
        found, _ = await topic.drain(reader)
    assert [value for *_, value in found] == [b"before", None, b"after"]
    assert f"{topic.source}: the batch of offsets 1 to 1 inflates past" in caplog.text
