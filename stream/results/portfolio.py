"""The portfolios' outcomes as rows of portfolio.parquet and contributions.parquet."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from operators.events import HOLDING, Outcome
from operators.market.horizons import BAR
from stream.results.columns import CHILDREN, CONTRIBUTIONS, PORTFOLIO


def portfolio_table(outcomes: Sequence[Outcome]) -> pa.Table:
    """A row for each outcome and level."""
    if not outcomes:
        return PORTFOLIO.empty_table()
    rows = np.repeat(np.arange(len(outcomes)), [len(outcome.risk.levels) for outcome in outcomes])
    risks, forecasts, losses = zip(*outcomes, strict=True)
    var, loss = np.concatenate([forecast.var for forecast in forecasts]), np.array(losses)[rows]
    shared = {
        **{name: [getattr(forecast, name) for forecast in forecasts] for name in ("start", "end")},
        **{name: [getattr(risk, name) for risk in risks] for name in _FROM_THE_RISK},
        "horizon": [forecast.name for forecast in forecasts],
        "uncovered": [len(risk.uncovered) for risk in risks],
    }
    own = {
        "level": [level for risk in risks for level in risk.levels],
        "var": var,
        "es": np.concatenate([forecast.es for forecast in forecasts]),
        "loss": loss,
        "breach": pa.array(loss > var, mask=np.isnan(loss + var)),
    }
    return _table(PORTFOLIO, shared, rows, own)


def contributions_table(outcomes: Sequence[Outcome]) -> pa.Table:
    """A row for each bar and holding."""
    risks = [outcome.risk for outcome in outcomes if outcome.forecast.name == BAR]
    rows = np.repeat(np.arange(len(risks)), [len(risk.symbols) for risk in risks])
    holdings = np.frombuffer(b"".join([risk.holdings.tobytes() for risk in risks]), HOLDING)
    shared = {"portfolio": [risk.portfolio for risk in risks], "start": [risk.interval.start for risk in risks]}
    own = {name: holdings[name].copy() for name in HOLDING.names or ()} | {
        "symbol": [symbol for risk in risks for symbol in risk.symbols],
        "note": [risk.notes.get(symbol) for risk in risks for symbol in risk.symbols],
    }
    return _table(CONTRIBUTIONS, shared, rows, own).filter(holdings["quantity"] != 0)


def children_table(outcomes: Sequence[Outcome]) -> pa.Table:
    """A row for each bar and child."""
    rows = [
        (outcome.risk.portfolio, outcome.forecast.start, child.portfolio, child.exposure, child.var, child.es)
        for outcome in outcomes
        if outcome.forecast.name == BAR
        for child in outcome.risk.children
    ]
    return pa.Table.from_pylist([dict(zip(CHILDREN.names, row, strict=True)) for row in rows], CHILDREN)


_FROM_THE_RISK = ("portfolio", "status", "reason", "gross", "net", "limit", "currency")


def _table(schema: pa.Schema, shared: dict[str, Any], rows: np.ndarray, own: dict[str, Any]) -> pa.Table:
    """The `shared` columns are spread over the `rows`. NaN becomes null."""
    found = {
        name: pa.array(values, schema.field(name).type, from_pandas=True) for name, values in (shared | own).items()
    }
    return pa.table({name: found[name].take(rows) if name in shared else found[name] for name in schema.names}, schema)
