"""One symbol as portfolios see it: its price, its filters, and the kernels that move many of them on by a bar."""

import math

import numpy as np

from estimators.arrays import Floats, Ints, Records
from estimators.jit import kernel
from estimators.portfolio import scale
from estimators.tail.horizons import intraday, overnight

REPORT = np.dtype([(name, "f8") for name in ("price", "loss", "gap", "span", "position")])
"""What portfolios need of a closed bar, named as in `Bar`."""

MEMBER = np.dtype(
    [
        ("market", "i8"),
        ("price", "f8"),  # at the last close that had one
        ("day", "i8"),  # of that close
        ("silent", "i8"),  # bars with no price since then
        ("patience", "i8"),  # the most of them before it is stale
        ("since", "i8"),  # the row at which its history begins
        ("seen", "i8"),  # its market's rows since then
        ("split_day", "i8"),  # the last day that opened with a split, or with a move like one
        ("scale", "f8"),  # of its coming bar, or NaN
        ("own_var", "f8", 2),  # over that scale, long and short
        ("reference", "f8"),  # these two are of the bar in progress, and NaN before its first price
        ("latest", "f8"),
        ("opened", "f8"),  # the reference of the bar just closed, with any split and dividend counted back in
    ]
)
FILTERS = np.dtype([("bar", scale.STATE), ("day", intraday.STATE), ("night", overnight.STATE)])

FORGOTTEN_AFTER = 500
"""After this many bars with no price, a symbol's history starts again."""
_LARGEST_Z = 30.0


def start_filters(slots: int, bar_minutes: float, closes: bool) -> Records:
    """One FILTERS before any bar."""
    filters = np.zeros(1, FILTERS)
    filters["bar"], filters["day"] = scale.start(slots, bar_minutes, closes), intraday.start(slots, bar_minutes, closes)
    filters["night"] = overnight.start()
    return filters


@kernel
def close(
    members: Records, filters: Records, columns: Ints, bars: Records, day: int, slot: int, slots: int,
    quantile: float, tail: float, losses: Floats, z: Floats,
) -> None:  # fmt: skip
    """Take in the REPORTs of these columns, which have a price, and write their row of the history."""
    for i, column in enumerate(columns):
        member, own, bar = members[column], filters[column], bars[i]
        losses[column] = -math.expm1(-bar.loss)
        if member.scale > 0.0:
            z[column] = min(max(losses[column] / member.scale, -_LARGEST_Z), _LARGEST_Z)
            scale.judge(own.bar, z[column], quantile, tail)
        size, new_day = intraday.true_range(bar.loss, bar.span, bar.position), day != member.day
        scale.update(own.bar, slot, slots, size)
        gap = 0.0 if new_day or math.isnan(bar.gap) else bar.gap
        overnight.observe(own.night, own.day, intraday.update(own.day, slot, slots, new_day, bar.loss, gap, size))
        member.price, member.day, member.silent = bar.price, day, 0


@kernel
def look_ahead(members: Records, filters: Records, market: int, slot: int, slots: int, quantile: float) -> None:
    """Set the scales of a market's members for its coming bar."""
    for column in range(len(members)):
        member = members[column]
        if member.market == market:
            member.scale = scale.forecast(filters[column].bar, slot, slots)
            for side in range(2):
                member.own_var[side] = scale.own_var(filters[column].bar, side, quantile)


@kernel
def later_bars(filters: Records, columns: Ints, slot: int, slots: int, bars: int, shape: Floats, found: Floats) -> None:
    """The deviation of each one's loss over `bars` bars, less the first. `shape` is of a single level."""
    nothing, var, es = np.zeros(1), np.empty(1), np.empty(1)
    for i, column in enumerate(columns):
        found[i] = 0.0
        for side in range(2):
            intraday.stretch(filters[column].day, slot, slots, bars, side, shape, nothing, nothing, var, es)
            found[i] += 0.5 * var[0] / shape[0, 0]


@kernel
def nights(filters: Records, columns: Ints, days: int, found: Floats) -> None:
    """Each one's likely absolute gap over a night of `days`. With none, it is the deviation of a day's trading."""
    for i, column in enumerate(columns):
        own = filters[column]
        volatility = overnight.volatility(own.night, own.day)
        found[i] = overnight.scale(own.night, volatility, days) if days else volatility


@kernel
def learn_nights(filters: Records, columns: Ints, days: int, gaps: Floats) -> None:
    """Take in these columns' losses over a night of `days`."""
    for i, column in enumerate(columns):
        own = filters[column]
        volatility = overnight.volatility(own.night, own.day)
        if volatility > 0.0:
            overnight.learn(own.night, volatility, days, gaps[i])
