"""Events as the messages that ZeroMQ, Kafka, the metrics and the page all share."""

from typing import assert_never

from operators.events import (
    BarBlock,
    Breach,
    Crossing,
    Dropped,
    Event,
    HistoryGap,
    LimitChange,
    MarketEvent,
    MarketLoss,
    Night,
    Outcome,
    PortfolioCrossing,
    PortfolioRisk,
    PriceMoves,
    RiskBlock,
    Spillover,
    SpreadBlock,
    StatusChange,
    WideSpread,
)
from operators.refits import FitReport
from stream.messages.bundle import Bundle
from stream.messages.horizons import overnight_message
from stream.messages.portfolio import (
    limit_message,
    portfolio_breach_message,
    portfolio_message,
    portfolio_warning_message,
)
from stream.messages.schema import FitMessage, Message, StatusMessage, header
from stream.messages.spillover import spillover_message
from stream.messages.spread import spread_bundle, wide_spread_message
from stream.messages.tail import bar_bundle, breach_message, risk_bundle, warning_message


def bundle(event: Event) -> Bundle[Message] | None:
    """The event's messages, if it has any. A new kind of message needs only a case here to reach every output."""
    match event:
        case SpreadBlock():
            return spread_bundle(event)
        case RiskBlock():
            return risk_bundle(event)
        case BarBlock():
            return bar_bundle(event)
        case Crossing():
            return Bundle(warning_message(event))
        case Breach():
            return Bundle(breach_message(event))
        case Night():
            return Bundle(overnight_message(event))
        case StatusChange():
            return Bundle(status_message(event))
        case MarketEvent():
            return Bundle(_market_message(event))
        case HistoryGap():
            return Bundle(_gap_message(event))
        case WideSpread():
            return Bundle(wide_spread_message(event))
        case Spillover():
            return Bundle(spillover_message(event))
        case FitReport():
            return Bundle(fit_message(event))
        case PortfolioRisk():
            return Bundle(portfolio_message(event))
        case PortfolioCrossing():
            return Bundle(portfolio_warning_message(event))
        case Outcome():
            return Bundle(portfolio_breach_message(event)) if event.is_breach else None
        case LimitChange():
            return Bundle(limit_message(event))
        case Dropped() | PriceMoves() | MarketLoss():
            return None
    assert_never(event)


def status_message(change: StatusChange) -> StatusMessage:
    return {
        **header("status", change.symbol, change.time),
        "kind": "status",
        "event": "forecast_status",
        "time": change.time,
        "status": change.status,
        "reason": change.reason,
    }


def _market_message(event: MarketEvent) -> StatusMessage:
    return {
        **header("status", event.symbol, event.event, event.time),
        "kind": "status",
        "event": event.event,
        "time": event.time,
        "move": event.move,
        "reason": event.reason,
    }


def _gap_message(gap: HistoryGap) -> StatusMessage:
    return {
        **header("status", gap.symbol, "history_gap", gap.time),
        "kind": "status",
        "event": "history_gap",
        "time": gap.time,
        "since": gap.since,
        "reason": f"the history ends {_length(gap.time - gap.since)} before the feed begins",
    }


def _length(nanoseconds: int) -> str:
    """In a unit that a reader can picture.

    >>> _length(90 * 60 * 10**9), _length(60 * 3600 * 10**9)
    ('90.0 minutes', '2.5 days')
    """
    minutes = nanoseconds / 60e9
    size, unit = (1, "minutes") if minutes < 120 else (60, "hours") if minutes < 2_880 else (1_440, "days")
    return f"{minutes / size:,.1f} {unit}"


def fit_message(report: FitReport) -> FitMessage:
    (family, symbol, model), found = report.key, report.diagnostics
    return {
        **header("fit", symbol, family, model, report.asked),
        "kind": "fit",
        "family": family,
        "model": report.model,
        "side": report.side,
        "asked": report.asked,
        "time": report.time,
        "cause": report.cause,
        "outcome": report.outcome,
        "reason": report.reason,
        "delayed": report.delayed,
        "observations": found.observations if found else None,
        "coefficients": found.coefficients if found else {},
        "selected": found.selected if found else (),
        "statistics": found.statistics if found else {},
    }
