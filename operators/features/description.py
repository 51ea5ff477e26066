"""All that describes a closed bar, as one row: its predictors and covariates, the values from outside, and the book."""

import math

import numpy as np

from estimators.arrays import Floats32, Record, Records
from estimators.jit import kernel
from estimators.tail.series import BOOK
from operators.config import BarConfig
from operators.features import covariates, predictors
from operators.tape import bars, book

_PREDICTORS = len(predictors.NAMES)
FIRST_OUTSIDE = _PREDICTORS + len(covariates.NAMES)


def names(outside: tuple[str, ...]) -> tuple[str, ...]:
    """Of the row's columns."""
    return *predictors.NAMES, *covariates.NAMES, *outside, *BOOK


def blank_recent(config: BarConfig) -> Records:
    """Room for the bars that a description looks back on."""
    return np.zeros(max(predictors.BARS_NEEDED, config.covariate_bars), bars.BAR)


@kernel
def describe(closed: Record, recent: Records, filled: int, covariate_bars: int, x: Floats32) -> None:
    """Move the closed bar into `recent`, and work out its predictors and covariates."""
    for i in range(len(recent) - 1):
        recent[i] = recent[i + 1]
    recent[-1] = closed
    predictors.compute(recent[-filled:], x)
    covariates.compute(recent[-min(filled, covariate_bars) :], x[_PREDICTORS:])


@kernel
def place_in_book(closed: Record, tape: Record, x: Floats32) -> None:
    """End `x` with how far the bar's price is above the bid and below the ask, each held between 0 and the spread.

    A mid does not bounce between them. And since trades move the book, one that stood still all bar is out of date.
    """
    if not bars.uses_mid(tape) and book.mid_of(tape.bid, tape.ask) > 0 and max(tape.bid_ts, tape.ask_ts) >= tape.start:
        price = min(max(closed.price, tape.bid), tape.ask)
        x[-2], x[-1] = math.log(price / tape.bid), math.log(tape.ask / price)
