"""The shards that this instance holds: taking them up from their checkpoints, saving them, and letting them go."""

import asyncio
import gc
import logging
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from stream.base.errors import InputError
from stream.checkpoints.archive import Archive, Snapshot
from stream.checkpoints.envelope import Damaged
from stream.checkpoints.store import Fenced, Store
from stream.live.basket_shard import BasketShard
from stream.live.portfolio_shard import PortfolioShard
from stream.live.shard import Services, Shard
from stream.live.tick_shard import TickShard
from stream.settings.schema import seconds

GENTLE_TRIES, GENTLE_PAUSE_SECONDS = 3, 0.002

Kind = Literal["ticks", "baskets", "portfolios"]


class ShardName(NamedTuple):
    """Names a shard in logs, metrics and checkpoints."""

    kind: Kind
    partition: int

    def __str__(self) -> str:
        return f"{self.kind}-{self.partition}"


@dataclass
class Seat:
    """A shard that is held, and how its saving stands."""

    shard: Shard
    archive: Archive
    due: float
    saving: asyncio.Task[None] | None = None
    writing: bool = False
    """`saving` has its copy of the state, and needs the shard no more."""
    saved_offsets: dict[str, int] | None = None
    """Those of a checkpoint that the group has yet to be told of."""
    fenced: bool = False


class Roster:
    """The shards that are held, across the sessions of one process."""

    def __init__(self, services: Services, open_store: Callable[[ShardName], Store]) -> None:
        self.held: dict[ShardName, Seat] = {}
        self.busy = asyncio.Lock()
        """Held while any shard is between states."""
        self._services, self._open_store = services, open_store
        self._publisher, self._vitals = services.publisher, services.publisher.vitals
        self._every = seconds(services.plan.settings.checkpoint_every)
        self._past: Counter[str] = Counter()
        self._turn = asyncio.Lock()

    def tick_shards(self) -> dict[int, TickShard]:
        return {name.partition: seat.shard for name, seat in self.held.items() if isinstance(seat.shard, TickShard)}

    def counts(self) -> Counter[str]:
        return sum((shard.counts() for shard in self.tick_shards().values()), self._past.copy())

    async def hold_only(self, names: set[ShardName], partitions: int) -> None:
        """A shard that is held already stays in memory. If another has claimed it since, its next checkpoint tells."""
        self._note_faults()
        if lost := [name for name, each in self.held.items() if name not in names or each.fenced]:
            for name in lost:
                await self._let_go(name)
            gc.unfreeze()  # Their state was put out of the collector's reach when it was loaded.
            gc.collect()
        # A shard that is claimed afresh keeps its checkpoint's age, so that one which never saves is noticed.
        self._vitals.checkpointed = {
            str(name): self._vitals.checkpointed.get(str(name), time.monotonic()) for name in names
        }
        new = sorted(names - set(self.held))
        # All at once: on a topic, one shard's claim may have to abort a transaction that holds up another's reading.
        for result in await asyncio.gather(*(self._take_up(name, partitions) for name in new), return_exceptions=True):
            if isinstance(result, BaseException):
                raise result
        for i, name in enumerate(new, 1):
            self.held[name].due = time.monotonic() + self._every * i / len(new)

    def save_if_due(self, now: float) -> None:
        """Start the checkpoints that are due. Raises Fenced if a shard has been found to have a new owner."""
        self._note_faults()
        for name, seat in self.held.items():
            if seat.saving and seat.saving.done():
                seat.fenced |= seat.saving.cancelled()  # by the Kafka client, in the middle of a write
                if not seat.fenced:
                    seat.saving.result()
                seat.saving = None
            if seat.fenced:
                raise Fenced(seat.archive.fault or f"{name} may have a new owner")
            if now >= seat.due and not seat.saving:
                seat.due, seat.writing = now + self._every, False
                seat.saving = asyncio.create_task(self._save_gently(name, seat))

    async def save_all(self, patience: float) -> bool:
        """Checkpoint now, while the caller holds `busy`. Returns whether everything is safe."""
        started = time.monotonic()
        for seat in self.held.values():
            if seat.saving and not seat.writing:
                seat.saving.cancel()
                seat.saving = None
        try:
            async with asyncio.timeout(patience):
                await self._saves_in_progress()
                for name, seat in self.held.items():
                    if not seat.fenced:
                        snapshot, seat.writing = await _copy_parts(seat, pause=0), True
                        seat.saving = asyncio.create_task(self._write(name, seat, *_complete(seat, snapshot)))
                await self._saves_in_progress()
        except TimeoutError:
            return False
        return all(self._vitals.checkpointed[str(name)] >= started for name in self.held)

    async def close(self) -> None:
        await asyncio.gather(*map(self._let_go, list(self.held)))

    def _note_faults(self) -> None:
        for name, seat in self.held.items():
            if seat.archive.fault and not seat.fenced:
                seat.fenced = True
                text = f"A window of {name} is lost ({seat.archive.fault}): going back to its last sound checkpoint"
                self._publisher.incident("checkpoint_damaged", text)

    async def _saves_in_progress(self) -> None:
        if tasks := [seat.saving for seat in self.held.values() if seat.saving]:
            await asyncio.wait(tasks)

    async def _save_gently(self, name: ShardName, seat: Seat) -> None:
        """Copy the parts a little at a time while ticks keep flowing, and start again if a boundary changes them.

        A shard that is catching up passes boundaries all the time, so it has to stand still for the copy.
        """
        shard, snapshot, revision = seat.shard, None, None
        for _ in range(0 if shard.catching_up else GENTLE_TRIES):
            async with self.busy:
                revision = shard.revision
            snapshot = await _copy_parts(seat, GENTLE_PAUSE_SECONDS)
            if shard.revision == revision:
                break
        async with self.busy:
            if snapshot is None or shard.revision != revision:
                snapshot = await _copy_parts(seat, pause=0)
            whole, seat.writing = _complete(seat, snapshot), True
        await self._write(name, seat, *whole)

    async def _write(self, name: ShardName, seat: Seat, snapshot: Snapshot, offsets: dict[str, int]) -> None:
        taken, subject = time.monotonic(), f"checkpoint {name}"
        # The checkpoint says that these events need never be computed again, so Kafka must have them first.
        await self._services.outbox.flush()
        try:
            await seat.archive.save(snapshot)
        except Fenced as error:
            seat.fenced = True
            self._publisher.incident("fenced", f"Giving up {name}, to claim it afresh if it is still ours: {error}")
        except OSError as error:
            text = f"Cannot checkpoint {name} in {seat.archive.store.place}: {error.strerror}. The last one stands."
            self._vitals.problems[subject] = text
            self._publisher.incident("checkpoint_failed", text)
        else:
            self._vitals.checkpointed[str(name)], seat.saved_offsets = taken, offsets
            self._vitals.problems.pop(subject, None)

    async def _take_up(self, name: ShardName, partitions: int) -> None:
        archive = Archive(self._open_store(name))

        def on_damage(fault: str) -> None:
            self._publisher.incident(
                "checkpoint_damaged", f"A checkpoint of {name} is damaged ({fault}): using the one before"
            )

        try:
            parts = await archive.restore(on_damage, self._turn)
            if name.kind == "baskets":
                shard: Shard = BasketShard(self._services, name.partition, parts)
            elif name.kind == "portfolios":
                shard = PortfolioShard(self._services, parts)
            else:
                shard = TickShard(self._services, name.partition, partitions, parts)
        except BaseException as error:
            await archive.store.close()
            if isinstance(error, Damaged):
                raise InputError(
                    f"every checkpoint of {name} is damaged ({error}): restore {archive.store.place} from a backup, "
                    "or remove it to rebuild the state"
                ) from None
            raise
        self.held[name] = Seat(shard, archive, 0.0)
        self._vitals.progress()
        if isinstance(shard, PortfolioShard):
            shard.announce()
        if parts and isinstance(shard, TickShard):
            shard.announce()
            logging.info("Restored %s, with %d symbols", name, len(parts) - 1)

    async def _let_go(self, name: ShardName) -> None:
        seat = self.held.pop(name)
        if seat.saving:
            seat.saving.cancel()
        if isinstance(seat.shard, TickShard):
            counts = seat.shard.counts()
            counts["handed_over"] = counts.pop("pending", 0)
            self._past += counts
        seat.shard.release()
        self._vitals.problems.pop(f"checkpoint {name}", None)
        await seat.archive.store.close()


async def _copy_parts(seat: Seat, pause: float) -> Snapshot:
    """Gives up if they change, which cannot happen while `busy` is held."""
    snapshot, revision = seat.archive.snapshot(), seat.shard.revision
    for part in seat.shard.parts():
        snapshot.add(part)
        await asyncio.sleep(pause)
        if seat.shard.revision != revision:
            break
    return snapshot


def _complete(seat: Seat, snapshot: Snapshot) -> tuple[Snapshot, dict[str, int]]:
    snapshot.add(seat.shard.head())
    return snapshot, dict(seat.shard.offsets)
