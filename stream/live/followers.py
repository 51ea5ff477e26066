"""The topics that every instance reads all of, from their start, so that none of what it learns is checkpointed."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

from stream.inputs import decode_covariates
from stream.inputs.holdings import decode_holdings
from stream.kafka.client import KafkaError
from stream.kafka.cursor import Source
from stream.kafka.reader import Bounds, OutOfRange, Reader, Record
from stream.live.dead_letters import dead_letter
from stream.live.shard import Services

Take = Callable[[Source, Sequence[Record]], Awaitable[None]]


async def follow(connection: dict[str, Any], topic: str, partitions: int, take: Take, caught_up: asyncio.Event) -> None:
    """Runs until cancelled. Sets `caught_up` once it has read what was there at the start."""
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
                    await take(source, records)
                offsets = {source: cursor.offset for source, cursor in reader.cursors.items()}
                if not any(cursor.lag for cursor in reader.cursors.values()):
                    caught_up.set()
        except (KafkaError, OSError, OutOfRange) as error:
            logging.warning("Reconnecting to %s (%s)", topic, type(error).__name__)
        finally:
            await reader.stop()
        await asyncio.sleep(2)


async def take_covariates(services: Services, source: Source, records: Sequence[Record]) -> None:
    """Make their values known to the models."""
    settings = services.plan.settings
    await services.intake.fetch_schemas([records], services.publisher.vitals.problems, source.topic)
    values, rejects = decode_covariates(records, settings.input, services.intake.registry.schemas)
    for value in values:
        if value.name in services.plan.outside:
            services.outside.add(*value)
    for reject in rejects if settings.rejected_topic else ():
        letter = dead_letter(reject.reason, reject.detail, *source, reject.offset, reject.raw)
        services.outbox.put(settings.rejected_topic, b"", letter)


async def take_positions(
    services: Services, keep: Callable[[], bool], source: Source, records: Sequence[Record]
) -> None:
    """Learn whose prices the portfolios need, and while `keep` says so, keep the rows for the history.

    It is the portfolios' shard that acts on them live, and rejects any.
    """
    await services.intake.fetch_schemas([records], services.publisher.vitals.problems, source.topic)
    rows = decode_holdings(records, services.plan.settings.input, services.intake.registry.schemas).holdings
    history = services.history
    services.traced |= services.plan.portfolios.needed(row.symbol for row in rows)
    if records and keep():
        history.positions += rows
        written = max(history.relayed.get(source.partition, (0, -1))[1], *(record.timestamp for record in records))
        history.relayed[source.partition] = records[-1].offset, written
