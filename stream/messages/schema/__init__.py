"""Every message, defined once. The tables of docs/messages.md are written from these types and their notes.

Times are nanoseconds since 1970, UTC. A number that is not known is NaN here, and null in JSON.
"""

from typing import TypedDict, TypeGuard

from stream.messages.schema.common import VERSION, BarTimes, Header, Reason, Restated, Standing, header
from stream.messages.schema.portfolio import (
    AboutPortfolio,
    Child,
    Contribution,
    LimitMessage,
    MoneyLevel,
    PortfolioBreachMessage,
    PortfolioHorizon,
    PortfolioMessage,
    PortfolioPassing,
    PortfolioWarningMessage,
    PreviousBar,
)
from stream.messages.schema.service import FitMessage, Health, HeartbeatMessage, RejectedMessage, StatusMessage
from stream.messages.schema.spillover import Coming, Link, Member, SpilloverMessage
from stream.messages.schema.spread import SpreadAnswer, SpreadMessage
from stream.messages.schema.tail import (
    BarMessage,
    BreachMessage,
    Driver,
    HorizonAnswer,
    HorizonSide,
    Level,
    OvernightMessage,
    Passing,
    Record,
    RiskMessage,
    SideAnswer,
    Sizes,
    TailAnswer,
    WarningMessage,
)

__all__ = [
    "VERSION",
    "AboutPortfolio",
    "Alert",
    "BarMessage",
    "BarTimes",
    "BreachMessage",
    "Child",
    "Coming",
    "Contribution",
    "Driver",
    "FitMessage",
    "Forecasting",
    "Header",
    "Health",
    "HeartbeatMessage",
    "HorizonAnswer",
    "HorizonSide",
    "Latest",
    "Level",
    "LimitMessage",
    "Link",
    "Member",
    "Message",
    "MoneyLevel",
    "OvernightMessage",
    "Passing",
    "PortfolioAlert",
    "PortfolioBreachMessage",
    "PortfolioHorizon",
    "PortfolioMessage",
    "PortfolioPassing",
    "PortfolioWarningMessage",
    "PreviousBar",
    "Reason",
    "Record",
    "RejectedMessage",
    "Restated",
    "RiskMessage",
    "SideAnswer",
    "Sizes",
    "SpilloverMessage",
    "SpreadAnswer",
    "SpreadMessage",
    "Standing",
    "StatusMessage",
    "TailAnswer",
    "WarningMessage",
    "alert_name",
    "header",
    "is_alert",
    "is_portfolio_alert",
    "keep",
]

Forecasting = RiskMessage | SpreadMessage | SpilloverMessage | PortfolioMessage
Alert = WarningMessage | BreachMessage | OvernightMessage | StatusMessage
PortfolioAlert = PortfolioWarningMessage | PortfolioBreachMessage | LimitMessage
Message = Forecasting | Alert | PortfolioAlert | BarMessage | FitMessage | HeartbeatMessage


class Latest(TypedDict, total=False):
    """A symbol's latest message of each kind."""

    risk: RiskMessage
    bar: BarMessage
    warning: WarningMessage
    breach: BreachMessage
    overnight: OvernightMessage
    spread: SpreadMessage
    fit: FitMessage
    status: StatusMessage


def is_alert(message: Message) -> TypeGuard[Alert]:
    """A warning, a breach, a wide spread, a market event, or a night that breached or looks like a split."""
    if message["kind"] == "overnight":
        return bool(message["breached"] or message["likely_split"])
    return "move" in message or message.get("event", message["kind"]) in ("breach", "warning", "wide_spread")


def alert_name(alert: Alert) -> tuple[str, str]:
    """What it is called where alerts are counted and listed, and its side. One that has no side counts as `long`."""
    if alert["kind"] == "overnight":
        return ("likely_split", "long") if alert["likely_split"] else ("overnight_breach", alert["breached"] or "long")
    return (alert["event"], "long") if alert["kind"] == "status" else (alert["kind"], alert.get("side", "long"))


def is_portfolio_alert(message: Message) -> TypeGuard[PortfolioAlert]:
    """A portfolio's warning or breach, or its VaR crossing its limit."""
    return message["kind"] in ("portfolio_warning", "portfolio_breach", "limit")


def keep(latest: Latest, message: Message) -> None:
    """Make it the latest of its kind."""
    latest[message["kind"]] = message  # type: ignore[typeddict-unknown-key]
