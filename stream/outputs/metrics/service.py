"""The metrics of the monitor itself."""

import time
from collections.abc import Iterator

from prometheus_client import ProcessCollector

from stream.outputs.board import Board
from stream.outputs.metrics import exchange
from stream.outputs.metrics.exposition import Family, counter, gauge
from stream.outputs.vitals import INCIDENTS, PROBLEMS, Vitals

_PROCESS = ProcessCollector(registry=None)


def families(board: Board, vitals: Vitals) -> Iterator[Family]:
    ticks, now = vitals.ticks(), time.monotonic()
    yield counter("ticks_read", "Ticks read.", "", [(ticks.pop("read", 0),)])
    yield counter("ticks_accepted", "Ticks taken into bars and samples.", "", [(ticks.pop("accepted", 0),)])
    yield gauge("ticks_pending", "Ticks that wait for their verdict.", "", [(ticks.pop("pending", 0),)])
    yield counter("ticks_rejected", "Ticks turned away.", "reason", ticks.items())

    yield from _feeds(vitals)
    if vitals.exchange:
        yield from exchange.families(vitals.exchange)

    fits = [(*labels, count) for labels, count in board.fits.items()]
    yield counter("fits", "Refits that have come due.", "family model outcome", fits)
    yield counter("fits_delayed", "Refits that were not ready when due.", "", [(board.delayed_fits,)])
    failed = [(name, *fit, 1) for name, each in board.failed_fits.items() for fit in each]
    yield gauge("fit_failed", "1 where the last refit raised, timed out or was killed.", "symbol family model", failed)

    incidents = ((name, vitals.incidents[name]) for name in INCIDENTS)
    yield counter("incidents", "Things that befell the service.", "incident", incidents)
    lags = [(topic, partition, lag) for (topic, partition), lag in vitals.lag_records.items()]
    yield gauge("consumer_lag_records", "Records not yet read.", "topic partition", lags)
    ages = [(shard, max(now - then, 0)) for shard, then in vitals.checkpointed.items()]
    yield gauge("checkpoint_age_seconds", "Time since a shard's state was last safe.", "shard", ages)
    delay = max(vitals.loop_delays, default=0)
    for name, text, value in (
        ("ready", "1 when caught up and making progress.", vitals.ready()),
        ("healthy", "1 when making progress.", vitals.healthy()),
        ("repartitioned", "1 where ticks are sorted by symbol, whatever their keys.", vitals.repartitioned),
        ("progress_age_seconds", "Time since the main loop last made progress.", vitals.progress_age()),
        ("consumer_lag_seconds", "How long the oldest unread record has waited, at most.", vitals.lag_seconds),
        ("loop_delay_seconds", "The event loop's worst delay in the last half minute.", delay),
        ("refit_backlog", "Fits that are queued or running.", vitals.refit_backlog()),
        ("output_backlog_bytes", "Output that Kafka has yet to confirm.", vitals.output_backlog()),
    ):
        yield gauge(name, text, "", [(value,)])
    for metric in _PROCESS.collect():
        family = counter if metric.type == "counter" else gauge
        yield family(metric.name, metric.documentation, "", [(metric.samples[0].value,)])


def _feeds(vitals: Vitals) -> Iterator[Family]:
    for name, field, text in (
        ("delay_seconds", "delay", "By how much a topic's stamps usually trail the wall clock."),
        ("grace_seconds", "grace", "How long time waits for its ticks that come out of order."),
        ("silence_seconds", "silence", "Trading time since its last tick."),
        ("stalled", "stalled", "1 while that is far longer than usual."),
    ):
        samples = [(feed.topic, feed.partition, getattr(feed, field)) for feed in vitals.feeds]
        yield gauge(f"feed_{name}", text, "topic partition", samples)
    yield gauge("event_age_seconds", "The oldest of the last half minute's events.", "kind", vitals.ages().items())
    yield gauge("symbol_rejected_ratio", "The share of recent ticks lost, if most are.", "symbol kind", vitals.losing)
    present = {subject.partition(" ")[0] for subject in vitals.problems}
    yield gauge("problem", "1 while the heartbeat names it.", "problem", [(name, name in present) for name in PROBLEMS])
