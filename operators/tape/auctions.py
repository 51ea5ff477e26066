"""The closing auction, which prints just after the close and belongs to the bar before it."""

import numpy as np

from estimators.arrays import Bools, Ints, Records
from operators.market.calendar import DAY
from operators.market.ticks import CANDLE, CLOSING_PRINT, SECOND, TRADE

LONGEST_WAIT = 900 * SECOND
"""What files can afford to wait for one."""
_EXTENDED_MEMORY = 7 * DAY


def closing_ticks(ticks: Records, close: int, extended_ts: Ints) -> Bools:
    """Which of the ticks that follow a close are its auction's.

    A bar stamped at the close is one, unless its symbol has bars of extended hours: after it, or lately, which
    `extended_ts` says for each tick.
    """
    candles, stamps = ticks["kind"] == CANDLE, ticks["ts"]
    extended = np.isin(ticks["symbol"], ticks["symbol"][candles & (stamps > close)])
    extended |= extended_ts > close - _EXTENDED_MEMORY
    prints = (ticks["kind"] == TRADE) & (ticks["bid_size"] == CLOSING_PRINT) & (stamps >= close)
    return prints | (candles & (stamps == close) & ~extended)
