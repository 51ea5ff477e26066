"""The metrics of symbols and baskets. A forecast that is stale has no sample."""

import functools
import itertools
import math
import time
from collections.abc import Iterator, Mapping

from stream.messages.schema import Latest, Record
from stream.outputs.board import Board, Row
from stream.outputs.metrics.exposition import Family, counter, gauge

Rows = list[tuple[str, Row]]

KINDS = ("risk", "spread", "breach")
"""The kinds of message that are read."""
LIGHTS = {"green": 0, "yellow": 1, "red": 2}
RECENT_BARS = 12


def families(board: Board, rows: Rows, latest: dict[str, Latest]) -> Iterator[Family]:
    yield from _hours(board, rows)
    yield from _forecasts(rows, latest)
    yield from _models(rows)
    yield from _events(rows)
    yield from _breaches(rows, latest)
    yield from _worst_bar(board)
    yield from _spreads(rows, latest)
    yield from _spillovers(board)


def _figure(part: Mapping[str, object], name: str) -> object:
    """For families that are made from a list of a message's fields."""
    return part[name]


def _hours(board: Board, rows: Rows) -> Iterator[Family]:
    yield gauge("symbols", "Symbols that this instance holds.", "", [(len(rows),)])
    configs = {id(row.config): row.config for _, row in rows}
    waits = {key: board.seconds_to_open(config) for key, config in configs.items()}
    yield gauge("market_open", "1 in trading hours.", "symbol", ((s, waits[id(row.config)] == 0) for s, row in rows))
    wait = min(waits.values() or map(board.seconds_to_open, board.plan.configs()))
    opens = time.time() + wait if wait < math.inf else None
    yield gauge("next_open_timestamp_seconds", "When any symbol next trades: now, if one does.", "", [(opens,)])


def _forecasts(rows: Rows, latest: dict[str, Latest]) -> Iterator[Family]:
    risks = [(symbol, latest[symbol]["risk"]) for symbol, _ in rows]
    statuses = ((symbol, risk["status"], 1) for symbol, risk in risks)
    yield gauge("forecast_status", "1 for the headline forecast's status.", "symbol status", statuses)
    ages = ((symbol, row.forecast_age()) for symbol, row in rows)
    yield gauge("forecast_age_seconds", "Time since the last forecast was made.", "symbol", ages)
    headlines = ((symbol, risk["model"], 1) for symbol, risk in risks)
    yield gauge("headline_model", "1 for the model that drives alerts.", "symbol model", headlines)
    yield gauge("alert_level", "The level that drives alerts.", "symbol", ((s, risk["level"]) for s, risk in risks))

    current = [(symbol, risk) for symbol, risk in risks if risk["status"] != "stale"]
    for name, field, text in (
        ("headline_var", "var", "The VaR that drives alerts."),
        ("headline_es", "es", "The ES at the alert level."),
        ("var_price", "var_price", "The price at which the headline VaR is crossed."),
        ("liquidity_var", "liquidity_var", "The headline VaR plus half the spread."),
        ("var_amount", "var_amount", "The headline VaR of the position, in its currency."),
        ("threshold", "threshold", "The rolling 90% quantile of losses."),
    ):
        yield gauge(name, text, "symbol", [(symbol, _figure(risk, field)) for symbol, risk in current])
    drivers = ((symbol, each["name"], each["share"]) for symbol, risk in current for each in risk["drivers"])
    yield gauge("risk_driver", "What a predictor adds to log VaR now.", "symbol predictor", drivers)

    models = [(symbol, name, model) for symbol, risk in current for name, model in risk["models"].items()]
    for name, text in (("var", "Value at risk"), ("es", "Expected shortfall")):
        levels = ((s, model, at["level"], _figure(at, name)) for s, model, each in models for at in each["levels"])
        yield gauge(name, f"{text} of the coming bar, as a log fraction.", "symbol model level", levels)
    for name, text in (("shape", "The tail's shape k."), ("scale", "The tail's scale sigma.")):
        yield gauge(
            f"tail_{name}", text, "symbol model", ((s, model, _figure(each, name)) for s, model, each in models)
        )
    yield from _coverage([(symbol, name, model["coverage"]) for symbol, name, model in models if model["coverage"]])


def _coverage(records: list[tuple[str, str, Record]]) -> Iterator[Family]:
    for name, field, text in (
        ("coverage_bars", "bars", "The bars in a model's record: the last 1,000 at most."),
        ("breach_ratio", "breach_rate", "The share of those bars that breached."),
    ):
        yield gauge(name, text, "symbol model", ((s, model, _figure(record, field)) for s, model, record in records))
    tests = (
        (s, model, test, _figure(record, f"{test}_p"))
        for s, model, record in records
        for test in ("kupiec", "conditional")
    )
    yield gauge("coverage_p_value", "Coverage tests over those bars.", "symbol model test", tests)
    lights = ((symbol, model, LIGHTS[record["traffic_light"]]) for symbol, model, record in records)
    yield gauge("traffic_light", "The Basel zone: 0 green, 1 yellow, 2 red.", "symbol model", lights)


def _models(rows: Rows) -> Iterator[Family]:
    guards = ((s, model, row.guarded[model]) for s, row in rows for model in row.config.tail.models)
    yield counter("guard_activations", "Forecasts that the guard held in.", "symbol model", guards)
    chosen = (
        (symbol, model, predictor, 1)
        for symbol, row in rows
        for model, selected in list(row.selected.items())
        for predictor in selected
    )
    yield gauge("predictor_selected", "1 for each predictor in the current fit.", "symbol model predictor", chosen)


def _events(rows: Rows) -> Iterator[Family]:
    for kind, plural in (("breach", "breaches"), ("warning", "warnings"), ("wide_spread", "wide_spreads")):
        counts = ((s, str(old).lower(), row.counts[kind, old]) for s, row in rows for old in (False, True))
        yield counter(plural, f"Each {kind} event, by whether it was old when found.", "symbol replayed", counts)
        times = ((symbol, row.last_alert.get(kind)) for symbol, row in rows)
        yield gauge(f"last_{kind}_timestamp_seconds", f"When the last live {kind} event was sent.", "symbol", times)


def _breaches(rows: Rows, latest: dict[str, Latest]) -> Iterator[Family]:
    closed = [(symbol, row.bars[-1]) for symbol, row in rows if row.bars]
    for name, text in (
        ("loss", "The last closed bar's loss, as a log fraction."),
        ("var", "The headline VaR that was forecast for that bar."),
        ("es", "The headline ES that was forecast for that bar."),
    ):
        yield gauge(f"bar_{name}", text, "symbol", ((symbol, getattr(bar, name)) for symbol, bar in closed))
    breaches = [(symbol, latest[symbol]["breach"]) for symbol, _ in rows if "breach" in latest[symbol]]
    depths = ((symbol, b["loss"] / b["var"]) for symbol, b in breaches if b["var"] > 0 and not b["replayed"])
    yield gauge("last_breach_ratio", "The last breach's loss over its VaR, if it was live.", "symbol", depths)
    recent = ((symbol, _recent_breaches(row)) for symbol, row in rows)
    yield gauge("recent_breaches", f"Live breaches in the last {RECENT_BARS} bars.", "symbol", recent)
    chances = ((s, _chance_of(_recent_breaches(row), latest[s]["risk"]["level"])) for s, row in rows)
    yield gauge("recent_breaches_p_value", "The chance of so many or more, if the model is right.", "symbol", chances)


def _recent_breaches(row: Row) -> int:
    return sum([bar.loss > bar.var and not bar.replayed for bar in itertools.islice(reversed(row.bars), RECENT_BARS)])


@functools.cache
def _chance_of(breaches: int, level: float) -> float:
    n = RECENT_BARS
    return min(sum(math.comb(n, k) * (1 - level) ** k * level ** (n - k) for k in range(breaches, n + 1)), 1.0)


def _worst_bar(board: Board) -> Iterator[Family]:
    worst = board.breadth.worst()
    for name, text, value in (
        ("breaches", "The most symbols to breach in one live bar of the last five minutes.", worst.breaches),
        ("symbols", "The symbols that had a loss and a VaR in that bar.", worst.symbols),
        ("expected_breaches", "The breaches that their levels lead one to expect.", worst.expected),
    ):
        yield gauge(f"worst_bar_{name}", text, "", [(value,)])


def _spreads(rows: Rows, latest: dict[str, Latest]) -> Iterator[Family]:
    known = [(symbol, latest[symbol]["spread"]) for symbol, _ in rows if "spread" in latest[symbol]]
    statuses = ((symbol, spread["status"], 1) for symbol, spread in known)
    yield gauge("spread_status", "1 for the spread forecast's status.", "symbol status", statuses)
    current = [(symbol, spread) for symbol, spread in known if spread["status"] != "stale"]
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
        yield gauge(
            f"spread_{name}", text, "symbol model", ((s, model, _figure(each, name)) for s, model, each in models)
        )


def _spillovers(board: Board) -> Iterator[Family]:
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
        samples = (
            (name, member["symbol"], _figure(member, field)) for name, basket in current for member in basket["members"]
        )
        yield gauge(f"spillover_{field}", text, "basket symbol", samples)
    links = (
        (name, link["source"], link["target"], link["weight"]) for name, basket in current for link in basket["links"]
    )
    yield gauge("spillover_link", "An element of A + B that is not zero.", "basket source target", links)
