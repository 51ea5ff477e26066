"""One portfolio from bar to bar: the forecast that each bar is judged by, its limit, and the losses yet to be known."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from estimators.arrays import Floats, Records
from estimators.stored import stored
from operators.events import Event, Further, LimitChange, Outcome, PortfolioCrossing, PortfolioRisk, Verdict
from operators.market.horizons import BAR
from operators.market.intervals import Interval
from operators.portfolio.assessment import Setting, assess
from operators.portfolio.calibration import BAR_GAIN, HORIZON_GAIN, Calibration
from operators.portfolio.layout import Layout, Stake
from operators.portfolio.panel import Panel
from operators.portfolio.rules import Rules
from operators.portfolio.running import bar_prices, first_passing, loss_between


@stored("portfolio.wager")
@dataclass(frozen=True, slots=True)
class Wager:
    """A forecast beyond the bar, waiting for its loss."""

    risk: PortfolioRisk
    """Without its holdings."""
    further: Further
    stake: Stake
    values: Floats
    """Of each holding when the loss began."""


@stored("portfolio.tracker")
@dataclass
class Tracker:
    """A bar is judged on the holdings at its start. A later change gives a new figure, and counts from the next bar."""

    name: str
    calibration: Calibration = field(default_factory=Calibration)
    latest: PortfolioRisk | None = None
    """The last figure, while a bar is open."""
    opening: PortfolioRisk | None = None
    stake: Stake | None = None
    """The forecast and the holdings that the open bar is judged by."""
    warned: bool = False
    over_limit: bool = False
    previous: Verdict | None = None
    wagers: list[Wager] = field(default_factory=list)

    def setting(self, layout: Layout, panel: Panel, rules: Rules, now: int) -> Setting | None:
        """For a forecast of the open bar, or else the next. None while no market has one."""
        interval = self.latest.interval if self.latest else None
        if self.latest is None or now <= self.latest.interval.start:
            interval = next_interval(layout, panel)
        return Setting(panel, rules, self.calibration, interval, now) if interval else None

    def forecast(self, layout: Layout, panel: Panel, rules: Rules, now: int) -> Iterator[Event]:
        """At a bar's close, and whenever the holdings change."""
        if not (setting := self.setting(layout, panel, rules, now)):
            return
        risk, in_time = assess(self.name, layout, setting), now <= setting.interval.start
        if in_time:
            self.opening, self.stake, self.warned = risk, layout.stake, False
        revision = self.latest.revision + 1 if self.latest else 0
        loss = self.running_loss(panel)
        self.latest = risk = replace(risk, revision=revision, loss=loss, warned=self.warned, previous=self.previous)
        self._wager_on_the_night(risk, layout.stake, panel)
        yield risk
        # With a holding left out, a VaR under the limit does not show that the portfolio is.
        over = risk.limit is not None and bool(risk.var[risk.alert] > risk.limit)
        if over != self.over_limit and (over or not risk.uncovered):
            self.over_limit = over
            yield LimitChange(risk, over)

    def running_loss(self, panel: Panel) -> float:
        """Since the bar began, on the holdings then. NaN if there were none."""
        return loss_between(self.stake, *bar_prices(panel.members)) if self.stake else math.nan

    def watch(self, prices: tuple[Floats, Floats], moves: Records) -> PortfolioCrossing | None:
        """Follow the running loss through these MOVEs. It warns once a bar."""
        risk = self.opening
        if self.warned or risk is None or self.stake is None or not risk.var[risk.alert] > 0:
            return None
        passing = first_passing(self.stake, prices, moves, float(risk.var[risk.alert]))
        self.warned = passing is not None
        return PortfolioCrossing(risk, *passing) if passing else None

    def close(self, panel: Panel, end: int, prices: tuple[Floats, Floats]) -> Iterator[Outcome]:
        """Judge the forecasts for the bars that the panel has just closed, at these prices."""
        if self.latest and self.latest.interval.end <= end:
            risk, stake = self.opening, self.stake
            self.latest = self.opening = self.stake = self.previous = None
            if risk and stake:
                priced = not np.isnan(panel.members["latest"][stake.legs]).all() or not len(stake.legs)
                loss = loss_between(stake, *prices) if priced else math.nan
                interval = risk.interval
                yield self._judge(risk, Further(BAR, interval.start, interval.end, 1, risk.var, risk.es), loss)
                self.previous = Verdict(interval.start, float(risk.var[risk.alert]), float(risk.es[risk.alert]), loss)
                self.calibration.shaken = loss > self.previous.var > 0
                if ahead := [further for further in risk.horizons if further.bars]:
                    brief, values = _brief(risk), stake.values(prices[0])
                    self.wagers += [Wager(brief, further, stake, values) for further in ahead]
        waiting, self.wagers = self.wagers, []
        for wager in waiting:
            further = wager.further
            if further.end > end or (further.end == end and not further.bars):
                self.wagers.append(wager)
            else:
                losses = wager.values - wager.stake.values(panel.members["price" if further.bars else "opened"])
                known = losses[losses == losses]
                yield self._judge(
                    wager.risk, further, float(known.sum()) if len(known) or not len(losses) else math.nan
                )

    def rest(self) -> None:
        """No more bars are coming, so those that are open will never be judged."""
        self.latest = self.opening = self.stake = self.previous = None
        self.wagers = []

    def _wager_on_the_night(self, risk: PortfolioRisk, stake: Stake, panel: Panel) -> None:
        """A night is judged on the holdings at the close."""
        for further in risk.horizons:
            if not further.bars and further.start == risk.time:
                self.wagers = [wager for wager in self.wagers if wager.further.bars]
                self.wagers.append(Wager(_brief(risk), further, stake, stake.values(panel.members["price"])))

    def _judge(self, risk: PortfolioRisk, further: Further, loss: float) -> Outcome:
        """Only a whole forecast teaches anything, and overlapping ones share one lesson."""
        if further.var[0] > 0 and loss == loss and not risk.notes and (further.name == BAR or further.bars != 1):
            gain = BAR_GAIN if further.name == BAR else HORIZON_GAIN / max(further.bars, 1)
            self.calibration.learn(further.name, risk.levels, further.var, loss, gain)
        return Outcome(risk, further, loss)


def next_interval(layout: Layout, panel: Panel) -> Interval | None:
    """The coming bar of the market with most holdings, unless another of theirs has a whole bar before that."""
    markets = [panel.markets[number] for number in layout.markets] or panel.markets
    bars = [market.interval for market in markets if market.interval and market.bar_ns == markets[0].bar_ns]
    return min(
        (bar for bar in bars if bar.end <= bars[0].start), key=lambda bar: bar.end, default=bars[0] if bars else None
    )


def _brief(risk: PortfolioRisk) -> PortfolioRisk:
    return replace(risk, symbols=(), holdings=risk.holdings[:0].copy(), children=(), horizons=())
