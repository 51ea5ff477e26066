"""Fetch requests of our own, over a consumer's connections. No other module reaches inside aiokafka to read."""

import asyncio
import contextlib
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, errors

from stream.kafka.batches import Unknown
from stream.kafka.cursor import Source

WAIT_MS = 20
"""How long a broker holds a fetch that has nothing to bring."""
PARTITION_BYTES, REPLY_BYTES = 2**20, 2**24
"""The first batch of a reply comes whole, however large it is."""
_RETRY_SECONDS = 0.1
_READ_COMMITTED = 1
_VERSIONS = range(4, 12)
_MOVING = {3, 5, 6, 7, 8, 9, 56, 74, 75, 78, 100}
"""The protocol's error codes for a partition whose leader is elsewhere, or is not ready."""


class Reply(NamedTuple):
    """What a leader said of one partition."""

    batches: bytes
    aborted: Sequence[tuple[int, int]]
    end: int
    """Where the partition ends, or its first open transaction begins."""
    answered: int
    """When that was so, in nanoseconds on the wall clock."""


class OutOfRange(Exception):
    """A partition no longer has the offset that was being read."""


class Fetches:
    """One request at a time to each leader. Raises `Unknown` where aiokafka or the broker is not as expected."""

    def __init__(self, consumer: AIOKafkaConsumer) -> None:
        self._consumer = consumer
        self._flights: dict[int, tuple[asyncio.Task[dict[Source, Reply]], list[Source]]] = {}
        self._due: dict[Source, float] = {}
        """When each partition may be asked for, on the monotonic clock."""
        self._refreshed = 0.0

    def follow(self, sources: Iterable[Source]) -> None:
        """Forget what has been asked, and keep up with the leaders of these."""
        self.cancel()
        self._due = dict.fromkeys(sources, 0.0)
        if topics := sorted({source.topic for source in self._due}):
            with _as_expected():
                self._consumer._client.set_topics(topics)

    def cancel(self) -> None:
        for leader in list(self._flights):
            self._cancel(leader)

    def ask(self, offsets: Mapping[Source, int]) -> None:
        """Send for these, in this order, to each leader that is free."""
        now, wanted = time.monotonic(), defaultdict[int, dict[Source, int]](dict)
        with _as_expected():
            leaders = {source: self._consumer._client.cluster.leader_for_partition(source) for source in self._due}
            for leader, (_, sources) in list(self._flights.items()):
                if any(leaders[source] != leader for source in sources):
                    self._cancel(leader)  # A leader that has been replaced may never answer.
            for source, offset in offsets.items():
                if (leader := leaders[source]) is None or leader < 0:
                    self._refresh()
                elif leader not in self._flights and self._due[source] <= now:
                    wanted[leader][source] = offset
        for leader, own in wanted.items():
            self._flights[leader] = asyncio.create_task(self._fetch(leader, own)), list(own)

    async def replies(self, seconds: float) -> dict[Source, Reply]:
        """Those that have come, after waiting up to this long for the first."""
        tasks = [task for task, _ in self._flights.values()]
        if not tasks:
            await asyncio.sleep(seconds)
        elif seconds and not any(task.done() for task in tasks):
            await asyncio.wait(tasks, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        found: dict[Source, Reply] = {}
        for leader in [leader for leader, (task, _) in self._flights.items() if task.done()]:
            found |= self._flights.pop(leader)[0].result()
        return found

    async def _fetch(self, leader: int, offsets: Mapping[Source, int]) -> dict[Source, Reply]:
        sent = time.time_ns()
        try:
            with _as_expected():
                response = await self._consumer._client.send(leader, _request(offsets))
                # A reply can lie unread while the loop is busy, and says nothing of that time.
                found = _read(response, min(time.time_ns(), sent + WAIT_MS * 10**6))
        except errors.TopicAuthorizationFailedError:
            raise
        except errors.KafkaError:
            found = {}  # The cursors show for how long there has been no answer.
        if missing := offsets.keys() - found.keys():
            self._due |= dict.fromkeys(missing, time.monotonic() + _RETRY_SECONDS)
            with _as_expected():
                self._refresh()
        return found

    def _cancel(self, leader: int) -> None:
        task, _ = self._flights.pop(leader)
        if not task.cancel() and not task.cancelled():
            task.exception()

    def _refresh(self) -> None:
        if (now := time.monotonic()) - self._refreshed > _RETRY_SECONDS:
            self._refreshed = now
            self._consumer._client.force_metadata_update()


@contextlib.contextmanager
def _as_expected() -> Iterator[None]:
    try:
        yield
    except (errors.IncompatibleBrokerVersion, NotImplementedError) as error:
        raise Unknown(f"this broker's fetches ({error})") from error
    except (AttributeError, ImportError, TypeError, ValueError) as error:
        raise Unknown(f"this version of aiokafka ({error})") from error


def _request(offsets: Mapping[Source, int]) -> Any:
    from aiokafka.protocol.fetch import FetchRequest

    # A topic is named again for each run of its partitions, since the broker serves them in the order given.
    topics: list[tuple[str, list[tuple[int, int, int]]]] = []
    for (topic, partition), offset in offsets.items():
        if not topics or topics[-1][0] != topic:
            topics.append((topic, []))
        topics[-1][1].append((partition, offset, PARTITION_BYTES))
    return FetchRequest(
        max_wait_time=WAIT_MS, min_bytes=1, max_bytes=REPLY_BYTES, isolation_level=_READ_COMMITTED, topics=topics
    )


def _read(response: Any, answered: int) -> dict[Source, Reply]:
    if response.API_VERSION not in _VERSIONS:
        raise Unknown(f"version {response.API_VERSION} of a fetch's reply")
    if code := getattr(response, "error_code", 0):
        raise Unknown(f"error {code} in a fetch's reply")
    found = {}
    for topic, partitions in response.topics:
        for partition, code, high_water, stable, *rest in partitions:
            source = Source(topic, partition)
            if not code:
                aborted = rest[0 if response.API_VERSION == 4 else 1]
                found[source] = Reply(rest[-1] or b"", aborted or (), high_water if stable < 0 else stable, answered)
            elif code == errors.OffsetOutOfRangeError.errno:
                raise OutOfRange
            elif code == errors.TopicAuthorizationFailedError.errno:
                raise errors.TopicAuthorizationFailedError(topic)
            elif code not in _MOVING:
                raise Unknown(f"error {code} ({errors.for_code(code).__name__}) from {source}")
    return found
