"""`tailwatch produce`: files, or the simulated market, into Kafka."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from estimators.arrays import Records
from operators.market.ticks import QUOTE, SECOND, Symbols
from stream.base.errors import InputError, ServiceError
from stream.base.service import helpers, serve
from stream.inputs import Batch, FileFeed, encode_ticks
from stream.kafka import client
from stream.kafka.outbox import Outbox
from stream.runtime.progress import with_progress
from stream.runtime.reading.files import Reading
from stream.runtime.simulator import BAR_NS, HISTORY_BARS, Market
from stream.settings.resolve import Plan
from stream.settings.schema import Settings, nanoseconds

STEP_TICKS = 5_000
"""Ticks between looks at the outbox. It also bounds how far one topic runs ahead of the other."""
GIVE_UP_SECONDS = 120
ALIGNED_BARS = 12
"""Files that span this many are shifted by whole bars."""
FAST_SECONDS = 60
"""How long a simulated market that is faster than real time takes to reach the present."""


def produce(settings: Settings, files: list[Path], speed: float, now: bool = False) -> None:
    """Send the files, or with none the simulated market. `now` shifts the files' stamps to the present."""
    symbols = Symbols()
    feed = span = None
    if files:
        reading = Reading(files, Plan(settings))
        reading.check_stamps()
        for note in reading.notes:
            logging.warning("%s", note)
        feed, span = reading.feed(symbols), _span(reading.feed(Symbols())) if now else None
    sender = Sender(settings, symbols)

    async def send() -> None:
        async with client.admin(settings) as admin:
            partitions = await client.ensure_tick_topics(admin, settings)
        outbox = Outbox(client.connection(settings), partitions, logging.warning, linger_seconds=0.002)
        async with helpers() as start:
            start(outbox.deliver())
            if feed is None:
                await sender.simulate(outbox, speed or 1)
            elif span:
                await sender.send_now(outbox, feed, span, speed)
            else:
                await sender.send(outbox, with_progress(feed, "Producing"), speed)

    serve(send)
    print(f"Sent {sender.sent:,} ticks to {settings.bootstrap}.")
    if sender.unsent:
        print(f"Left out: {', '.join(f'{count:,} {reason}' for reason, count in sender.unsent.most_common())}.")


def shift_to_now(first: int, last: int, now: int, speed: float, bar: int) -> int:
    """The most that can be added to these stamps, if sending starts `now` and no tick may go before its stamp."""
    end = now + (int((last - first) / speed) if speed else 0)
    shift = min(now - first, end - last)
    unit = math.lcm(bar, SECOND) if last - first >= ALIGNED_BARS * bar else SECOND
    return shift - shift % unit


def _span(feed: FileFeed) -> tuple[int, int] | None:
    """The first stamp and the last, among the ticks that will be sent."""
    stamps = (batch.ticks["ts"] for batch in with_progress(feed, "Reading"))
    ends = [(int(each[0]), int(each[-1])) for each in stamps if len(each)]
    return (ends[0][0], ends[-1][1]) if ends else None


def _shifted(batches: Iterable[Batch], shift: int) -> Iterator[Batch]:
    for batch in batches:
        ticks = batch.ticks.copy()
        ticks["ts"] += shift
        yield batch._replace(ticks=ticks)


def _endless(market: Market) -> Iterator[Batch]:
    while True:
        yield Batch(market.until(market.time + 10 * SECOND), [], {})


class Sender:
    """Sends ticks to their topics, and counts those that it cannot send."""

    def __init__(self, settings: Settings, symbols: Symbols) -> None:
        self._topics, self._symbols = (settings.trades_topic, settings.quotes_topic), symbols
        self._bar = nanoseconds(settings.bar)
        self.sent = 0
        self.unsent: Counter[str] = Counter()

    async def simulate(self, outbox: Outbox, speed: float) -> None:
        """The history at once, and then the market without end."""
        history = HISTORY_BARS * BAR_NS
        start = time.time_ns() - int(min(max(speed - 1, 0) * FAST_SECONDS * SECOND, history))
        market = Market(self._symbols, start - history)
        await self.send(outbox, [Batch(market.until(start), [], {})], 0)
        market.plan_sell_offs()
        await self._send_live(outbox, _endless(market), speed)

    async def send_now(self, outbox: Outbox, feed: FileFeed, span: tuple[int, int], speed: float) -> None:
        shift = shift_to_now(*span, time.time_ns(), speed, self._bar)
        print(f"Shifting the stamps by {shift // SECOND} s.", flush=True)
        await self._send_live(outbox, _shifted(with_progress(feed, "Producing"), shift), speed)

    async def _send_live(self, outbox: Outbox, batches: Iterable[Batch], speed: float) -> None:
        # In real time the stamps alone set the pace, so a late start is made up and does not become a steady delay.
        await self.send(outbox, batches, 0 if speed == 1 else speed, await_stamps=True)

    async def send(self, outbox: Outbox, batches: Iterable[Batch], speed: float, await_stamps: bool = False) -> None:
        """Returns once Kafka has confirmed every tick. `await_stamps` holds each until the wall clock reaches it."""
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
                if await_stamps:
                    while (early := int(times[0]) - time.time_ns()) > 0:
                        await asyncio.sleep(max(early / 1e9, 0.001))
                    count = min(count, int(times.searchsorted(time.time_ns(), "right")))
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
