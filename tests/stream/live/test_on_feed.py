"""`tailwatch run --feed` and `tailwatch feed`, as processes, on a simulated exchange."""

import json
import math
import re

import pytest

from stream.live.local import Relay
from tests.exchange import SECOND, now, ohlc
from tests.live import Service, wait_until

MINUTE = 60 * SECOND
SETTINGS = """
bar = "1m"
workers = 1
checkpoint_every = "1s"
feed_delay = "2h"  # So that no forecast is overdue, however long the test takes.

[baskets.both]
members = ["BTC/USD", "ETH/USD"]

[portfolios.book]
holdings = {"BTC/USD" = 2, "ETH/USD" = -1}
"""


@pytest.fixture
def start(tmp_path):
    """Starts a command, and ends it afterwards."""
    started = []

    def start(*arguments, **options):
        started.append(Service(tmp_path / f"{len(started)}.log", *arguments, **options))
        return started[-1]

    yield start
    for service in started:
        service.kill()


class Minutes:
    """Holds an exchange's clock inside one bar however long the test takes, and ends that bar on request."""

    def __init__(self, venue):
        self.start, self._since = now() // MINUTE * MINUTE - 60 * MINUTE, now()
        venue.now = self.now

    def now(self):
        elapsed = (now() - self._since) / SECOND
        return self.start + 10 * SECOND + int(45_000 * elapsed / (elapsed + 45)) * 10**6

    def end_bar(self):
        self.start, self._since = self.start + MINUTE, now()
        return self.start - MINUTE


def latest(monitor, kind):
    return [row[kind] for row in monitor.snapshot()["symbols"].values() if kind in row]


def check_bar(monitor, venue, start):
    wait_until(lambda: [bar["start"] for bar in latest(monitor, "bar")] == [start, start], "the bar")
    for bar in latest(monitor, "bar"):
        plain = ohlc(venue.deals[bar["symbol"]], MINUTE)
        before = plain[max(ts for ts in plain if ts < start)]
        assert [bar[name] for name in ("open", "high", "low", "close", "volume")] == pytest.approx(plain[start])
        assert bar["loss"] == pytest.approx(math.log(before[3] / plain[start][3]))


def current(snapshot):
    """On a slow machine, they are rightly stale for a moment whenever the exchange's answers wait."""
    both = snapshot["portfolios"]["book"], snapshot["baskets"]["both"]
    return all(each["status"] != "stale" for each in both) and both


def check_others(monitor, start):
    """The portfolio and the basket are warm, and have moved on to this bar."""
    wait_until(lambda: monitor.snapshot()["portfolios"].get("book", {}).get("start") == start, "the portfolio")
    wait_until(lambda: monitor.snapshot()["baskets"].get("both", {}).get("end") == start, "the basket")
    book, basket = wait_until(lambda: current(monitor.snapshot()), "them to be current")
    assert (book["status"], book["var"] > 0, basket["status"]) == ("ready", True, "ready")
    assert {each["symbol"]: each["quantity"] for each in book["contributions"]} == {"BTC/USD": 2, "ETH/USD": -1}


def test_candles_trades_and_a_restart_join_with_no_hole_and_nothing_twice(venues, start, tmp_path):
    venue = venues("kraken")
    clock = Minutes(venue)
    venue.make_past(1200 * 60, 10)
    venue.keep_trading()
    (config := tmp_path / "tailwatch.toml").write_text(SETTINGS)
    command = ["run", *venue.flags, "--config", config, "--state-dir", tmp_path, "--feed"]
    monitor = start(*command, "kraken:BTC/USD,ETH/USD").wait_ready()
    wait_until(lambda: monitor.statuses("risk") == {"ready"}, "current forecasts")
    assert [risk["start"] for risk in latest(monitor, "risk")] == [clock.start] * 2
    assert "bars of history" not in monitor.log
    check_others(monitor, clock.start)
    check_bar(monitor, venue, clock.end_bar())
    check_others(monitor, clock.start)

    venue.stalled = True
    wait_until(lambda: {r["reason"] for r in latest(monitor, "risk")} == {"the exchange is not answering"}, "doubt")
    ended = clock.end_bar()
    wait_until(lambda: "silent" in str(monitor.snapshot()["service"]["problems"]) + monitor.log, "the problem")
    venue.stalled = False
    check_bar(monitor, venue, ended)
    assert monitor.metric("ticks_rejected_total", 'reason="duplicate"') == 0
    assert not re.search("broker|topic|kafka|partition", monitor.log + json.dumps(monitor.snapshot()), re.IGNORECASE)

    wait_until(lambda: monitor.metric("checkpoint_age_seconds", "ticks") < 0.5, "a checkpoint")
    monitor.kill()
    ended, asked = clock.end_bar(), len(venue.requests)
    monitor = start(*command, "kraken:BTC/USD,ETH/USD").wait_ready()
    check_bar(monitor, venue, ended)
    check_others(monitor, clock.start)
    assert "Warming" not in monitor.log
    assert [path for _, path in venue.requests[asked:]].count("/0/public/OHLC") == 2, "only to check the symbols"
    assert (
        monitor.metric("ticks_rejected_total", 'reason="duplicate"')
        == monitor.metric("exchange_trades_lost_total")
        == 0
    )
    monitor.stop()


def test_feed_writes_each_trade_to_kafka_once_across_a_hang_up_and_a_restart(venues, start, sites):
    venue, site = venues("coinbase"), sites(partitions=3)
    command = ["feed", "coinbase", *venue.symbols, *venue.flags, "--config", site.config]

    def trade_and_wait(feeder, count, told=True):
        for symbol in venue.symbols * 5:
            venue.trade(symbol, told=told)
        wait_until(lambda: feeder.metric("exchange_ticks_total", 'kind="trade"') == count, "the trades")

    feeder = start(*command, zmq=False).wait_ready()
    trade_and_wait(feeder, 10)
    venue.hang_up()
    trade_and_wait(feeder, 20, told=False)
    assert (feeder.metric("exchange_trades_filled_total"), feeder.get("/healthz")[0]) == (10, 200)
    feeder.stop()
    for symbol in venue.symbols * 5:
        venue.trade(symbol)
    feeder = start(*command, zmq=False).wait_ready()
    trade_and_wait(feeder, 20)
    venue.stalled = True
    wait_until(lambda: feeder.get("/readyz")[0] == 503, "the silence to show")
    feeder.stop()

    trades, quotes = site.read(site.trades), site.read(site.quotes)
    assert {s: [tuple(t.values()) for t in trades if t.get("symbol") == s] for s in venue.symbols} == venue.deals
    assert {quote.get("symbol") for quote in quotes} == {*venue.symbols, None}
    assert all(any("heartbeat" in record for record in records) for records in (trades, quotes))


def test_the_relay_gives_a_shard_all_that_its_checkpoint_lacks():
    relay = Relay()
    relay.open("baskets", 0)
    for number in range(5):
        relay.put("baskets", b"key", b"%d" % number)
        relay.put("events", b"key", b"nobody reads this")
    relay.trim("baskets", 1)
    for read, values in ((3, [b"3", b"4"]), (5, []), (9, [])):
        restarted = Relay()
        restarted.kept = {topic: list(records) for topic, records in relay.kept.items()}
        assert restarted.open("baskets", read).first == read
        restarted.put("baskets", b"key", b"new")
        found = restarted.since("baskets", read)
        assert [(record.offset, record.value) for record in found] == list(enumerate([*values, b"new"], read))
    assert list(relay.kept) == ["baskets"]
