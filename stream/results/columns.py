"""The columns of a replay's tables, defined once. docs/replay.md is written from these.

A column that is also a message's field takes its meaning from there.
"""

from collections.abc import Sequence
from typing import get_args, get_type_hints

import pyarrow as pa

from stream.messages.schema import (
    BarMessage,
    Child,
    Contribution,
    Member,
    PortfolioHorizon,
    PortfolioMessage,
    RiskMessage,
    SpilloverMessage,
    SpreadMessage,
)

TIME, NUMBER, TEXT = pa.timestamp("ns", "UTC"), pa.float64(), pa.string()


def _own(name: str, kind: pa.DataType, meaning: str) -> pa.Field:
    return pa.field(name, kind, metadata={"meaning": meaning})


def _shared(message: type, names: str, kind: pa.DataType) -> list[pa.Field]:
    hints = get_type_hints(message, include_extras=True)
    return [_own(name, kind, get_args(hints[name])[1]) for name in names.split()]


_SYMBOL, _MODEL = _own("symbol", TEXT, "The symbol"), _own("model", TEXT, "The model")

BARS = pa.schema(
    [
        _SYMBOL,
        *_shared(BarMessage, "start end", TIME),
        *_shared(BarMessage, "day", pa.date32()),
        *_shared(BarMessage, "slot", pa.int32()),
        *_shared(BarMessage, "opening", pa.bool_()),
        *_shared(BarMessage, "price loss gap open high low close median volume volatility", NUMBER),
        _own("span", NUMBER, "log(high / low)"),
        _own("position", NUMBER, "Where the close lies, from the low (0) to the high (1)"),
        *_shared(BarMessage, "trades", pa.int64()),
        *_shared(BarMessage, "threshold", NUMBER),
    ]
)
RISK = pa.schema(
    [
        _SYMBOL,
        _MODEL,
        _own("start", TIME, "Where the loss begins: the bar's start, or the close before a night"),
        _own("end", TIME, "Where it ends"),
        _own("level", NUMBER, "The confidence level"),
        *_shared(RiskMessage, "var es", NUMBER),
        _own("loss", NUMBER, "What the side then lost, over the whole horizon"),
        _own("breach", pa.bool_(), "That passed `var`. Null if either is."),
        *_shared(RiskMessage, "status reason", TEXT),
        *_shared(RiskMessage, "var_price threshold shape scale", NUMBER),
        *_shared(RiskMessage, "guarded", pa.bool_()),
        _own("side", TEXT, "`long`, or `short`, whose loss is the log rise"),
        _own("horizon", TEXT, "`bar`, or one of `horizons`"),
    ]
)
SPREAD = pa.schema(
    [
        _SYMBOL,
        _MODEL,
        *_shared(SpreadMessage, "time", TIME),
        *_shared(SpreadMessage, "forecast", NUMBER),
        _own("actual", NUMBER, "The sample's spread, in ticks"),
        *_shared(SpreadMessage, "status action", TEXT),
        _own("day", pa.date32(), "The trading date"),
        *_shared(SpreadMessage, "slot", pa.int32()),
        _own("bid", NUMBER, "The best bid then"),
        _own("ask", NUMBER, "The best ask"),
        *_shared(SpreadMessage, "tick_size", NUMBER),
    ]
)
SPILLOVER = pa.schema(
    [
        _own("basket", TEXT, "The basket"),
        *_shared(Member, "symbol", TEXT),
        _MODEL,
        *_shared(SpilloverMessage, "start end", TIME),
        *_shared(SpilloverMessage, "status reason", TEXT),
        *_shared(Member, "mu actual", NUMBER),
        *_shared(Member, "missing", TEXT),
        *_shared(Member, "sending receiving pressure sending_response receiving_response", NUMBER),
    ]
)
_PORTFOLIO = _own("portfolio", TEXT, "The portfolio")
PORTFOLIO = pa.schema(
    [
        _PORTFOLIO,
        *_shared(PortfolioHorizon, "start end", TIME),
        _own("level", NUMBER, "The confidence level"),
        _own("horizon", TEXT, "`bar`, or the horizon's name"),
        *_shared(PortfolioMessage, "var es", NUMBER),
        _own("loss", NUMBER, "What the holdings at `start` then lost"),
        _own("breach", pa.bool_(), "That passed `var`. Null if either is."),
        *_shared(PortfolioMessage, "status reason currency", TEXT),
        *_shared(PortfolioMessage, "gross net limit", NUMBER),
        _own("uncovered", pa.int32(), "The count of holdings that are not in `var` and `es`"),
    ]
)
CONTRIBUTIONS = pa.schema(
    [
        _PORTFOLIO,
        *_shared(PortfolioMessage, "start", TIME),
        _SYMBOL,
        *_shared(Contribution, "quantity exposure var es standalone", NUMBER),
        _own("note", TEXT, "Why it is uncovered, and so has no `var`, or is measured by a stand-in"),
    ]
)
CHILDREN = pa.schema(
    [
        _PORTFOLIO,
        *_shared(PortfolioMessage, "start", TIME),
        _own("child", TEXT, "The child, or the portfolio's own name for what it holds itself"),
        *_shared(Child, "exposure var es", NUMBER),
    ]
)
TABLES = {
    "bars": BARS,
    "risk": RISK,
    "spread": SPREAD,
    "spillover": SPILLOVER,
    "portfolio": PORTFOLIO,
    "contributions": CONTRIBUTIONS,
    "children": CHILDREN,
}


def bars_schema(features: Sequence[str]) -> pa.Schema:
    """With a column for each predictor and covariate."""
    return pa.schema([*BARS, *(pa.field(name, NUMBER) for name in features)])
