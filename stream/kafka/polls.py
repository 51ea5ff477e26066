"""The reader's two ways to poll. Each follows the cursors that it is given, and keeps them up to date."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Mapping, Sequence
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from stream.kafka.batches import MOST_INFLATED, Damaged, Unknown, Unpacker
from stream.kafka.client import CONNECT_SECONDS
from stream.kafka.cursor import Cursor, Source
from stream.kafka.fetches import WAIT_MS, Fetches, OutOfRange, Reply

_KEPT_NS = 10**9
"""A reply that has waited longer for its partition to be resumed no longer says where the partition ends."""


class RawPolls:
    """Replies are walked as bytes, and the next are sent for before these are handed over."""

    def __init__(self, consumer: AIOKafkaConsumer) -> None:
        self._fetches, self._unpacker = Fetches(consumer), Unpacker()
        self._cursors: dict[Source, Cursor] = {}
        """The longest unserved first, since only a reply's first batch may be over the size that was asked for."""
        self._replies: dict[Source, Reply] = {}

    def read(self, cursors: Mapping[Source, Cursor]) -> None:
        self._cursors, self._replies = dict(cursors), {}
        self._fetches.follow(cursors)

    def stop(self) -> None:
        self._fetches.cancel()

    async def poll(self) -> dict[Source, Sequence[Any]]:
        self._ask()
        ready = any(not self._cursors[source].paused for source in self._replies)
        self._replies |= await self._fetches.replies(0 if ready else WAIT_MS / 1000)
        polled = self._take()
        with contextlib.suppress(Unknown):  # The next poll meets it again, with no records in hand.
            self._ask()
        # One turn of the loop makes the requests, and the next writes them. Other tasks need their turns too.
        await asyncio.sleep(0)
        await asyncio.sleep(0)
        return polled

    def _ask(self) -> None:
        unanswered = ((source, cursor) for source, cursor in self._cursors.items() if source not in self._replies)
        self._fetches.ask({source: cursor.offset for source, cursor in unanswered if not cursor.paused})

    def _take(self) -> dict[Source, Sequence[Any]]:
        """No cursor moves unless all can, since records that are passed over by an exception would be lost."""
        polled: dict[Source, Sequence[Any]] = {}
        moves, size, wall = {}, 0, time.time_ns()
        for source, cursor in self._cursors.items():
            if cursor.paused and source in self._replies and wall - self._replies[source].answered > _KEPT_NS:
                del self._replies[source]
            if cursor.paused or size > MOST_INFLATED or (reply := self._replies.pop(source, None)) is None:
                continue
            after = cursor.offset
            if reply.batches:
                try:
                    records, after = self._unpacker.unpack(reply.batches, cursor.offset, reply.aborted)
                except Damaged as damage:
                    raise Damaged(f"{source}: {damage.args[0]}") from None
                except Unknown as unknown:
                    raise Unknown(f"{unknown} of {source}") from None
                if records:
                    polled[source], size = records, size + records.data.nbytes + records.columns.nbytes
                if len(records) == 1 and (refusal := records[0].refusal):
                    logging.error("Passing over records of %s: %s", source, refusal.detail)
            moves[source] = after, reply.end, reply.answered
        now = time.monotonic()
        for source, cursor in list(self._cursors.items()):
            offset, end, answered = moves.get(source, (cursor.offset, None, cursor.answered))
            if offset != cursor.offset:
                self._cursors[source] = self._cursors.pop(source)
            cursor.observe(now, offset, end, answered)
        return polled


class ConsumerPolls:
    """aiokafka's own consumer, which makes an object of each record."""

    def __init__(self, consumer: AIOKafkaConsumer) -> None:
        self._consumer = consumer
        self._cursors: Mapping[Source, Cursor] = {}

    def read(self, cursors: Mapping[Source, Cursor]) -> None:
        self._cursors = cursors
        self._consumer.assign([TopicPartition(*source) for source in cursors])
        for source, cursor in cursors.items():
            self._consumer.seek(TopicPartition(*source), cursor.offset)

    def stop(self) -> None:
        """The consumer's own tasks end with it."""

    async def poll(self) -> dict[Source, Sequence[Any]]:
        consumer = self._consumer
        paused = {TopicPartition(*source) for source, cursor in self._cursors.items() if cursor.paused}
        consumer.resume(*consumer.paused() - paused)
        consumer.pause(*paused)
        try:
            async with asyncio.timeout(CONNECT_SECONDS):
                polled = await consumer.getmany(timeout_ms=WAIT_MS)
                # Offsets have holes, so this is not the last record's plus one.
                offsets = [await consumer.position(TopicPartition(*source)) for source in self._cursors]
        except OffsetOutOfRangeError:
            raise OutOfRange from None
        now = time.monotonic()
        for (source, cursor), offset in zip(self._cursors.items(), offsets, strict=True):
            answered = 10**6 * (consumer.last_poll_timestamp(source) or 0)
            cursor.observe(now, offset, consumer.last_stable_offset(source), answered)
        return {Source(*tp): records for tp, records in polled.items()}
