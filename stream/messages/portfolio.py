"""The portfolios' events as messages."""

import math

from operators.events import Further, LimitChange, Outcome, PortfolioCrossing, PortfolioRisk, Verdict
from operators.market.horizons import BAR
from stream.messages.schema import (
    LimitMessage,
    MoneyLevel,
    PortfolioBreachMessage,
    PortfolioHorizon,
    PortfolioMessage,
    PortfolioPassing,
    PortfolioWarningMessage,
    PreviousBar,
    header,
)
from stream.messages.tail import bar_times


def portfolio_message(risk: PortfolioRisk) -> PortfolioMessage:
    """The forecast for a bar, with each holding's part in it."""
    levels, previous = _levels(risk, risk.var.tolist(), risk.es.tolist()), risk.previous
    return {
        **header("portfolio", risk.portfolio, risk.interval.start, risk.revision),
        "kind": "portfolio",
        "portfolio": risk.portfolio,
        **bar_times(risk.interval),
        "time": risk.time,
        "revision": risk.revision,
        "restated": False,
        "status": risk.status,
        "reason": risk.reason,
        "currency": risk.currency,
        "horizon": BAR,
        **levels[risk.alert],
        "levels": levels,
        "horizons": {each.name: _horizon(risk, each) for each in risk.horizons},
        "gross": risk.gross,
        "net": risk.net,
        "limit": risk.limit,
        "loss": risk.loss,
        "breach": risk.warned,
        "previous": _verdict(previous) if previous else None,
        "uncovered": list(risk.uncovered),
        "notes": risk.notes,
        "contributions": [
            {"symbol": symbol, "quantity": quantity, "exposure": exposure, "var": var, "es": es, "standalone": alone}
            for symbol, (quantity, exposure, var, es, alone) in zip(risk.symbols, risk.holdings.tolist(), strict=True)
            if quantity and not math.isnan(var)
        ],
        "children": [
            {"portfolio": child.portfolio, "exposure": child.exposure, "var": child.var, "es": child.es}
            for child in risk.children
        ],
    }


def portfolio_warning_message(crossing: PortfolioCrossing) -> PortfolioWarningMessage:
    return {**_passing("portfolio_warning", *crossing), "kind": "portfolio_warning"}


def portfolio_breach_message(outcome: Outcome) -> PortfolioBreachMessage:
    risk, loss = outcome.risk, outcome.loss
    return {
        **_passing("portfolio_breach", risk, risk.interval.end, loss),
        "kind": "portfolio_breach",
        "levels_breached": [level for level, var in zip(risk.levels, risk.var, strict=True) if loss > var],
    }


def limit_message(change: LimitChange) -> LimitMessage:
    risk = change.risk
    return {
        **header("limit", risk.portfolio, risk.interval.start, risk.revision),
        "kind": "limit",
        "portfolio": risk.portfolio,
        **bar_times(risk.interval),
        "time": risk.time,
        "over": change.over,
        "limit": risk.limit,
        "status": risk.status,
        "currency": risk.currency,
        **_levels(risk, risk.var.tolist(), risk.es.tolist())[risk.alert],
    }


def _passing(kind: str, risk: PortfolioRisk, time: int, loss: float) -> PortfolioPassing:
    return {
        **header(kind, risk.portfolio, risk.interval.start),
        "portfolio": risk.portfolio,
        **bar_times(risk.interval),
        "time": time,
        "loss": loss,
        "status": risk.status,
        "currency": risk.currency,
        **_levels(risk, risk.var.tolist(), risk.es.tolist())[risk.alert],
    }


def _verdict(bar: Verdict) -> PreviousBar:
    return {"start": bar.start, "var": bar.var, "es": bar.es, "loss": bar.loss, "breach": bar.loss > bar.var}


def _horizon(risk: PortfolioRisk, further: Further) -> PortfolioHorizon:
    levels = _levels(risk, further.var.tolist(), further.es.tolist())
    return {"start": further.start, "end": further.end, **levels[risk.alert], "levels": levels}


def _levels(risk: PortfolioRisk, var: list[float], es: list[float]) -> list[MoneyLevel]:
    return [{"level": level, "var": v, "es": e} for level, v, e in zip(risk.levels, var, es, strict=True)]
