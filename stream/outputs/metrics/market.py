"""The metrics of symbols and baskets. A forecast that is stale has no sample.

The short side's samples are labelled `side="short"`. Outside the horizons, the long side's have no such label.
"""

import functools
import itertools
import math
import time
from collections.abc import Iterator, Mapping

from operators.market.horizons import Side
from stream.messages.schema import Latest, Record, RiskMessage, SideAnswer
from stream.outputs.board import Board, Row
from stream.outputs.metrics.exposition import Family, counter, gauge

Rows = list[tuple[str, Row]]

KINDS = ("risk", "spread", "overnight")
"""The kinds of message that are read."""
LIGHTS = {"green": 0, "yellow": 1, "red": 2}
RECENT_BARS = 12
LABELS: dict[Side, str | None] = {"long": None, "short": "short"}


def families(board: Board, rows: Rows, latest: dict[str, Latest]) -> Iterator[Family]:
    yield from _hours(board, rows)
    yield from _forecasts(rows, latest)
    yield from _horizons(rows, latest)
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

    current = [(symbol, *side) for symbol, risk in risks if risk["status"] != "stale" for side in _sides(risk)]
    for name, field, text in (
        ("headline_var", "var", "The VaR that drives alerts."),
        ("headline_es", "es", "The ES at the alert level."),
        ("var_price", "var_price", "The price at which the headline VaR is crossed."),
        ("liquidity_var", "liquidity_var", "The headline VaR plus half the spread."),
        ("var_amount", "var_amount", "The headline VaR of the position, in its currency."),
        ("threshold", "threshold", "The rolling 90% quantile of losses."),
    ):
        yield gauge(name, text, "symbol side", [(s, side, _figure(own, field)) for s, side, own in current])
    drivers = ((s, side, each["name"], each["share"]) for s, side, own in current for each in own["drivers"])
    yield gauge("risk_driver", "What a predictor adds to log VaR now.", "symbol side predictor", drivers)

    models = [((symbol, side, name), model) for symbol, side, own in current for name, model in own["models"].items()]
    for name, text in (("var", "Value at risk"), ("es", "Expected shortfall")):
        levels = ((*key, at["level"], _figure(at, name)) for key, each in models for at in each["levels"])
        yield gauge(name, f"{text} of the coming bar, as a log fraction.", "symbol side model level", levels)
    for name, text in (("shape", "The tail's shape k."), ("scale", "The tail's scale sigma.")):
        yield gauge(f"tail_{name}", text, "symbol side model", ((*key, _figure(each, name)) for key, each in models))
    yield from _coverage([(key, model["coverage"]) for key, model in models if model["coverage"]])


def _sides(risk: RiskMessage) -> list[tuple[str | None, SideAnswer]]:
    """Each with its label."""
    return [(None, risk), ("short", risk["short"])] if risk["short"] else [(None, risk)]


def _coverage(records: list[tuple[tuple[str, str | None, str], Record]]) -> Iterator[Family]:
    labels = "symbol side model"
    for name, field, text in (
        ("coverage_bars", "bars", "The bars in a model's record: the last 1,000 at most."),
        ("breach_ratio", "breach_rate", "The share of those bars that breached."),
    ):
        yield gauge(name, text, labels, ((*key, _figure(record, field)) for key, record in records))
    tests = (
        (*key, test, _figure(record, f"{test}_p")) for key, record in records for test in ("kupiec", "conditional")
    )
    yield gauge("coverage_p_value", "Coverage tests over those bars.", f"{labels} test", tests)
    lights = ((*key, LIGHTS[record["traffic_light"]]) for key, record in records)
    yield gauge("traffic_light", "The Basel zone: 0 green, 1 yellow, 2 red.", labels, lights)


def _horizons(rows: Rows, latest: dict[str, Latest]) -> Iterator[Family]:
    known = [
        ((symbol, side, name), own)
        for symbol, _ in rows
        for name, horizon in latest[symbol]["risk"]["horizons"].items()
        for side, own in (("long", horizon), ("short", horizon["short"]))
        if own
    ]
    labels, statuses = "symbol side horizon", ((*key, own["status"], 1) for key, own in known)
    yield gauge("horizon_status", "1 for the status of a horizon's forecast.", f"{labels} status", statuses)
    for name, text in (
        ("var", "The headline VaR over a horizon, at the alert level."),
        ("es", "Its ES."),
        ("var_amount", "That VaR of the position, in its currency."),
    ):
        samples = [(*key, _figure(own, name)) for key, own in known if own["status"] != "stale"]
        yield gauge(f"horizon_{name}", text, labels, samples)
    nights = [(symbol, latest[symbol]["overnight"]) for symbol, _ in rows if "overnight" in latest[symbol]]
    for name, text in (("loss", "A long position's loss in the last night."), ("var", "The VaR forecast for it.")):
        yield gauge(f"overnight_{name}", text, "symbol", [(symbol, _figure(night, name)) for symbol, night in nights])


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


def _breaches(rows: Rows, latest: dict[str, Latest]) -> Iterator[Family]:
    closed = [(symbol, row.bars[-1]) for symbol, row in rows if row.bars]
    for name, text in (
        ("loss", "The last closed bar's loss, as a log fraction."),
        ("var", "The headline VaR that was forecast for that bar."),
        ("es", "The headline ES that was forecast for that bar."),
    ):
        yield gauge(f"bar_{name}", text, "symbol", ((symbol, getattr(bar, name)) for symbol, bar in closed))
    depths = ((s, LABELS[side], row.breach_ratios.get(side)) for s, row in rows for side in row.config.tail.sides)
    yield gauge("last_breach_ratio", "The last breach's loss over its VaR, if it was live.", "symbol side", depths)
    recent = [(s, LABELS[side], _recent_breaches(row, side)) for s, row in rows for side in row.config.tail.sides]
    yield gauge("recent_breaches", f"Live breaches in the last {RECENT_BARS} bars.", "symbol side", recent)
    chances = ((s, side, _chance_of(count, latest[s]["risk"]["level"])) for s, side, count in recent)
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
