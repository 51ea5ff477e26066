"""A simulated market, a checkpoint in which all its symbols are warm, and its next ticks as Kafka batches."""

import asyncio
import functools
import gc
import hashlib
import json
import math
import os
import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import uvloop
from aiokafka import AIOKafkaProducer

from estimators.arrays import Records
from operators.market.ticks import QUOTE, SECOND, Symbols
from scripts.benchmarks.trees import CACHE, PEERS, release
from stream.inputs import encode_ticks
from stream.runtime.simulator import BAR_NS, Market
from tests.live import Site

NOW = int(np.datetime64("2024-03-06T10:04:40", "ns").astype(np.int64))
"""When each checkpoint was made: 20 s before a five-minute bar closes."""
HOURS = os.environ.get("BENCHMARK_HOURS", "09:30-16:00")
"""Every day of the week. The default is as long as New York's session, and 00:00-24:00 is the heaviest case."""
SHORT_DAY_BARS = 375

Encode = Callable[[Records, Symbols], list[bytes]]


class Parcel(NamedTuple):
    """A batch that is ready to send, `due` seconds into the feed."""

    due: float
    topic: str
    partition: int
    batch: Any


@dataclass(frozen=True)
class WarmMarket:
    """With a `bar_ms`, days are short too, so that windows of the usual length hold enough days for every model."""

    symbols: int
    partitions: int = 1
    bar_ms: int | None = None

    @property
    def names(self) -> list[str]:
        return [f"S{number:04}" for number in range(self.symbols)]

    @property
    def settings(self) -> dict[str, Any]:
        usual = {"hours": HOURS, "timezone": "UTC", "weekdays": "mon,tue,wed,thu,fri,sat,sun"}
        if self.bar_ms is None:
            return usual
        close = 4 + math.ceil(SHORT_DAY_BARS * self.bar_ms / 60_000)
        short = {"hours": f"10:04-10:{close:02}", "bar": f"{self.bar_ms}ms", "sample": f"{self.bar_ms // 2}ms"}
        return usual | short | {"threshold_weeks": 1, "refit_every": 2, "refit_lag": 30}

    @functools.cached_property
    def checkpoint(self) -> Path:
        """Written by the release, once: it is kept for later runs."""
        writer = PEERS / "warm_checkpoint.py"
        model = hashlib.sha256(repr((writer.read_text(), self.settings, NOW)).encode()).hexdigest()[:12]
        folder = CACHE / model / f"{self.symbols}-on-{self.partitions}"
        if not (folder / "price").exists():
            shutil.rmtree(folder, ignore_errors=True)
            order = {"settings": self.settings, "names": self.names, "partitions": self.partitions, "now": NOW}
            release().run(writer, folder, json.dumps(order))
        return folder

    def ticks(self, per_second: int, seconds: float) -> Iterator[Records]:
        """From NOW on, a bar's worth at a time. `per_second` is over all symbols."""
        bar_ns = self.bar_ms * 10**6 if self.bar_ms else BAR_NS
        trades = max(round(per_second * bar_ns / SECOND / (3 * self.symbols)), 1)
        market = Market(Symbols(), 0, self.names, trades)
        market.log_price[:] = math.log(float((self.checkpoint / "price").read_text()))
        while (left := seconds * SECOND * BAR_NS / bar_ns - market.time) >= 1:
            ticks = market.until(market.time + min(BAR_NS, int(left)))
            ticks["ts"] = NOW + (ticks["ts"] * (bar_ns / BAR_NS)).astype(np.int64)
            yield ticks

    def parcels(
        self,
        ticks: Iterable[Records],
        step: int,
        codec: str | None = None,
        packed: int = 1,
        encode: Encode = encode_ticks,
    ) -> list[Parcel]:
        """Each `step` ticks make a batch of quotes and one of trades, with `packed` ticks in a record.

        On one partition the records are keyed by symbol. On several they have no key, and the batches take turns.
        """
        names = self.names
        symbols, keys = Symbols(names), [name.encode() if self.partitions == 1 else None for name in names]

        async def build() -> list[Parcel]:
            producer, found = AIOKafkaProducer(compression_type=codec, max_batch_size=10**6), []
            parts = (each[start : start + step] for each in ticks for start in range(0, len(each), step))
            for turn, part in enumerate(parts):
                for topic, own in (("quotes", part[part["kind"] == QUOTE]), ("trades", part[part["kind"] != QUOTE])):
                    if len(own):
                        batch = _fill(producer.create_batch(), own, encode(own, symbols), keys, packed)
                        found.append(Parcel((part["ts"][-1] - NOW) / SECOND, topic, turn % self.partitions, batch))
            await producer.stop()
            return found

        return asyncio.run(build())


def _fill(batch: Any, ticks: Records, values: list[bytes], keys: list[bytes | None], packed: int) -> Any:
    if packed > 1:
        values = [b"[" + b",".join(values[i : i + packed]) + b"]" for i in range(0, len(values), packed)]
    for code, value in zip(ticks["symbol"][::packed].tolist(), values, strict=True):
        assert batch.append(key=keys[code], value=value, timestamp=None)
    batch._build()  # Compressed now, so that a paced feed takes little from the monitor.
    return batch


def count(parcels: list[Parcel]) -> int:
    """Their records."""
    return sum(parcel.batch.record_count() for parcel in parcels)


def send(site: Site, parcels: list[Parcel], paced: bool = False) -> None:
    """Into the site's topics, flat out or in real time."""

    async def pump() -> None:
        async with AIOKafkaProducer(bootstrap_servers=site.bootstrap) as producer:
            started, sent = time.monotonic(), []
            for due, topic, partition, batch in parcels:
                if paced and (wait := started + due - time.monotonic()) > 0:
                    await asyncio.sleep(wait)
                sent.append(await producer.send_batch(batch, getattr(site, topic), partition=partition))
            await asyncio.gather(*sent)

    gc.disable()
    uvloop.run(pump())
    gc.enable()
