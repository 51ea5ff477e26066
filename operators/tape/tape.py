"""The per-tick work. Each symbol has one *tape*: a record of its book, its open bar and its outlier filter.

`fold` takes ordered ticks of many symbols through their tapes, and stops at the next bar boundary.
"""

import math

import numpy as np

from estimators.arrays import Bools, Floats, Ints, Record, Records
from estimators.jit import kernel
from operators.config import SymbolConfig
from operators.market.horizons import Side
from operators.market.ticks import CANDLE, CLOSING_PRINT, LONG_AGO, NEVER, QUOTE, SECOND, TICK, TRADE
from operators.tape import bars, book, cleaning, moves, reasons

WATCHING, CROSSED, WARNED = range(3)
WATCHES: dict[Side, tuple[str, str, str, str]] = {
    "long": ("var_ratio", "warning", "warning_ts", "warning_price"),
    "short": ("short_ratio", "short_warning", "short_warning_ts", "short_warning_price"),
}
"""Each side's fields in a tape."""

When = tuple[int, int, int, int, int]
"""An interval's `start`, `end`, `elapsed`, `day` and `slots`."""

TAPE = np.dtype(
    [
        ("start", "i8"),
        ("end", "i8"),  # NEVER while the symbol has no open bar
        ("closed_until", "i8"),
        ("var_ratio", "f8"),  # exp(−VaR) for the headline VaR that a warning watches, or NaN
        ("warning", "i8"),
        ("warning_ts", "i8"),
        ("warning_price", "f8"),
        ("short_ratio", "f8"),  # the same four for the short side, whose ratio may also be 0
        ("short_warning", "i8"),
        ("short_warning_ts", "i8"),
        ("short_warning_price", "f8"),
        ("holding", "?"),
        ("held", TICK),  # the tick behind the outlier filter's suspect, until it is counted
        *book.FIELDS,
        *bars.FIELDS,
        *cleaning.FIELDS,
        *bars.FEED_FIELDS,
        *moves.FIELDS,
        *bars.BULK,
    ],
    align=True,
)

DROP = np.dtype([("tick", TICK), ("reason", "i8")])
DROPPED = len(reasons.NAMES)
"""A tally holds a count for each reason, and then at this index the rows used in `drops`."""


def blank_tapes(count: int) -> Records:
    tapes = np.zeros(count, TAPE)
    tapes["end"], tapes["closed_until"], tapes["last_known"], tapes["usual_gap"] = (
        NEVER,
        LONG_AGO,
        math.nan,
        60 * SECOND,
    )
    return tapes


def configure(tapes: Records, symbol: int, config: SymbolConfig) -> None:
    tape = tapes[symbol]
    tape["sample_ns"], tape["sampled"] = config.bars.sample_ns, config.spread is not None
    tape["price_rule"], tape["outlier_floor"] = bars.PRICES[config.bars.price], config.bars.outlier_floor
    tape["stale_after_ns"] = config.bars.stale_after_ns
    tape["declares_splits"] = any(action.split != 1 for action in config.actions)
    for side, (ratio, warning, _, _) in WATCHES.items():
        if side not in config.tail.sides:
            tape[ratio], tape[warning] = math.nan, WATCHING


@kernel
def fold(
    ticks: Records, keys: Ints, until: int, tapes: Records, samples: Records, tally: Ints, drops: Records,
    traced: Bools, moves: Records,
) -> tuple[int, int]:  # fmt: skip
    """Take in ticks, and return how many: it stops at the key `until`, or at a symbol that has no open bar.

    Each new price of a symbol that is `traced` is written to `moves`, and their count is returned too.
    """
    moved = 0
    for i in range(len(ticks)):
        tick, now = ticks[i], keys[i]
        tape = tapes[tick.symbol]
        if now >= until or tape.end == NEVER:
            return i, moved
        if tape.next_sample <= now:
            book.sample_until(tape, samples, np.int64(tick.symbol), now)
        reason = _timeliness(tape, tick, now)
        if tick.kind != QUOTE and tick.size > 0:
            tape.sized = True
        if cleaning.is_doubtful(tick, tape.sized):
            reason = _take_doubtful(tape, tick) if reason == reasons.ACCEPTED else reasons.NON_POSITIVE
        else:
            if tick.kind == QUOTE and tick.ts >= tape.start:
                book.quote(tape, tick, now)  # A late quote is still the best news of the book for later samples.
            if reason == reasons.ACCEPTED:
                standing = math.nan if tape.holding or not tape.bar.prices else tape.previous
                reason = _take(tape, tick, tally, drops)
                if traced[tick.symbol]:
                    moved += _trace(tape, tick, now, standing, moves[moved])
            elif reason == reasons.OUTSIDE_HOURS and tick.kind == TRADE:
                tape.bar.after_hours += tick.size
            elif reason == reasons.OUTSIDE_HOURS and tick.kind == CANDLE and tick.ts != tape.closed_until:
                tape.extended_ts = tick.ts
        if reason == reasons.ACCEPTED or reason == reasons.OUTSIDE_HOURS:
            tally[reason] += 1
        elif reason != _COUNTED_ELSEWHERE:
            _drop(tick, reason, tally, drops)
    return len(ticks), moved


_COUNTED_ELSEWHERE = -1


@kernel
def _timeliness(tape: Record, tick: Record, now: int) -> int:
    if tick.ts < tape.start:
        return reasons.LATE if tick.ts < tape.closed_until or now >= tape.start else reasons.OUTSIDE_HOURS
    if tick.kind == QUOTE and tape.sampled and tape.quoted and tick.ts < tape.next_sample - tape.sample_ns:
        return reasons.LATE
    return reasons.ACCEPTED


@kernel
def _take(tape: Record, tick: Record, tally: Ints, drops: Records) -> int:
    """Pass a timely tick through the outlier filter into the bar."""
    if tick.kind != QUOTE and not tape.traded:
        if tape.holding and tape.price_rule != bars.MID:
            _drop_held(tape, tally, drops)
        bars.switch_to_trades(tape)
    if tick.kind == CANDLE:
        return _take_candle(tape, tick, tally)
    price = _price(tape, tick, tape.bid, tape.ask)
    if price > 0:
        if moves.contract_of(tick) > 0 and not moves.follow_contract(tape, tick, price):
            return reasons.OTHER_CONTRACT
        _watch(tape, tick.ts, price)
        suspect, trade = tape.suspect, tick.kind == TRADE
        # Nothing follows the closing auction's price that could bear it out.
        closes = tick.bid_size == CLOSING_PRINT and tick.ts == tape.end - 1 and 0.5 < price / tape.neighbour < 2
        verdict = cleaning.judge(tape, price, trade and (tape.bid <= price <= tape.ask or closes))
        if tape.holding and verdict == cleaning.JUMP:
            _accept(tape, tape.held, suspect)
            tape.holding = False
            tally[reasons.ACCEPTED] += 1
        elif tape.holding:
            _drop_held(tape, tally, drops)
        if verdict == cleaning.SUSPECT:
            tape.holding, tape.held = True, tick
            return _COUNTED_ELSEWHERE
    _accept(tape, tick, price)
    return reasons.ACCEPTED


@kernel
def _take_candle(tape: Record, tick: Record, tally: Ints) -> int:
    """The last version of a candle stands, and each earlier one is counted as a duplicate."""
    if moves.contract_of(tick) > 0 and not moves.follow_contract(tape, tick, tick.open):
        return reasons.OTHER_CONTRACT
    if tape.bar.candles and tick.ts < tape.close_ts:
        return reasons.DUPLICATE
    revises = tape.bar.candles and tick.ts == tape.close_ts
    if not revises and bars.is_filler(tape, tick):
        return reasons.ACCEPTED
    factor = moves.unit_change(tape, tick.price)
    if not cleaning.judge_candle(tape, tick.price, factor > 0):
        return reasons.OUTLIER
    if revises:
        bars.undo_candle(tape)
        tally[reasons.DUPLICATE] += 1
    _follow(tape, tick.price)
    bars.add_candle(tape, tick)
    return _COUNTED_ELSEWHERE if revises else reasons.ACCEPTED


@kernel
def _take_doubtful(tape: Record, tick: Record) -> int:
    """A trade of no size, where others have one, is no trade. A price under zero may be a real fall."""
    price = (tick.bid + tick.ask) / 2 if tick.kind == QUOTE else tick.price
    on_the_path = tick.kind == CANDLE or (tick.kind == QUOTE) == bars.uses_mid(tape)
    if price < 0 and on_the_path and moves.falls_through_zero(tape, price, tick.kind == CANDLE and tick.ask > tick.bid):
        return reasons.ACCEPTED
    return reasons.NON_POSITIVE


@kernel
def _follow(tape: Record, price: float) -> None:
    """Make this the last price, in whose unit all before it are then stated."""
    factor = moves.unit_change(tape, price)
    if factor:
        moves.restate(tape, factor, moves.UNIT)
    tape.last_price, tape.negative = price, 0.0
    if tape.doubt == moves.BELOW_ZERO:
        tape.doubt = moves.SOUND


@kernel
def _price(tape: Record, tick: Record, bid: float, ask: float) -> float:
    """The point that this tick adds to the symbol's price path, or NaN."""
    if bars.uses_mid(tape):
        return book.mid_of(bid, ask) if tick.kind == QUOTE else math.nan
    return tick.price if tick.kind == TRADE else math.nan


@kernel
def _accept(tape: Record, tick: Record, price: float) -> None:
    if price > 0:
        _follow(tape, price)
        bars.add_price(tape, tick.ts, price)
    if tick.kind == TRADE and tick.size:
        bars.add_trade(tape, tick.ts, tick.price, tick.size, tick.side)


@kernel
def _drop(tick: Record, reason: int | np.int64, tally: Ints, drops: Records) -> None:
    drop = drops[tally[DROPPED]]
    drop.tick, drop.reason = tick, reason
    tally[reason] += 1
    tally[DROPPED] += 1


@kernel
def _drop_held(tape: Record, tally: Ints, drops: Records) -> None:
    _drop(tape.held, np.int64(reasons.OUTLIER), tally, drops)
    tape.holding = False


@kernel
def _trace(tape: Record, tick: Record, now: int, standing: float, move: Record) -> bool:
    """Whether the tick's price is news. As for a warning, a suspect's counts until the next."""
    price = _price(tape, tick, tape.bid, tape.ask)
    move.time, move.symbol, move.price = now, tick.symbol, price
    move.reference = tape.reference if tape.reference > 0 else price
    return price > 0 and price != standing


@kernel
def _watch(tape: Record, ts: int, price: float) -> None:
    if tape.warning == WATCHING and 0 < price < tape.reference * tape.var_ratio and not moves.unit_change(tape, price):
        tape.warning, tape.warning_ts, tape.warning_price = CROSSED, ts, price
    if (
        price * tape.short_ratio > tape.reference
        and tape.short_warning == WATCHING
        and not moves.unit_change(tape, price)
    ):
        tape.short_warning, tape.short_warning_ts, tape.short_warning_price = CROSSED, ts, price


@kernel
def look_ahead(ticks: Records, keys: Ints, until: int, tapes: Records, books: Floats) -> None:
    """Watch the ticks that still wait in the grace, so that a warning does not wait with them. `books` is scratch."""
    for i in range(len(ticks)):
        tick = ticks[i]
        tape = tapes[tick.symbol]
        if keys[i] >= until:
            return
        doubtful = cleaning.is_doubtful(tick, tape.sized)
        other = moves.contract_of(tick) > 0 and moves.contract_of(tick) != tape.contract
        if tape.start <= tick.ts and keys[i] < tape.end and tape.end != NEVER and not (doubtful or other):
            bid, ask = books[tick.symbol, 0], books[tick.symbol, 1]
            if tick.kind == QUOTE and bars.uses_mid(tape):
                bid = books[tick.symbol, 0] = book.side_after(tick.bid, bid or tape.bid)
                ask = books[tick.symbol, 1] = book.side_after(tick.ask, ask or tape.ask)
            _watch(tape, tick.ts, _price(tape, tick, bid, ask))


@kernel
def sweep(tapes: Records, samples: Records, now: int, news: Ints) -> int:
    """Take the samples due by `now`. List and count in `news` the symbols with samples or a warning to collect."""
    count = 0
    for symbol in range(len(tapes)):
        tape = tapes[symbol]
        if tape.end != NEVER:
            book.sample_until(tape, samples, symbol, now)
            crossed = tape.warning == CROSSED or tape.short_warning == CROSSED
            if tape.sample_count or crossed:
                news[count, 0], news[count, 1], news[count, 2] = symbol, tape.sample_count, crossed
                tape.sample_count = 0
                count += 1
    return count


@kernel
def close_bars(tapes: Records, symbols: Ints, closed: Records, tally: Ints, drops: Records) -> None:
    """Finish these symbols' bars into their rows of `closed`. A suspect that nothing has borne out is left out."""
    for symbol in symbols:
        tape = tapes[symbol]
        if tape.holding:
            _drop_held(tape, tally, drops)
        book.weigh(tape, tape.end)
        bars.finish(tape)
        moves.review(tape)
        closed[symbol] = tape.bar
        tape.bar = closed[-1]  # which is no symbol's, and stays zero
        for i in range(tape.level_count):
            tape.level_price[i] = tape.level_weight[i] = 0.0
        tape.level_count, tape.closed_until, tape.end = 0, tape.end, NEVER


@kernel
def open_bar(tapes: Records, symbol: int, when: When, halted: bool) -> float:
    """Open the symbol's next bar, and return the price that its loss will be measured from."""
    tape, (start, end, elapsed, day, slots) = tapes[symbol], when
    moves.open_bar(tape, start, end, day, slots, halted)
    if start != tape.closed_until:
        book.clear(tape)
    if start != tape.closed_until or halted:
        bars.start_again(tape)
    tape.start, tape.end, tape.weighed_until = start, end, start
    tape.warning = tape.short_warning = WATCHING
    tape.next_sample, tape.sample_slot = start + tape.sample_ns, elapsed // tape.sample_ns
    return tape.reference
