"""Checkpoints in a compacted Kafka topic, which any instance can read.

A file is cut into records that fit the broker's default limit, under the keys `GROUP/SHARD/NAME/PIECE`. Each shard has
a transactional id. Claiming it makes the broker refuse the earlier owner's writes and deletions.
"""

import asyncio
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.errors import KafkaError

from stream.base.errors import ServiceError
from stream.checkpoints.store import Fenced
from stream.kafka.client import never_passes, stop_client
from stream.kafka.cursor import Source

PIECE_BYTES = 900_000
PATIENCE_SECONDS = 30
TOPIC_CONFIG = {
    "cleanup.policy": "compact",
    # A restore reads all that has not been compacted, and only closed segments are.
    "segment.bytes": str(64 * 2**20),
    "segment.ms": str(600_000),
    "min.cleanable.dirty.ratio": "0.1",
}


class TopicStore:
    """Keeps a shard's checkpoint files in a compacted topic."""

    read_part = None

    def __init__(self, connection: dict[str, Any], partition: Source, group: str, shard: str) -> None:
        self._connection, self._partition, self._prefix = connection, TopicPartition(*partition), f"{group}/{shard}/"
        self._producer = AIOKafkaProducer(
            **connection, transactional_id=f"{partition.topic}/{group}/{shard}", transaction_timeout_ms=15_000
        )
        self._pieces: dict[str, int] = {}
        self._loaded: dict[str, dict[int, bytes]] = {}
        self.place = f"the keys {self._prefix}* of topic {partition.topic}"

    async def claim(self) -> list[str]:
        async with asyncio.timeout(PATIENCE_SECONDS):
            await self._producer.start()
        await self._load()
        self._pieces = {name: max(pieces) + 1 for name, pieces in self._loaded.items() if pieces}
        return list(self._pieces)

    def get(self, name: str) -> bytes:
        return b"".join(piece for _, piece in sorted(self._loaded[name].items()))

    def release(self) -> None:
        self._loaded = {}

    async def put(self, name: str, data: bytes) -> None:
        starts = range(0, len(data), PIECE_BYTES)
        self._pieces[name] = len(starts)
        await self._write({f"{name}/{i}": data[start : start + PIECE_BYTES] for i, start in enumerate(starts)})

    async def delete(self, names: list[str]) -> None:
        await self._write({f"{name}/{i}": None for name in names for i in range(self._pieces.pop(name, 0))})

    async def close(self) -> None:
        await stop_client(self._producer)

    async def _write(self, records: dict[str, bytes | None]) -> None:
        topic, partition = self._partition
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                await self._producer.begin_transaction()
                sent = [
                    await self._producer.send(topic, value, f"{self._prefix}{key}".encode(), partition)
                    for key, value in records.items()
                ]
                await asyncio.gather(*sent)
                await self._producer.commit_transaction()
        except (KafkaError, TimeoutError) as error:
            if never_passes(error):
                raise ServiceError(f"Kafka refuses our checkpoints on {topic}: {error}") from None
            # Starting the producer again would be a new claim, and only the group can say whether we have the right.
            raise Fenced(f"a write to {topic} failed ({error or 'no answer'})") from None

    async def _load(self) -> None:
        uncommitted = AIOKafkaConsumer(**self._connection)
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                await uncommitted.start()
                # Not the last stable offset: another shard's open transaction may hold that short of our checkpoint.
                end = (await uncommitted.end_offsets([self._partition]))[self._partition]
        finally:
            await stop_client(uncommitted)
        consumer = AIOKafkaConsumer(
            **self._connection,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
            max_partition_fetch_bytes=16 * 2**20,
            fetch_max_wait_ms=50,
        )
        try:
            async with asyncio.timeout(PATIENCE_SECONDS) as patience:
                await consumer.start()
                consumer.assign([self._partition])
                while await consumer.position(self._partition) < end:
                    for record in (await consumer.getmany(timeout_ms=50)).get(self._partition, []):
                        self._take(record.key, record.value)
                        patience.reschedule(asyncio.get_running_loop().time() + PATIENCE_SECONDS)
        finally:
            await stop_client(consumer)

    def _take(self, key: bytes | None, value: bytes | None) -> None:
        text = (key or b"").decode(errors="replace")
        name, _, piece = text.removeprefix(self._prefix).partition("/")
        if text.startswith(self._prefix) and piece.isdecimal():
            if value is None:
                self._loaded.get(name, {}).pop(int(piece), None)
            else:
                self._loaded.setdefault(name, {})[int(piece)] = value
