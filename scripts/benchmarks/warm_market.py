"""A simulated market of 500 symbols, and a checkpoint in which every one has full windows and fitted default models.

One symbol is warmed for real, and the others are separate copies of its state.
"""

import asyncio
import gc
import time
import zlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from estimators.arrays import Records
from operators.monitor import MonitorState
from operators.ticks import QUOTE, SECOND, Symbols
from stream import codec
from stream.checkpoints.archive import Archive
from stream.checkpoints.folder import FolderStore
from stream.inputs import Batch, encode_ticks
from stream.kafka.outbox import Outbox
from stream.kafka.tick_shard import TickShard, TickState
from stream.pipeline import Pipeline
from stream.refit.pool import RefitPool
from stream.settings.resolve import Plan
from stream.settings.schema import Settings
from stream.simulator import BAR_NS, Market

NAMES = [f"S{i:03}" for i in range(500)]
NOW = int(np.datetime64("2024-03-06T12:00", "ns").astype(np.int64))
WARM_BARS = 10_100


class WarmMarket:
    def __init__(self) -> None:
        self._state, self._log_price = asyncio.run(self._warm_one())

    def market(self, trades_per_bar: int) -> Market:
        market = Market(Symbols(), NOW, NAMES, trades_per_bar)
        market.log_price[:] = self._log_price
        return market

    def write_checkpoint(self, folder: Path, settings: Settings) -> None:
        """For one partition, with nothing read yet."""
        plan, original = Plan(settings), self._state.instruments[0]
        encoded = codec.encode(original)
        state = MonitorState(
            plan.ordering(0), Symbols(list(NAMES)), np.repeat(self._state.tapes[:1], len(NAMES)), time=NOW
        )
        for code, name in enumerate(NAMES):
            copy = state.instruments[code] = codec.decode(encoded)
            copy.symbol = copy.tail.symbol = copy.spread.symbol = name
            copy.config, copy.tail.config = plan.config(name), plan.config(name).tail
            for track in copy.tail.tracks.values():
                # Those whose turn is yet to come today are due then, as on any day.
                track.schedule.days = int(zlib.crc32(name.encode()) % 288 >= copy.interval.slot)

        async def write() -> None:
            archive = Archive(FolderStore(folder / f"group-{settings.group}", "ticks-0"))
            await archive.restore(print)
            await archive.save(await archive.snapshot(TickShard.parts(SimpleNamespace(state=TickState(state, 1)))))

        asyncio.run(write())

    @staticmethod
    async def _warm_one() -> tuple[MonitorState, float]:
        async with RefitPool(2, 600) as pool:
            pipeline = Pipeline(Plan(Settings(refit_every=15)), pool, lambda event: None)
            market = Market(pipeline.monitor.symbols, NOW - WARM_BARS * BAR_NS, NAMES[:1])
            await pipeline.feed(Batch(market.until(NOW), [], {}))
            await pipeline.finish(close_bars=True)
        return pipeline.monitor.state, market.log_price[0]


def send(desk, ticks: Records, per_record: int = 1, speed: float = 0) -> None:
    """Into the desk's topics, flat out or at `speed` times real time."""
    symbols, keys = Symbols(list(NAMES)), [name.encode() for name in NAMES]
    step = 200_000 if not speed else 250

    def records(part: Records) -> list[tuple[str, bytes, bytes]]:
        found = []
        for topic, own in ((desk.quotes, part[part["kind"] == QUOTE]), (desk.trades, part[part["kind"] != QUOTE])):
            values, codes = encode_ticks(own, symbols), own["symbol"].tolist()
            if per_record > 1:
                values = [
                    b"[" + b",".join(values[i : i + per_record]) + b"]" for i in range(0, len(values), per_record)
                ]
            found += [(topic, keys[code], value) for code, value in zip(codes[::per_record], values, strict=True)]
        return found

    async def pump() -> None:
        outbox = Outbox({"bootstrap_servers": desk.bootstrap}, {desk.trades: 1, desk.quotes: 1}, print, 0.002)
        parts = (ticks[start : start + step] for start in range(0, len(ticks), step))
        timed = ((int(part["ts"][-1] - ticks["ts"][0]) / SECOND, records(part)) for part in parts)
        if speed:
            timed = iter(list(timed))  # Encoded beforehand, so that the feed takes little from the monitor.
        delivery, started = asyncio.create_task(outbox.deliver()), time.monotonic() + 0.5
        for seconds, lot in timed:
            await asyncio.sleep(max(started + seconds / speed - time.monotonic(), 0)) if speed else await outbox.flush()
            for record in lot:
                outbox.put(*record)
        await outbox.flush()
        delivery.cancel()
        await asyncio.wait([delivery])

    gc.disable()
    asyncio.run(pump())
    gc.enable()
