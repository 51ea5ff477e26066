"""Warming the models on an exchange's candles. They end where the open bar begins, and the feed takes over there."""

import asyncio
import logging
import time
from collections.abc import Sequence

from operators.market.ticks import CANDLE, SECOND, Symbols, blank_ticks
from stream.feeds.exchange import Exchange
from stream.feeds.feed import Feed
from stream.feeds.items import Candle, Mark
from stream.feeds.past import SETTLED, Haul, as_candles
from stream.inputs import Batch
from stream.live.shard import Services
from stream.live.warming import warming
from stream.runtime.progress import CANDLES_AT_ONCE, progress_bar
from stream.settings.resolve import Plan

FETCH_SECONDS, PAGING_SECONDS = 120.0, 25.0
"""The most that is spent on candles, beyond what the limit on requests takes, and then on trades to make up more."""
WARM_BARS = 2_016
"""A week of five-minute bars, if a fit needs fewer."""


def candle_step(exchange: Exchange, plan: Plan, symbol: str, now: int) -> int | None:
    """The length of the exchange's longest candles that make up this symbol's bars."""
    bar, start = plan.config(symbol).bars.bar_ns, _join(plan, symbol, now)
    steps = (seconds * SECOND for seconds in exchange.candle_seconds)
    return max((step for step in steps if bar % step == start % step == 0), default=None)


async def warm_from_candles(services: Services, feed: Feed, symbols: Sequence[str], now: int) -> dict[str, Mark]:
    """Leaves the symbols in the services' history, and returns where the trades of each are to begin."""
    logging.info("Warming the models on the candles of %s", feed.exchange.title)
    candles, marks = await fetch_candles(services.plan, feed, symbols, now)
    if candles:
        with warming(services) as pipeline, progress_bar("Fitting the models") as advance:
            for start in range(0, len(candles), CANDLES_AT_ONCE):
                some = candles[start : start + CANDLES_AT_ONCE]
                await pipeline.feed(_batch(some, pipeline.monitor.symbols))
                advance(len(some) / len(candles))
            await pipeline.finish(close_bars=True)
    return marks


async def fetch_candles(
    plan: Plan, feed: Feed, symbols: Sequence[str], now: int
) -> tuple[list[Candle], dict[str, Mark]]:
    """The symbols' candles in time order, and where each symbol's end. It warns of any that has too few."""
    title = feed.exchange.title
    joins = {symbol: _join(plan, symbol, now) for symbol in symbols}
    deadline = time.monotonic() + FETCH_SECONDS + 10 * len(symbols) / feed.exchange.requests_a_second
    with progress_bar(f"Fetching candles from {title}") as advance:

        async def fetch(symbol: str) -> Haul:
            haul = await _fetch(feed, plan, symbol, joins[symbol], deadline)
            advance(1 / len(symbols))
            return haul

        hauls = dict(zip(symbols, await asyncio.gather(*map(fetch, symbols)), strict=True))
    if not feed.exchange.pages_candles:
        deadline = time.monotonic() + PAGING_SECONDS
        with progress_bar(f"Fetching older trades from {title}") as advance:
            for symbol, haul in hauls.items():
                await _make_up(feed, plan, symbol, haul, deadline)
                advance(1 / len(symbols))
    for symbol, haul in hauls.items():
        _tell_what_is_missing(plan, symbol, haul, title)

    candles = sorted((candle for haul in hauls.values() for candle in haul.candles), key=lambda candle: candle.ts)
    return candles, {symbol: Mark(_end_of(plan, hauls[symbol].candles, join)) for symbol, join in joins.items()}


def _join(plan: Plan, symbol: str, now: int) -> int:
    """The start of the first bar whose candles may not be final."""
    bars, now = plan.config(symbol).bars, now - SETTLED
    interval = bars.calendar.interval(now, bars.bar_ns)
    return interval.start if interval and interval.start <= now else now - now % bars.bar_ns


def _end_of(plan: Plan, candles: list[Candle], join: int) -> int:
    """Where the latest candle is absent, it may just be late. So its bar is asked for as trades."""
    if not candles:
        return join
    bar = plan.config(candles[-1].symbol).bars.bar_ns
    return join - bar if join - 2 * bar <= candles[-1].ts < join - bar else join


def _needed(plan: Plan, symbol: str) -> int:
    """The bars after which a full fit is in use."""
    config = plan.config(symbol)
    return config.tail.first_fit + config.tail.refit_lag_ns // config.bars.bar_ns + 1


def _bars(plan: Plan, candles: list[Candle]) -> int:
    """How many bars these give a price."""
    if not candles:
        return 0
    bars = plan.config(candles[0].symbol).bars
    intervals = ((bars.calendar.interval(candle.ts, bars.bar_ns), candle.ts) for candle in candles)
    return len({interval.start for interval, ts in intervals if interval and interval.start <= ts})


async def _fetch(feed: Feed, plan: Plan, symbol: str, join: int, deadline: float) -> Haul:
    config = plan.config(symbol)
    if (step := feed.candle_steps[symbol]) is None:
        return Haul(fault=f"none of its candles fit into bars of {config.bars.bar_ns / SECOND:g} s")
    wanted = max(_needed(plan, symbol), min(WARM_BARS, config.tail.window))
    span = range(join - 5 * wanted * config.bars.bar_ns, join)
    return await feed.past.candles(symbol, step, span, deadline, lambda found: _bars(plan, found) >= wanted)


async def _make_up(feed: Feed, plan: Plan, symbol: str, haul: Haul, deadline: float) -> None:
    """Add older candles that are made from trades: all that are wanted or none, since a part would leave a hole."""
    step, have = feed.candle_steps[symbol], _bars(plan, haul.candles)
    if step and haul.candles and not haul.fault and (short := _needed(plan, symbol) - have) > 0:
        first, bar = haul.candles[0].ts, plan.config(symbol).bars.bar_ns
        length = (haul.candles[-1].ts - first + bar) * short // have * 11 // 10
        older = await feed.past.trades(symbol, Mark((first - length) // bar * bar), first, deadline, hurry=True)
        if not older.fault:
            haul.candles[:0] = as_candles(older.trades, step)
        why = older.fault or "there are too few"
        haul.fault = f"it gives only its latest {feed.exchange.candles_a_page} candles, and as for older trades, {why}"


def _tell_what_is_missing(plan: Plan, symbol: str, haul: Haul, title: str) -> None:
    have, need = _bars(plan, haul.candles), _needed(plan, symbol)
    if have < need:
        hours = (need - have) * plan.config(symbol).bars.bar_ns / SECOND / 3600
        logging.warning(
            "%s has %d bars of history, and a full fit needs %d: the missing %d take %.1f hours of trading. %s: %s.",
            *(symbol, have, need, need - have, hours, title, haul.fault or "it has no more candles"),
        )


def _batch(candles: list[Candle], symbols: Symbols) -> Batch:
    ticks, (names, stamps, *numbers) = blank_ticks(len(candles)), zip(*candles, strict=True)
    ticks["kind"], ticks["ts"], ticks["symbol"] = CANDLE, stamps, [symbols.code(name) for name in names]
    for field, values in zip(("open", "ask", "bid", "price", "size"), numbers, strict=True):
        ticks[field] = values
    return Batch(ticks, [], {})
