"""A portfolio's forecast for one bar: VaR and ES, who contributes them, and each holding's own VaR."""

import math
from typing import NamedTuple

import numpy as np

from estimators.arrays import Floats
from estimators.portfolio.dependence import correlations
from estimators.portfolio.simulation import Scenarios, Simulated, simulate
from estimators.tail.horizons import intraday
from operators.events import HOLDING, PortfolioRisk, Share
from operators.market.horizons import BAR
from operators.market.intervals import Interval
from operators.portfolio.calibration import Calibration
from operators.portfolio.coverage import Coverage
from operators.portfolio.horizons import CAUTION, further
from operators.portfolio.layout import Layout
from operators.portfolio.panel import ONE, Panel
from operators.portfolio.rules import Rules


class Setting(NamedTuple):
    """All that a forecast is made from, apart from the holdings."""

    panel: Panel
    rules: Rules
    calibration: Calibration
    interval: Interval
    time: int


def assess(portfolio: str, layout: Layout, setting: Setting) -> PortfolioRisk:
    """The forecast of these holdings. It changes nothing."""
    panel, rules, calibration, interval, time = setting
    coverage = Coverage.of(layout, panel, interval)
    found, bars = _measure(layout, coverage, setting)
    status, reason = coverage.status(layout, panel, interval.day, bars)
    var, es = (found.var, found.es) if status != "warming" else np.full((2, len(rules.levels)), math.nan)

    holdings = np.empty(len(layout.symbols), HOLDING)
    holdings["quantity"], holdings["exposure"] = layout.quantities, coverage.values
    # For one of each holding, since those that net to nothing here still have a part in its children.
    each = layout.lots * np.where(coverage.covered, _unit_values(layout, panel), 0.0)
    shares = {"var": each * layout.by_holding(found.marginal_var), "es": each * layout.by_holding(found.marginal_es)}
    for name, share in shares.items():
        holdings[name] = np.where(coverage.covered, layout.quantities * share, math.nan)
    # Sharing risk cannot add to it, so a part is also a floor under the same holding's own VaR.
    alone = np.maximum(_standalone(layout, coverage, setting), holdings["var"])
    holdings["standalone"] = alone if len(holdings) != 1 else var[rules.alert]
    children = tuple(
        Share(name, *(float((own * part).sum()) for part in (each, shares["var"], shares["es"])))
        for name, own in layout.children.items()
    )
    known = coverage.values[coverage.values == coverage.values]
    return PortfolioRisk(
        portfolio=portfolio,
        currency=rules.currency(portfolio),
        interval=interval,
        time=time,
        levels=rules.levels,
        alert=rules.alert,
        var=var,
        es=es,
        status=status,
        reason=reason,
        gross=float(np.abs(known).sum()),
        net=float(known.sum()),
        limit=rules.limits.get(portfolio),
        symbols=layout.symbols,
        holdings=holdings,
        uncovered=coverage.uncovered(layout),
        notes=coverage.notes,
        children=children,
        horizons=further(layout, coverage, panel, rules, calibration, interval, time, var, es),
    )


def _measure(layout: Layout, coverage: Coverage, setting: Setting) -> tuple[Simulated, int | None]:
    """With marginals for a unit of money in each factor, and the count of scenarios as `Coverage.status` takes it."""
    panel, rules, members = setting.panel, setting.rules, coverage.members
    scales = np.where(coverage.trading & (members["scale"] > 0), members["scale"], 0.0)
    exposure = coverage.exposure * scales
    joint = (exposure != 0) & ~coverage.standing_in
    var, es = np.zeros((2, len(rules.levels)))
    marginal_var, marginal_es = np.zeros((2, len(exposure)))
    if scenarios := coverage.scenarios(layout, panel, joint, rules.window):
        market = int(members["market"][joint][0])
        parts = np.append(panel.history.table.parts[market].take(scenarios.bars), panel.markets[market].part)
        found = simulate(scenarios, exposure * joint, parts, rules.levels, rules.alert)
        var, es = setting.calibration.adjust(BAR, rules.levels, found.var, found.es)
        if found.var[rules.alert]:
            marginal_var = found.marginal_var * (var[rules.alert] / found.var[rules.alert])
            marginal_es = found.marginal_es * (es[rules.alert] / found.es[rules.alert])
    if (alone := (exposure != 0) & (coverage.standing_in | (scenarios is None))).any():
        # As if each were sure to lose with the rest, and by more than its short history suggests.
        shape = intraday.shape(rules.levels)[:2] / intraday.shape(rules.levels)[0, rules.alert]
        own = np.sign(exposure) * members["own_var"].max(axis=1) * np.where(coverage.standing_in, CAUTION, 1.0)
        total = (exposure * own)[alone].sum()
        var, es = var + total * shape[0], es + total * shape[1]
        marginal_var, marginal_es = (
            np.where(alone, own, marginal_var),
            np.where(alone, own * shape[1, rules.alert], marginal_es),
        )
    bars = len(scenarios.bars) if scenarios else 0 if joint.any() else None
    return Simulated(var, es, marginal_var * scales, marginal_es * scales), bars


def _unit_values(layout: Layout, panel: Panel) -> Floats:
    return (panel.members["price"][layout.stake.legs] ** layout.stake.powers).prod(axis=1)


def _standalone(layout: Layout, coverage: Coverage, setting: Setting) -> Floats:
    """From each member's own quantile, and for a foreign holding its correlation with the exchange rates."""
    members, legs = coverage.members, layout.stake.legs
    sizes = members["scale"] * coverage.trading * np.where(coverage.standing_in, CAUTION, 1.0)
    money = coverage.values[:, None] * layout.stake.powers
    own = money * sizes[layout.places] * members["own_var"][layout.places, (money < 0).astype(np.int64)]
    squares, history = (own * own).sum(axis=1), setting.panel.history
    for first, second in ((0, 1), (0, 2), (1, 2)) if (legs[:, 1:] != ONE).any() else ():
        if len(both := (np.abs(own[:, first] * own[:, second]) > 0).nonzero()[0]):
            recent = Scenarios(history.table.z, legs[both, first], np.arange(history.used)[-min(history.total, 512) :])
            squares[both] += 2 * own[both, first] * own[both, second] * correlations(recent, legs[both, second])
    return np.where(coverage.covered, np.sqrt(np.maximum(squares, 0.0)), math.nan)
