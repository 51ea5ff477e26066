"""A portfolio's VaR and ES beyond the next bar, and over the night.

Each member brings the size of its own loss, from the filters that serve a symbol's horizons, and the bars' correlation
joins them. Within the day, that is for the bars after the first, and VaR² = the first bar's VaR² + theirs².
"""

import math

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.portfolio.dependence import combine
from estimators.tail.horizons import intraday, overnight
from operators.events import Further
from operators.market.calendar import DAY
from operators.market.horizons import Horizon, Reach, night_after, reach
from operators.market.intervals import Interval
from operators.portfolio import members
from operators.portfolio.calibration import Calibration
from operators.portfolio.coverage import Coverage
from operators.portfolio.layout import Layout
from operators.portfolio.panel import Market, Panel
from operators.portfolio.rules import Rules

CAUTION = 1.5
"""A stand-in counts as this many times the VaR that its short history suggests."""
_MEAN_OVER_DEVIATION = math.sqrt(2 / math.pi)


def further(
    layout: Layout, coverage: Coverage, panel: Panel, rules: Rules, calibration: Calibration,
    interval: Interval, time: int, var: Floats, es: Floats,
) -> tuple[Further, ...]:  # fmt: skip
    """They follow the hours of the market with most holdings. `var` and `es` are the next bar's."""
    if not rules.horizons or not panel.markets:
        return ()
    lead = panel.markets[layout.markets[0] if layout.markets else 0]
    spans = [(each, span) for each in rules.horizons if (span := _reach(each, lead, interval, time))]
    sizes = np.zeros((len(spans), len(layout.factors)))
    for number in layout.markets:
        inside = ((coverage.members["market"] == number) & (coverage.exposure != 0)).nonzero()[0]
        for row, (_, span) in enumerate(spans):
            sizes[row, inside] = _sizes(panel, panel.markets[number], layout.factors[inside], span, interval)
    sizes *= coverage.exposure

    joint = (coverage.exposure != 0) & ~coverage.standing_in
    scenarios = coverage.scenarios(layout, panel, joint, rules.window)
    weights = np.where(coverage.standing_in, CAUTION, scenarios is None)
    totals = (np.abs(sizes) * weights).sum(axis=1) + (combine(scenarios, sizes * joint) if scenarios else 0.0)
    found = []
    for (horizon, span), total in zip(spans, totals.tolist(), strict=True):
        if math.isnan(var[0]) or span.bars == 1:
            figures = var, es
        elif horizon.overnight:
            figures = calibration.adjust(horizon.name, rules.levels, *(total * overnight.shape(rules.levels)))
        else:
            later = total * intraday.shape(rules.levels)
            figures = calibration.adjust(horizon.name, rules.levels, np.hypot(var, later[0]), np.hypot(es, later[1]))
        found.append(Further(horizon.name, span.start, span.end, span.bars, *figures))
    return tuple(found)


def _reach(horizon: Horizon, lead: Market, interval: Interval, time: int) -> Reach | None:
    """After the close, `overnight` is the night that has begun. The others need the lead market to be open."""
    if not (own := lead.interval):
        return None
    if horizon.overnight and own.slot == 0 and time < own.start:
        day = next((day for day in range(own.day - 1, own.day - 60, -1) if lead.calendar.spans(day)), own.day)
        return night_after(lead.calendar, day)
    return reach(lead.calendar, own, lead.bar_ns, horizon) if horizon.overnight or own.end == interval.end else None


def _sizes(panel: Panel, market: Market, columns: Ints, span: Reach, interval: Interval) -> Floats:
    """As a fraction of the price: a mean absolute loss over a night, and a deviation within the day."""
    found, own = np.zeros(len(columns)), market.interval
    if own is None:
        return found
    if span.bars:
        # A market that opens later has no part in the first bar, so all its bars count here.
        bars = min(
            (span.end - own.start) // market.bar_ns, span.bars, own.slots - own.slot if market.closes else span.bars
        )
        if (bars := bars + (own.start >= interval.end)) > 1:
            members.later_bars(panel.filters, columns, own.slot, own.slots, bars, intraday.shape((0.99,)), found)
    else:
        # A market with other hours trades for some of the night, and may have a night of its own within it.
        trading, length = _trading_time(market, span), span.end - span.start
        members.nights(panel.filters, columns, 0, found)
        found *= _MEAN_OVER_DEVIATION * math.sqrt(trading / own.day_length)
        if trading < length:
            members.nights(panel.filters, columns, span.days, gaps := np.empty(len(columns)))
            found = np.hypot(found, gaps)
    return found


def _trading_time(market: Market, night: Reach) -> int:
    days = range(night.start // DAY - 1, night.end // DAY + 2)
    spans = (span for day in days for span in market.calendar.spans(day))
    return sum(max(min(closes, night.end) - max(opens, night.start), 0) for opens, closes in spans)
