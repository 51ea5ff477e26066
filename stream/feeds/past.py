"""What has already happened, from the REST API: the trades of a gap, and candles."""

import asyncio
import contextlib
import functools
import itertools
import time
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from dataclasses import dataclass, field

from operators.market.ticks import SECOND
from stream.feeds.errors import UNREADABLE, Rejected, Unavailable, UnknownSymbol
from stream.feeds.exchange import Exchange
from stream.feeds.items import Candle, Mark, Trade
from stream.feeds.web import Web

SETTLED = 5 * SECOND
"""A candle is taken to be final this long after its end."""


@dataclass
class Haul:
    """What a fetch has brought so far, in order, and why it stopped short if it did."""

    trades: list[Trade] = field(default_factory=list)
    candles: list[Candle] = field(default_factory=list)
    fault: str | None = None


class Past:
    """No fetch raises. Each gives what it had got by its `deadline`, which is on the monotonic clock."""

    def __init__(self, exchange: Exchange, web: Web) -> None:
        self._exchange, self._web = exchange, web

    @property
    def most_candles(self) -> int:
        """How far back they are fetched."""
        return 20_000 if self._exchange.pages_candles else self._exchange.candles_a_page

    async def check_symbols(self) -> None:
        """Raises if the exchange refuses a symbol, or us. If it does not answer, the socket has the last word."""
        seconds, now = self._exchange.candle_seconds[0], time.time_ns()
        get = functools.partial(self._web.get, tries=1)
        with contextlib.suppress(Unavailable, TimeoutError, *UNREADABLE):
            for symbol in self._exchange.symbols:
                async with asyncio.timeout(10):
                    await self._exchange.candles(get, symbol, seconds, now - 2 * seconds * SECOND, now)

    async def trades(
        self, symbol: str, mark: Mark, until: int, deadline: float, last_id: int | None = None, hurry: bool = False
    ) -> Haul:
        """Those after the mark: up to `last_id` if it is known, and otherwise stamped before `until`.

        In a `hurry`, it stops as soon as its pace shows that it cannot finish.
        """
        haul, began, pages = Haul(), time.monotonic(), 0
        async with self._attempt(haul, deadline):
            async for page in self._exchange.trades(self._web.get, symbol, mark):
                for trade in page:
                    if trade.ts >= until if last_id is None else trade.id > last_id:
                        return haul
                    if trade.ts >= mark.ts if mark.id is None else trade.last_id > mark.id:
                        haul.trades.append(trade)
                        mark = mark._replace(id=trade.last_id)
                if last_id is not None and mark.id is not None and mark.id >= last_id:
                    break
                if hurry and page and (pages := pages + 1) >= 3:
                    share = (page[-1].ts - mark.ts) / (until - mark.ts)
                    if time.monotonic() - began > share * (deadline - began):
                        raise TimeoutError
        return haul

    async def candles(
        self,
        symbol: str,
        step: int,
        span: range,
        deadline: float,
        enough: Callable[[list[Candle]], bool] | None = None,
    ) -> Haul:
        """Those of `step` nanoseconds that start within `span`, fetched from the latest back.

        Given `enough`, it stops once there are, or at an empty page.
        One in which nothing traded is left out: it only repeats the last price, and would pass for a loss of zero.
        """
        haul, end, exchange = Haul(), span.stop, self._exchange
        async with self._attempt(haul, deadline):
            while end > span.start:
                start = max(end - exchange.candles_a_page * step, span.start) if exchange.pages_candles else span.start
                rows = await exchange.candles(self._web.get, symbol, step // SECOND, start, end)
                page = {candle.ts: candle for candle in rows if start <= candle.ts < end}
                haul.candles[:0] = [page[ts] for ts in sorted(page) if page[ts].volume > 0]
                if enough and (not page or enough(haul.candles)):
                    break
                end = start
        return haul

    @contextlib.asynccontextmanager
    async def _attempt(self, haul: Haul, deadline: float) -> AsyncIterator[None]:
        try:
            # A long ban is not waited out with the feed held up.
            banned = self._web.barred_for() > deadline - time.monotonic()
            async with asyncio.timeout(0 if banned else deadline - time.monotonic()):
                yield
        except TimeoutError:
            wait = self._web.barred_for()
            haul.fault = f"it asks us to wait another {wait:.0f} s" if wait else "it would take too long to fetch"
        except UnknownSymbol:
            haul.fault = "its REST API does not know the symbol"
        except (Unavailable, Rejected) as error:
            haul.fault = str(error)
        except UNREADABLE as error:
            haul.fault = f"its reply cannot be read ({type(error).__name__})"


def as_candles(trades: Iterable[Trade], step: int) -> list[Candle]:
    """One symbol's trades, in order, as candles of `step` nanoseconds."""
    candles = []
    for start, group in itertools.groupby(trades, lambda trade: trade.ts - trade.ts % step):
        symbols, _, prices, sizes, *_ = zip(*group, strict=True)
        candles.append(Candle(symbols[0], start, prices[0], max(prices), min(prices), prices[-1], sum(sizes)))
    return candles


def one_by_one(trades: Iterable[Trade], known: Mapping[int, float]) -> list[Trade]:
    """Each aggregate as its trades, which share its size evenly. The sizes that are `known`, by id, are kept."""
    single = []
    for trade in trades:
        ids = range(trade.id, trade.last_id + 1)
        seen = [known[number] for number in ids if number in known]
        share = (trade.size - sum(seen)) / max(len(ids) - len(seen), 1)
        single += [trade._replace(id=number, size=known.get(number, share), trades=1) for number in ids]
    return single
