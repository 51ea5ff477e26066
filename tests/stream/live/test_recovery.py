"""Whatever befalls the monitor, its output with duplicates removed is that of an undisturbed run."""

import random
import signal
import time

import pytest

from scripts.broker import Broker
from tests.live import Site, wait_until
from tests.stream.live import feeds

FEED = feeds.simulated()


@pytest.fixture(scope="module")
def undisturbed(broker, tmp_path_factory):
    site = Site(broker.bootstrap, tmp_path_factory.mktemp("undisturbed"), feeds.settings())
    try:
        site.create(trades=2, quotes=2)
        site.send(feeds.records(site, FEED))
        service = site.run()
        site.drain(service)
        service.stop()
    finally:
        site.close()
    events = site.read(site.events)
    assert {event["kind"] for event in events} >= {"bar", "risk", "warning", "breach", "spread", "spillover", "fit"}
    assert {event["family"] for event in events if event.get("outcome") == "ok"} == {"tail", "spread", "spillover"}
    assert {event["side"] for event in events if event["kind"] == "breach"} == {"long", "short"}
    assert all(event["replayed"] for event in events if event["kind"] == "breach")
    return site.outcome()


def finish(site, service, undisturbed):
    site.drain(service)
    service.stop()
    assert site.outcome() == undisturbed


def test_kills_at_random_moments_and_a_damaged_checkpoint(sites, undisturbed):
    site, rng = sites(feeds.settings()), random.Random(1)
    *early, last = feeds.pieces(FEED, 4)
    for piece in early:
        service = site.run().wait_ready()
        site.send(feeds.records(site, piece))
        time.sleep(rng.uniform(0, 1))
        service.kill()
    service = site.run().wait_ready()
    service.stop()

    newest = max(site.folder.glob("state/*/ticks-0.*/state-*"), key=lambda path: int(path.name[6:]))
    newest.write_bytes(newest.read_bytes()[:-9])
    site.send(feeds.records(site, last))
    service = site.run()
    finish(site, service, undisturbed)
    assert f"{newest.name} fails its checksum): using the one before" in service.log


def test_a_second_instance_joins_and_the_first_is_frozen_then_killed(sites, undisturbed):
    site = sites(feeds.settings())
    flags, pieces = ("--state-topic", f"{site.name}.state"), feeds.pieces(FEED, 5)

    def symbols(service):
        return service.metric("forecast_status")

    first = site.run(*flags).wait_ready()
    site.send(feeds.records(site, pieces[0]))
    second = site.run(*flags)
    wait_until(lambda: (symbols(first), symbols(second)) == (2, 2), "the symbols to be shared")
    assert "Restored ticks-" in second.log
    site.send(feeds.records(site, pieces[1]))

    # The frozen one wakes believing that it still owns its partition.
    first.process.send_signal(signal.SIGSTOP)
    site.send(feeds.records(site, pieces[2]))
    wait_until(lambda: symbols(second) == 4, "the second to take over")
    first.process.send_signal(signal.SIGCONT)
    wait_until(lambda: symbols(second) == 2, "the first to rejoin")
    site.send(feeds.records(site, pieces[3]))
    first.kill()
    site.send(feeds.records(site, pieces[4]))
    wait_until(lambda: symbols(second) == 4, "the second to take over")
    finish(site, second, undisturbed)


def test_ill_keyed_ticks_through_a_change_of_path_a_rebalance_and_kills(sites, undisturbed):
    site, rng = sites(feeds.settings()), random.Random(3)
    flags, (keyed, *scattered) = ("--state-topic", f"{site.name}.state"), feeds.pieces(FEED, 4)

    def send(piece):
        """A symbol's trades and quotes are now on different partitions."""
        site.send(feeds.records(site, [(quote, key, value, part ^ quote) for quote, key, value, part in piece]))

    first = site.run(*flags).wait_ready()
    site.send(feeds.records(site, keyed))
    site.drain(first)
    send(scattered[0])
    second = site.run(*flags)
    wait_until(lambda: second.metric("repartitioned") and second.metric("forecast_status") == 2, "a share")
    send(scattered[1])
    time.sleep(rng.uniform(0, 1))
    first.kill()
    send(scattered[2])
    time.sleep(rng.uniform(0, 1))
    second.kill()
    last = site.run(*flags)
    wait_until(lambda: last.metric("forecast_status") == 4, "the third to take over")
    finish(site, last, undisturbed)


def test_the_broker_stops_and_returns(sites, undisturbed, tmp_path):
    own = Broker(tmp_path / "kafka")
    own.start()
    try:
        site, (before, after) = sites(feeds.settings(), bootstrap=own.bootstrap), feeds.pieces(FEED, 2)
        service = site.run().wait_ready()
        site.send(feeds.records(site, before))
        wait_until(lambda: service.metric("forecast_status"), "a forecast")
        own.stop()
        wait_until(lambda: "Rebuilding the consumer" in service.log, "the stall to be noticed")
        assert [service.get(path)[0] for path in ("/healthz", "/readyz", "/livez")] == [503, 503, 200]
        assert service.statuses("risk") == {"stale"}
        assert service.metric("forecast_status") == service.metric("forecast_status", "stale")
        own.start()
        site.send(feeds.records(site, after))
        wait_until(lambda: service.metric("ticks_read_total") == len(FEED), "the rest to be read")
        finish(site, service, undisturbed)
    finally:
        own.stop()


def test_corrupt_records_are_dead_lettered_and_change_nothing_under_every_codec(sites, undisturbed):
    site, bad = sites(feeds.settings()), set()
    site.create(trades=2, quotes=2)
    feed = list(feeds.with_corruption(feeds.records(site, FEED), bad))
    for piece, codec in zip(feeds.pieces(feed, 4), ("gzip", "snappy", "lz4", "zstd"), strict=True):
        site.send(piece, compression_type=codec)
    service = site.run()
    site.drain(service)
    verdicts = ("ticks_accepted_total", "ticks_rejected_total", "ticks_pending")
    assert service.metric("ticks_read_total") == sum(map(service.metric, verdicts)) == len(feed)
    finish(site, service, undisturbed)
    letters = [letter for letter in site.read(site.rejected) if letter["reason"] != "outlier"]
    assert {(letter["topic"], letter["partition"], letter["offset"]) for letter in letters} == bad
    assert len({letter["reason"] for letter in letters}) >= 6
