"""One life in the consumer group: it follows rebalances, feeds the shards, and ends as soon as it is stuck."""

import asyncio
import logging
import re
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence

from stream.base.errors import InputError
from stream.base.service import helpers, loading
from stream.kafka.client import KafkaError, check_equal_partitions, partition_of
from stream.kafka.cursor import Source
from stream.kafka.group import REBALANCE_SECONDS
from stream.kafka.reader import POLL_MS, OutOfRange, Record
from stream.live.fed_shard import FedShard
from stream.live.offsets import find_starts
from stream.live.placement import Placement
from stream.live.roster import Kind, Roster, ShardName
from stream.live.router import Router
from stream.live.shard import Services, Shard
from stream.live.tick_shard import count_has_changed
from stream.live.transport import Log, Membership
from stream.outputs.freshness import Supply

HANDOVER_SECONDS = 20
"""The time allowed for the checkpoints that let state follow a partition."""
AUDIT_SECONDS = 5


class Stuck(Exception):
    """The consumer is alive, and getting nowhere."""


class Session:
    """The main loop: poll, feed the shards, publish, checkpoint."""

    def __init__(
        self,
        services: Services,
        roster: Roster,
        placement: Placement,
        reader: Log,
        group: Callable[[Callable[[], Awaitable[None]]], Membership],
    ) -> None:
        """`group` makes the membership, given what to await before its partitions go to another."""
        self._services, self._roster, self._placement = services, roster, placement
        self._settings = services.plan.settings
        self._vitals, self._clock = services.publisher.vitals, services.publisher.freshness.clock
        self._reader, self._group = reader, group(self._hand_over)
        self._router = Router(services, {}, False)
        self._followed: frozenset[Source] | None = None
        self._counts: dict[str, int] = {}
        """The partitions of each subscribed topic."""
        self._tick_sources: list[Source] = []
        self._repartitioned, self._shown = False, -1
        plan = services.plan
        self._fed: dict[str, Kind] = {plan.baskets_topic: "baskets"} if plan.baskets else {}
        """Our own topics whose partitions are shards."""
        if services.has_portfolios:
            self._fed[plan.portfolios_topic] = "portfolios"

    async def run(self) -> None:
        """Ends only by an exception."""
        try:
            await self._reader.start()
            await self._group.join(*self._subscription())
            async with helpers() as start:
                start(self._audit())
                while True:
                    await self._step()
        except BaseExceptionGroup as errors:
            raise errors.exceptions[0] from None
        finally:
            await asyncio.gather(self._group.leave(), self._reader.stop())

    async def _hand_over(self) -> None:
        self._vitals.incidents["rebalance"] += 1
        async with self._roster.busy:
            await self._roster.save_all(HANDOVER_SECONDS)

    def _subscription(self) -> tuple[list[str], str | None]:
        s, plan = self._settings, self._services.plan
        if not s.topic_pattern:
            return [*filter(None, {s.quotes_topic, s.trades_topic}), *self._fed], None
        ours = (
            s.events_topic,
            s.rejected_topic,
            s.covariates_topic,
            s.state_topic,
            s.positions_topic,
            plan.portfolios_topic,
        )
        names = "|".join(re.escape(name) for name in (*ours, plan.baskets_topic, plan.symbols_topic) if name)
        inputs = f"(?!(?:{names})$)(?:{s.topic_pattern})"
        return [], f"(?:{'|'.join([inputs, *map(re.escape, self._fed)])})$"

    async def _step(self) -> None:
        assigned = self._group.assigned
        await self._group.stay()
        if assigned is None:
            self._vitals.phase = "connecting"
            if time.monotonic() - self._group.rebalance_began > REBALANCE_SECONDS:
                raise Stuck("the group has not given out its partitions")
            await asyncio.sleep(POLL_MS / 1000)
            return
        try:
            if assigned is not self._followed:
                async with self._roster.busy:
                    await self._follow(assigned)
            polled = await self._reader.poll()
        except OutOfRange:
            self._followed = None
            return
        inputs = [polled[source] for source in (*self._tick_sources, *self._services.positions) if source in polled]
        if self._services.intake.registry.missing(inputs):
            await self._wait_for_schemas(inputs, assigned)
        async with self._roster.busy:
            if self._group.assigned is assigned:
                await self._process(polled)

    async def _wait_for_schemas(self, inputs: list[Sequence[Record]], assigned: frozenset[Source]) -> None:
        """Hold what was read, and stay in the group. Time stands, so nothing that comes meanwhile is late."""
        vitals, freshness = self._vitals, self._services.publisher.freshness
        fetch = asyncio.create_task(self._services.intake.fetch_schemas(inputs, vitals.problems, "ticks"))
        try:
            freshness.awaited = "schema registry"
            while self._group.assigned is assigned:
                if (await asyncio.wait([fetch], timeout=POLL_MS / 1000))[0]:
                    fetch.result()
                    break
                await self._group.stay()
                vitals.progress()
                vitals.phase = "connecting" if "registry ticks" in vitals.problems else vitals.phase
        finally:
            freshness.awaited = None
            fetch.cancel()
        for cursor in self._reader.cursors.values():
            cursor.moved = time.monotonic()

    async def _follow(self, assigned: frozenset[Source]) -> None:
        """Hold the shards of these partitions, and read on from where their state ends."""
        self._vitals.phase = "restoring"
        self._counts = await self._group.partition_counts()
        partitions = self._tick_partitions(self._counts)
        topics = sorted(self._counts.keys() - self._fed.keys(), key=self._rank)
        ticks = [Source(topic, number) for topic in topics for number in range(partitions)]
        new = await self._placement.catch_up(self._reader, partitions)
        names = {ShardName(self._fed.get(topic, "ticks"), number) for topic, number in assigned}
        with loading():
            await self._roster.hold_only(names, partitions)
        shards = self._roster.tick_shards()
        new = new and not await self._placement.survey(self._reader, ticks)
        self._repartitioned = self._placement.settle(shards)

        wanted: dict[Shard, list[Source]] = {}
        for name, seat in self._roster.held.items():
            own = [source for source in ticks if self._repartitioned or source.partition == name.partition]
            fed = [Source(topic, name.partition) for topic, kind in self._fed.items() if kind == name.kind]
            wanted[seat.shard] = [*fed, *self._services.positions] if name.kind == "portfolios" else fed or own
        spans = await find_starts(self._services, self._reader, wanted)
        self._reader.read(spans | self._placement.span())
        for shard, sources in wanted.items():
            shard.follow({source: self._reader.cursors[source] for source in sources}, self._clock())
            shard.supply.heard = self._clock()
        self._tick_sources = [source for source in ticks if source in spans]
        self._router = Router(self._services, shards, first_look=new and self._settings.deterministic)
        self._followed, self._shown, self._vitals.lag_records = assigned, -1, {}
        if not self._vitals.exchange:
            logging.info("Reading %s", ", ".join(map(str, sorted(names))) or "nothing: the others have it all")
        if len(shards) < partitions and not self._settings.state_topic:
            logging.warning("Partitions are shared with other instances. Set --state-topic, or share --state-dir.")

    def _tick_partitions(self, counts: Mapping[str, int]) -> int:
        ticks = {topic: count for topic, count in counts.items() if topic not in self._fed}
        check_equal_partitions(ticks)
        partitions = max(ticks.values(), default=0)
        for shard in self._roster.tick_shards().values():
            if partitions and partitions != shard.state.partitions:
                raise InputError(count_has_changed(shard.state.partitions, partitions))
        return partitions

    def _rank(self, topic: str) -> tuple[bool, str]:
        return topic == self._settings.trades_topic or "trade" in topic, topic

    async def _process(self, polled: Mapping[Source, Sequence[Record]]) -> None:
        now, wall, cursors = time.monotonic(), self._clock(), self._reader.cursors
        self._placement.read(polled, cursors)
        if not self._repartitioned and self._services.directory.cause:
            # What has been read and not yet used is read again, for all the shards, once they have agreed.
            self._placement.open(self._roster.tick_shards())
            if self._services.directory.repartitioned:
                self._followed = None
                return
        else:
            self._router.take(polled, {source: cursors[source] for source in self._tick_sources}, wall)
        self._show_history()
        ready: list[Shard] = [*self._router.deliver(wall)]
        for seat in self._roster.held.values():
            if isinstance(seat.shard, FedShard):
                for source in seat.shard.cursors:
                    seat.shard.feed(source, polled.get(source, ()), wall)
                ready.append(seat.shard)
        for shard in ready:
            shard.note_cursors(now, wall)
            await shard.advance(now, wall)
        self._services.publisher.flush()
        self._throttle()
        self._check_progress(now, settled=len(ready) == len(self._roster.held))
        self._roster.save_if_due(now)
        self._tell_group()

    def _show_history(self) -> None:
        directory, held, plan = self._services.directory, self._roster.held, self._services.plan

        def supply(name: ShardName) -> Supply | None:
            return held[name].shard.supply if name in held else None

        if self._shown != directory.revision:
            self._shown, baskets, alone = directory.revision, self._counts.get(plan.baskets_topic, 1), Supply()
            self._services.history.show(
                self._services.publisher,
                lambda symbol: supply(ShardName("ticks", directory.owner(symbol))) if directory.partitions else alone,
                lambda basket: supply(ShardName("baskets", partition_of(basket.encode(), baskets))),
            )

    def _throttle(self) -> None:
        blocked = self._services.outbox.full
        agreeing = bool(self._services.directory.cause) and not self._repartitioned
        for source in self._tick_sources:
            self._reader.pause(source, blocked or agreeing or self._router.is_full(source))
        for seat in self._roster.held.values():
            if isinstance(seat.shard, FedShard):
                for source in seat.shard.cursors:
                    self._reader.pause(source, blocked or seat.shard.is_full(source))

    def _check_progress(self, now: float, settled: bool) -> None:
        """`settled` says that no shard is waiting for the directory."""
        vitals, cursors = self._vitals, self._reader.cursors
        for source, cursor in cursors.items():
            vitals.lag_records[source] = cursor.lag
            if now - cursor.moved > vitals.stall_seconds and not vitals.exchange:  # A feed reconnects by itself.
                raise Stuck(f"no progress on {source} for {now - cursor.moved:.0f} s")
        if settled and not self._services.outbox.full:
            vitals.progressed = min((cursor.moved for cursor in cursors.values()), default=now)
        waits = [cursor.waited(now) for cursor in cursors.values() if cursor.lag]
        vitals.lag_seconds = min(max(waits, default=0.0), now - self._group.rebalance_began)
        if settled:
            behind = any(seat.shard.catching_up for seat in self._roster.held.values())
            vitals.phase = "catching up" if behind else "live"
        elif not self._repartitioned and self._services.directory.cause:
            vitals.phase = "restoring"
        vitals.problems.pop("broker", None)

    def _tell_group(self) -> None:
        """Commit the checkpoints' offsets, only so that Kafka's own tools can show the lag."""
        for name, seat in self._roster.held.items():
            if seat.saved_offsets:
                if self._group.commit({Source(lane, name.partition): at for lane, at in seat.saved_offsets.items()}):
                    seat.saved_offsets = None
                return

    async def _audit(self) -> None:
        """See that every partition is read by someone. A static member that returns is given just what it had."""
        missed = False
        while True:
            await asyncio.sleep(AUDIT_SECONDS if self._followed and not missed else 1)
            assigned = self._group.assigned
            if assigned is None or assigned is not self._followed:
                continue
            try:
                counts = await self._group.partition_counts()
                unread = await self._group.unassigned(counts)
            except (KafkaError, OSError):
                continue  # If the broker has gone, the reading tells.
            # Topics are given more partitions one at a time, so a difference must last.
            if missed and counts != self._counts:
                self._tick_partitions(counts)
            if unread:
                text = f"Nobody is reading {unread[0]}" + (f", or {len(unread) - 1} more" if unread[1:] else "")
                self._vitals.problems["partitions_unread"] = f"{text}: asking the group to share them out again"
                self._group.rebalance()
            else:
                self._vitals.problems.pop("partitions_unread", None)
            missed = bool(unread) or counts != self._counts
