"""Records on their way to Kafka: at least once, and in order within each partition.

`put` never waits. A record stays here until the broker has confirmed it, through as many new producers as that takes.
"""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from stream.base.errors import ServiceError
from stream.kafka.client import never_passes, partition_of, stop_client

BATCH_BYTES = 512 * 1024
FULL_BYTES = 16 * 2**20
"""With this much unconfirmed, whoever fills the outbox should wait."""
PATIENCE_SECONDS = 20


class Outbox:
    """Records on their way to Kafka, kept until it has confirmed them."""

    def __init__(
        self,
        connection: dict[str, Any],
        partitions: dict[str, int],
        on_retry: Callable[[str], None],
        linger_seconds: float = 0.05,
    ) -> None:
        """`partitions` has the count for each topic."""
        self._connection, self._partitions, self._on_retry = connection, partitions, on_retry
        self._linger = linger_seconds
        self._queues: dict[tuple[str, int], deque[tuple[bytes, bytes]]] = {}
        self._confirmed: dict[tuple[str, int], int] = {}
        self.size = 0
        """Bytes unconfirmed."""
        self.confirmations = 0
        self._urgent = asyncio.Event()

    @property
    def full(self) -> bool:
        return self.size > FULL_BYTES

    def put(self, topic: str, key: bytes, value: bytes) -> None:
        place = topic, partition_of(key, self._partitions[topic])
        if place not in self._queues:
            self._queues[place], self._confirmed[place] = deque(), 0
        self._queues[place].append((key, value))
        self.size += len(value)

    def hurry(self) -> None:
        """Do not linger over what has been put so far."""
        self._urgent.set()

    async def flush(self) -> None:
        """Wait until all that has been put so far is confirmed."""
        for place, goal in [(place, self._confirmed[place] + len(queue)) for place, queue in self._queues.items()]:
            while self._confirmed[place] < goal:
                await asyncio.sleep(0.01)

    async def deliver(self) -> None:
        """Runs until cancelled."""
        failing_since = None
        while True:
            producer = AIOKafkaProducer(
                **self._connection, enable_idempotence=True, max_batch_size=BATCH_BYTES, compression_type="snappy"
            )
            try:
                async with asyncio.timeout(PATIENCE_SECONDS):
                    await producer.start()
                while True:
                    await self._send_round(producer)
            except (KafkaError, OSError) as error:
                if never_passes(error):
                    raise ServiceError(f"Kafka refuses our records: {error}") from None
                if failing_since != self.confirmations:
                    failing_since = self.confirmations
                    self._on_retry(f"Kafka has not confirmed our records ({type(error).__name__}): trying again")
            finally:
                await stop_client(producer)
            await asyncio.sleep(0.5)

    async def _send_round(self, producer: AIOKafkaProducer) -> None:
        """One batch for each partition that has something waiting."""
        if self.size < BATCH_BYTES:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._linger):
                    await self._urgent.wait()
        self._urgent.clear()
        async with asyncio.timeout(PATIENCE_SECONDS):
            sent = []
            for place, queue in list(self._queues.items()):
                if queue:
                    batch = producer.create_batch()
                    for key, value in queue:
                        if batch.append(key=key, value=value, timestamp=None) is None:
                            break
                    count = batch.record_count()
                    sent.append((place, count, await producer.send_batch(batch, place[0], partition=place[1])))
                    await asyncio.sleep(0)
            for place, count, confirmation in sent:
                await confirmation
                self.size -= sum(len(self._queues[place].popleft()[1]) for _ in range(count))
                self._confirmed[place] += count
                self.confirmations += 1
