"""The topic of outside covariates. Every instance reads all of it, from its start, so none of it is checkpointed."""

import asyncio
import logging
from collections.abc import Sequence
from typing import Any

from stream.inputs import decode_covariates
from stream.kafka.client import KafkaError
from stream.kafka.cursor import Source
from stream.kafka.reader import Bounds, OutOfRange, Reader, Record
from stream.live.dead_letters import dead_letter
from stream.live.shard import Services


async def follow_covariates(
    services: Services, connection: dict[str, Any], partitions: int, caught_up: asyncio.Event
) -> None:
    """Runs until cancelled. Sets `caught_up` once it has read what was there at the start."""
    topic = services.plan.settings.covariates_topic
    offsets = {Source(topic, number): 0 for number in range(partitions)}
    while True:
        reader = Reader(connection)
        try:
            await reader.start()
            bounds = await reader.bounds(offsets)
            starts = {s: offsets[s] if first <= offsets[s] <= end else first for s, (first, end) in bounds.items()}
            reader.read({source: Bounds(start, bounds[source].end) for source, start in starts.items()})
            while True:
                for source, records in (await reader.poll()).items():
                    await services.intake.fetch_schemas([records], services.publisher.vitals.problems, topic)
                    _take(services, source, records)
                offsets = {source: cursor.offset for source, cursor in reader.cursors.items()}
                if not any(cursor.lag for cursor in reader.cursors.values()):
                    caught_up.set()
        except (KafkaError, OSError, OutOfRange) as error:
            logging.warning("Reconnecting to %s (%s)", topic, type(error).__name__)
        finally:
            await reader.stop()
        await asyncio.sleep(2)


def _take(services: Services, source: Source, records: Sequence[Record]) -> None:
    settings = services.plan.settings
    values, rejects = decode_covariates(records, settings.input, services.intake.registry.schemas)
    for value in values:
        if value.name in services.plan.outside:
            services.outside.add(*value)
    for reject in rejects if settings.rejected_topic else ():
        letter = dead_letter(reject.reason, reject.detail, *source, reject.offset, reject.raw)
        services.outbox.put(settings.rejected_topic, b"", letter)
