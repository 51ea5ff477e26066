"""The topic of outside covariates. Every instance reads all of it, from its start, so none of it is checkpointed."""

import asyncio
import logging
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from stream.inputs import decode_covariates
from stream.kafka.client import CONNECT_SECONDS, stop_client
from stream.live.dead_letters import dead_letter
from stream.live.shard import Services


async def follow_covariates(services: Services, connection: dict[str, Any], caught_up: asyncio.Event) -> None:
    """Runs until cancelled. Sets `caught_up` once it has read what was there at the start."""
    offsets: dict[TopicPartition, int] = {}
    topic = services.plan.settings.covariates_topic
    while True:
        consumer = AIOKafkaConsumer(topic, **connection, auto_offset_reset="earliest", isolation_level="read_committed")
        try:
            async with asyncio.timeout(CONNECT_SECONDS):
                await consumer.start()
            for partition, offset in offsets.items():
                consumer.seek(partition, offset)
            while True:
                await _read_to_end(consumer, services, offsets)
                caught_up.set()
                await asyncio.sleep(0.25)
        except (KafkaError, OSError) as error:
            logging.warning("Reconnecting to %s (%s)", topic, type(error).__name__)
        finally:
            await stop_client(consumer)
        await asyncio.sleep(2)


async def _read_to_end(consumer: AIOKafkaConsumer, services: Services, offsets: dict[TopicPartition, int]) -> None:
    settings = services.plan.settings
    async with asyncio.timeout(4 * CONNECT_SECONDS):
        for partition, end in (await consumer.end_offsets(list(consumer.assignment()))).items():
            while await consumer.position(partition) < end:
                records = (await consumer.getmany(partition, timeout_ms=100, max_records=2000)).get(partition, [])
                values, rejects = decode_covariates(records, settings.input)
                for value in values:
                    if value.name in services.plan.outside:
                        services.outside.add(*value)
                for reject in rejects if settings.rejected_topic else ():
                    letter = dead_letter(
                        reject.reason, reject.detail, partition.topic, partition.partition, reject.offset, reject.raw
                    )
                    services.outbox.put(settings.rejected_topic, b"", letter)
                offsets[partition] = await consumer.position(partition)
