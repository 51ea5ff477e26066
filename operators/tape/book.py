"""The best bid and offer, and what is read from it every few seconds."""

import math

import numpy as np

from estimators.arrays import Record, Records
from estimators.jit import kernel
from operators.market import intervals
from operators.market.ticks import LONG_AGO, SECOND

WIDEST = 0.1
"""A spread wider than this fraction of the mid is a stub quote, and its mid is no price."""
HORIZONS = (1, 3, 12)
"""The returns, in samples, whose squares feed the variance ratios."""
STALE_GAPS, STALE_SOONEST, STALE_LATEST = 20, 60 * SECOND, 1800 * SECOND

FIELDS = [
    ("bid", "f8"),
    ("ask", "f8"),
    ("bid_ts", "i8"),
    ("ask_ts", "i8"),
    ("bid_size", "f8"),
    ("weighed_until", "i8"),  # time-weighted sums are complete up to here
    ("open_seconds", "f8"),  # since the last sample, the time with a spread above zero
    ("open_spread", "f8"),  # and that spread's integral
    ("next_sample", "i8"),
    ("sample_ns", "i8"),
    ("sample_slot", "i8"),
    ("sample_count", "i8"),  # samples taken and not yet collected
    ("sampled", "?"),  # spread models are running
    ("quoted", "?"),  # a quote has been seen
    ("stale_after_ns", "i8"),
    ("usual_gap", "f8"),  # a running mean of the time between samples with a new quote
    ("refreshed", "i8"),  # the last such sample
    ("anchors", "f8", len(HORIZONS) + 1),  # the price at the start of each horizon's return, then of the bar's
]


@kernel
def clear(tape: Record) -> None:
    tape.bid = tape.ask = tape.bid_size = math.nan
    tape.bid_ts = tape.ask_ts = tape.refreshed = LONG_AGO
    for i in range(len(HORIZONS) + 1):
        tape.anchors[i] = math.nan


@kernel
def mid_of(bid: float, ask: float) -> float:
    """NaN unless both sides are there, uncrossed and reasonably close."""
    mid = 0.5 * (bid + ask)
    return mid if 0 <= ask - bid <= WIDEST * mid else math.nan


@kernel
def quote(tape: Record, tick: Record, now: int) -> None:
    """A side that is absent, or older than the standing one, leaves that side as it was. Zero empties it."""
    weigh(tape, now)
    if tick.bid >= 0 and tick.ts >= tape.bid_ts:
        tape.bid, tape.bid_size, tape.bid_ts = side_after(tick.bid, tape.bid), tick.bid_size, tick.ts
    if tick.ask >= 0 and tick.ts >= tape.ask_ts:
        tape.ask, tape.ask_ts = side_after(tick.ask, tape.ask), tick.ts
    tape.quoted = True


@kernel
def side_after(quoted: float, standing: float) -> float:
    """One side's price once a quote has come, or NaN if it has no orders."""
    return quoted if quoted > 0 else math.nan if quoted == 0 else standing


@kernel
def weigh(tape: Record, now: int) -> None:
    """Add the time for which the book has stood to the bar's time-weighted spread and depth."""
    seconds, mid, bar = (now - tape.weighed_until) / SECOND, mid_of(tape.bid, tape.ask), tape.bar
    if seconds > 0:
        tape.weighed_until = now
        if tape.ask > tape.bid:
            tape.open_seconds += seconds
            tape.open_spread += seconds * (tape.ask - tape.bid)
        if mid > 0:
            bar.quoted_seconds += seconds
            bar.spread_seconds += seconds * (tape.ask - tape.bid) / mid
            bar.depth_seconds += seconds * tape.bid_size


@kernel
def sample_until(tape: Record, samples: Records, symbol: int | np.int64, now: int) -> None:
    """Take every sample of the open bar that is due by `now`."""
    while tape.next_sample <= min(now, tape.end):
        time, quote_time = tape.next_sample, max(tape.bid_ts, tape.ask_ts)
        weigh(tape, time)
        _sum_returns(tape)
        if quote_time >= time - tape.sample_ns:
            if tape.refreshed != LONG_AGO:
                tape.usual_gap += 0.01 * (min(time - tape.refreshed, STALE_LATEST) - tape.usual_gap)
            tape.refreshed = time
        if tape.sampled and tape.quoted:
            sample = samples[symbol, tape.sample_count]
            sample.time, sample.slot, sample.quote_time = time, tape.sample_slot, quote_time
            sample.bid, sample.ask, sample.state = tape.bid, tape.ask, _state(tape, time, quote_time)
            sample.mean_spread = tape.open_spread / tape.open_seconds
            tape.sample_count += 1
        tape.open_spread = tape.open_seconds = 0.0
        tape.next_sample += tape.sample_ns
        tape.sample_slot += 1


@kernel
def _state(tape: Record, time: int, quote_time: int) -> int:
    if quote_time == LONG_AGO:
        return intervals.NO_QUOTE
    limit = tape.stale_after_ns or min(max(int(STALE_GAPS * tape.usual_gap), STALE_SOONEST), STALE_LATEST)
    if time - quote_time > limit:
        return intervals.OLD_QUOTE
    if math.isnan(tape.bid) or math.isnan(tape.ask):
        return intervals.ONE_SIDED
    return intervals.VALID if tape.ask > tape.bid else intervals.CROSSED


@kernel
def _sum_returns(tape: Record) -> None:
    """Square the returns that end at this sample: of the mid, or of the last price where there is no book."""
    price = mid_of(tape.bid, tape.ask) if tape.quoted else tape.previous
    if not price > 0:
        return
    for i in range(len(HORIZONS) + 1):
        ends = tape.next_sample == tape.end if i == len(HORIZONS) else (tape.sample_slot + 1) % HORIZONS[i] == 0
        if ends and price != tape.anchors[i] and tape.anchors[i] > 0:
            tape.bar.sampled_squares[i] += math.log(price / tape.anchors[i]) ** 2
        if ends or math.isnan(tape.anchors[i]):
            tape.anchors[i] = price
