"""A portfolio monitor fed simulated closes, with no ticks and no broker."""

import numpy as np

from operators.config import BarConfig
from operators.events import MOVE, PortfolioRisk
from operators.market.calendar import Calendar
from operators.portfolio.holdings import Holding
from operators.portfolio.members import REPORT
from operators.portfolio.monitor import PortfolioMonitor, PortfolioState
from operators.portfolio.rules import Rules, Terms
from tests.markets import BAR, MONDAY

ALWAYS = Calendar(weekdays=tuple(range(7)))
DEVIATION = 0.002


def returns(bars, seed=0):
    """Gaussian changes by symbol. A and B have a correlation of 0.6, INVERSE is −3 times A, and the rest are apart."""
    a, b, c, fx = DEVIATION * np.random.default_rng(seed).standard_normal((4, bars))
    return {"A": a, "B": 0.6 * a + 0.8 * b, "C": c, "INVERSE": -3 * a, "EURUSD": fx}


class Books:
    """Every price starts at 100."""

    def __init__(self, calendar=ALWAYS, terms=None, start=MONDAY, **rules):
        usual = Terms(BarConfig(calendar))
        self.rules = Rules(lambda symbol: usual._replace(**(terms or {}).get(symbol, {})), **rules)
        self.monitor, self.events = PortfolioMonitor(PortfolioState(), self.rules), []
        self.calendar, self.time, self.prices = calendar, start, {}

    @property
    def interval(self):
        return self.calendar.interval(self.time, BAR)

    def hold(self, portfolio, ts=None, **quantities):
        stamp = {} if ts is None else {"ts": ts}
        self.monitor.add_holdings(Holding(portfolio, symbol, held, **stamp) for symbol, held in quantities.items())
        return self.advance(self.monitor.state.time)

    def advance(self, until):
        self.events += self.monitor.advance(until)
        return self

    def close(self, changes, gaps=None):
        """One bar. A change of NaN is a bar with no price."""
        interval, bars = self.interval, np.full(len(changes), np.nan, REPORT)
        for bar, (symbol, change) in zip(bars, changes.items(), strict=True):
            if change == change:
                bar["price"] = self.prices.get(symbol, 100.0) * (1 + (gaps or {}).get(symbol, 0)) * (1 + change)
                bar["gap"] = -np.log1p((gaps or {}).get(symbol, 0)) if gaps or interval.slot == 0 else np.nan
                bar["loss"], self.prices[symbol] = -np.log1p(change), float(bar["price"])
        self.monitor.add_bars(list(changes), interval, bars)
        self.time = interval.end
        return self.advance(interval.end)

    def run(self, changes):
        for row in zip(*changes.values(), strict=True):
            self.close(dict(zip(changes, row, strict=True)))
        return self

    def tick(self, seconds, **changes):
        """Prices inside the open bar, as changes from the last close."""
        time = self.interval.start + round(seconds * 1e9)
        rows = [
            (time, i, self.prices[s] * (1 + change), self.prices[s]) for i, (s, change) in enumerate(changes.items())
        ]
        self.monitor.add_moves(list(changes), np.array(rows, MOVE))
        return self.advance(time + 1)

    def of(self, kind):
        return [event for event in self.events if type(event) is kind]

    def risk(self, portfolio):
        return next(risk for risk in reversed(self.of(PortfolioRisk)) if risk.portfolio == portfolio)

    def var(self, portfolio):
        return (risk := self.risk(portfolio)).var[risk.alert]
