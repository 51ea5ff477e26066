"""A portfolio's loss since its bar began, followed tick by tick."""

import math

import numpy as np

from estimators.arrays import Floats, Ints, Records
from estimators.jit import kernel
from operators.market.ticks import NEVER
from operators.portfolio.layout import Stake, worth

_UNHELD, _SHARED = -1, -2


def bar_prices(members: Records) -> tuple[Floats, Floats]:
    """By column, the price that the bar's loss is measured from, and the latest. With no tick, the last close."""
    ticked = ~np.isnan(members["latest"])
    return np.where(ticked, members["reference"], members["price"]), np.where(
        ticked, members["latest"], members["price"]
    )


def loss_between(stake: Stake, before: Floats, after: Floats) -> float:
    """From one set of prices to another, over the holdings that have both."""
    return _loss(stake.units, stake.legs, stake.powers, before, after)


def first_passing(stake: Stake, prices: tuple[Floats, Floats], moves: Records, var: float) -> tuple[int, float] | None:
    """The time at which these MOVEs, by column and from `prices`, first take the loss past `var`, and the loss then.

    Moves with one time count together, so that the two legs of a hedge do not raise a warning between them.
    """
    time, loss = _first_passing(stake.units, stake.legs, stake.powers, prices[0].copy(), prices[1].copy(), moves, var)
    return None if time == NEVER else (time, loss)


@kernel
def note_moves(members: Records, moves: Records) -> None:
    """Keep each column's latest."""
    for move in moves:
        members[move.symbol].reference, members[move.symbol].latest = move.reference, move.price


@kernel
def _first_passing(
    units: Floats, legs: Ints, powers: Floats, before: Floats, after: Floats, moves: Records, var: float
) -> tuple[int, float]:
    holdings = np.full(len(before), _UNHELD)
    for holding in range(len(units)):
        holdings[legs[holding, 0]] = holding
    for holding in range(len(units)):
        holdings[legs[holding, 1]] = holdings[legs[holding, 2]] = _SHARED
    loss = _loss(units, legs, powers, before, after)
    for i, move in enumerate(moves):
        holding = holdings[move.symbol]
        if holding >= 0:
            loss -= _own_loss(units, legs, powers, before, after, holding)
        before[move.symbol], after[move.symbol] = move.reference, move.price
        if holding >= 0:
            loss += _own_loss(units, legs, powers, before, after, holding)
        elif holding == _SHARED:
            loss = _loss(units, legs, powers, before, after)
        if loss > var and (i + 1 == len(moves) or moves[i + 1].time > move.time):
            # Summed afresh, since the rounding of the running sum depends on where the batches split.
            loss = _loss(units, legs, powers, before, after)
            if loss > var:
                return move.time, loss
    return NEVER, loss


@kernel
def _loss(units: Floats, legs: Ints, powers: Floats, before: Floats, after: Floats) -> float:
    loss = 0.0
    for holding in range(len(units)):
        loss += _own_loss(units, legs, powers, before, after, holding)
    return loss


@kernel
def _own_loss(units: Floats, legs: Ints, powers: Floats, before: Floats, after: Floats, holding: int) -> float:
    loss = units[holding] * (worth(legs, powers, before, holding) - worth(legs, powers, after, holding))
    return 0.0 if math.isnan(loss) else loss
