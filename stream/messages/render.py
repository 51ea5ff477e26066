"""Events as the messages that ZeroMQ, Kafka, the metrics and the page all share."""

from collections.abc import Sequence
from typing import assert_never

from operators.events import (
    Bar,
    BarBlock,
    Breach,
    Crossing,
    Dropped,
    Event,
    HistoryGap,
    Risk,
    RiskBlock,
    Spillover,
    SpreadBlock,
    StatusChange,
    WideSpread,
    split,
)
from operators.refits import FitReport
from stream.messages.schema import FitMessage, Message, StatusMessage, header
from stream.messages.spillover import spillover_message
from stream.messages.spread import spread_messages, wide_spread_message
from stream.messages.tail import bar_message, breach_message, risk_message, warning_message


def messages(event: Event) -> Sequence[Message]:
    match event:
        case SpreadBlock():
            return spread_messages(event)
        case RiskBlock() | BarBlock():
            return [message for row in split(event) for message in messages(row)]
        case Risk():
            return [risk_message(event)]
        case Bar():
            return [bar_message(event)]
        case Crossing():
            return [warning_message(event)]
        case Breach():
            return [breach_message(event)]
        case StatusChange():
            return [status_message(event)]
        case HistoryGap():
            return [_gap_message(event)]
        case WideSpread():
            return [wide_spread_message(event)]
        case Spillover():
            return [spillover_message(event)]
        case FitReport():
            return [fit_message(event)]
        case Dropped():
            return []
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


def _gap_message(gap: HistoryGap) -> StatusMessage:
    return {
        **header("status", gap.symbol, "history_gap", gap.time),
        "kind": "status",
        "event": "history_gap",
        "time": gap.time,
        "since": gap.since,
        "reason": f"the history ends {(gap.time - gap.since) / 60e9:,.1f} minutes before the feed begins",
    }


def fit_message(report: FitReport) -> FitMessage:
    (family, symbol, model), found = report.key, report.diagnostics
    return {
        **header("fit", symbol, family, model, report.asked),
        "kind": "fit",
        "family": family,
        "model": model,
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
