"""Simulated members' bars, in which A passes its volatility to B, and a driver that runs refits on the spot."""

import numpy as np

from estimators.errors import FitError
from estimators.spillover.recursion import drive
from operators.basket.tracker import Basket, BasketConfig
from operators.events import Spillover
from operators.market.intervals import Interval, MemberBar
from operators.market.ticks import NEVER, SECOND
from operators.refits import FitResult, Refits

MEMBERS = ("A", "B", "C")
BAR, DAY, SLOTS = 300 * SECOND, 86_400 * SECOND, 40
THETA = np.array([[0.3, 0, 0, 0.6, 0, 0], [0.3, 0.2, 0, 0, 0.4, 0], [0, 0, 0.25, 0, 0, 0.6]])


def interval(day, slot, slots=SLOTS, lunch=0):
    """`lunch` is the length of a break after the fourth bar."""
    start = (20_000 + day) * DAY + slot * BAR + (lunch if slot >= 4 else 0)
    return Interval(start, start + BAR, 20_000 + day, slot, slots, slot * BAR, slots * BAR)


def volatilities(rows, seed=0, theta=THETA):
    rng = np.random.default_rng(seed)
    logs = 0.2 * rng.standard_normal((rows, 1)) + 0.25 * rng.standard_normal((rows, len(theta)))
    return drive(theta, np.exp(logs - 0.5 * (0.2**2 + 0.25**2)))


def bars_of(values, lunch=0):
    return [
        MemberBar(member, interval(*divmod(row, SLOTS), lunch=lunch), volatility, volatility * (-1) ** (row // 3))
        for row, line in enumerate(values.tolist())
        for member, volatility in zip(MEMBERS, line, strict=True)
    ]


def config(**changes):
    return BasketConfig(**{"name": "abc", "members": MEMBERS, "window": 300, "first_fit": 120} | changes)


def run_fits(refits):
    for request in refits.take_requests():
        try:
            refits.deliver(request, FitResult(request.job.run()))
        except FitError as error:
            refits.deliver(request, FitResult(None, "declined", str(error)))


def advance(basket, refits, time):
    events = []
    while basket.pending(time):
        events += basket.advance(time, refits, wait=True)
        run_fits(refits)
    return events


def replay(bars, **changes):
    """The intervals' events, with every bar added before any is closed."""
    basket = Basket(config(**changes))
    for bar in bars:
        basket.add(bar)
    return intervals(advance(basket, Refits(), NEVER))


def intervals(events):
    return [event for event in events if isinstance(event, Spillover)]
