"""Whatever befalls the monitor, its output with duplicates removed is that of an undisturbed run."""

import random
import signal
import time

import pytest

from scripts.broker import Broker
from tests.live import Desk, wait_until
from tests.stream.live import feeds

FEED = feeds.simulated()


@pytest.fixture(scope="module")
def undisturbed(broker, tmp_path_factory):
    desk = Desk(broker.bootstrap, tmp_path_factory.mktemp("undisturbed"), feeds.settings())
    try:
        desk.create(trades=2, quotes=2)
        desk.send(feeds.records(desk, FEED))
        service = desk.run()
        desk.drain(service)
        service.stop()
    finally:
        desk.close()
    events = desk.read(desk.events)
    assert {event["kind"] for event in events} >= {"bar", "risk", "warning", "breach", "spread", "spillover", "fit"}
    assert {event["family"] for event in events if event.get("outcome") == "ok"} == {"tail", "spread", "spillover"}
    assert all(event["replayed"] for event in events if event["kind"] == "breach")
    return desk.outcome()


def finish(desk, service, undisturbed):
    desk.drain(service)
    service.stop()
    assert desk.outcome() == undisturbed


def test_kills_at_random_moments_and_a_damaged_checkpoint(desks, undisturbed):
    desk, rng = desks(feeds.settings()), random.Random(1)
    *early, last = feeds.pieces(FEED, 4)
    for piece in early:
        service = desk.run().wait_ready()
        desk.send(feeds.records(desk, piece))
        time.sleep(rng.uniform(0, 1))
        service.kill()
    service = desk.run().wait_ready()
    service.stop()

    newest = max(desk.folder.glob("state/*/ticks-0.*/state-*"), key=lambda path: int(path.name[6:]))
    newest.write_bytes(newest.read_bytes()[:-9])
    desk.send(feeds.records(desk, last))
    service = desk.run()
    finish(desk, service, undisturbed)
    assert f"{newest.name} fails its checksum): using the one before" in service.log


def test_a_second_instance_joins_and_the_first_is_frozen_then_killed(desks, undisturbed):
    desk = desks(feeds.settings())
    flags, pieces = ("--state-topic", f"{desk.name}.state"), feeds.pieces(FEED, 5)

    def symbols(service):
        return service.metric("forecast_status")

    first = desk.run(*flags).wait_ready()
    desk.send(feeds.records(desk, pieces[0]))
    second = desk.run(*flags)
    wait_until(lambda: (symbols(first), symbols(second)) == (2, 2), "the symbols to be shared")
    assert "Restored ticks-" in second.log
    desk.send(feeds.records(desk, pieces[1]))

    # The frozen one wakes believing that it still owns its partition.
    first.process.send_signal(signal.SIGSTOP)
    desk.send(feeds.records(desk, pieces[2]))
    wait_until(lambda: symbols(second) == 4, "the second to take over")
    first.process.send_signal(signal.SIGCONT)
    wait_until(lambda: symbols(second) == 2, "the first to rejoin")
    desk.send(feeds.records(desk, pieces[3]))
    first.kill()
    desk.send(feeds.records(desk, pieces[4]))
    wait_until(lambda: symbols(second) == 4, "the second to take over")
    finish(desk, second, undisturbed)


def test_the_broker_stops_and_returns(desks, undisturbed, tmp_path):
    own = Broker(tmp_path / "kafka")
    own.start()
    try:
        desk, (before, after) = desks(feeds.settings(), bootstrap=own.bootstrap), feeds.pieces(FEED, 2)
        service = desk.run().wait_ready()
        desk.send(feeds.records(desk, before))
        own.stop()
        wait_until(lambda: "Rebuilding the consumer" in service.log, "the stall to be noticed")
        assert (service.get("/healthz")[0], service.get("/readyz")[0]) == (503, 503)
        own.start()
        desk.send(feeds.records(desk, after))
        wait_until(lambda: service.metric("ticks_read_total") == len(FEED), "the rest to be read")
        finish(desk, service, undisturbed)
    finally:
        own.stop()


def test_corrupt_records_are_dead_lettered_and_change_nothing_under_every_codec(desks, undisturbed):
    desk, bad = desks(feeds.settings()), set()
    desk.create(trades=2, quotes=2)
    feed = list(feeds.with_corruption(feeds.records(desk, FEED), bad))
    for piece, codec in zip(feeds.pieces(feed, 4), ("gzip", "snappy", "lz4", "zstd"), strict=True):
        desk.send(piece, compression_type=codec)
    service = desk.run()
    desk.drain(service)
    verdicts = ("ticks_accepted_total", "ticks_rejected_total", "ticks_pending")
    assert service.metric("ticks_read_total") == sum(map(service.metric, verdicts)) == len(feed)
    finish(desk, service, undisturbed)
    letters = [letter for letter in desk.read(desk.rejected) if letter["reason"] != "outlier"]
    assert {(letter["topic"], letter["partition"], letter["offset"]) for letter in letters} == bad
    assert len({letter["reason"] for letter in letters}) >= 6
