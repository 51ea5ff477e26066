"""A bar as it builds up: the path of its prices, and the flow of its trades."""

import math

import numpy as np

from estimators.arrays import Record
from estimators.jit import kernel
from operators.market.ticks import SECOND
from operators.tape import book

LAST, MEDIAN, MID = range(3)
PRICES = {"last": LAST, "median": MEDIAN, "mid": MID}

LEVELS = 2048
"""Distinct prices kept for the median. It is exact up to here; beyond, neighbouring prices are pooled."""

_SUMMARY = "price loss gap open high low close median volume trades prices volatility"
_DETAIL = (
    "candles change median_return dispersion log_variance trade_squares first_trade last_trade seconds"
    " value value_m2 size_m2 amihud bought sold signed_value after_hours effective_spread effective_size"
    " quoted_seconds spread_seconds depth_seconds"
)
BAR = np.dtype(
    [(name, "f8") for name in f"{_SUMMARY} {_DETAIL}".split()] + [("sampled_squares", "f8", len(book.HORIZONS) + 1)]
)
"""A bar's sums while it is open, and its results once closed. `*_m2` are sums of squared deviations from the mean."""
SUMMARY = _SUMMARY.split()

FIELDS = [
    ("bar", BAR),
    ("price_rule", "i8"),
    ("traded", "?"),  # a trade or a candle has been seen
    ("reference", "f8"),  # the price that the loss is measured from; NaN until an opening bar's first price
    ("previous", "f8"),  # the price before this one on the path, NaN after a break
    ("previous_median", "f8"),
    ("last_known", "f8"),  # the last close, kept across breaks for the gap
    ("close_ts", "i8"),
    ("previous_trade", "f8"),
    ("last_direction", "f8"),
    ("level_count", "i8"),
]
FEED_FIELDS = [
    ("sized", "?"),  # a trade or a candle with volume has been seen
    ("extended_ts", "i8"),  # of the last candle of extended hours
    ("undo", "f8", 5),  # the high, low, volume, value and reference before the last candle
]
BULK = [("level_price", "f8", LEVELS), ("level_weight", "f4", LEVELS)]


@kernel
def uses_mid(tape: Record) -> bool:
    return tape.price_rule == MID or not tape.traded


@kernel
def start_again(tape: Record) -> None:
    """Measure the next loss from the next price, not across the break."""
    tape.reference = tape.previous = tape.previous_median = tape.previous_trade = math.nan


@kernel
def switch_to_trades(tape: Record) -> None:
    """The first trade of a symbol that has so far been priced by its mid."""
    tape.traded = True
    if tape.price_rule != MID:
        start_again(tape)
        tape.last_known, tape.last_price = math.nan, 0.0
        tape.bar.prices = tape.bar.volatility = 0.0
        tape.level_count = tape.neighbour_count = 0
        tape.suspect = tape.price_step = 0.0


@kernel
def add_price(tape: Record, ts: int, price: float) -> None:
    _extend(tape, ts, price, price, price, price)
    if price != tape.previous and tape.previous > 0:
        tape.bar.volatility += math.log(price / tape.previous) ** 2
    tape.previous = price
    _count_level(tape, price)


@kernel
def is_filler(tape: Record, tick: Record) -> bool:
    """A flat bar at the last price with no volume, which a vendor made up for want of trades."""
    return tape.sized and tick.size == 0 and tick.bid == tick.ask == tape.last_price


@kernel
def undo_candle(tape: Record) -> None:
    """Take out the last candle, for a later version of it."""
    bar, undo = tape.bar, tape.undo
    bar.high, bar.low, bar.volume, bar.value, tape.reference = undo[0], undo[1], undo[2], undo[3], undo[4]
    bar.candles -= 1
    bar.prices -= 1


@kernel
def add_candle(tape: Record, tick: Record) -> None:
    bar, undo = tape.bar, tape.undo
    undo[0], undo[1], undo[2], undo[3], undo[4] = bar.high, bar.low, bar.volume, bar.value, tape.reference
    _extend(tape, tick.ts, tick.open, tick.ask, tick.bid, tick.price)
    bar.candles += 1
    bar.volume += tick.size
    bar.value += tick.size * tick.price
    tape.previous = tick.price


@kernel
def _extend(tape: Record, ts: int, first: float, high: float, low: float, last: float) -> None:
    bar = tape.bar
    if not bar.prices:
        bar.open, bar.high, bar.low, bar.gap, tape.close_ts = first, high, low, math.nan, ts
        if math.isnan(tape.reference):
            tape.reference = tape.previous_median = first
            bar.gap = math.log(tape.last_known / first)
    bar.prices += 1
    bar.high, bar.low = max(bar.high, high), min(bar.low, low)
    if ts >= tape.close_ts:
        bar.close, tape.close_ts = last, ts


@kernel
def add_trade(tape: Record, ts: int, price: float, size: float, side: int) -> None:
    bar, value, seconds = tape.bar, price * size, (ts - tape.start) / SECOND
    if bar.trades:
        weight = bar.trades / (bar.trades + 1)
        bar.value_m2 += weight * (value - bar.value / bar.trades) ** 2
        bar.size_m2 += weight * (size - bar.volume / bar.trades) ** 2
        bar.first_trade, bar.last_trade = min(bar.first_trade, seconds), max(bar.last_trade, seconds)
    else:
        bar.first_trade = bar.last_trade = seconds
    bar.trades += 1
    bar.value += value
    bar.volume += size
    if price != tape.previous_trade and tape.previous_trade > 0:
        change = math.log(price / tape.previous_trade)
        bar.amihud += abs(change) / value
        bar.trade_squares += change * change
        tape.last_direction = 1.0 if change > 0 else -1.0
    tape.previous_trade = price

    # Where the feed gives no side, Lee and Ready's rule does: the quote decides, or else the last price change.
    direction, mid = tape.last_direction, book.mid_of(tape.bid, tape.ask)
    if mid > 0:
        bar.effective_spread += size * 2 * abs(price - mid) / mid
        bar.effective_size += size
        if abs(price - mid) > 1e-12 * mid:
            direction = 1.0 if price > mid else -1.0
    if side:
        direction = float(side)
    bar.bought += size * (direction > 0)
    bar.sold += size * (direction < 0)
    bar.signed_value += direction * value


@kernel
def finish(tape: Record) -> None:
    """Turn the sums into results, and make this bar's price the next one's reference."""
    bar = tape.bar
    bar.seconds = (tape.end - tape.start) / SECOND
    if not bar.prices:
        bar.price = bar.loss = bar.gap = bar.open = bar.high = bar.low = bar.close = bar.median = math.nan
        bar.volatility = math.nan
        return
    if bar.candles:
        bar.median = bar.close
        bar.volatility = math.log(bar.high / bar.low) / math.sqrt(4 * math.log(2.0))  # Parkinson's estimator
    else:
        bar.volatility = math.sqrt(bar.volatility)
        _describe_levels(tape)
    bar.price = bar.median if tape.price_rule == MEDIAN else bar.close
    bar.loss = math.log(tape.reference / bar.price)
    bar.change, bar.median_return = bar.median - tape.previous_median, math.log(bar.median / tape.previous_median)
    tape.reference, tape.previous_median, tape.last_known = bar.price, bar.median, bar.close


@kernel
def _count_level(tape: Record, price: float) -> None:
    """Count a price in the bar's ascending table of distinct prices."""
    if tape.level_count == LEVELS:
        _pool_levels(tape)
    low, high = 0, tape.level_count
    while low < high:
        middle = (low + high) >> 1
        if tape.level_price[middle] < price:
            low = middle + 1
        else:
            high = middle
    if low == tape.level_count or tape.level_price[low] != price:
        for i in range(tape.level_count, low, -1):
            tape.level_price[i], tape.level_weight[i] = tape.level_price[i - 1], tape.level_weight[i - 1]
        tape.level_price[low], tape.level_weight[low] = price, 0.0
        tape.level_count += 1
    tape.level_weight[low] += 1


@kernel
def _pool_levels(tape: Record) -> None:
    """Pool runs of light levels at their mean. None outweighs 4 / LEVELS of the bar, so half the table comes free."""
    heaviest, last = 4 * tape.bar.prices / LEVELS, 0
    for i in range(1, LEVELS):
        price, weight = tape.level_price[i], tape.level_weight[i]
        if tape.level_weight[last] + weight <= heaviest:
            tape.level_weight[last] += weight
            tape.level_price[last] += (price - tape.level_price[last]) * weight / tape.level_weight[last]
        else:
            last += 1
            tape.level_price[last], tape.level_weight[last] = price, weight
    tape.level_count = last + 1


@kernel
def _describe_levels(tape: Record) -> None:
    bar, seen, lower = tape.bar, 0.0, math.nan
    for i in range(tape.level_count):
        seen += tape.level_weight[i]
        if math.isnan(lower) and 2 * seen >= bar.prices:
            lower = tape.level_price[i]
        bar.median = 0.5 * (lower + tape.level_price[i])
        if 2 * seen > bar.prices:
            break
    total = squares = 0.0
    for i in range(tape.level_count):
        deviation = math.log(tape.level_price[i] / bar.median)
        total += tape.level_weight[i] * deviation
        squares += tape.level_weight[i] * deviation * deviation
    bar.dispersion = math.sqrt(squares / bar.prices)
    bar.log_variance = max(squares / bar.prices - (total / bar.prices) ** 2, 0.0)
