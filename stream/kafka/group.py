"""Membership of the consumer group, which shares out the partitions. The reading is the reader's."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment

from stream.kafka.client import CONNECT_SECONDS, partition_counts, stop_client
from stream.kafka.cursor import Source

REBALANCE_SECONDS = 60


class Group(ConsumerRebalanceListener):
    """Membership of the consumer group. It says which partitions are ours, and reads none."""

    def __init__(
        self,
        connection: dict[str, Any],
        name: str,
        member: str | None,
        timeout_seconds: float,
        on_revoked: Callable[[], Awaitable[None]],
    ) -> None:
        """`member` is a static identity. The group waits for `on_revoked` before it gives our partitions to another."""
        self.assigned: frozenset[Source] | None = None
        """None during a rebalance. Each assignment is a new object."""
        self.rebalance_began = time.monotonic()
        self._name, self._on_revoked, timeout_ms = name, on_revoked, int(1000 * timeout_seconds)
        self._admin = AIOKafkaAdminClient(**connection)
        self._consumer = AIOKafkaConsumer(
            **connection,
            group_id=name,
            group_instance_id=member,
            # The default, round robin, would part a symbol's trades from its quotes.
            partition_assignment_strategy=[RangePartitionAssignor],
            enable_auto_commit=False,
            auto_offset_reset="none",
            session_timeout_ms=timeout_ms,
            heartbeat_interval_ms=min(timeout_ms // 4, 1000),
            rebalance_timeout_ms=1000 * REBALANCE_SECONDS,
            request_timeout_ms=1000 * (REBALANCE_SECONDS + 5),
            metadata_max_age_ms=10_000,
        )
        self._committing: asyncio.Task[None] | None = None

    async def join(self, topics: list[str], pattern: str | None) -> None:
        """Subscribe to the topics that match the pattern, if there is one, or else to these."""
        self._consumer.subscribe([] if pattern else topics, pattern, listener=self)
        async with asyncio.timeout(CONNECT_SECONDS + REBALANCE_SECONDS):
            await self._admin.start()
            await self._consumer.start()

    async def leave(self) -> None:
        await stop_client(self._consumer)
        if self._admin._started:
            await self._admin.close()

    async def on_partitions_revoked(self, revoked: list[TopicPartition]) -> None:
        self.assigned, self.rebalance_began = None, time.monotonic()
        if revoked:
            await self._on_revoked()

    async def on_partitions_assigned(self, assigned: list[TopicPartition]) -> None:
        # A position keeps aiokafka from seeking one.
        self._consumer.pause(*assigned)
        for tp in assigned:
            self._consumer.seek(tp, 0)
        self.assigned = frozenset(Source(*tp) for tp in assigned)

    async def stay(self) -> None:
        """Show that we are at work, without which aiokafka leaves. Raises whatever has befallen the membership."""
        await self._consumer.getmany(timeout_ms=0)

    async def partition_counts(self) -> dict[str, int]:
        """Of the subscribed topics, as the brokers have them now."""
        async with asyncio.timeout(CONNECT_SECONDS):
            counts = await partition_counts(self._admin)
        return {topic: counts[topic] for topic in sorted(self._consumer.subscription()) if counts.get(topic)}

    async def unassigned(self, counts: Mapping[str, int]) -> list[Source]:
        """The partitions that the group has given to nobody. None are known while it is rebalancing."""
        async with asyncio.timeout(CONNECT_SECONDS):
            (reply,) = await self._admin.describe_consumer_groups([self._name])
        error, _, state, _, _, members, *_ = reply.groups[0]
        if error or state != "Stable":
            return []
        shares = (ConsumerProtocolMemberAssignment.decode(member[4]).partitions() for member in members if member[4])
        given = {Source(*tp) for share in shares for tp in share}
        return sorted({Source(topic, number) for topic, count in counts.items() for number in range(count)} - given)

    def rebalance(self) -> None:
        """Ask for the partitions to be shared out afresh. A static member that returns is just given what it had."""
        self._consumer._coordinator.request_rejoin()

    def commit(self, offsets: Mapping[Source, int]) -> bool:
        """Start to commit, unless the last has yet to finish. Nothing depends on its success."""
        if self._committing and not self._committing.done():
            return False
        own = {TopicPartition(*source): offset for source, offset in offsets.items() if source in (self.assigned or ())}
        self._committing = asyncio.create_task(self._consumer.commit(own))
        self._committing.add_done_callback(lambda task: task.cancelled() or task.exception())
        return True
