"""How a market as a whole has done: the loss of a book with the same money in every symbol, against its own past.

The yardstick is the plain 99% quantile of the window. A VaR that follows volatility would have risen with the sell-off.
"""

import numpy as np

from estimators.arrays import Floats
from operators.events import MarketLoss

FEWEST_SYMBOLS, FEWEST_BARS, TAIL = 3, 200, 0.01


def market_loss(past: Floats, end: int, symbols: int) -> MarketLoss | None:
    """Of the last of the book's losses, which is of the bar that ended at `end`. None while there are too few."""
    if len(past) <= FEWEST_BARS:
        return None
    rank = len(past) - 2 - int(TAIL * (len(past) - 1))
    return MarketLoss(end, symbols, float(past[-1]), float(np.partition(past[:-1], rank)[rank]))
