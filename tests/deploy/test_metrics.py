# ruff: noqa: F811 (fixtures are imported)
import asyncio
import math
import re
import time
from collections import Counter

import pytest
from prometheus_client.parser import text_string_to_metric_families
from scipy.stats import binom

from estimators.diagnostics import Diagnostics
from operators.events import WideSpread
from operators.refits import FitReport
from stream.commands.feed import families as feed_families
from stream.feeds.status import FeedStatus
from stream.outputs import breadth
from stream.outputs.metrics import Collector, render
from stream.outputs.vitals import FeedReport, Vitals
from tests.deploy.tools import QUERIES, ROOT, RULES, run, tool
from tests.live import LOOPBACK
from tests.outputs import (  # noqa: F401
    AWKWARD,
    BAR,
    EVERYTHING,
    START,
    bars,
    night,
    publish_portfolios,
    rally,
    risk,
    serve,
    spillover,
    spreads,
)
from tests.singles import as_sent

CALM, BREACH = 0.001, 0.009


def scrape(outputs):
    with LOOPBACK.open(outputs.page + "metrics", timeout=60) as response:
        return response.read().decode()


def samples(outputs, name):
    """By their label values."""
    found = [sample for family in text_string_to_metric_families(scrape(outputs)) for sample in family.samples]
    return {tuple(each.labels.values()): each.value for each in found if each.name == f"tailwatch_{name}"}


def fit(symbol, outcome, family="tail"):
    found = Diagnostics(100, {}, ("range",)) if outcome == "ok" else None
    return FitReport((family, symbol, "desk"), 0, 1, "first", outcome, None, False, found)


@pytest.fixture
def everything(serve):
    """A scrape in which every family has a sample."""
    outputs = serve(symbols={"S": EVERYTHING})
    *past, last = rally("S")
    model = last.short.models["desk"]
    model = model._replace(forecast=model.forecast._replace(shape=0.2, scale=0.001))
    last = last._replace(position=-10, short=last.short._replace(position=-10, models={"desk": model}))
    outputs.publish(*past, last, night("S", 0.7, 2.0), night("S", -0.1))
    for symbol in [*AWKWARD, "back\\slash", "new\nline"]:
        *past, last = bars(symbol, [CALM, BREACH])
        model = last.models["desk"]
        model = model._replace(forecast=model.forecast._replace(shape=0.2, scale=0.001))
        outputs.publish(*past, last._replace(position=10, models={"desk": model}), spreads(symbol, [2, 3]))
        outputs.publish(WideSpread(symbol, START, 9, 2, 0.01), fit(symbol, "ok"), fit(symbol, "timeout"))
    outputs.publish(spillover("both", AWKWARD[:2]))
    publish_portfolios(outputs)
    outputs.vitals.feeds = [FeedReport("trades", 0, 0.1, 0.25, 0.5, False)]
    outputs.vitals.exchange = FeedStatus("kraken", whole_at=1, ticks=Counter([("BTC/USD", "trade")]))
    outputs.vitals.losing = [("A", "trades", 0.9)]
    outputs.vitals.ticks = lambda: Counter(read=3, accepted=2, late=1)
    outputs.vitals.lag_records["trades", 0], outputs.vitals.checkpointed["ticks-0"] = 4, time.monotonic()
    return scrape(outputs)


def names(text):
    return set(re.findall(r"^# TYPE (\w+)", text, re.MULTILINE))


def test_promtool_accepts_every_family(everything):
    assert [family.name for family in text_string_to_metric_families(everything) if not family.samples] == []
    run(tool("promtool"), "check", "metrics", input=everything)


def test_the_docs_list_every_metric_with_its_labels(everything):
    rows = re.findall(r"^\| `(\w+)` \|([^|]*)\|", (ROOT / "docs/metrics.md").read_text(), re.MULTILINE)
    families = [family.samples for family in text_string_to_metric_families(everything)]
    documented = {f"tailwatch_{name}": set(re.findall(r"\w+", labels)) for name, labels in rows}
    assert documented == {own[0].name: {label for sample in own for label in sample.labels} for own in families}


def test_rules_and_dashboards_use_only_what_exists(everything):
    used = {name for each in RULES + QUERIES for name in re.findall(r"tailwatch[_:][\w:]+", each["expr"])}
    feeds = {family.name for family in feed_families(Vitals(1), FeedStatus("kraken"), 0)}
    assert used - names(everything) - feeds == {rule["record"] for rule in RULES if "record" in rule}


def test_any_symbol_comes_back_as_it_was(serve):
    outputs, symbols = serve(), [*AWKWARD, "back\\slash\\", "new\nline", "{a=b},"]
    outputs.publish(*map(risk, symbols))
    assert samples(outputs, "headline_var") == {(symbol,): 0.004 for symbol in symbols}


def test_a_forecast_that_is_warming_or_overdue_has_no_number(serve):
    outputs = serve()
    outputs.publish(risk("old"), risk("new", None, bar=1), risk("good", bar=1))
    outputs.review(seconds_later=10)
    assert set(samples(outputs, "forecast_status")) == {("warming", "new"), ("stale", "old"), ("ready", "good")}
    assert list(samples(outputs, "headline_var")) == [("good",)]


def test_a_loss_stands_beside_the_var_of_its_own_bar(serve):
    outputs = serve()
    outputs.publish(*bars("A", [BREACH]), risk("A", 0.02, bar=1))
    values = [samples(outputs, name)["A",] for name in ("bar_loss", "bar_var", "headline_var", "last_breach_ratio")]
    assert values == [BREACH, 0.004, 0.02, BREACH / 0.004]


def test_the_short_side_has_series_of_its_own_and_all_go_stale_together(serve):
    outputs = serve(**EVERYTHING)
    outputs.publish(*rally("A"), night("A", -0.1))
    assert samples(outputs, "headline_var") == {("A",): 0.004, ("short", "A"): 0.008}
    assert samples(outputs, "recent_breaches") == {("A",): 0, ("short", "A"): 1}
    assert samples(outputs, "worst_bar_breaches") == {(): 0, ("short",): 1}
    assert samples(outputs, "last_breach_ratio") == pytest.approx({("short", "A"): 1.25})
    assert list(samples(outputs, "last_overnight_breach_timestamp_seconds")) == [("short", "A")]
    assert samples(outputs, "horizon_var")["30m", "short", "A"] == 0.024
    outputs.review(seconds_later=1000)
    assert samples(outputs, "horizon_var") == samples(outputs, "headline_var") == {}
    assert {labels[2] for labels in samples(outputs, "horizon_status")} == {"stale"}


def test_replayed_breaches_are_counted_and_nothing_more(serve):
    outputs = serve()
    outputs.publish(*bars("A", [BREACH] * 4), replayed=True)
    assert samples(outputs, "breaches_total") == {("false", "A"): 0, ("true", "A"): 4}
    assert samples(outputs, "last_breach_timestamp_seconds") == samples(outputs, "last_breach_ratio") == {}
    assert samples(outputs, "recent_breaches") == {("A",): 0}
    assert samples(outputs, "worst_bar_breaches") == {(): 0}


def test_the_chance_of_a_cluster_is_binomial_over_twelve_bars(serve):
    outputs = serve()
    outputs.publish(*bars("A", [BREACH] * 2 + [CALM] * 9 + [BREACH] * 2), *bars("B", [CALM]))
    assert samples(outputs, "recent_breaches") == {("A",): 3, ("B",): 0}
    assert samples(outputs, "recent_breaches_p_value") == pytest.approx({("A",): binom.sf(2, 12, 0.01), ("B",): 1})


def test_the_worst_bar_outlasts_the_calm_ones_after_it_and_then_expires(serve, monkeypatch):
    outputs = serve()
    losses = {"A": [BREACH, CALM, CALM], "B": [BREACH, CALM, CALM], "C": [CALM, BREACH, CALM], "D": [math.nan] * 3}
    outputs.publish(*(event for symbol, each in losses.items() for event in bars(symbol, each)))
    worst = [samples(outputs, f"worst_bar_{name}")[()] for name in ("breaches", "symbols", "expected_breaches")]
    assert worst == pytest.approx([2, 3, 0.03])
    monkeypatch.setattr(breadth, "MEMORY_SECONDS", 0)
    assert samples(outputs, "worst_bar_breaches") == {(): 0}


def test_a_closed_market_says_when_it_opens(serve):
    day = 86_400
    today = START // 10**9 // day * day
    closed = {time.strftime("%F", time.gmtime(today + ahead * day)): "closed" for ahead in range(3)}
    outputs = serve(special_days=closed)
    outputs.publish(risk("A"))
    assert samples(outputs, "market_open") == {("A",): 0}
    wait = samples(outputs, "next_open_timestamp_seconds")[()] - time.time()
    assert wait == pytest.approx(today + 3 * day - START / 1e9, abs=600)


def test_a_failed_fit_shows_until_the_next_or_until_its_symbol_leaves(serve):
    outputs = serve()
    outputs.publish(*(fit(symbol, "error") for symbol in "ABC"), fit("A", "ok"), fit("D", "declined"))
    outputs.publish(fit("basket", "killed", "spillover"))
    outputs.board.forget("B")
    assert set(samples(outputs, "fit_failed")) == {("tail", "desk", "C"), ("spillover", "desk", "basket")}


def test_the_board_may_change_between_the_slices_of_a_scrape(serve):
    outputs = serve()
    outputs.close()
    board = outputs.board

    async def scrape_while_it_changes():
        for number in range(450):
            board.recall(as_sent(risk(f"S{number}")))
            board.recall(fit(f"S{number}", "error"))
        task, turns = asyncio.create_task(render(Collector(board, outputs.vitals))), 0
        while not task.done():
            turns += 1
            board.forget(f"S{turns}")
            board.recall(as_sent(risk(f"new{turns}")))
            await asyncio.sleep(0)
        return task.result().decode(), turns

    text, turns = asyncio.run(scrape_while_it_changes())
    assert turns > text.count("\n") / 400
    assert len(re.findall("^tailwatch_headline_var", text, re.MULTILINE)) == 450
