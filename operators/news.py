"""What a tape has flagged in a closed bar, as events for the desk."""

import math
from collections.abc import Iterator, Sequence

from estimators.arrays import Record
from operators.events import MarketEvent
from operators.market.actions import Action, between, holder_loss, likely_split, split_name
from operators.market.intervals import Interval
from operators.tape import moves

DOUBTS = {
    moves.WITHHELD: "the last bar's move is so large that the models wait for this bar to bear it out",
    moves.LOCKED: "the price is locked at a limit, so the risk is that of its next move and not of one bar",
    moves.BELOW_ZERO: "the price has fallen through zero, where log losses no longer apply",
}
_SPLIT_DOUBT = 0.03


def tell(
    symbol: str, interval: Interval, tape: Record, bar: Record, actions: Sequence[Action]
) -> Iterator[MarketEvent]:
    """The events of a CLOSED bar. A move across a halt, or to a locked limit, is made part of its loss."""
    news, loss, gap = int(tape["news"]), float(bar["loss"]), float(bar["gap"])

    def event(name: str, reason: str, move: float) -> MarketEvent:
        return MarketEvent(symbol, interval.end, name, reason, move)

    if news & (moves.ROLL | moves.UNIT):
        move = -float(tape["restated"])
        if news & moves.ROLL:
            yield event("roll", f"the contract has changed, and the {_size(move)} between the two is no loss", move)
        else:
            yield event("change_of_unit", f"prices are now {math.exp(-move):g} times what they were: no loss", move)
    if news & moves.BREAK:
        overnight = 0 < tape["priced_day"] < interval.day
        declared = between(actions, int(tape["priced_day"]), interval.day) if overnight else []
        real = holder_loss(gap, float(bar["open"]), declared)
        stuck = tape["after_halt"] or news & moves.LOCK
        split = likely_split(real, _SPLIT_DOUBT) if overnight and not stuck else None
        if abs(real) < abs(gap) / 2:
            yield event("split", f"the {_size(gap)} is a declared split or dividend, and no loss", gap)
        elif split:
            yield event("split", f"the {_size(gap)} looks like a {split_name(split)} split: declare it if it is", gap)
        elif stuck:
            bar["loss"], bar["gap"] = loss + real, gap - real
            if tape["after_halt"]:
                yield event("halt", f"trading has resumed after a {_size(real)}, which is in this bar's loss", real)
        else:
            yield event("gap", f"a {_size(real)} since the last session's close, which is in no bar's loss", real)
    if news & moves.LOCK:
        move = math.log(tape["day_reference"] / bar["close"])
        yield event("locked", f"the price seems locked at a limit, after a {_size(move)} since the last close", move)
    if news & moves.ZERO:
        yield event("below_zero", f"{DOUBTS[moves.BELOW_ZERO]}: this loss is a plain fraction", loss)
    if news & moves.UNTAUGHT and bar["volatility"]:
        bar["volatility"] = math.nan  # Baskets learn from it.
    if news & moves.BAD_PRINT:
        yield event("bad_print", "a wild price has not lasted, and is left out of the models", loss)


def _size(loss: float) -> str:
    return f"{'fall' if loss > 0 else 'rise'} of {abs(math.expm1(-loss)):.1%}"
