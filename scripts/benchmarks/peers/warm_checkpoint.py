"""Write a checkpoint of a simulated market in which every symbol has full windows and fitted default models.

It runs on the release's source, so both trees start from the same files. One symbol is warmed for real, and the
others are copies of its state. Arguments: the folder, and JSON with `settings`, `names`, `partitions` and `now`.
"""

import asyncio
import json
import sys
import zlib
from pathlib import Path

import numpy as np
from operators.calendar import DAY
from operators.ticks import Symbols
from stream.kafka.tick_shard import TickState
from stream.pipeline import Pipeline
from stream.refit.pool import RefitPool
from stream.simulator import BAR_NS, Market

from operators.monitor import MonitorState
from stream import codec
from stream.checkpoints.archive import Archive
from stream.checkpoints.folder import FolderStore
from stream.inputs import Batch
from stream.settings.resolve import Plan
from stream.settings.schema import Settings

WINDOW_BARS = 10_100


async def warm_one(settings: dict, now: int) -> MonitorState:
    bars = Plan(Settings(**settings)).config("").bars
    today = bars.calendar.interval(now, bars.bar_ns)
    days, opened = WINDOW_BARS // today.slots + 1, today.start - today.slot * bars.bar_ns
    async with RefitPool(2, 600) as pool:
        plan = Plan(Settings(**settings | {"refit_every": days // 2, "refit_lag": 2}))
        pipeline = Pipeline(plan, pool, lambda event: None)
        market = Market(pipeline.monitor.symbols, 0, ["S"], 20)
        for day in range(days + 1):
            ticks = market.until((day + 1) * today.slots * BAR_NS)
            elapsed = (ticks["ts"] - day * today.slots * BAR_NS) * (bars.bar_ns / BAR_NS)
            ticks["ts"] = opened - (days - day) * DAY + elapsed.astype(np.int64)
            await pipeline.feed(Batch(ticks[ticks["ts"] < now], [], {}))
        await pipeline.finish(close_bars=False)
    return pipeline.monitor.state


def copies(one: MonitorState, plan: Plan, names: list[str]) -> MonitorState:
    """They share their chunks' memory here, but each is written out apart."""
    chunks = []

    def share(value: object) -> int | None:
        return (chunks.append(value) or len(chunks)) if type(value) is np.ndarray else None

    encoded = codec.encode(one.instruments[0], share)
    state = MonitorState(plan.ordering(0), Symbols(names), np.repeat(one.tapes[:1], len(names)), time=one.time)
    state.tapes["held"]["symbol"] = np.arange(len(names))
    for code, name in enumerate(names):
        copy = state.instruments[code] = codec.decode(encoded, lambda number: chunks[number - 1][:])
        copy.symbol = copy.tail.symbol = copy.spread.symbol = name
        copy.config, copy.tail.config = plan.config(name), plan.config(name).tail
        assert all(track.fitted for track in copy.tail.tracks.values())
        assert all(member.fit for member in copy.spread.filters)
        for track in copy.tail.tracks.values():
            # Those whose turn is yet to come today are due then, as on any day.
            to_come = zlib.crc32(name.encode()) % copy.interval.slots >= copy.interval.slot
            track.schedule.days = int(to_come) + code % copy.config.tail.refit_every_days
    return state


async def write(folder: Path, settings: dict, names: list[str], partitions: int, now: int) -> None:
    if not (kept := folder.parent / "one").exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        kept.write_bytes(codec.encode(await warm_one(settings, now)))
    one, plan = codec.decode(kept.read_bytes()), Plan(Settings(**settings))
    for partition in range(partitions):
        archive = Archive(FolderStore(folder, f"ticks-{partition}"))
        await archive.restore(print)
        state = TickState(copies(one, plan, names[partition::partitions]), partitions)
        await archive.save(archive.snapshot(state.checkpoint()))
    (folder / "price").write_text(repr(one.instruments[0].last_price))


asyncio.run(write(Path(sys.argv[1]), **json.loads(sys.argv[2])))
