"""Where each shard reads on from, given what the topics hold now."""

from collections.abc import Mapping, Sequence

from stream.kafka.cursor import Source
from stream.kafka.reader import Bounds
from stream.live.shard import Services, Shard, fingerprint
from stream.live.tick_shard import TickShard
from stream.live.transport import Log


async def find_starts(
    services: Services, reader: Log, wanted: Mapping[Shard, Sequence[Source]]
) -> dict[Source, Bounds]:
    """Set the shards' offsets for the partitions that each wants. Returns the span that serves them all."""
    bounds = await reader.bounds({source for sources in wanted.values() for source in sources})
    replaced = await _replaced(reader, wanted, bounds)
    spans: dict[Source, Bounds] = {}
    losses: dict[Source, str] = {}
    for shard, sources in wanted.items():
        new = not shard.offsets
        for source in sources:
            lane, (first, end) = shard.lane(source), bounds[source]
            saved = shard.offsets.get(lane, None if new else services.directory.starts.get(source))
            if saved is None:
                start = end if services.plan.settings.start_from == "latest" and isinstance(shard, TickShard) else first
            elif loss := _loss(source, saved, bounds[source], source in replaced):
                start, losses[source] = first, loss
                shard.last_records.pop(lane, None)
            else:
                start = saved
            shard.offsets[lane] = start
            spans[source] = Bounds(min(start, spans.get(source, (start,))[0]), end)
    for loss in losses.values():
        services.publisher.incident("offsets_lost", loss)
    return spans


def _loss(source: Source, saved: int, bounds: Bounds, replaced: bool) -> str | None:
    if saved < bounds.first:
        return f"{bounds.first - saved:,} records of {source} aged out before they were read. Their bars will be empty."
    if saved > bounds.end:
        return f"{source} ends at {bounds.end:,}, short of the checkpoint's {saved:,}. Reading it from its start."
    if replaced:
        return f"{source} has other records than it had, so the topic is a new one. Reading it from its start."
    return None


async def _replaced(
    reader: Log, wanted: Mapping[Shard, Sequence[Source]], bounds: Mapping[Source, Bounds]
) -> set[Source]:
    """The partitions that have another record where the last that was read had been."""
    last = {
        source: known
        for shard, sources in wanted.items()
        for source in sources
        if (known := shard.last_records.get(shard.lane(source))) and bounds[source].first <= known[0]
    }
    found = await reader.peek({source: Bounds(offset, bounds[source].end) for source, (offset, _) in last.items()})
    # Where compaction has removed the record, the next one says nothing.
    firsts = {source: fingerprint(records[0]) for source, records in found.items()}
    return {source for source, first in firsts.items() if first[0] == last[source][0] and first != last[source]}
