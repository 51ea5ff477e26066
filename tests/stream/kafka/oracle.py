"""A topic on a real broker, read both by our reader and by aiokafka's consumer."""

import asyncio
import contextlib
import secrets

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from stream.inputs.records.packed import Packed
from stream.kafka.cursor import Source
from stream.kafka.reader import Bounds, Reader

PATIENCE = 240
"""Seconds. It only turns a hang into a failure."""


def plain(records):
    return [(record.offset, record.timestamp, record.key, record.value) for record in records]


class Topic:
    def __init__(self, connection):
        self.connection, self.name, self._sent = connection, secrets.token_hex(4), 0
        self.source = Source(self.name, 0)

    @classmethod
    async def create(cls, connection, config=None, replicas=([1],)):
        topic = cls(connection)
        async with topic.admin() as admin:
            await admin.create_topics([NewTopic(topic.name, -1, -1, dict(enumerate(replicas)), config)])
        return topic

    @contextlib.asynccontextmanager
    async def admin(self):
        admin = AIOKafkaAdminClient(**self.connection)
        await admin.start()
        try:
            yield admin
        finally:
            await admin.close()

    @contextlib.asynccontextmanager
    async def reader(self, start=0, partitions=1):
        reader = Reader(self.connection)
        await reader.start()
        try:
            bounds = await reader.bounds(Source(self.name, number) for number in range(partitions))
            reader.read({source: Bounds(start, end) for source, (_, end) in bounds.items()})
            async with asyncio.timeout(PATIENCE):
                yield reader
        finally:
            await reader.stop()

    def producer(self, **options):
        return AIOKafkaProducer(**self.connection, linger_ms=5, enable_idempotence=True, **options)

    async def send(self, count, **options):
        async with self.producer(**options) as producer:
            await self.write(producer, count)

    async def write(self, producer, count, partition=0):
        """Records of many lengths, some with headers, and some null or empty. Most keys recur."""
        sent = []
        for n in range(self._sent, self._sent + count):
            value = [None, b""][n % 2] if n % 17 < 2 else b"%d," % n * (n % 40)
            key, headers = b"%d" % (n if n % 5 == 0 else -(n % 7)), [("trace", b"abc")] * (n % 3)
            sent.append(await producer.send(self.name, value, key, partition, headers=headers))
        self._sent += count
        await asyncio.gather(*sent)

    async def theirs(self, start=0):
        """The records, and the position after them."""
        found, partition = [], TopicPartition(*self.source)
        async with AIOKafkaConsumer(**self.connection, isolation_level="read_committed") as consumer:
            consumer.assign([partition])
            consumer.seek(partition, start)
            async with asyncio.timeout(PATIENCE):
                end = (await consumer.end_offsets([partition]))[partition]
                while await consumer.position(partition) < end:
                    found += (await consumer.getmany(timeout_ms=20)).get(partition, [])
            return plain(found), await consumer.position(partition)

    async def drain(self, reader, kind=Packed):
        """Poll until the broker says that there is no more."""
        found, cursor = [], reader.cursors[self.source]
        while cursor.lag or not cursor.answered:
            if records := (await reader.poll()).get(self.source):
                assert isinstance(records, kind)
                found += plain(records)
        return found, cursor.offset

    async def agreed(self, start=0):
        """The records, once it is seen that both give the same, and stop at the same offset."""
        async with self.reader(start) as reader:
            ours = await self.drain(reader)
        assert ours == await self.theirs(start)
        return ours[0]
