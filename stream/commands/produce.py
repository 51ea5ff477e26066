"""`tailwatch produce`: files, or the simulated market, into Kafka."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from estimators.arrays import Records
from operators.ticks import QUOTE, SECOND, Symbols
from stream.errors import InputError, ServiceError
from stream.inputs import Batch, encode_ticks, read_files
from stream.kafka import client
from stream.kafka.outbox import Outbox
from stream.progress import with_progress
from stream.service import helpers, serve
from stream.settings.schema import Settings
from stream.simulator import BAR_NS, HISTORY_BARS, Market

STEP_TICKS = 5_000
"""Ticks between looks at the outbox. It also bounds how far one topic runs ahead of the other."""
GIVE_UP_SECONDS = 120


def produce(settings: Settings, files: list[Path], speed: float) -> None:
    symbols = Symbols()
    feed = read_files(files, settings.input, symbols) if files else None
    sender = Sender(settings, symbols)

    async def send() -> None:
        async with client.admin(settings) as admin:
            partitions = await client.ensure_tick_topics(admin, settings)
        outbox = Outbox(client.connection(settings), partitions, logging.warning, linger_seconds=0.002)
        async with helpers() as start:
            start(outbox.deliver())
            if feed is None:
                market = Market(symbols, time.time_ns() - HISTORY_BARS * BAR_NS)
                await sender.send(outbox, [Batch(market.until(time.time_ns()), [], {})], 0)
                market.plan_sell_offs()
                await sender.send(outbox, _endless(market), speed or 1)
            else:
                await sender.send(outbox, with_progress(feed, "Producing"), speed)

    serve(send)
    print(f"Sent {sender.sent:,} ticks to {settings.bootstrap}.")
    if sender.unsent:
        print(f"Left out: {', '.join(f'{count:,} {reason}' for reason, count in sender.unsent.most_common())}.")


def _endless(market: Market) -> Iterator[Batch]:
    while True:
        yield Batch(market.until(market.time + 10 * SECOND), [], {})


class Sender:
    def __init__(self, settings: Settings, symbols: Symbols) -> None:
        self._topics, self._symbols = (settings.trades_topic, settings.quotes_topic), symbols
        self.sent = 0
        self.unsent: Counter[str] = Counter()

    async def send(self, outbox: Outbox, batches: Iterable[Batch], speed: float) -> None:
        """Returns once Kafka has confirmed every tick."""
        origin: tuple[float, int] | None = None
        for batch in batches:
            self.unsent.update(reject.reason for reject in batch.rejects)
            self.unsent.update(batch.skipped)
            ticks, times = batch.ticks, np.ascontiguousarray(batch.ticks["ts"])
            while len(ticks):
                count = STEP_TICKS
                if speed:
                    origin = origin or (time.monotonic(), int(times[0]))
                    await asyncio.sleep(max(origin[0] + (times[0] - origin[1]) / speed / 1e9 - time.monotonic(), 0.001))
                    now = origin[1] + int((time.monotonic() - origin[0]) * speed * 1e9)
                    count = min(count, int(times.searchsorted(now, "right")))
                self._put(outbox, ticks[:count])
                ticks, times = ticks[count:], times[count:]
                await _drain(outbox, 2**20)
        await _drain(outbox, 0)

    def _put(self, outbox: Outbox, ticks: Records) -> None:
        keys = [name.encode() for name in self._symbols.names]
        quotes, codes = (ticks["kind"] == QUOTE).tolist(), ticks["symbol"].tolist()
        for is_quote, code, value in zip(quotes, codes, encode_ticks(ticks, self._symbols), strict=True):
            if not self._topics[is_quote]:
                raise InputError(
                    "the files hold ticks for a topic that is turned off: set trades_topic and quotes_topic"
                )
            outbox.put(self._topics[is_quote], keys[code], value)
        self.sent += len(ticks)


async def _drain(outbox: Outbox, size: int) -> None:
    """Wait until no more than `size` bytes are unconfirmed."""
    confirmations, since = outbox.confirmations, time.monotonic()
    await asyncio.sleep(0)
    while outbox.size > size:
        await asyncio.sleep(0.002)
        if outbox.confirmations != confirmations:
            confirmations, since = outbox.confirmations, time.monotonic()
        elif time.monotonic() - since > GIVE_UP_SECONDS:
            raise ServiceError(f"Kafka has confirmed nothing for {GIVE_UP_SECONDS} s, so not every tick was sent")
