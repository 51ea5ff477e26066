"""Moves that are not ordinary losses, as a tape sees them.

A move that costs a holder nothing (a roll, a change of unit) restates all that the tape remembers in the new terms, so
no loss spans it. A move that is real but unusual (across a break, to a locked limit, through zero) is flagged for the
cohort to report. One so large that it may be a bad print is kept from the models until the next bar bears it out.
"""

import math

import numpy as np

from estimators.arrays import Record
from estimators.jit import kernel
from operators.market.ticks import CANDLE, QUOTE
from operators.tape import book

ROLL, UNIT, BREAK, LOCK, ZERO, BAD_PRINT = (1 << bit for bit in range(6))
"""A bar's news, as bits."""
UNTAUGHT, BORNE_OUT = 1 << 6, 1 << 7
"""The bar is kept from the models; or they are to take `taught` as its loss."""
SOUND, WITHHELD, LOCKED, BELOW_ZERO = range(4)
"""The doubt that hangs over the next forecast."""

WILD, WILD_VARS, WILD_SPANS = 0.05, 15.0, 5.0
"""A loss waits to be borne out if it is beyond this, so many times the VaR, and so many times the last bar's range."""
WHILE_WARMING = 0.2
"""What stands in for any multiple of the VaR until there is one."""
LEAST_GAP, LEAST_LIMIT = 0.02, 0.03
LOCKED_BARS, LOCKED_PRICES = 3, 5

FIELDS = [
    ("last_price", "f8"),  # the last that was accepted, or 0
    ("contract", "f8"),  # its mark, or 0
    ("former_contract", "f8"),
    ("contract_ts", "i8"),  # of the contract's last price
    ("rolled_ts", "i8"),
    ("negative", "f8"),  # the last price under zero since one above it, or 0
    ("declares_splits", "?"),
    ("after_halt", "?"),
    ("unseen", "f8"),  # the bars since the last price, with a night as a day's worth
    ("day", "i8"),  # the open bar's trading date
    ("priced_day", "i8"),  # that of the last bar before it with a price, or 0
    ("day_reference", "f8"),  # the close of the day before
    ("day_high", "f8"),
    ("day_low", "f8"),
    ("flat_bars", "i8"),  # in a row, at the day's high or low
    ("last_span", "f8"),  # high over low, less 1, in the last bar that the models took
    ("unproven", "f8"),  # the last bar's wild loss, or its wild gap
    ("doubt", "i8"),
    ("news", "i8"),
    ("restated", "f8"),  # the log of the factor by which this bar's rolls and changes of unit moved the price
    ("taught", "f8"),
]


@kernel
def unit_change(tape: Record, price: float) -> float:
    """The power of ten, from the second on, that takes the last price to this one, or 0. Ten may be a real fall."""
    last = tape.last_price
    if not (last > 0 and (price > 50 * last or 50 * price < last)):
        return 0.0
    digits, may_be_split = math.log10(price / last), tape.declares_splits and math.isnan(tape.reference)
    return 10.0 ** np.rint(digits) if abs(digits - np.rint(digits)) < 0.1 and not may_be_split else 0.0


@kernel
def restate(tape: Record, factor: float, news: int) -> None:
    """Multiply every price that the tape remembers, and start the outlier filter again from the last."""
    bar = tape.bar
    tape.news |= news
    tape.restated += math.log(factor)
    tape.reference, tape.last_known = tape.reference * factor, tape.last_known * factor
    tape.previous, tape.previous_median = tape.previous * factor, tape.previous_median * factor
    tape.previous_trade, tape.last_price = tape.previous_trade * factor, tape.last_price * factor
    tape.day_reference *= factor
    tape.day_high, tape.day_low = tape.day_high * factor, tape.day_low * factor
    bar.open, bar.high, bar.low, bar.close = bar.open * factor, bar.high * factor, bar.low * factor, bar.close * factor
    bar.value *= factor
    for i in range(tape.level_count):
        tape.level_price[i] *= factor
    for i in range(len(book.HORIZONS) + 1):
        tape.anchors[i] = math.nan
    tape.neighbours[0] = tape.neighbour = tape.last_price
    tape.neighbour_count = 1
    tape.price_step = tape.unrest = tape.suspect = 0.0


@kernel
def contract_of(tick: Record) -> float:
    """The mark of the contract that the tick names, or NaN."""
    return tick.size if tick.kind == QUOTE else np.float64(tick.ask_size)


@kernel
def follow_contract(tape: Record, tick: Record, price: float) -> bool:
    """Roll if the tick is the first of a new contract. False if it is of one that trades beside ours."""
    contract = contract_of(tick)
    if contract != tape.contract and tape.contract:
        still_trades = tape.contract_ts >= 2 * tape.start - tape.end
        doubtful = contract == tape.former_contract or tape.rolled_ts >= tape.start
        if (doubtful and still_trades) or (tick.kind == CANDLE and tick.ts <= tape.contract_ts):
            return False
        tape.former_contract, tape.rolled_ts = tape.contract, tick.ts
        if tape.last_price > 0:
            restate(tape, price / tape.last_price, ROLL)
    tape.contract, tape.contract_ts = contract, tick.ts
    return True


@kernel
def falls_through_zero(tape: Record, price: float, has_range: bool) -> bool:
    """Whether this price under zero belongs to the bar of the fall.

    Feeds also write a fixed negative number for "none", so it takes two that differ, or a candle with a range.
    The last price with a minus sign before it means "no trade".
    """
    before, tape.negative = tape.negative, price
    if tape.doubt == BELOW_ZERO:
        return bool(tape.news & ZERO)
    if tape.last_price > 0 and (has_range or before not in (0.0, price)) and abs(price / tape.last_price + 1) > 0.02:
        tape.doubt = BELOW_ZERO
        tape.news |= ZERO
    return tape.doubt == BELOW_ZERO


@kernel
def open_bar(tape: Record, start: int, end: int, day: int, slots: int, halted: bool) -> None:
    """Note the time that has gone unseen before a bar, and what kind of break it follows."""
    if tape.last_price > 0:
        tape.priced_day = tape.priced_day if tape.unseen else tape.day
        tape.unseen += min((start - tape.closed_until) / (end - start), slots)
    # A late first price of the day ends the night. It ends a halt only if that began before the close.
    if day != tape.day or day == tape.priced_day or not halted:
        tape.after_halt = halted
    if day != tape.day:
        tape.day = day
        tape.day_reference, tape.day_high, tape.day_low = tape.last_known, 0.0, math.inf
    tape.news, tape.restated = 0, 0.0


@kernel
def review(tape: Record) -> None:
    """Judge the bar that has just been finished."""
    bar = tape.bar
    if tape.doubt == BELOW_ZERO:
        if tape.news & ZERO:
            _end_below_zero(tape)
        return
    tape.news &= ~ZERO
    tape.unseen += 1
    if not bar.prices:
        return
    if abs(bar.gap) > _beyond(tape, math.sqrt(tape.unseen), 0.0 if tape.after_halt else LEAST_GAP):
        tape.news |= BREAK
    if not _locks(tape):
        _withhold(tape)
    tape.unseen = 0.0


@kernel
def _beyond(tape: Record, times_var: float, least: float) -> float:
    """The larger of `least` and a multiple of the bar's VaR."""
    ratio = tape.var_ratio if tape.var_ratio > 0 else tape.short_ratio
    return max(-times_var * math.log(ratio), least) if 0 < ratio < 1 else max(WHILE_WARMING, least)


@kernel
def _locks(tape: Record) -> bool:
    """Whether the price sits at a limit: far from the last day's close, at this day's extreme, and not moving."""
    bar = tape.bar
    tape.day_high, tape.day_low = max(tape.day_high, bar.high), min(tape.day_low, bar.low)
    if bar.high != bar.low or not tape.day_reference > 0:
        tape.flat_bars = 0
        return False
    move = math.log(tape.day_reference / bar.close)
    stuck = abs(move) > LEAST_LIMIT and bar.close == (tape.day_low if move > 0 else tape.day_high)
    tape.flat_bars = tape.flat_bars + 1 if stuck and (bar.candles or bar.prices >= LOCKED_PRICES) else 0
    lasts = not bar.trades or bar.last_trade - bar.first_trade > bar.seconds / 4  # An opening auction does not.
    from_the_open = tape.flat_bars and lasts and tape.day_high == tape.day_low and tape.news & BREAK
    if not (tape.flat_bars >= LOCKED_BARS or from_the_open or (stuck and tape.doubt == LOCKED)):
        return False
    tape.news |= UNTAUGHT | (LOCK if tape.doubt != LOCKED or tape.news & BREAK else 0)
    tape.doubt, tape.unproven = LOCKED, 0.0
    return True


@kernel
def _withhold(tape: Record) -> None:
    """Keep a wild loss from the models for one bar. If the price then comes back, they never see either."""
    bar, unproven, waited = tape.bar, tape.unproven, tape.doubt == WITHHELD
    gap = 0.0 if math.isnan(bar.gap) else bar.gap
    wild = _beyond(tape, WILD_VARS, max(WILD, WILD_SPANS * tape.last_span))
    tape.doubt, tape.unproven = SOUND, gap if abs(gap) > wild else 0.0
    left = abs(unproven + gap + bar.loss)
    if left < abs(unproven) / 4 and left < _beyond(tape, 3 * math.sqrt(tape.unseen), 0.0):
        tape.news, tape.unproven = tape.news & ~BREAK | BAD_PRINT | UNTAUGHT, 0.0
    elif waited:
        tape.news |= BORNE_OUT
        tape.taught = unproven if left < 0.75 * abs(unproven) else unproven + bar.loss  # A rebound hides no crash.
    elif abs(bar.loss) > wild:
        tape.news |= UNTAUGHT
        tape.doubt, tape.unproven = WITHHELD, bar.loss
    elif bar.high > bar.low * (1 + 2 * wild) and math.log(bar.high / bar.low) > 2 * wild:
        tape.news |= BAD_PRINT | UNTAUGHT
    if not tape.news & UNTAUGHT:
        tape.last_span = bar.high / bar.low - 1


@kernel
def _end_below_zero(tape: Record) -> None:
    """No logarithm measures this loss, so it is the share of the last price that has gone: over 1."""
    bar = tape.bar
    before = tape.reference if not bar.prices else bar.price * math.exp(bar.loss)
    before = before if before > 0 else tape.last_price
    if not bar.prices:
        bar.open = bar.high = before
    bar.price = bar.close = bar.low = bar.median = tape.negative
    bar.loss, bar.prices = 1 - tape.negative / before, bar.prices + 1
    tape.news |= UNTAUGHT
    tape.reference = tape.previous = tape.previous_median = tape.previous_trade = tape.last_known = math.nan
    tape.last_price = tape.unproven = tape.unseen = tape.suspect = 0.0
    tape.neighbour_count = 0
