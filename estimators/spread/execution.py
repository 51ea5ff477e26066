"""The execution rule of Cattivelli's thesis, §1.7.2, and what it saves.

The day is cut into rounds of HORIZON samples, a minute at five seconds, and one order is due in each. It trades as soon
as the spread is no wider than every forecast for the rest of the round. The thesis asks for strictly narrower, which
would have a one-tick spread wait for nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.arrays import Bools, Floats, Ints
from estimators.jit import kernel
from estimators.spread.model import AHEAD, HORIZON


class Saving(NamedTuple):
    """Price improvement as a share of the round's mean spread, eqs. (1.31)-(1.32). 0.1 is 10%."""

    buy: float
    sell: float
    mean: float
    """Of the two sides. Moves of the mid cancel in it."""
    standard_error: float
    """Of `mean`, taking rounds as independent."""
    rounds: int


@kernel
def should_trade(count: float, slot: int | np.int64, forecasts: Floats, row: int | np.int64) -> bool:
    """The rule at one sample, from that row of what `SpreadFit.update` wrote."""
    trade = not math.isnan(forecasts[row, AHEAD])
    for h in range(HORIZON - 1 - slot % HORIZON):
        trade &= count <= forecasts[row, AHEAD + h]
    return trade


def execution_saving(
    day: Ints, slot: Ints, bid: Floats, ask: Floats, trade: Bools, against: Bools | None = None
) -> Saving:
    """What trading at each round's first `trade` saves over random timing, or over the rule `against`.

    The columns are one symbol's valid samples, in order. An order that is never told to trade takes its round's last.
    """
    if not len(slot):
        return Saving(math.nan, math.nan, math.nan, math.nan, 0)
    starts = np.flatnonzero(np.append(True, (day[1:] != day[:-1]) | (np.diff(slot // HORIZON) != 0)))
    sizes = np.diff(starts, append=len(slot))

    def paid(prices: Floats, rule: Bools | None) -> Floats:
        if rule is None:
            return np.add.reduceat(prices, starts) / sizes
        first = np.minimum.reduceat(np.where(rule, np.arange(len(rule)), len(rule)), starts)
        return prices[np.minimum(first, starts + sizes - 1)]

    spread = paid(ask - bid, None)
    buy, sell = (paid(ask, against) - paid(ask, trade)) / spread, (paid(bid, trade) - paid(bid, against)) / spread
    both = (buy + sell) / 2
    error = both.std() / math.sqrt(len(both) - 1) if len(both) > 1 else math.nan
    return Saving(float(buy.mean()), float(sell.mean()), float(both.mean()), float(error), len(starts))
