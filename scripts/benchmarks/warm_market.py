"""A simulated market of 500 symbols, and a checkpoint in which every one has full windows and fitted default models.

One symbol is warmed for real, and the others are separate copies of its state.
"""

import asyncio
import gc
import os
import time
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import uvloop
from aiokafka import AIOKafkaProducer

from estimators.arrays import Records
from operators.market.calendar import DAY
from operators.market.ticks import QUOTE, SECOND, Symbols
from operators.monitor import MonitorState
from stream.checkpoints import codec
from stream.checkpoints.archive import Archive
from stream.checkpoints.folder import FolderStore
from stream.inputs import Batch, encode_ticks
from stream.live.tick_shard import TickState
from stream.runtime.pipeline import Pipeline
from stream.runtime.pool import RefitPool
from stream.runtime.simulator import BAR_NS, Market
from stream.settings.resolve import Plan
from stream.settings.schema import Settings

NAMES = [f"S{i:03}" for i in range(500)]
NOW = int(np.datetime64("2024-03-06T10:00", "ns").astype(np.int64))
HOURS = os.environ.get("BENCHMARK_HOURS", "09:30-16:00")
"""Every day of the week. The default is as long as New York's session, and 00:00-24:00 is the heaviest case."""
WINDOW_BARS = 10_100
_SYMBOLS = Symbols(list(NAMES))


class WarmMarket:
    def __init__(self, folder: Path, bar_seconds: int = 300, overdue: int = 0) -> None:
        """Writes the checkpoint of one partition to `folder`. The first `overdue` symbols ask for refits at once."""
        self.folder, self.bar_ns, self._overdue = folder, bar_seconds * SECOND, overdue
        self.settings = {"hours": HOURS, "timezone": "UTC", "weekdays": "mon,tue,wed,thu,fri,sat,sun"}
        self.settings |= {"bar": f"{bar_seconds}s", "threshold_weeks": "4" if bar_seconds == 300 else "1"}
        asyncio.run(self._write())

    def ticks(self, per_bar: int, first_bar: float, last_bar: float) -> Records:
        """`per_bar` is over all symbols, and bars count from NOW."""
        market = Market(Symbols(), NOW, NAMES, per_bar // (3 * len(NAMES)))
        market.log_price[:] = self._log_price
        market.until(NOW + int(first_bar * BAR_NS))
        return self._squeezed(market.until(NOW + int(last_bar * BAR_NS)))

    def _squeezed(self, ticks: Records) -> Records:
        ticks["ts"] = NOW + (ticks["ts"] - NOW) // (BAR_NS // self.bar_ns)
        return ticks

    async def _write(self) -> None:
        plan = Plan(Settings(**self.settings))
        day_bars = plan.config("").bars.calendar.interval(NOW, self.bar_ns).slots
        days = WINDOW_BARS // day_bars + 1
        async with RefitPool(2, 600) as pool:
            pipeline = Pipeline(Plan(Settings(**self.settings, refit_every=days // 3)), pool, lambda event: None)
            market = Market(pipeline.monitor.symbols, NOW - days * DAY // self.bar_ns * BAR_NS, NAMES[:1], 20)
            await pipeline.feed(Batch(self._squeezed(market.until(NOW)), [], {}))
            await pipeline.finish(close_bars=True)
        one, self._log_price = pipeline.monitor.state, market.log_price[0]
        encoded, tapes = codec.encode(one.instruments[0]), np.repeat(one.tapes[:1], len(NAMES))
        state = MonitorState(plan.ordering(0), Symbols(list(NAMES)), tapes, time=NOW)
        for code, name in enumerate(NAMES):
            copy = state.instruments[code] = codec.decode(encoded)
            copy.symbol = copy.tail.symbol = copy.spread.symbol = name
            copy.config, copy.tail.config = plan.config(name), plan.config(name).tail
            for track in copy.tail.tracks.values():
                # Those whose turn is yet to come today are due then, as on any day.
                track.schedule["days"] = int(zlib.crc32(name.encode()) % day_bars >= copy.interval.slot)
                track.schedule["days"] += 2 * (code < self._overdue)
        archive = Archive(FolderStore(self.folder, "ticks-0"))
        await archive.restore(print)
        await archive.save(archive.snapshot(TickState(state, 1).checkpoint()))


def send(desk, ticks: Records, per_record: int = 1, paced: bool = False) -> None:
    """Into the desk's topics, flat out, or in real time with a batch on each topic every 250 ticks."""
    step = 250 if paced else 5_000

    async def pump() -> None:
        options = {"bootstrap_servers": desk.bootstrap, "compression_type": "snappy", "max_batch_size": 10**6}
        async with AIOKafkaProducer(**options) as producer:
            parts = (ticks[start : start + step] for start in range(0, len(ticks), step))
            timed = ((part["ts"][-1] - ticks["ts"][0], _batches(producer, desk, part, per_record)) for part in parts)
            if paced:
                timed = iter(list(timed))  # Encoded beforehand, so that the feed takes little from the monitor.
            started = time.monotonic() + 0.5
            for elapsed, batches in timed:
                await asyncio.sleep(paced * max(started + elapsed / SECOND - time.monotonic(), 0))
                await asyncio.gather(*[await producer.send_batch(b, topic, partition=0) for topic, b in batches])

    gc.disable()
    uvloop.run(pump())
    gc.enable()


def _batches(producer: AIOKafkaProducer, desk, ticks: Records, per_record: int) -> list[tuple[str, Any]]:
    found = []
    for topic, own in ((desk.quotes, ticks[ticks["kind"] == QUOTE]), (desk.trades, ticks[ticks["kind"] != QUOTE])):
        batch, values = producer.create_batch(), encode_ticks(own, _SYMBOLS)
        for i in range(0, len(own), per_record):
            value = values[i] if per_record == 1 else b"[" + b",".join(values[i : i + per_record]) + b"]"
            assert batch.append(key=NAMES[own["symbol"][i]].encode(), value=value, timestamp=None)
        found += [(topic, batch)] if len(own) else []
    return found
