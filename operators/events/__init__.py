"""What the core tells the world, with a module for each family."""

from collections.abc import Iterable

from operators.events.basket import Forecast, Spillover
from operators.events.portfolio import (
    HOLDING,
    MOVE,
    Further,
    LimitChange,
    MarketLoss,
    Outcome,
    PortfolioCrossing,
    PortfolioEvent,
    PortfolioRisk,
    PriceMoves,
    Share,
    Verdict,
)
from operators.events.spread import SpreadBlock, WideSpread
from operators.events.status import Dropped, HistoryGap, MarketEvent, StatusChange
from operators.events.tail import (
    BASIS,
    CLOSED,
    COVERAGE,
    DRIVER,
    LIGHTS,
    STATUSES,
    TAIL,
    Bar,
    BarBlock,
    Breach,
    Coverage,
    Crossing,
    HorizonBlock,
    HorizonRisk,
    ModelRisk,
    Night,
    Risk,
    RiskBlock,
)
from operators.refits import FitReport

__all__ = [
    "BASIS",
    "CLOSED",
    "COVERAGE",
    "DRIVER",
    "HOLDING",
    "LIGHTS",
    "MOVE",
    "STATUSES",
    "TAIL",
    "Bar",
    "BarBlock",
    "Breach",
    "Coverage",
    "Crossing",
    "Dropped",
    "Event",
    "Forecast",
    "Further",
    "HistoryGap",
    "HorizonBlock",
    "HorizonRisk",
    "LimitChange",
    "MarketEvent",
    "MarketLoss",
    "ModelRisk",
    "Night",
    "Outcome",
    "PortfolioCrossing",
    "PortfolioEvent",
    "PortfolioRisk",
    "PriceMoves",
    "Risk",
    "RiskBlock",
    "Share",
    "Spillover",
    "SpreadBlock",
    "StatusChange",
    "Verdict",
    "WideSpread",
    "split",
]


Event = (
    RiskBlock
    | BarBlock
    | Crossing
    | Breach
    | Night
    | StatusChange
    | MarketEvent
    | HistoryGap
    | Dropped
    | SpreadBlock
    | WideSpread
    | Spillover
    | FitReport
    | PriceMoves
    | PortfolioEvent
)


def split(event: Event) -> Iterable[Event | Risk | Bar]:
    """A block of bars or of forecasts as an event for each symbol. Any other event comes back alone."""
    return map(event.row, range(len(event.symbols))) if isinstance(event, RiskBlock | BarBlock) else (event,)
