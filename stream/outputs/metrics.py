"""Prometheus metrics, read from the board at each scrape. A forecast that is stale or overdue has no sample."""

import asyncio
import copy
import time
from collections.abc import Iterable, Iterator
from types import SimpleNamespace
from typing import Any

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from stream.outputs.board import Board, Row
from stream.outputs.vitals import INCIDENTS, Vitals

Samples = Iterable[tuple[Any, ...]]
"""Label values, then the value."""

LIGHTS = {"green": 0, "yellow": 1, "red": 2}
RECENT_BARS = 12
SLICE = 400
"""Samples formatted in one turn of the event loop."""


class Collector:
    def __init__(self, board: Board, vitals: Vitals) -> None:
        self._board, self._vitals = board, vitals
        self._process = ProcessCollector(namespace="tailwatch", registry=None)

    def collect(self) -> Iterator[Metric]:
        rows = [(symbol, row) for symbol, row in self._board.rows.items() if "risk" in row.latest]
        yield from _risk(rows)
        yield from _alerts(rows)
        yield from _spreads(rows)
        yield from _spillovers(self._board)
        yield from _service(self._board, self._vitals)
        yield from self._process.collect()


async def render(collector: Collector) -> bytes:
    """The text format, made in slices so that a scrape does not hold up a forecast."""
    parts = []
    for family in collector.collect():
        for start in range(0, max(len(family.samples), 1), SLICE):
            part = copy.copy(family)
            part.samples = family.samples[start : start + SLICE]
            text = generate_latest(SimpleNamespace(collect=lambda part=part: [part]))
            parts.append(text.split(b"\n", 2)[2] if start else text)
            await asyncio.sleep(0)
    return b"".join(parts)


def _family(kind: Any, name: str, text: str, labels: str, samples: Samples) -> Metric:
    family = kind(f"tailwatch_{name}", text, labels=labels.split())
    for *values, value in samples:
        if value is not None and value == value:
            family.add_metric(values, value)
    return family


def gauge(name: str, text: str, labels: str, samples: Samples) -> Metric:
    return _family(GaugeMetricFamily, name, text, labels, samples)


def counter(name: str, text: str, labels: str, samples: Samples) -> Metric:
    return _family(CounterMetricFamily, name, text, labels, samples)


def _risk(rows: list[tuple[str, Row]]) -> Iterator[Metric]:
    risks = [(symbol, row.latest["risk"], row.overdue()) for symbol, row in rows]
    current = [(symbol, risk) for symbol, risk, overdue in risks if not overdue and risk["status"] != "stale"]
    models = [(symbol, name, model) for symbol, risk in current for name, model in risk["models"].items()]
    levels = [(symbol, name, str(each["level"]), each) for symbol, name, model in models for each in model["levels"]]
    for name, text in (("var", "Value at risk"), ("es", "Expected shortfall")):
        samples = ((symbol, model, level, each[name]) for symbol, model, level, each in levels)
        yield gauge(name, f"{text} of the coming bar, as a log fraction.", "symbol model level", samples)
    for name, field, text in (
        ("headline_var", "var", "The VaR that drives alerts."),
        ("headline_es", "es", "The ES at the alert level."),
        ("var_price", "var_price", "The price at which the headline VaR is crossed."),
        ("liquidity_var", "liquidity_var", "The headline VaR plus half the spread."),
        ("var_amount", "var_amount", "The headline VaR of the position, in its currency."),
        ("threshold", "threshold", "The rolling 90% quantile of losses."),
    ):
        yield gauge(name, text, "symbol", ((symbol, risk[field]) for symbol, risk in current))
    for name, text in (("shape", "The tail's shape k."), ("scale", "The tail's scale sigma.")):
        yield gauge(f"tail_{name}", text, "symbol model", ((s, model, each[name]) for s, model, each in models))
    losses = ((symbol, row.bars[-1].loss) for symbol, row in rows if row.bars)
    yield gauge("loss", "The last closed bar's loss, as a log fraction.", "symbol", losses)
    drivers = ((symbol, each["name"], each["share"]) for symbol, risk in current for each in risk["drivers"])
    yield gauge("risk_driver", "What a predictor adds to log VaR now.", "symbol predictor", drivers)
    statuses = ((symbol, "stale" if overdue else risk["status"], 1) for symbol, risk, overdue in risks)
    yield gauge("forecast_status", "1 for the headline forecast's status.", "symbol status", statuses)
    ages = ((symbol, row.forecast_age()) for symbol, row in rows)
    yield gauge("forecast_age_seconds", "Time since the last forecast was made.", "symbol", ages)
    yield gauge("market_open", "1 in trading hours.", "symbol", ((symbol, row.market_open()) for symbol, row in rows))

    records = [(symbol, name, model["coverage"]) for symbol, name, model in models if model["coverage"]]
    rates = ((symbol, model, record["breach_rate"]) for symbol, model, record in records)
    yield gauge("breach_ratio", "The share of the last 1,000 bars that breached.", "symbol model", rates)
    tests = (
        (s, model, test, record[f"{test}_p"]) for s, model, record in records for test in ("kupiec", "conditional")
    )
    yield gauge("coverage_p_value", "Coverage tests over those bars.", "symbol model test", tests)
    lights = ((symbol, model, LIGHTS[record["traffic_light"]]) for symbol, model, record in records)
    yield gauge("traffic_light", "The Basel zone: 0 green, 1 yellow, 2 red.", "symbol model", lights)
    guards = ((s, model, row.guarded[model]) for s, row in rows for model in row.config.tail.models)
    yield counter("guard_activations", "Forecasts that the guard held in.", "symbol model", guards)
    chosen = (
        (symbol, model, predictor, 1)
        for symbol, row in rows
        for (family, model), fit in row.fits.items()
        if family == "tail"
        for predictor in fit["selected"]
    )
    yield gauge("predictor_selected", "1 for each predictor in the current fit.", "symbol model predictor", chosen)


def _alerts(rows: list[tuple[str, Row]]) -> Iterator[Metric]:
    for kind, plural in (("breach", "breaches"), ("warning", "warnings"), ("wide_spread", "wide_spreads")):
        counts = ((s, str(old).lower(), row.counts[kind, old]) for s, row in rows for old in (False, True))
        yield counter(
            plural, f"Each {kind} event, by whether it was found while catching up.", "symbol replayed", counts
        )
        times = ((symbol, row.last_alert.get(kind)) for symbol, row in rows)
        yield gauge(f"last_{kind}_timestamp_seconds", f"When the last live {kind} event was sent.", "symbol", times)
    recent = (
        (symbol, sum(bar.loss > bar.var and not bar.replayed for bar in list(row.bars)[-RECENT_BARS:]))
        for symbol, row in rows
    )
    yield gauge("recent_breaches", f"Live breaches in the last {RECENT_BARS} bars.", "symbol", recent)
    breaches = [(symbol, row.latest["breach"]) for symbol, row in rows if "breach" in row.latest]
    depths = ((symbol, b["loss"] / b["var"]) for symbol, b in breaches if b["var"] > 0 and not b["replayed"])
    yield gauge("last_breach_ratio", "The last breach's loss over its VaR, if it was live.", "symbol", depths)


def _spreads(rows: list[tuple[str, Row]]) -> Iterator[Metric]:
    known = [(symbol, row.latest["spread"], row.spread_overdue()) for symbol, row in rows if "spread" in row.latest]
    statuses = ((symbol, "stale" if overdue else spread["status"], 1) for symbol, spread, overdue in known)
    yield gauge("spread_status", "1 for the spread forecast's status.", "symbol status", statuses)
    current = [(symbol, spread) for symbol, spread, overdue in known if not overdue]
    yield gauge("spread_ticks", "The quoted spread.", "symbol", ((s, spread["actual"]) for s, spread in current))
    ahead = ((symbol, spread["ahead"][0]) for symbol, spread in current if spread["ahead"])
    yield gauge("spread_forecast_ticks", "The headline forecast of the next sample's spread.", "symbol", ahead)
    upper = ((symbol, spread["upper"]) for symbol, spread in current)
    yield gauge("spread_upper_ticks", "Its upper quantile.", "symbol", upper)
    models = [
        (s, name, each) for s, spread in current for name, each in {spread["model"]: spread, **spread["models"]}.items()
    ]
    for name, text in (
        ("lambda", "The intensity of the next sample's spread beyond one tick."),
        ("mu", "That intensity over its time-of-day profile."),
        ("mse", "The rolling mean squared error one sample ahead, in ticks squared."),
    ):
        yield gauge(f"spread_{name}", text, "symbol model", ((s, model, each[name]) for s, model, each in models))


def _spillovers(board: Board) -> Iterator[Metric]:
    baskets = list(board.baskets.items())
    statuses = ((name, basket["next"]["status"], 1) for name, basket in baskets)
    yield gauge("spillover_status", "1 for the basket's status.", "basket status", statuses)
    current = [(name, basket) for name, basket in baskets if basket["next"]["status"] != "stale"]
    expected = ((name, symbol, mu) for name, basket in current for symbol, mu in basket["next"]["mu"].items())
    yield gauge(
        "spillover_mu", "Expected volatility of the coming interval, as a log fraction.", "basket symbol", expected
    )
    for field, text in (
        ("sending", "The sum of a member's links to the others."),
        ("receiving", "The sum of the others' links to a member."),
    ):
        samples = ((name, member["symbol"], member[field]) for name, basket in current for member in basket["members"])
        yield gauge(f"spillover_{field}", text, "basket symbol", samples)
    links = (
        (name, link["source"], link["target"], link["weight"]) for name, basket in current for link in basket["links"]
    )
    yield gauge("spillover_link", "An element of A + B that is not zero.", "basket source target", links)


def _service(board: Board, vitals: Vitals) -> Iterator[Metric]:
    ticks, now = vitals.ticks(), time.monotonic()
    yield counter("ticks_read", "Ticks read.", "", [(ticks.pop("read", 0),)])
    yield counter("ticks_accepted", "Ticks taken into bars and samples.", "", [(ticks.pop("accepted", 0),)])
    yield gauge("ticks_pending", "Ticks that wait for their verdict.", "", [(ticks.pop("pending", 0),)])
    yield counter("ticks_rejected", "Ticks turned away.", "reason", ticks.items())
    fits = ((*labels, count) for labels, count in board.fits.items())
    yield counter("fits", "Refits that have come due.", "family model outcome", fits)
    yield counter("fits_delayed", "Refits that were not ready when due.", "", [(board.delayed_fits,)])
    yield counter(
        "incidents", "Things that befell the service.", "incident", ((i, vitals.incidents[i]) for i in INCIDENTS)
    )
    lags = ((topic, str(partition), lag) for (topic, partition), lag in vitals.lag_records.items())
    yield gauge("consumer_lag_records", "Records not yet read.", "topic partition", lags)
    ages = ((shard, now - then) for shard, then in vitals.checkpointed.items())
    yield gauge("checkpoint_age_seconds", "Time since a shard's state was last safe.", "shard", ages)
    for name, text, value in (
        ("ready", "1 when caught up and making progress.", vitals.ready()),
        ("healthy", "1 when making progress.", vitals.healthy()),
        ("progress_age_seconds", "Time since the main loop last made progress.", vitals.progress_age()),
        ("consumer_lag_seconds", "How long the oldest unread record has waited, at most.", vitals.lag_seconds),
        (
            "loop_delay_seconds",
            "The event loop's worst delay in the last half minute.",
            max(vitals.loop_delays, default=0),
        ),
        ("refit_backlog", "Fits that are queued or running.", vitals.refit_backlog()),
        ("output_backlog_bytes", "Output that Kafka has yet to confirm.", vitals.output_backlog()),
    ):
        yield gauge(name, text, "", [(value,)])
