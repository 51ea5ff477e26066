"""The portfolios' part of the board: each one's latest forecast, its last bars and its alerts."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field

from operators.events import MarketLoss
from operators.portfolio.monitor import PortfolioMonitor
from stream.messages.schema import PortfolioAlert, PortfolioMessage, PreviousBar

KINDS = ("portfolio", "portfolio_warning", "portfolio_breach", "limit")
BARS_KEPT, ALERTS_KEPT = 156, 200
MARKET_MEMORY_SECONDS = 300
"""Long enough that no scrape can miss a bar."""


@dataclass(slots=True)
class PortfolioRow:
    """One portfolio."""

    message: PortfolioMessage
    bars: deque[PreviousBar] = field(default_factory=lambda: deque(maxlen=BARS_KEPT))
    counts: Counter[tuple[str, bool]] = field(default_factory=Counter)
    """Of each kind of alert, by whether it was replayed."""
    last_alert: dict[str, float] = field(default_factory=dict)
    """When each kind last happened live, in seconds since 1970."""
    last_breach_ratio: float | None = None


class PortfolioBoard:
    """It is empty on every instance but the one that holds the portfolios."""

    def __init__(self) -> None:
        self.rows: dict[str, PortfolioRow] = {}
        self.alerts: deque[PortfolioAlert] = deque(maxlen=ALERTS_KEPT)
        self.monitor: PortfolioMonitor | None = None
        """For the running losses and for what-ifs, which only read it."""
        self.busy: Callable[[], bool] = lambda: False
        """Whether forecasts are being made, which a what-if must let go first."""
        self.rejected_rows = 0
        self._market: deque[tuple[float, MarketLoss]] = deque()

    def note(self, message: PortfolioMessage | PortfolioAlert) -> None:
        name = message["portfolio"]
        if message["kind"] == "portfolio":
            row = self.rows.setdefault(name, PortfolioRow(message))
            row.message = message
            if (bar := message["previous"]) and not (row.bars and row.bars[-1]["start"] >= bar["start"]):
                row.bars.append(bar)
            return
        self.alerts.append(message)
        if own := self.rows.get(name):
            own.counts[message["kind"], message["replayed"]] += 1
            if not message["replayed"]:
                own.last_alert[message["kind"]] = time.time()
                if message["kind"] == "portfolio_breach" and message["var"] > 0:
                    own.last_breach_ratio = message["loss"] / message["var"]

    def running_loss(self, portfolio: str) -> float:
        """Since the open bar began, or NaN."""
        tracker = self.monitor.state.trackers.get(portfolio) if self.monitor else None
        return tracker.running_loss(self.monitor.state.panel) if tracker and self.monitor else math.nan

    def note_market(self, bar: MarketLoss) -> None:
        """A live bar of the equal-weighted book."""
        if bar.var > 0:
            self._market.append((time.monotonic(), bar))
        self._expire()

    def worst_market(self) -> MarketLoss | None:
        """Of the recent bars, the one whose loss was largest against its VaR."""
        self._expire()
        return max((bar for _, bar in self._market), key=lambda bar: bar.loss / bar.var, default=None)

    def clear(self) -> None:
        """The portfolios have moved to another instance."""
        self.rows, self.monitor = {}, None
        self.alerts.clear()

    def _expire(self) -> None:
        while self._market and self._market[0][0] < time.monotonic() - MARKET_MEMORY_SECONDS:
            self._market.popleft()
