"""Every trade once and in order, whatever the exchange does."""

import time

import pytest

from stream.feeds import connection, gaps
from stream.feeds.exchanges import adapters
from stream.feeds.items import Candle, Mark, Quote, Trade
from tests.exchange import SECOND, iso, now, ohlc, volume
from tests.stream.feeds.listener import Listener

pytestmark = pytest.mark.usefixtures("hasty")
STEP = 300 * SECOND


def untold(venue, count, symbol=None):
    """Each in a millisecond of its own."""
    return [time.sleep(0.002) or venue.trade(symbol, told=False) for _ in range(count)]


def test_trades_and_best_quotes_are_read_as_the_exchange_means_them(venue):
    with Listener(venue) as feed:
        feed.connected()
        deals = [venue.trade(symbol) for symbol in venue.symbols * 10]
        feed.wait(lambda: len(feed.of(Trade)) == 20 and type(feed.out[-1]) is not Trade and feed.of(int))
    assert [trade[:6] for trade in feed.of(Trade)] == deals
    assert {deal.side for deal in deals} == {"buy", "sell"}
    price = deals[-1].price
    assert feed.of(Quote)[-1][2:] == pytest.approx((price - 0.01, 3, price + 0.01, 3))
    assert feed.incidents == []


def test_skipped_trades_are_fetched_by_the_page_and_come_in_order(venue):
    venue.page = 7
    with Listener(venue) as feed:
        feed.connected()
        feed.wait_for([venue.trade(symbol) for symbol in venue.symbols][-1])
        for symbol in venue.symbols:
            untold(venue, 20, symbol)
        feed.wait_for([venue.trade(symbol) for symbol in venue.symbols][-1])
    assert {symbol: feed.trades(symbol) for symbol in venue.symbols} == venue.deals
    assert (feed.status.lost, feed.told("feed_gap")) == (0, [])
    assert feed.status.filled >= 40


def test_after_a_hang_up_what_was_missed_comes_before_any_heartbeat_past_it(venue):
    with Listener(venue) as feed:
        feed.wait_for(feed.connected() and venue.trade())
        venue.refusals["socket"].append((429, {"Retry-After": "1"}))
        venue.refusals["trades"].append((429, {"Retry-After": "1"}))
        venue.hang_up()
        missed = untold(venue, 5) + untold(venue, 5, venue.symbols[1])
        feed.wait_for(missed[-1])
        venue.send(*map(venue.trade_frame, missed))
        last = venue.trade()
        feed.wait(lambda: max(feed.of(int), default=0) > last.ts)
    assert {symbol: feed.trades(symbol) for symbol in venue.symbols} == venue.deals
    assert feed.status.repeats == 10
    vouched = 0
    for each in feed.out:
        vouched = each if type(each) is int else vouched
        assert each not in [(*deal, 1) for deal in missed] or each.ts >= vouched
    assert venue.connections[2] - venue.connections[1] >= 1


def test_no_request_is_made_until_retry_after_has_passed(venue):
    venue.refusals[""].append((429, {"Retry-After": "1"}))
    with Listener(venue) as feed:
        feed.connected()
    assert venue.requests[1][0] - venue.requests[0][0] >= 1


def test_trades_that_cannot_be_fetched_are_reported_and_the_feed_goes_on(venue):
    venue.refusals["trades"].extend([(500, {})] * 1000)
    with Listener(venue, venue.symbols[:1]) as feed:
        feed.wait_for(feed.connected() and venue.trade())
        untold(venue, 3)
        feed.wait_for(venue.trade())
    assert [trade[-1] for trade in feed.trades(venue.symbols[0])] == [5001, 5005]
    assert feed.status.lost == 3
    assert f"trades of {venue.symbols[0]} are missing" in feed.told("feed_gap")[0]
    assert "HTTP 500" in feed.told("feed_gap")[0]


def test_a_silent_socket_is_not_vouched_for_and_is_replaced(venue, monkeypatch):
    monkeypatch.setattr(adapters()[venue.name], "silent_seconds", 2)
    with Listener(venue) as feed:
        feed.wait_for(feed.connected() and venue.trade())
        venue.stalled = True
        missed = venue.trade()
        feed.wait_for(missed)
    assert "silent" in feed.told("feed_lost")[0]
    assert all(each <= missed.ts for each in feed.out[: feed.out.index((*missed, 1))] if type(each) is int)


def test_a_quiet_market_is_vouched_for(venue):
    with Listener(venue) as feed:
        feed.wait_for(last := feed.connected() and venue.trade())
        feed.wait(lambda: max(feed.of(int), default=0) > last.ts + SECOND)
    assert max(feed.of(int)) < now()


def test_pongs_and_an_idle_rest_api_do_not_keep_a_socket_with_no_data_for_ever(venues, monkeypatch):
    monkeypatch.setattr(connection, "NO_DATA_SECONDS", 1.5)
    with Listener(venue := venues("binance")) as feed:
        feed.wait(lambda: len(venue.connections) > 1)
    assert "silent" in feed.told("feed_lost")[0]


def test_pings_are_echoed_while_a_gap_is_being_filled(venue):
    with Listener(venue) as feed:
        feed.wait_for(feed.connected() and venue.trade())
        venue.refusals["trades"].append((429, {"Retry-After": "20"}))
        untold(venue, 1)
        venue.trade()
        feed.wait(lambda: not venue.refusals["trades"])
        venue.ping(b"17")
        feed.wait(lambda: venue.pongs == [b"17"])
        assert len(feed.of(Trade)) == 1


def test_coinbases_heartbeat_shows_a_gap_with_no_further_trade(venues):
    venue = venues("coinbase")
    venue.make_past(60, 10)
    with Listener(venue) as feed:
        feed.wait(lambda: feed.of(int))
        feed.wait_for(missed := venue.trade(told=False))
    assert feed.of(Trade) == [(*missed, 1)]


def test_on_coinbase_no_quote_closes_a_bar_ahead_of_its_skipped_trades(venues, monkeypatch):
    monkeypatch.setattr("stream.feeds.feed.COUNT_WAIT", 60 * SECOND)
    venue = venues("coinbase")
    close = now() // STEP * STEP - STEP
    venue.now = lambda: close - SECOND
    with Listener(venue) as feed:
        feed.wait(lambda: feed.of(int))
        venue.stalled = True
        missed = venue.trade()
        venue.beats, venue.stalled = list, False
        venue.send(venue.quote_frame(missed._replace(ts=close + SECOND)))
        venue.now = lambda: close + 2 * SECOND
        del venue.beats
        feed.wait(lambda: feed.of(Trade) and feed.of(Quote)[-1].ts > close)
    assert feed.out.index((*missed, 1)) < feed.out.index(feed.of(Quote)[-1])


def test_a_side_of_the_book_that_empties_is_withdrawn(venues):
    venue = venues("coinbase")
    venue.levels = 1
    with Listener(venue, ["BTC-USD"]) as feed:
        feed.wait(lambda: feed.of(Quote))
        change = {"changes": [["sell", "9000", "0"]], "time": iso(now())}
        venue.send({"type": "l2update", "product_id": "BTC-USD", **change})
        feed.wait(lambda: len(feed.of(Quote)) == 2)
    assert [quote[2:] for quote in feed.of(Quote)] == [(1000, 1, 9000, 2), (1000, 1, 0, 0)]


def test_an_aggregate_that_straddles_a_gap_counts_nothing_twice(venues):
    venue = venues("binance")
    with Listener(venue) as feed:
        ts = feed.connected() and now()
        for size, told in ((1, True), (2, False), (6, False), (16, True)):
            last = venue.trade(ts=ts, price=2500.0, size=size, told=told)
        feed.wait_for(last)
    assert [(trade.id, trade.size) for trade in feed.of(Trade)] == [(5001, 1), (5002, 4), (5003, 4), (5004, 16)]


@pytest.mark.parametrize("hours", [0.2, 5])
def test_a_restart_goes_on_from_its_mark_with_no_hole_and_nothing_twice(venue, hours):
    venue.make_past(6 * 3600, 20)
    symbol, deals = venue.symbols[0], venue.deals[venue.symbols[0]]
    done = max(number for number, deal in enumerate(deals) if deal.ts < now() - hours * 3600 * SECOND)

    def prepare(feed):
        feed.marks, feed.candle_steps = {symbol: Mark(deals[done].ts, deals[done].id)}, {symbol: STEP}

    with Listener(venue, [symbol], prepare) as feed:
        feed.wait_for(feed.connected() and venue.trade())
    found = ohlc(feed.of(Trade), STEP)
    assert not found.keys() & {candle.ts for candle in feed.of(Candle)}
    assert found | {candle.ts: candle[2:] for candle in feed.of(Candle)} == ohlc(deals[done + 1 :], STEP)
    assert bool(feed.of(Candle)) == (hours * 3600 * SECOND > gaps.LONG_GAP)
    assert feed.incidents == []


def test_candles_stand_in_where_trades_cannot_be_had_and_the_rest_is_reported(venue):
    venue.make_past(1500, 5)
    venue.refusals["trades"].extend([(404, {})] * 1000)
    symbol, first = venue.symbols[0], venue.deals[venue.symbols[0]][0]

    def prepare(feed):
        feed.marks, feed.candle_steps = {symbol: Mark(first.ts, first.id)}, {symbol: STEP}

    with Listener(venue, [symbol], prepare) as feed:
        feed.wait_for(feed.connected() and venue.trade())
    candles = feed.of(Candle)
    assert len(candles) >= 3
    covered = [deal for deal in venue.deals[symbol] if candles[0].ts <= deal.ts < candles[-1].ts + STEP]
    assert (candles[0].ts, sum(each.volume for each in candles)) == (first.ts // STEP * STEP + STEP, volume(covered))
    assert "candles stand in" in feed.told("feed_gap")[0]


def test_a_gap_that_is_longer_than_krakens_candles_reach_is_reported(venues):
    venue = venues("kraken")
    venue.make_past(800 * 300, 60)
    first = venue.deals["BTC/USD"][0]

    def prepare(feed):
        feed.marks, feed.candle_steps = {"BTC/USD": Mark(first.ts, first.id)}, {"BTC/USD": STEP}

    with Listener(venue, ["BTC/USD"], prepare) as feed:
        feed.wait(lambda: feed.of(Candle))
    assert "latest 720 candles" in feed.told("feed_gap")[0]


def test_ids_that_begin_again_are_no_repeats(venue):
    venue.beats = list
    with Listener(venue) as feed:
        first = feed.connected() and venue.trade(told=False)._replace(id=10**6)
        second = first._replace(id=1, ts=first.ts + 10**6)
        venue.send(*map(venue.trade_frame, (first, second, second)))
        feed.wait(lambda: feed.status.repeats)
    assert feed.trades(first.symbol) == [first, second]


def test_frames_that_cannot_be_read_are_counted_and_cost_no_trade(venue):
    with Listener(venue) as feed:
        feed.wait_for(feed.connected() and venue.trade())
        garbled = str(venue.trade_frame(venue.trade(told=False)._replace(price="?"))).replace("'", '"')
        venue.send("{", "[1]", "null", '"text"', "[" * 5000, garbled)
        feed.wait_for(venue.trade())
    assert feed.trades(venue.symbols[0]) == venue.deals[venue.symbols[0]]
    assert (feed.status.refused["malformed"], len(venue.connections)) == (6, 1)


@pytest.mark.parametrize(
    ("name", "frame", "cause"),
    [
        ("binance", {"stream": "!serverShutdown", "data": {"e": "serverShutdown", "E": 1}}, "shut down"),
        ("kraken", {"channel": "status", "type": "update", "data": [{"system": "maintenance"}]}, "maintenance"),
        ("coinbase", {"type": "error", "message": "ErrSlowConsume"}, "ErrSlowConsume"),
        ("coinbase", {"type": "l2update", "product_id": "BTC-USD", "changes": [["buy", "nan", "1"]]}, "book"),
    ],
)
def test_notice_to_leave_brings_a_new_connection(venues, name, frame, cause):
    with Listener(venue := venues(name)) as feed:
        feed.wait_for(feed.connected() and venue.trade())
        venue.send(frame)
        feed.wait(lambda: len(venue.connections) == 2 and feed.status.connected)
    assert cause in feed.told("feed_lost")[0]
