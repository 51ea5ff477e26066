"""Splits and dividends: they move a price overnight, and cost its holder nothing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from estimators.stored import stored

LIKELY_SPLIT = "the move looks like an undeclared"
"""How the reason begins, for a night that `likely_split` picks."""
_USUAL_SPLITS = (1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 16, 20, 25, 30, 35, 40, 50, 60, 75, 80, 100, 150, 200, 250)
_LEAST_DOUBT, _MOST_DOUBT = 0.02, 0.1


@stored("action")
@dataclass(frozen=True, slots=True)
class Action:
    """What a share becomes between one day's close and the open of `day`, its ex-date."""

    day: int
    """In days since 1970."""
    split: float = 1.0
    """New shares for each old one."""
    dividend: float = 0.0
    """Cash for each new share, in units of the price."""


def between(actions: Sequence[Action], after: int, until: int) -> list[Action]:
    """Those that take effect after the trading day `after`, and by the open of `until`."""
    return [action for action in actions if after < action.day <= until]


def holder_loss(gap: float, first_price: float, actions: Sequence[Action]) -> float:
    """What is left of a fall of `gap` to `first_price`, once these actions, oldest first, are counted.

    A share of 100 becomes two of 49 and a dividend of 1 on each:

    >>> round(holder_loss(math.log(100 / 49), 49.0, [Action(0, split=2, dividend=1)]), 12)
    0.0
    """
    worth = first_price
    for action in reversed(actions):
        worth = (worth + action.dividend) * action.split
    return gap - math.log(worth / first_price)


def likely_split(loss: float, var: float) -> float | None:
    """The new shares for each old one, if a night's loss is far beyond `var` and within it of a usual split's.

    >>> likely_split(math.log(4.03), 0.03), likely_split(-math.log(10), 0.03), likely_split(0.25, 0.03)
    (4.0, 0.1, None)
    """
    if not abs(loss) > 2 * var:
        return None
    ratio = min(_USUAL_SPLITS, key=lambda ratio: abs(math.log(ratio) - abs(loss)))
    if abs(math.log(ratio) - abs(loss)) > min(max(var, _LEAST_DOUBT), _MOST_DOUBT):
        return None
    return float(ratio) if loss > 0 else 1 / ratio


def split_name(split: float) -> str:
    """As an exchange would announce it.

    >>> split_name(4), split_name(1.5), split_name(0.1)
    ('4-for-1', '3-for-2', '1-for-10')
    """
    ratio = Fraction(split).limit_denominator(1000)
    return f"{ratio.numerator}-for-{ratio.denominator}"
