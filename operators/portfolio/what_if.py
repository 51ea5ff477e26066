"""What some trades would do to a portfolio's VaR, and what it would lose in a shock and in the worst of the past."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats
from estimators.portfolio.dependence import follow
from estimators.portfolio.simulation import Scenarios
from operators.events import PortfolioRisk
from operators.portfolio.assessment import Setting, assess
from operators.portfolio.coverage import FEWEST_BARS, FEWEST_SHARED
from operators.portfolio.holdings import check_quantity
from operators.portfolio.layout import Layout
from operators.portfolio.monitor import PortfolioMonitor
from operators.portfolio.panel import ONE, UNKNOWN, Panel

WORST_SHOWN = 5


class Past(NamedTuple):
    """What the holdings would have lost in a bar or a day, after the trades and before them."""

    when: int
    """The bar's end, or the trading date in days since 1970."""
    loss: float
    before: float


class Shocked(NamedTuple):
    """The holdings after the trades, under the shocks."""

    moves: Floats
    """Of each one's own price, as a fraction."""
    losses: Floats
    before: float
    """The loss without the trades."""


class Answer(NamedTuple):
    """All that a what-if finds."""

    before: PortfolioRisk
    after: PortfolioRisk
    shocked: Shocked | None
    worst_bars: list[Past]
    worst_days: list[Past]
    incomplete: list[str]
    """The symbols that have no price, or not all of the history that the stress rests on."""


def what_if(
    monitor: PortfolioMonitor, portfolio: str, trades: Mapping[str, float], shocks: Mapping[str, float]
) -> Answer:
    """`trades` are added to the holdings, and `shocks` are changes in price as fractions. Nothing is changed.

    Raises ValueError, with the cause, for a question that cannot be answered.
    """
    state, panel, rules = monitor.state, monitor.state.panel, monitor.rules
    tracker = state.trackers.get(portfolio)
    if tracker is None:
        raise ValueError(f"there is no portfolio {portfolio!r}")
    if (latest := tracker.latest) is None:
        raise ValueError(f"{portfolio!r} has no forecast, since no bars are coming")
    held = monitor.layout(portfolio)
    if unknown := sorted((trades.keys() - set(held.symbols) | shocks.keys()) - panel.columns.keys()):
        raise ValueError(f"no bar has been seen of {', '.join(map(repr, unknown[:10]))}")
    setting = Setting(panel, rules, tracker.calibration, latest.interval, latest.time)
    traded = Layout.of(portfolio, _traded(monitor, portfolio, trades), panel, rules) if trades else held
    history, loss = panel.history, tracker.running_loss(panel)
    # The standing forecast will do, unless another market's bars or new settings have come since.
    current = latest.levels == rules.levels and latest.time >= history.table.ends[history.used - 1]
    standing = latest if current else assess(portfolio, held, setting)
    before, after = (
        replace(risk, revision=latest.revision, loss=loss, warned=tracker.warned, previous=latest.previous)
        for risk in (standing, assess(portfolio, traded, setting) if trades else standing)
    )

    money = np.zeros((2, len(panel.names)))
    for row, layout in enumerate((traded, held)):
        money[row, layout.factors] = layout.by_factor(np.nan_to_num(layout.stake.values(panel.members["price"])))
    money[:, [ONE, UNKNOWN]] = 0.0
    first = history.used - min(history.total, rules.window, history.used)
    losses, changed = history.table.losses[:, first : history.used], (money[0] != money[1]).nonzero()[0]
    bars = np.tile(money[1].astype(np.float32) @ losses, (2, 1))
    bars[0] += (money[0] - money[1])[changed].astype(np.float32) @ losses[changed]
    days = np.array([money[:, : len(day)] @ -np.expm1(-day) for day in panel.days.values()]).reshape(-1, 2).T
    at_risk = money.any(axis=0)
    young = at_risk & (panel.members["since"] > history.total - bars.shape[1] + FEWEST_BARS)
    return Answer(
        before=before,
        after=after,
        shocked=_shock(panel, traded, held, money, shocks, rules.window) if shocks else None,
        worst_bars=_worst(history.table.ends[first : history.used].tolist(), bars),
        worst_days=_worst(list(panel.days), days),
        incomplete=sorted({*after.notes, *(panel.names[column] for column in young.nonzero()[0])}),
    )


def _traded(monitor: PortfolioMonitor, portfolio: str, trades: Mapping[str, float]) -> dict[str, dict[str, float]]:
    by_child = monitor.state.holdings.by_child(portfolio)
    own = by_child.setdefault(portfolio, {})
    for symbol, quantity in trades.items():
        own[symbol] = own.get(symbol, 0.0) + check_quantity(quantity)
    return by_child


def _shock(
    panel: Panel, traded: Layout, held: Layout, money: Floats, shocks: Mapping[str, float], window: int
) -> Shocked:
    """A symbol with too little history to follow the shocks moves against its holder, by the largest of them."""
    members, moved = panel.members, np.array([panel.columns[symbol] for symbol in shocks])
    sizes = np.array(list(shocks.values()))
    moves = -np.sign(money[0]) * np.abs(sizes).max()
    known = (members["seen"] >= FEWEST_BARS) & (members["scale"] > 0)
    following = money.any(axis=0) & known
    following[moved] = False
    if following.any():
        involved = np.append(following.nonzero()[0], moved)
        markets = np.unique(members["market"][involved]).tolist()
        bars = panel.history.rows(int(members["since"][involved].max()), markets, window)
        if len(bars) < FEWEST_SHARED or not known[moved].all():
            raise ValueError(
                "the shocked symbols share too little history with the holdings to tell how those would move"
            )
        moves[following] = follow(Scenarios(panel.history.table.losses, following.nonzero()[0], bars), moved, sizes)
    moves[moved] = sizes
    moves, prices = np.maximum(moves, -1.0 + 1e-9), members["price"]
    after, before = (
        layout.stake.values(prices) - layout.stake.values(prices * (1.0 + moves)) for layout in (traded, held)
    )
    return Shocked(moves[traded.stake.legs[:, 0]], after, float(np.nansum(before)))


def _worst(times: list[int], losses: np.ndarray) -> list[Past]:
    order = np.argsort(-losses[0], kind="stable")[:WORST_SHOWN].tolist()
    return [Past(times[at], float(losses[0, at]), float(losses[1, at])) for at in order]
