"""One consumer's life in the group: it follows rebalances, feeds the shards, and ends as soon as it is stuck."""

import asyncio
import logging
import re
import time
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from aiokafka.errors import KafkaError, OffsetOutOfRangeError

from stream.kafka.client import CONNECT_SECONDS, check_equal_partitions, stop_client
from stream.kafka.cursor import Position
from stream.live.roster import Holdings, ShardName
from stream.live.shard import Services, Shard
from stream.live.tick_shard import TickShard
from stream.service import loading
from stream.settings.schema import seconds

POLL_MS = 20
REBALANCE_SECONDS = 60
HANDOVER_SECONDS = 20
"""The time allowed for the checkpoints that let state follow a partition."""


class Stuck(Exception):
    """The consumer is alive, and getting nowhere."""


class Session(ConsumerRebalanceListener):
    def __init__(self, services: Services, holdings: Holdings, connection: dict[str, Any], member: str | None) -> None:
        """`member` is a static identity in the group."""
        self._services, self._holdings, self._busy = services, holdings, holdings.busy
        self._settings = settings = services.plan.settings
        self._vitals = services.publisher.vitals
        timeout_ms = int(1000 * seconds(settings.session_timeout))
        self._consumer = AIOKafkaConsumer(
            **connection,
            group_id=settings.group,
            group_instance_id=member,
            # The default, round robin, would part a symbol's trades from its quotes.
            partition_assignment_strategy=[RangePartitionAssignor],
            enable_auto_commit=False,
            auto_offset_reset="none",
            isolation_level="read_committed",
            session_timeout_ms=timeout_ms,
            heartbeat_interval_ms=min(timeout_ms // 4, 1000),
            rebalance_timeout_ms=1000 * REBALANCE_SECONDS,
            request_timeout_ms=1000 * (REBALANCE_SECONDS + 5),
            metadata_max_age_ms=10_000,
            fetch_max_wait_ms=POLL_MS,
        )
        self._lanes: list[tuple[TopicPartition, Shard, Position]] = []
        self._assigned: set[TopicPartition] | None = None
        """None during a rebalance."""
        self._followed: set[TopicPartition] | None = None
        self._rebalance_began = time.monotonic()
        self._committing: asyncio.Task[None] | None = None

    async def run(self) -> None:
        """Ends only by an exception."""
        try:
            self._subscribe()
            async with asyncio.timeout(CONNECT_SECONDS + REBALANCE_SECONDS):
                await self._consumer.start()
            while True:
                await self._step()
        finally:
            self._lanes = []
            await stop_client(self._consumer)

    async def on_partitions_revoked(self, revoked: list[TopicPartition]) -> None:
        self._assigned, self._rebalance_began = None, time.monotonic()
        if revoked:
            self._vitals.incidents["rebalance"] += 1
            async with self._busy:
                await self._holdings.save_all(HANDOVER_SECONDS)

    async def on_partitions_assigned(self, assigned: list[TopicPartition]) -> None:
        # Until the shards are restored and have said where to read from. A position keeps aiokafka from seeking one.
        self._consumer.pause(*assigned)
        for tp in assigned:
            self._consumer.seek(tp, 0)
        self._assigned = set(assigned)

    def _subscribe(self) -> None:
        s, plan = self._settings, self._services.plan
        baskets = [plan.baskets_topic] if plan.baskets else []
        if s.topic_pattern:
            ours = (s.events_topic, s.rejected_topic, s.covariates_topic, s.state_topic, plan.baskets_topic)
            inputs = f"(?!(?:{'|'.join(re.escape(name) for name in ours if name)})$)(?:{s.topic_pattern})"
            self._consumer.subscribe(pattern=f"(?:{'|'.join([inputs, *map(re.escape, baskets)])})$", listener=self)
        else:
            self._consumer.subscribe([*filter(None, {s.quotes_topic, s.trades_topic}), *baskets], listener=self)

    async def _step(self) -> None:
        assigned = self._assigned
        if assigned is None:
            self._vitals.phase = "connecting"
            if time.monotonic() - self._rebalance_began > REBALANCE_SECONDS:
                raise Stuck("the group has not given out its partitions")
            await asyncio.sleep(POLL_MS / 1000)
            return
        try:
            if assigned is not self._followed:
                async with self._busy:
                    await self._follow(assigned)
            polled = await self._poll(assigned)
        except (KafkaError, AssertionError, AttributeError, TimeoutError):
            if self._assigned is assigned:
                raise
            return  # aiokafka's ways of saying that a rebalance has taken the partition away
        async with self._busy:
            if self._assigned is assigned and polled is not None:
                await self._process(polled)

    async def _follow(self, assigned: set[TopicPartition]) -> None:
        """Hold the shards of these partitions, and read on from where their state ends."""
        self._vitals.phase, self._lanes = "restoring", []
        consumer, baskets_topic = self._consumer, self._services.plan.baskets_topic
        names = {tp: ShardName("baskets" if tp.topic == baskets_topic else "ticks", tp.partition) for tp in assigned}
        counts = {t: len(consumer.partitions_for_topic(t) or ()) for t in consumer.subscription() if t != baskets_topic}
        check_equal_partitions(counts := {topic: count for topic, count in counts.items() if count})
        partitions = max(counts.values(), default=0)
        with loading():
            await self._holdings.hold_only(set(names.values()), partitions)
        async with asyncio.timeout(CONNECT_SECONDS):
            firsts = await consumer.beginning_offsets(list(assigned)) if assigned else {}
            ends = await consumer.end_offsets(list(assigned)) if assigned else {}

        self._vitals.lag_records = {}
        for name, holding in self._holdings.held.items():
            shard = holding.shard
            own = sorted((tp for tp in assigned if names[tp] == name), key=lambda tp: self._rank(tp.topic))
            if isinstance(shard, TickShard):
                shard.read_topics([tp.topic for tp in own], partitions)
            shard.positions = {}
            for tp in own:
                offset = shard.offsets[tp.topic] = self._start(shard, tp, firsts[tp], ends[tp])
                consumer.seek(tp, offset)
                shard.positions[tp.topic] = Position(offset, ends[tp], time.monotonic())
                self._lanes.append((tp, shard, shard.positions[tp.topic]))
        consumer.resume(*assigned)
        self._followed = assigned
        logging.info(
            "Reading %s", ", ".join(map(str, sorted(self._holdings.held))) or "nothing: the others have it all"
        )
        if (
            len({tp.partition for tp in assigned if tp.topic != baskets_topic}) < partitions
            and not self._settings.state_topic
        ):
            logging.warning("Partitions are shared with other instances. Set --state-topic, or share --state-dir.")

    def _rank(self, topic: str) -> tuple[bool, str]:
        return topic == self._settings.trades_topic or "trade" in topic, topic

    def _start(self, shard: Shard, tp: TopicPartition, first: int, end: int) -> int:
        saved, place = shard.offsets.get(tp.topic), f"{tp.topic} partition {tp.partition}"
        if saved is None:
            return end if self._settings.start_from == "latest" and isinstance(shard, TickShard) else first
        if first <= saved <= end:
            return saved
        if saved < first:
            text = f"{first - saved:,} records of {place} aged out before they were read. Their bars will be empty."
        else:
            text = f"{place} ends at {end:,}, short of the checkpoint's {saved:,}. Reading it from its start."
        self._services.publisher.incident("offsets_lost", text)
        return first

    async def _poll(self, assigned: set[TopicPartition]) -> dict[TopicPartition, list[Any]] | None:
        """The next records, with the positions brought up to date. None if the partitions must be sought again."""
        consumer = self._consumer
        try:
            async with asyncio.timeout(2):
                polled = await consumer.getmany(timeout_ms=POLL_MS)
                if self._assigned is not assigned:
                    return None
                # Offsets have holes, so this is not the last record's plus one.
                offsets = [await consumer.position(tp) for tp, _, _ in self._lanes]
        except OffsetOutOfRangeError:
            self._followed = None
            return None
        now = time.monotonic()
        for (tp, _, position), offset in zip(self._lanes, offsets, strict=True):
            position.observe(now, offset, consumer.last_stable_offset(tp), consumer.last_poll_timestamp(tp))
        return polled

    async def _process(self, polled: dict[TopicPartition, list[Any]]) -> None:
        now, shards = time.monotonic(), [holding.shard for holding in self._holdings.held.values()]
        for tp, shard, position in self._lanes:
            if records := polled.get(tp):
                shard.feed(tp.topic, records)
            shard.offsets[tp.topic] = position.offset
        for shard in shards:
            shard.note_lag(now)
            await shard.advance(now)
            self._services.publisher.send_lot()
        self._services.publisher.flush()
        if self._assigned is self._followed:
            self._throttle()
        self._check_progress(now, shards)
        self._holdings.save_if_due(now)
        self._tell_group()

    def _throttle(self) -> None:
        for tp, shard, position in self._lanes:
            if position.paused != (full := self._services.outbox.full or shard.is_full(tp.topic)):
                position.paused = full
                (self._consumer.pause if full else self._consumer.resume)(tp)

    def _check_progress(self, now: float, shards: list[Shard]) -> None:
        vitals, positions = self._vitals, [position for _, _, position in self._lanes]
        for tp, _, position in self._lanes:
            vitals.lag_records[tp] = position.lag
            if now - position.moved > vitals.stall_seconds:
                raise Stuck(f"no progress on {tp.topic} partition {tp.partition} for {now - position.moved:.0f} s")
        if not self._services.outbox.full:
            vitals.progressed = min((position.moved for position in positions), default=now)
        waits = [position.waited(now) for position in positions if position.lag]
        vitals.lag_seconds = min(max(waits, default=0.0), now - self._rebalance_began)
        vitals.phase = "catching up" if any(shard.replaying for shard in shards) else "live"
        vitals.problems.pop("broker", None)

    def _tell_group(self) -> None:
        """Commit the checkpoints' offsets, only so that Kafka's own tools can show the lag."""
        if self._committing and not self._committing.done():
            return
        for name, holding in self._holdings.held.items():
            if holding.saved_offsets:
                topics = holding.saved_offsets.keys() & holding.shard.positions.keys()
                offsets = {TopicPartition(topic, name.partition): holding.saved_offsets[topic] for topic in topics}
                self._committing, holding.saved_offsets = asyncio.create_task(self._consumer.commit(offsets)), None
                self._committing.add_done_callback(lambda task: task.cancelled() or task.exception())
                return
