"""An exchange's ticks in order, each once. While any may be missing, nothing is passed on or vouched for."""

import asyncio
import contextlib
import functools
import heapq
import logging
import time
from collections.abc import AsyncIterator, Callable, Mapping
from typing import Protocol

from operators.market.ticks import NEVER, SECOND
from stream.base.service import helpers
from stream.feeds.connection import Arrived, Connection
from stream.feeds.exchange import Exchange
from stream.feeds.gaps import Gap
from stream.feeds.items import Item, LastTrade, Mark, Quote, Subscribed, Tick, Trade, mark_after
from stream.feeds.past import Past, one_by_one
from stream.feeds.status import FeedStatus
from stream.feeds.web import Web

BEAT_EVERY, MARGIN = 3 * SECOND // 4, SECOND // 4
"""The least time between heartbeats, and how far each stays behind the exchange's clock."""
COUNT_WAIT = 6 * SECOND // 5
FILL_SECONDS = 30.0
_TURN = 2_000
_FAR_IDS, _FAR_TIME = 10_000, 60 * SECOND


class Sink(Protocol):
    """Where a feed's ticks go."""

    @property
    def full(self) -> bool: ...

    def take(self, tick: Tick) -> None: ...

    def vouch(self, ts: int) -> None:
        """Every tick stamped before this has been given."""


class Feed:
    """Open it with `connected`, and then run `pass_on`. Messages wait in between."""

    def __init__(
        self, exchange: Exchange, web: Web, status: FeedStatus, tell: Callable[[str, str], None], bar: int
    ) -> None:
        """`tell` takes an incident's name and text. Bars close at multiples of `bar`."""
        self.exchange, self.past, self.status = exchange, Past(exchange, web), status
        self.marks: dict[str, Mark] = {}
        """A symbol that has one at the start is filled from there."""
        self.whole_until: int | None = None
        """On the exchange's clock, the time up to which every symbol with a trade for its mark has been passed on."""
        self.candle_steps: Mapping[str, int | None] = {}
        """By symbol, the length of the candles that may fill a gap."""
        self.under_way = asyncio.Event()
        """Whatever was missed before the first connection has been passed on."""
        self._connection = Connection(exchange, web, self.status, tell, self._is_quiet)
        self._inbox, self._tell = self._connection.inbox, tell
        self._bar = bar
        self._lag = self._beat = self._vouched = self._closed = 0
        self._began: int | None = None
        self._counted: dict[str, int] = {}
        """By symbol, when the exchange last said which trade was its latest."""

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Keeps the socket open for as long as the block lasts."""
        async with helpers() as start:
            start(self._connection.keep_open())
            yield

    async def opening_time(self) -> int:
        """When the first connection opened, by the exchange's clock if it soon tells. Ask before `pass_on`."""
        await self._connection.news.wait()
        opened = self._inbox[0].wall
        while True:
            stamps = [item.ts for item, _, _ in self._inbox if item.ts and not isinstance(item, Subscribed)]
            # One old stamp may be a book's that has not changed. If all are old, so is the feed.
            if (current := [ts for ts in stamps if ts > opened - _FAR_TIME]) or time.time_ns() > opened + 2 * SECOND:
                return min((current or stamps or [self._inbox[0].item.ts or opened])[0], opened)
            await asyncio.sleep(0.05)

    async def pass_on(self, sink: Sink) -> None:
        """Runs until cancelled."""
        self._began = await self.opening_time()
        self._lag = self._inbox[0].wall - self._began
        while True:
            await self._connection.news.wait()
            for _ in range(min(len(self._inbox), _TURN)):
                while sink.full:
                    await asyncio.sleep(0.05)
                arrived = self._inbox[0]
                if arrived.first or self._shows_gap(arrived.item) or await self._gap_before_close(arrived):
                    await self._mend(sink, arrived)
                self._release(sink, self._inbox.popleft())
            if self._inbox:
                await asyncio.sleep(0)
            else:
                self._connection.news.clear()

    def _shows_gap(self, item: Item) -> bool:
        if not isinstance(item, Trade | LastTrade) or (mark := self.marks.get(item.symbol)) is None or mark.id is None:
            return False
        return item.id > mark.id + isinstance(item, Trade)

    async def _gap_before_close(self, arrived: Arrived) -> bool:
        """Where heartbeats count the trades, what would close a bar waits until they have had their say."""
        close = min(arrived.item.ts or 0, arrived.wall) // self._bar * self._bar
        if close <= self._closed or not self._counted:
            return False
        self._closed = close
        while time.time_ns() < arrived.wall + COUNT_WAIT:
            told = (each for each, _, _ in self._inbox if isinstance(each, Trade | LastTrade))
            if {each.symbol for each in told if each.ts and each.ts >= close} >= self._counted.keys():
                break
            await asyncio.sleep(0.01)
        return any((self._last_missed(symbol) or 0) > (mark.id or NEVER) for symbol, mark in self.marks.items())

    def _release(self, sink: Sink, arrived: Arrived) -> None:
        item, wall, _ = arrived
        if item.ts and not isinstance(item, Subscribed) and not (isinstance(item, Trade) and self._is_repeat(item)):
            self._lag = max(wall - item.ts, 0)
        if isinstance(item, Trade):
            self._give_trade(sink, item)
        elif isinstance(item, Quote):
            self._give(sink, item)
        elif isinstance(item, LastTrade):
            self._count_to(item, wall)
        if not isinstance(item, Subscribed) and (item.ts or not isinstance(item, LastTrade)):
            self.status.whole_at, self.whole_until = wall, wall - self._lag
            if wall - self._beat >= BEAT_EVERY:
                ts = min([self.whole_until - MARGIN, *self._counted.values()])
                if ts > self._vouched:
                    self._beat, self._vouched = wall, ts
                    sink.vouch(ts)
        self.under_way.set()

    def _count_to(self, last: LastTrade, wall: int) -> None:
        mark = self.marks.get(last.symbol)
        if mark is None or mark.id is None:
            self.marks[last.symbol] = mark = Mark(mark.ts if mark else wall - self._lag, last.id)
        if last.ts and mark.id is not None and mark.id >= last.id:
            self._counted[last.symbol] = last.ts

    def _is_repeat(self, trade: Trade) -> bool:
        """An old id on a trade that is clearly a new one means that the numbering has begun again."""
        if (mark := self.marks.get(trade.symbol)) is None:
            return False
        if mark.id is None:
            return trade.ts < mark.ts
        renumbered = trade.ts > mark.ts + _FAR_TIME or (trade.ts > mark.ts and trade.id < mark.id - _FAR_IDS)
        return trade.id <= mark.id and not renumbered

    def _give_trade(self, sink: Sink, trade: Trade) -> None:
        if self._is_repeat(trade):
            self.status.repeats += 1
            return
        mark = mark_after(self.marks.get(trade.symbol), trade)
        # A stamp from the future must not become the place to fetch from.
        self.marks[trade.symbol] = mark._replace(ts=min(trade.ts, time.time_ns()))
        self._give(sink, trade)

    def _give(self, sink: Sink, tick: Tick) -> None:
        self.status.ticks[tick.symbol, type(tick).__name__.lower()] += 1
        sink.take(tick)

    async def _mend(self, sink: Sink, arrived: Arrived) -> None:
        """Whatever cost one symbol its trades may have cost the others theirs, so all are seen to."""
        now = min(max(arrived.item.ts or 0, arrived.wall - self._lag), arrived.wall)
        gaps = []
        for symbol in self.exchange.symbols:
            if mark := self.marks.get(symbol) or (self.under_way.is_set() and Mark(self._began or now)):
                since = mark.ts if mark.id is None and not self.under_way.is_set() else self.whole_until or mark.ts
                last_id = functools.partial(self._last_missed, symbol)
                gaps.append(Gap(symbol, mark, since, now, last_id, self.candle_steps.get(symbol)))
        problem = self.status.problem = self.status.problem or f"Fetching missed trades from {self.exchange.title}"
        patience = FILL_SECONDS + 2 * len(gaps) / self.exchange.requests_a_second
        await asyncio.gather(*(gap.fill(self.past, patience) for gap in gaps))
        if self.status.problem == problem and self.status.connected:
            self.status.problem = None

        fillings = [self._settle(gap) for gap in gaps]
        for tick in heapq.merge(*(ticks for ticks, _ in fillings), key=lambda tick: tick.ts):
            self._give(sink, tick)
        self.marks |= {gap.symbol: mark for gap, (_, mark) in zip(gaps, fillings, strict=True)}

    def _settle(self, gap: Gap) -> tuple[list[Tick], Mark]:
        """The ticks that fill the gap, and the mark after them. Tells what was filled and what is lost."""
        mark, last_id = gap.mark, gap.wanted
        known = {each.id: each.size for each, _, _ in self._inbox if type(each) is Trade and each.symbol == gap.symbol}
        known |= {(mark.id or 0) - back: size for back, size in enumerate(reversed(mark.sizes))}
        before = [trade for trade in one_by_one(gap.before, known) if mark.id is None or trade.id > mark.id]
        after = one_by_one(gap.after, known)
        run, start = (before, mark) if gap.resumes is None else (after, Mark(gap.resumes))
        mark = functools.reduce(mark_after, run, start)
        lost = 0
        if mark.id is not None:
            first = run[0].id if start.id is None else start.id + 1
            mark = mark if last_id is None or last_id <= mark.id else Mark(mark.ts, last_id)
            lost = (mark.id or 0) - first + 1 - len(run)

        status, fetched = self.status, len(before) + len(after)
        status.filled, status.lost = status.filled + fetched, status.lost + lost
        span = f"from {_clock(gap.since)} to {_clock(gap.until)}"
        # Where ids will follow, the next trade shows whether a failed fetch has cost anything.
        if lost or (gap.fault and (gap.mark.id is None or gap.resumes is not None)):
            status.gaps["unfilled"] += 1
            what = f"{lost:,} trades of {gap.symbol} are" if lost else f"Trades of {gap.symbol} may be"
            instead = f" {len(gap.candles):,} candles stand in for some." if gap.candles else ""
            why = gap.fault or "its REST API does not have them"
            self._tell("feed_gap", f"{what} missing in a gap {span}. {self.exchange.title}: {why}.{instead}")
        elif fetched or gap.candles:
            status.gaps["filled"] += 1
            candles = f" and {len(gap.candles):,} candles" if gap.candles else ""
            logging.info("Filled the gap in %s %s with %s trades%s", gap.symbol, span, f"{fetched:,}", candles)
        return [*before, *gap.candles, *after], mark

    def _last_missed(self, symbol: str) -> int | None:
        """The id before the first new trade that waits, or failing one the first that a waiting message names."""
        named = None
        for item, _, first in self._inbox:
            if first and item is not self._inbox[0].item:
                break  # What a later connection shows is a later gap's.
            if isinstance(item, Trade) and item.symbol == symbol and not self._is_repeat(item):
                return item.id - 1
            if isinstance(item, LastTrade) and item.symbol == symbol and named is None:
                named = item.id
        return named

    async def _is_quiet(self) -> bool:
        if self._began is None or self._inbox:
            return False  # The marks are not up to date.
        now, deadline = time.time_ns(), time.monotonic() + self.exchange.silent_seconds
        for symbol in self.exchange.symbols:
            haul = await self.past.trades(symbol, self.marks.get(symbol) or Mark(self._began), now, deadline)
            if haul.trades or haul.fault:
                return False
        return True


def _clock(ts: int) -> str:
    return time.strftime("%d %b %H:%M:%S UTC", time.gmtime(ts // SECOND))
