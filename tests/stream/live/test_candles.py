"""What is fetched to warm a symbol, and what is said when that is too little."""

import asyncio

import pytest

from stream.feeds.exchanges import choose
from stream.feeds.feed import Feed
from stream.feeds.status import FeedStatus
from stream.feeds.web import Web
from stream.live import candles
from stream.settings.resolve import Plan
from stream.settings.schema import Settings
from tests.exchange import SECOND, VENUES, now, ohlc

STEP = 300 * SECOND


def fetch(venue, **settings):
    """The first symbol's candles, and where they end."""
    plan = Plan(Settings(feed_url=venue.feed_url, candles_url=venue.candles_url, **settings))
    exchange, symbol = choose(venue.name, venue.symbols), venue.symbols[0]

    async def fetch():
        async with Web(exchange, plan.settings) as web:
            feed = Feed(exchange, web, FeedStatus(venue.name), print, STEP)
            feed.candle_steps = {symbol: candles.candle_step(exchange, plan, symbol, now())}
            found, marks = await candles.fetch_candles(plan, feed, [symbol], now())
            return found, marks[symbol].ts

    return asyncio.run(fetch())


@pytest.mark.parametrize(("name", "least"), list(zip(VENUES, (2016, 1003, 2016), strict=True)))
def test_history_is_every_finished_bar_up_to_where_the_trades_begin(venues, caplog, name, least):
    venue = venues(name)
    venue.make_past(9 * 86_400, 120)
    found, end = fetch(venue)
    plain = ohlc([deal for deal in venue.deals[venue.symbols[0]] if found[0].ts <= deal.ts < end], STEP)
    assert [(candle.ts, candle[2:]) for candle in found] == list(plain.items())
    assert len(found) >= least
    assert now() - end < 3 * STEP
    assert "missing" not in caplog.text


def test_where_krakens_trades_are_too_many_it_says_what_is_missing(venues, caplog):
    venue = venues("kraken")
    venue.make_past(4 * 86_400, 20)
    venue.page = 10
    found, _ = fetch(venue)
    assert len(found) in (719, 720)
    assert (
        f"has {len(found)} bars of history, and a full fit needs 1003: the missing {1003 - len(found)}" in caplog.text
    )
    assert "only its latest 720 candles" in caplog.text


@pytest.mark.parametrize(("bar", "step"), [("10m", 300), ("2h", 3600), ("90s", None)])
def test_candles_are_the_longest_that_make_up_a_bar(bar, step):
    found = candles.candle_step(choose("coinbase", ["A-B"]), Plan(Settings(bar=bar)), "A-B", now())
    assert found == (step and step * SECOND)
