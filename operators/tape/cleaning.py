"""Cleaning: values that cannot be right, and prices that their neighbours contradict.

The outlier filter is a trailing form of Brownlees and Gallo, "Financial econometric analysis at ultra-high frequency".
A price p is suspect when |p − m| > 3s + γ, with m and s the trimmed mean and deviation of the last accepted prices.
Their rule looks ahead to tell a bad print from a jump. Ours asks the next price: if that stays away too, both stand.
"""

import math

import numpy as np

from estimators.arrays import Ints, Record, Records
from estimators.jit import kernel
from operators.market.ticks import QUOTE, TRADE
from operators.tape import reasons

LARGEST, SMALLEST = 1e15, 1e-15
NONE = -1.0
"""What brokers write for a volume or a price that they lack."""
ROUNDING = 9e-5
"""The fraction by which a bar's open or close may lie outside its range."""
NEIGHBOURS = 20
UNKNOWN_STEP_FLOOR = 0.01
"""γ as a fraction of the price, until a price change has shown how coarse the grid is."""

FIELDS = [
    ("outlier_floor", "f8"),
    ("neighbour", "f8"),  # the last accepted price
    ("neighbour_count", "i8"),
    ("price_step", "f8"),  # the smallest change seen, or 0
    ("unrest", "f8"),  # extra room after a jump, which fades with each price
    ("suspect", "f8"),  # the price that awaits the next one's verdict, or 0
    ("neighbours", "f8", NEIGHBOURS),
]

PLAUSIBLE, SUSPECT, JUMP = range(3)


@kernel
def check_values(ticks: Records, verdicts: Ints) -> int:
    """Give each tick a reason code, and count those that fail. Bars are mended where their meaning is plain.

    Those that are `is_doubtful` pass, since only the symbol's past can tell.
    """
    failed = 0
    for i in range(len(ticks)):
        tick = ticks[i]
        if tick.kind == TRADE:
            reason = _positive(tick.price) or _positive(tick.size)
        elif tick.kind == QUOTE:
            reason = _check_quote(tick)
        else:
            reason = _check_candle(tick)
        if reason == reasons.NON_POSITIVE and _may_be_real(tick):
            reason = reasons.ACCEPTED
        verdicts[i] = reason
        failed += reason != reasons.ACCEPTED
    return failed


@kernel
def is_doubtful(tick: Record, sized: bool) -> bool:
    """Of a tick that has passed: whether it has a price under zero, or no size in a feed of `sized` trades."""
    if tick.kind == QUOTE:
        return tick.bid < 0
    return tick.price < 0 or (sized and tick.size == 0 and tick.kind == TRADE)


@kernel
def _may_be_real(tick: Record) -> bool:
    if tick.kind == QUOTE:
        return -LARGEST < tick.bid < tick.ask < 0 and tick.bid != NONE and tick.ask != NONE
    negative = -LARGEST < tick.price < 0 and tick.price != NONE
    if tick.kind == TRADE:
        return (negative and 0 <= tick.size < LARGEST) or (tick.size == 0 and not _positive(tick.price))
    return negative and tick.bid <= min(tick.open, tick.price) and max(tick.open, tick.price) <= tick.ask


@kernel
def _positive(value: float) -> int:
    if SMALLEST <= value <= LARGEST:
        return reasons.ACCEPTED
    if not math.isfinite(value):
        return reasons.NON_FINITE
    return reasons.NON_POSITIVE if value <= 0 else reasons.OUT_OF_RANGE


@kernel
def _optional_size(value: float) -> int:
    return reasons.ACCEPTED if math.isnan(value) or value == 0 else _positive(value)


@kernel
def _check_quote(tick: Record) -> int:
    if math.isnan(tick.bid) and math.isnan(tick.ask):
        return reasons.EMPTY_QUOTE
    reason = _check_side(tick.bid, np.float64(tick.bid_size)) or _check_side(tick.ask, np.float64(tick.ask_size))
    return reason or (reasons.CROSSED if tick.bid > tick.ask > 0 else reasons.ACCEPTED)


@kernel
def _check_side(price: float, size: float) -> int:
    return reasons.ACCEPTED if math.isnan(price) or price == size == 0 else _positive(price) or _optional_size(size)


@kernel
def _check_candle(tick: Record) -> int:
    low, high = tick.bid, tick.ask
    reason = _positive(tick.open) or _positive(high) or _positive(low) or _positive(tick.price)
    if reason:
        return reason
    least, most = min(tick.open, tick.price), max(tick.open, tick.price)
    if low > least * (1 + ROUNDING) or high < most * (1 - ROUNDING):
        return reasons.BAD_BAR
    tick.bid, tick.ask = min(low, least), max(high, most)
    if tick.size == NONE:
        tick.size = math.nan
    return _optional_size(tick.size)


@kernel
def judge(tape: Record, price: float, vouched: bool) -> int:
    """Judge a price, and with it any suspect before it: only JUMP clears that one. The book may vouch for a trade."""
    floor = max(tape.outlier_floor * price, 3.5 * tape.price_step if tape.price_step else UNKNOWN_STEP_FLOOR * price)
    verdict = PLAUSIBLE
    if tape.neighbour_count and (tape.suspect or abs(price - tape.neighbour) > floor):
        mean, deviation = _trimmed(tape)
        away = abs(price - mean) > 3 * deviation + floor + tape.unrest and abs(price - tape.neighbour) > floor
        if tape.suspect and _bears_out(price - mean, tape.suspect - mean):
            verdict = JUMP
        elif away and not vouched:
            tape.suspect = price
            return SUSPECT
        if away or verdict == JUMP:
            # Move the neighbours to the new level, so that a stray print at the old one stands out.
            for i in range(NEIGHBOURS):
                tape.neighbours[i] += price - mean
            tape.unrest = abs(price - mean) / 2
    step = abs(price - tape.neighbour)
    if verdict == PLAUSIBLE and 1e-9 * price < step <= floor and (step < tape.price_step or not tape.price_step):
        tape.price_step = step
    tape.neighbours[tape.neighbour_count % NEIGHBOURS] = tape.neighbour = price
    tape.neighbour_count += 1
    tape.unrest *= 0.8
    tape.suspect = 0.0
    return verdict


@kernel
def judge_candle(tape: Record, close: float, in_other_unit: bool) -> bool:
    """Whether to take a bar. One in another unit, or just ten or over twenty times out, needs the next to agree."""
    suspect, tape.suspect = tape.suspect, 0.0
    times = max(close / tape.reference, tape.reference / close)
    if (in_other_unit or 9.7 < times < 10.3 or times > 20) and not (suspect and 0.2 < close / suspect < 5):
        tape.suspect = close
    return not tape.suspect


@kernel
def _bears_out(move: float, suspect_move: float) -> bool:
    """The next price has gone at least half as far the same way, and is not wildly further."""
    return 0.5 <= move / suspect_move <= 5.0


@kernel
def _trimmed(tape: Record) -> tuple[float, float]:
    """The neighbours' mean and deviation without the highest and the lowest, which is a tenth of them."""
    count = min(tape.neighbour_count, NEIGHBOURS)
    total = squares = 0.0
    low, high = math.inf, -math.inf
    for i in range(count):
        offset = tape.neighbours[i] - tape.neighbour
        total, squares = total + offset, squares + offset * offset
        low, high = min(low, offset), max(high, offset)
    if count >= 5:
        total, squares, count = total - low - high, squares - low * low - high * high, count - 2
    mean = total / count
    return tape.neighbour + mean, math.sqrt(max(squares / count - mean * mean, 0.0))
