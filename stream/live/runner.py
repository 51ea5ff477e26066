"""The live monitor: sets up the topics, and keeps a consumer session going until it is told to stop."""

import asyncio
import contextlib
import fcntl
import functools
import itertools
import logging
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stream.base.errors import InputError, ServiceError
from stream.base.service import unless_asked
from stream.checkpoints.folder import FolderStore
from stream.checkpoints.store import Fenced, Store
from stream.checkpoints.topic import TOPIC_CONFIG, TopicStore
from stream.kafka import client
from stream.kafka.cursor import Source
from stream.kafka.group import Group
from stream.kafka.reader import Reader
from stream.live.health import InputHealth
from stream.live.placement import Placement
from stream.live.roster import Roster, ShardName
from stream.live.session import HANDOVER_SECONDS, Session, Stuck
from stream.live.shard import Services
from stream.settings.resolve import Plan
from stream.settings.schema import seconds


async def prepare_topics(plan: Plan) -> dict[str, int]:
    """Create the topics that are missing. Returns the partition count of each but the ticks'."""
    s = plan.settings
    async with client.admin(s) as admin:
        partitions = s.partitions if s.topic_pattern else max((await client.ensure_tick_topics(admin, s)).values())
        names = (s.events_topic, s.rejected_topic, plan.baskets and plan.baskets_topic)
        counts = {name: await client.ensure_topic(admin, name, partitions) for name in names if name}
        if s.topic_pattern or partitions > 1:
            try:
                # Only its first partition is used, since the order of its records is what the instances agree by.
                await client.ensure_topic(admin, plan.symbols_topic, 1, {"retention.ms": "-1"})
                counts[plan.symbols_topic] = 1
            except ServiceError as error:
                logging.warning("Ticks must be keyed by symbol, since %s", error)
        if s.covariates and s.covariates_topic:
            counts[s.covariates_topic] = await client.ensure_topic(admin, s.covariates_topic, 1, {"retention.ms": "-1"})
        counts |= await _portfolio_topics(admin, plan)
        if s.state_topic:
            counts[s.state_topic] = await client.ensure_topic(admin, s.state_topic, partitions, TOPIC_CONFIG)
            if not await client.is_compacted(admin, s.state_topic):
                raise InputError(
                    f"--state-topic {s.state_topic} would let checkpoints age out: set cleanup.policy=compact"
                )
    return counts


async def _portfolio_topics(admin: Any, plan: Plan) -> dict[str, int]:
    """A monitor that was asked for no portfolio goes on without a topic that it may not create."""
    s, counts = plan.settings, dict[str, int]()
    for name, config in ((plan.portfolios_topic, {}), (s.positions_topic, {"retention.ms": "-1"})):
        try:
            if name and plan.portfolios_topic in (name, *counts):
                counts[name] = await client.ensure_topic(admin, name, 1, config)
        except ServiceError as error:
            if name == plan.portfolios_topic and (s.positions or s.portfolios):
                raise
            lost = "portfolios and the sell-off alert" if name == plan.portfolios_topic else "holdings from Kafka"
            logging.warning("Going without %s, since %s", lost, error)
    if counts.get(plan.portfolios_topic, 1) != 1:
        raise InputError(f"the topic {plan.portfolios_topic} must have one partition: name another in portfolios_topic")
    return counts


class Runner:
    """Starts a new session whenever one ends, and keeps the shards in between."""

    def __init__(self, services: Services, connection: dict[str, Any], partitions: dict[str, int]) -> None:
        self._services, self._connection, self._partitions = services, connection, partitions
        self._settings, self._vitals = services.plan.settings, services.publisher.vitals
        self._folder = self._settings.state_dir / f"group-{self._settings.group}"
        self._roster = Roster(services, self._open_store)
        self._placement = Placement(services, has_topic=services.plan.symbols_topic in partitions)
        self._vitals.ticks = self._roster.counts
        services.publisher.board.portfolios.busy = self._roster.busy.locked

    async def run(self) -> None:
        """When cancelled, finish the step in hand and checkpoint."""
        with self._identity() as member:
            sessions, watch = (
                asyncio.create_task(self._keep_consuming(member)),
                asyncio.create_task(self._watch_input()),
            )
            try:
                await asyncio.shield(sessions)
            except asyncio.CancelledError:
                self._vitals.phase = "stopping"
                async with self._roster.busy:
                    saved = await self._roster.save_all(HANDOVER_SECONDS)
                    sessions.cancel()
                await asyncio.wait([sessions])
                if not saved:
                    raise ServiceError(
                        "stopped without a last checkpoint: the next start recomputes from the one before"
                    ) from None
                if self._services.history.symbols:
                    logging.warning(
                        "%d symbols of the history have had no tick here, so they are in no checkpoint",
                        len(self._services.history.symbols),
                    )
                logging.info("Checkpointed and stopped")
                raise
            finally:
                watch.cancel()
                sessions.cancel()
                await self._roster.close()

    def _identity(self) -> contextlib.AbstractContextManager[str | None]:
        return contextlib.nullcontext() if self._settings.state_topic else _static_member(self._folder)

    async def _keep_consuming(self, member: str | None) -> None:
        s = self._settings
        group = functools.partial(Group, self._connection, s.group, member, seconds(s.session_timeout))
        while True:
            try:
                session = Session(self._services, self._roster, self._placement, Reader(self._connection), group)
                await unless_asked(session.run())
            except (Stuck, Fenced, client.KafkaError, OSError) as error:
                cause = str(error) or "no answer from the brokers"
                if client.never_passes(error):
                    raise ServiceError(f"Kafka refuses us: {cause}") from None
                if "broker" not in self._vitals.problems:
                    self._services.publisher.incident("consumer_rebuilt", f"Rebuilding the consumer: {cause}")
                self._vitals.phase, self._vitals.problems["broker"] = "connecting", cause
            await asyncio.sleep(0.5)

    async def _watch_input(self) -> None:
        health, clock = InputHealth(self._services), self._services.publisher.freshness.clock
        while True:
            health.review(self._roster.tick_shards().values(), self._roster.counts(), clock())
            await asyncio.sleep(0.5)

    def _open_store(self, name: ShardName) -> Store:
        topic = self._settings.state_topic
        if not topic:
            return FolderStore(self._folder, str(name))
        partition = Source(topic, name.partition % self._partitions[topic])
        return TopicStore(self._connection, partition, self._settings.group, str(name))


@contextlib.contextmanager
def _static_member(folder: Path) -> Iterator[str]:
    """An identity that outlives the process, so that after a crash the group need not wait for it to expire."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for slot in itertools.count():
            file = (folder / f"member-{slot}").open("a+")
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                file.close()
        file.seek(0)
        if not (member := file.read()).isalnum():
            file.truncate(0)
            print(member := secrets.token_hex(8), end="", file=file, flush=True)
    except OSError as error:
        raise InputError(f"cannot keep checkpoints in {folder}: {error.strerror}: choose another --state-dir") from None
    with file:
        yield f"tailwatch-{member}"
