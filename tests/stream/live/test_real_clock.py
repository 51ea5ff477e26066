"""Each kind of untidy feed once, through `tailwatch run` on the real broker and the real clock."""

import contextlib
import signal
import time

import orjson
import pytest
import zmq
from aiokafka.admin import NewPartitions

from tests.live import Site, wait_until
from tests.stream.live import feeder
from tests.stream.live.feeder import SECOND, SETTINGS, Feeder, by_crc32, tick


@pytest.fixture(scope="module", autouse=True)
def unfed(broker, tmp_path_factory):
    """A monitor that was stopped at yesterday's last tick. It starts first, since its alarm takes most of a minute."""
    with contextlib.closing(Site(broker.bootstrap, tmp_path_factory.mktemp("unfed"), SETTINGS, 1)) as site:
        service, yesterday = site.run().wait_ready(), time.time_ns() - 22 * 3600 * SECOND
        prices = [100] * 200 + [97] * 40
        site.send(
            [(site.trades, b"A", tick("trades", "A", yesterday + i * SECOND // 4, p)) for i, p in enumerate(prices)]
        )
        wait_until(lambda: service.metric("breaches_total", "true"), "yesterday's fall")
        paged = service.metric("last_breach_timestamp_seconds") + service.metric("breaches_total", "false")
        service.stop()
        yield site.run(), paged


def warm(site, tmp_path, symbols="AB"):
    return site.run("--history", feeder.history(tmp_path / "history.jsonl", symbols)).wait_ready()


def wait_current(service):
    wait_until(lambda: service.statuses("risk") == service.statuses("spread") == {"ready"}, "current forecasts")


def settle(service, feed):
    """Returns how many ticks were rejected, of all that were sent."""
    wait_until(lambda: service.metric("ticks_read_total") >= feed.sent.total(), "every tick to be read")
    wait_until(lambda: service.metric("ticks_pending") < 30, "their verdicts")
    return service.metric("ticks_rejected_total") - service.metric("ticks_rejected_total", "outlier")


def falls(site):
    return [m for m in site.read(site.events) if m["kind"] == "breach" and m["loss"] > 0.025]


def test_future_stamps_a_stall_and_a_pause_lose_nothing_and_tell_each_fall(sites, tmp_path):
    site = sites(SETTINGS + "[portfolios.book]\nholdings = {A = 10, B = -5}\n", partitions=1)
    service = warm(site, tmp_path)

    def book():
        return service.snapshot()["portfolios"].get("book", {}).get("status")

    with Feeder(site) as feed, zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        wait_current(service)
        wait_until(lambda: book() == "degraded", "the portfolio, which has little history")
        ahead = [time.time_ns() + lead * SECOND for lead in (14_400, 14_401, 500, 501)]
        site.send([(site.quotes, b"A", tick("quotes", "A", ts, 100)) for ts in ahead])
        wait_until(lambda: service.metric("ticks_rejected_total", "future") == 4, "the stamps to be refused")

        feed.holding = True
        wait_until(lambda: service.statuses("risk") == service.statuses("spread") == {"stale"}, "the stall to show")
        wait_until(lambda: book() == "stale", "the stall to show in the portfolio")
        feed.prices["A"] *= 0.97
        assert service.metric("forecast_status", "stale") == service.metric("spread_status", "stale") == 2
        subscriber.linger = 0
        subscriber.connect(f"tcp://127.0.0.1:{service.zmq_port}")
        subscriber.subscribe("spread|A|")
        assert subscriber.poll(60_000)
        last = orjson.loads(subscriber.recv_multipart()[1])
        assert (last["status"], last["action"]) == ("stale", None)
        time.sleep(0.5)
        feed.holding = False
        wait_until(lambda: falls(site), "the fall in the stall")
        wait_current(service)
        wait_until(
            lambda: service.metric("portfolio_breaches_total") and book() == "degraded", "the portfolio's breach"
        )

        service.process.send_signal(signal.SIGSTOP)
        feed.prices["B"] *= 0.97
        time.sleep(7)
        service.process.send_signal(signal.SIGCONT)
        wait_until(lambda: len(falls(site)) == 2, "the fall in the pause")
    assert settle(service, feed) == 4
    assert [(m["symbol"], m["replayed"]) for m in falls(site)] == [("A", False), ("B", False)]
    assert any(m["kind"] == "risk" and m["restated"] and m["status"] == "stale" for m in site.read(site.events))


def test_a_lagging_topic_in_transactions_loses_nothing(sites):
    site = sites(SETTINGS, partitions=1)
    service = site.run().wait_ready()
    with Feeder(site, lag={"trades": 3}, commit_every=1.3) as feed:
        wait_until(lambda: feed.sent["trades"] > 150, "some seconds of ticks")
        wait_until(lambda: service.metric("feed_delay_seconds", site.trades) > 3, "the delay to be exported")
    assert settle(service, feed) < feed.sent.total() / 100


def test_any_keys_and_partitioners_work(sites):
    site, symbols = sites(SETTINGS, partitions=4), "ABCDEFGH"
    service = site.run().wait_ready()
    ways = {"trades": lambda key: (key, by_crc32(key, 4))}, {"quotes": lambda key: (None, None)}
    for place in ways:
        read = service.metric("ticks_read_total")
        with Feeder(site, symbols, place=place) as feed:
            wait_until(lambda: feed.sent["trades"] > 300, "some seconds of ticks")
        feed.sent["before"] = read
    wait_until(lambda: service.metric("ticks_read_total") == feed.sent.total(), "every tick to be read")
    assert service.metric("ticks_rejected_total") < feed.sent.total() / 100
    assert (service.metric("repartitioned"), service.metric("symbols")) == (1, 8)
    assert "Repartitioning by symbol, because" in service.log


def test_a_quick_restart_reads_a_new_basket_and_notices_new_partitions(sites):
    settings = SETTINGS + 'session_timeout = "10m"\n'
    site = sites(settings, partitions=1)
    site.run().wait_ready().stop()
    site.configure(settings + '[baskets.both]\nmembers = ["A", "B"]\n')
    service = site.run()
    with Feeder(site):
        wait_until(lambda: service.snapshot()["baskets"], "a spillover")  # Before the old member expires.
    service.stop()
    site.administer(lambda admin: admin.create_partitions(dict.fromkeys((site.trades, site.quotes), NewPartitions(2))))
    service = site.run()
    assert service.process.wait(240) == 2
    assert "had 1 partitions at the last checkpoint and now have 2" in service.log


def test_a_recreated_topic_is_read_from_its_start(sites):
    site, start = sites(SETTINGS + "deterministic = true\n", partitions=1), time.time_ns() - 3600 * SECOND

    def run(numbers):
        site.send([(site.trades, b"A", tick("trades", "A", start + i * SECOND // 10, 100)) for i in numbers])
        site.drain(service := site.run())
        figures = service.metric("ticks_read_total"), service.metric("incidents_total", "offsets_lost")
        service.stop()
        return figures

    site.create(trades=1)
    assert run(range(200)) == (200, 0)
    site.administer(lambda admin: admin.delete_topics([site.trades]))
    wait_until(lambda: site.trades not in site.administer(lambda admin: admin.list_topics()), "the deletion")
    site.create(trades=1)
    read, incidents = run(range(200, 600))
    assert (read >= 400, incidents) == (True, 1)


def test_each_instance_shows_only_its_own_history_and_a_gap_is_one_notice(sites, tmp_path):
    site, symbols = sites(SETTINGS + 'session_timeout = "6s"\n'), "ABCD"
    file = feeder.history(tmp_path / "history.jsonl", symbols, ago=900)
    services = [site.run("--history", file) for _ in range(2)]

    def shared():
        first, second = (set(service.snapshot()["symbols"]) for service in services)
        return first and second and not first & second and first | second == set(symbols)

    wait_until(shared, "the symbols to be shared")
    with Feeder(site, symbols):
        for service in services:
            wait_until(lambda: service.statuses("risk") == {"ready"}, "current forecasts")  # noqa: B023
    assert shared()
    assert sum(service.metric("symbols") for service in services) == 4
    for service in services:
        service.stop()
    events = site.read(site.events)
    assert sorted(m["symbol"] for m in events if m.get("event") == "history_gap") == list(symbols)
    assert sum(m["kind"] == "bar" and m["replayed"] for m in events) <= len(symbols)


def test_an_old_fall_pages_nobody_and_a_dead_feed_in_open_hours_is_a_problem(unfed):
    service, paged = unfed
    assert not paged
    wait_until(lambda: service.metric("problem", "feed_dead"), "the feed to be called dead")
    assert "The market is open, and no tick has come" in service.get("/healthz")[1]
    assert (service.metric("market_open"), service.statuses("risk")) == (1, {"stale"})
