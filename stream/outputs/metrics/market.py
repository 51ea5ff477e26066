"""The metrics of symbols and baskets. A forecast that is stale has no sample.

The short side's samples are labelled `side="short"`. Outside the horizons, the long side's have no such label.
"""

import functools
import itertools
import math
import time
from collections.abc import Iterator, Mapping

from operators.market.horizons import Side
from stream.outputs.board import Board, Row
from stream.outputs.metrics.exposition import Family, counter, gauge
from stream.outputs.metrics.survey import Forecasts, Part, Rows, Survey, samples

LIGHTS = {"green": 0, "yellow": 1, "red": 2}
RECENT_BARS = 12
LABELS: dict[Side, str | None] = {"long": None, "short": "short"}


def families(board: Board, survey: Survey) -> Iterator[Family]:
    yield from _hours(board, survey.rows)
    yield from _forecasts(survey.rows, survey.risks)
    yield from _horizons(survey.rows, survey.risks.all)
    yield from _models(survey.rows)
    yield from _events(survey.rows)
    yield from _breaches(survey.rows)
    yield from _worst_bar(board)
    yield from _spreads(survey.spreads)
    yield from _spillovers(board)


def _as_label(parts: list[Part], name: str) -> Iterator[tuple[object, ...]]:
    return ((*sample, 1) for sample in samples(parts, name))


def _by_side(parts: list[Part], long: str | None = None) -> list[Part]:
    """`long` is that side's label."""
    shorts = [part.within("short", "short") for part in parts if part.form["short"]]
    return [part.within(long) for part in parts] + shorts


def _by_model(parts: list[Part]) -> list[Part]:
    return [part.within(name, "models", name) for part in parts for name in part.form["models"]]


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


def _forecasts(rows: Rows, risks: Forecasts) -> Iterator[Family]:
    statuses = _as_label(risks.all, "status")
    yield gauge("forecast_status", "1 for the headline forecast's status.", "symbol status", statuses)
    ages = ((symbol, row.forecast_age()) for symbol, row in rows)
    yield gauge("forecast_age_seconds", "Time since the last forecast was made.", "symbol", ages)
    yield gauge("headline_model", "1 for the model that drives alerts.", "symbol model", _as_label(risks.all, "model"))
    yield gauge("alert_level", "The level that drives alerts.", "symbol", samples(risks.all, "level"))

    sides = _by_side(risks.current)
    for name, field, text in (
        ("headline_var", "var", "The VaR that drives alerts."),
        ("headline_es", "es", "The ES at the alert level."),
        ("var_price", "var_price", "The price at which the headline VaR is crossed."),
        ("liquidity_var", "liquidity_var", "The headline VaR plus half the spread."),
        ("var_amount", "var_amount", "The headline VaR of the position, in its currency."),
        ("threshold", "threshold", "The rolling 90% quantile of losses."),
    ):
        yield gauge(name, text, "symbol side", samples(sides, field))
    drivers = ((s, side, each["name"], each["share"]) for s, side, own in samples(sides, "drivers") for each in own)
    yield gauge("risk_driver", "What a predictor adds to log VaR now.", "symbol side predictor", drivers)

    models = _by_model(sides)
    levels = [part.within(at["level"], "levels", i) for part in models for i, at in enumerate(part.form["levels"])]
    for name, text in (("var", "Value at risk"), ("es", "Expected shortfall")):
        text += " of the coming bar, as a log fraction."
        yield gauge(name, text, "symbol side model level", samples(levels, name))
    for name, text in (("shape", "The tail's shape k."), ("scale", "The tail's scale sigma.")):
        yield gauge(f"tail_{name}", text, "symbol side model", samples(models, name))
    yield from _coverage(models)


def _coverage(models: list[Part]) -> Iterator[Family]:
    labels = "symbol side model"
    for name, field, text in (
        ("coverage_bars", "bars", "The bars in a model's record: the last 1,000 at most."),
        ("breach_ratio", "breach_rate", "The share of those bars that breached."),
    ):
        yield gauge(name, text, labels, samples(models, "coverage", field))
    tests = (part.within(test, "coverage", f"{test}_p") for part in models for test in ("kupiec", "conditional"))
    yield gauge("coverage_p_value", "Coverage tests over those bars.", f"{labels} test", samples(tests))
    lights = ((*key, LIGHTS.get(light)) for *key, light in samples(models, "coverage", "traffic_light"))
    yield gauge("traffic_light", "The Basel zone: 0 green, 1 yellow, 2 red.", labels, lights)


def _horizons(rows: Rows, risks: list[Part]) -> Iterator[Family]:
    horizons = [part.within(name, "horizons", name) for part in risks for name in part.form["horizons"]]
    sides, labels = _by_side(horizons, "long"), "symbol horizon side"
    statuses = _as_label(sides, "status")
    yield gauge("horizon_status", "1 for the status of a horizon's forecast.", f"{labels} status", statuses)
    for name, text in (
        ("var", "The headline VaR over a horizon, at the alert level."),
        ("es", "Its ES."),
        ("var_amount", "That VaR of the position, in its currency."),
    ):
        current = (sample[-1] != "stale" for sample in samples(sides, "status"))
        yield gauge(f"horizon_{name}", text, labels, itertools.compress(samples(sides, name), current))
    nights = [(symbol, row.entries["overnight"]) for symbol, row in rows if "overnight" in row.entries]
    for name, text in (("loss", "A long position's loss in the last night."), ("var", "The VaR forecast for it.")):
        yield gauge(f"overnight_{name}", text, "symbol", [(symbol, night.get(name)) for symbol, night in nights])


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
    sided = [(symbol, row, side) for symbol, row in rows for side in row.config.tail.forecast_sides]
    nightly = [each for each in sided if each[1].config.tail.has_nights]
    for kind, plural, own in (
        ("breach", "breaches", sided),
        ("warning", "warnings", sided),
        ("wide_spread", "wide_spreads", [each for each in sided if each[2] == "long"]),
        ("overnight_breach", "overnight_breaches", nightly),
        ("likely_split", "likely_splits", [each for each in nightly if each[2] == "long"]),
    ):
        counts = (
            (s, LABELS[side], str(old).lower(), row.counts[kind, side, old])
            for s, row, side in own
            for old in (False, True)
        )
        yield counter(plural, f"Each {kind} event, by whether it was old when found.", "symbol side replayed", counts)
        times = ((symbol, LABELS[side], row.last_alert.get((kind, side))) for symbol, row, side in own)
        yield gauge(
            f"last_{kind}_timestamp_seconds", f"When the last live {kind} event was sent.", "symbol side", times
        )


def _breaches(rows: Rows) -> Iterator[Family]:
    closed = [(symbol, row.bars[-1]) for symbol, row in rows if row.bars]
    for name, text in (
        ("loss", "The last closed bar's loss, as a log fraction."),
        ("var", "The headline VaR that was forecast for that bar."),
        ("es", "The headline ES that was forecast for that bar."),
    ):
        yield gauge(f"bar_{name}", text, "symbol", ((symbol, getattr(bar, name)) for symbol, bar in closed))
    depths = ((s, LABELS[side], row.breach_ratios.get(side)) for s, row in rows for side in row.config.tail.sides)
    yield gauge("last_breach_ratio", "The last breach's loss over its VaR, if it was live.", "symbol side", depths)
    sided = [(symbol, row, side) for symbol, row in rows for side in row.config.tail.sides]
    recent = ((symbol, LABELS[side], _recent_breaches(row, side)) for symbol, row, side in sided)
    yield gauge("recent_breaches", f"Live breaches in the last {RECENT_BARS} bars.", "symbol side", recent)
    chances = (
        (symbol, LABELS[side], _chance_of(_recent_breaches(row, side), row.entries["risk"].get("level")))
        for symbol, row, side in sided
    )
    text = "The chance of so many or more, if the model is right."
    yield gauge("recent_breaches_p_value", text, "symbol side", chances)


def _recent_breaches(row: Row, side: Side) -> int:
    return sum([bar.breached(side) and not bar.replayed for bar in itertools.islice(reversed(row.bars), RECENT_BARS)])


@functools.cache
def _chance_of(breaches: int, level: float) -> float:
    n = RECENT_BARS
    return min(sum(math.comb(n, k) * (1 - level) ** k * level ** (n - k) for k in range(breaches, n + 1)), 1.0)


def _worst_bar(board: Board) -> Iterator[Family]:
    watched = {"long", *(side for config in board.plan.configs() for side in config.tail.sides)}
    worst = {LABELS[side]: breadth.worst() for side, breadth in board.breadth.items() if side in watched}
    for name, text, field in (
        ("breaches", "The most symbols to breach in one live bar of the last five minutes.", "breaches"),
        ("symbols", "The symbols that had a loss and a VaR in that bar.", "symbols"),
        ("expected_breaches", "The breaches that their levels lead one to expect.", "expected"),
    ):
        yield gauge(f"worst_bar_{name}", text, "side", [(side, getattr(bar, field)) for side, bar in worst.items()])


def _spreads(spreads: Forecasts) -> Iterator[Family]:
    statuses, current = _as_label(spreads.all, "status"), spreads.current
    yield gauge("spread_status", "1 for the spread forecast's status.", "symbol status", statuses)
    yield gauge("spread_ticks", "The quoted spread.", "symbol", samples(current, "actual"))
    ahead = ((symbol, own[0]) for symbol, own in samples(current, "ahead") if own)
    yield gauge("spread_forecast_ticks", "The headline forecast of the next sample's spread.", "symbol", ahead)
    yield gauge("spread_upper_ticks", "Its upper quantile.", "symbol", samples(current, "upper"))
    models = [part.within(part.form["model"]) for part in current] + _by_model(current)
    for name, text in (
        ("lambda", "The intensity of the next sample's spread beyond one tick."),
        ("mu", "That intensity over its time-of-day profile."),
        ("mse", "The rolling mean squared error one sample ahead, in ticks squared."),
    ):
        yield gauge(f"spread_{name}", text, "symbol model", samples(models, name))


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
        figures = (
            (name, member["symbol"], _figure(member, field)) for name, basket in current for member in basket["members"]
        )
        yield gauge(f"spillover_{field}", text, "basket symbol", figures)
    links = (
        (name, link["source"], link["target"], link["weight"]) for name, basket in current for link in basket["links"]
    )
    yield gauge("spillover_link", "An element of A + B that is not zero.", "basket source target", links)
