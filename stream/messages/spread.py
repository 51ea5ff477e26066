"""Spread forecasts as messages.

`forecast` and `actual` belong to the sample at `time`, so `forecast` was made one sample earlier. What a message
says of the future is in `ahead`, `ahead_price`, `upper`, `upper_price`, `lambda`, `mu` and `action`.
"""

import math

from estimators.spread.model import AHEAD, EXPECTED, HORIZON, MU, WIDTH
from operators.events import SpreadBlock, Standing, WideSpread
from operators.market.intervals import CROSSED, NO_QUOTE, OLD_QUOTE, ONE_SIDED, VALID
from operators.spread.samples import COLUMNS, MSE, TRADE
from stream.messages.schema import SpreadAnswer, SpreadMessage, StatusMessage, header

_NOT_A_SAMPLE = {
    NO_QUOTE: ("stale", "no quote since the open"),
    OLD_QUOTE: ("stale", "the latest quote is too old"),
    ONE_SIDED: ("degraded", "the book is one-sided"),
    CROSSED: ("degraded", "the book is locked or crossed"),
}
_NO_FORECAST = [math.nan] * COLUMNS


def spread_messages(block: SpreadBlock) -> list[SpreadMessage]:
    """One message for each sample, always with the same keys. What is not known is NaN or None, so null in JSON."""
    symbol, _, standings, readings, forecasts = block
    messages: list[SpreadMessage] = []
    row = 0
    for time, slot, state, quote_time, bid, ask, tick, actual, upper, _ in readings.tolist():
        if state == VALID:
            by_model = forecasts[:, row].tolist()
            row += 1
        else:
            by_model = [_NO_FORECAST] * len(standings)
            bid = ask = tick = actual = upper = math.nan
        others = {}
        for index in range(1, len(standings)):
            others[standings[index].name] = _answer(standings[index], by_model[index], state)
        answer = _answer(standings[0], by_model[0], state)
        ahead = by_model[0][AHEAD:WIDTH] if answer["action"] else None
        messages.append(
            {
                "v": 1,
                "kind": "spread",
                "id": f"spread|{symbol}|{time}",
                "symbol": symbol,
                "age": None,
                "replayed": False,
                "time": time,
                "restated": False,
                "slot": slot,
                "remaining": HORIZON - 1 - slot % HORIZON,
                "quote_time": None if state == NO_QUOTE else quote_time,
                "bid": bid,
                "ask": ask,
                "tick_size": tick,
                "actual": actual,
                "actual_price": actual * tick,
                "ahead": ahead,
                "ahead_price": [ticks * tick for ticks in ahead] if ahead else None,
                "upper": upper,
                "upper_price": upper * tick,
                "model": standings[0].name,
                **answer,
                "models": others,
            }
        )
    return messages


def wide_spread_message(event: WideSpread) -> StatusMessage:
    return {
        **header("status", event.symbol, "wide_spread", event.time),
        "kind": "status",
        "time": event.time,
        "event": "wide_spread",
        "reason": f"the spread is {event.actual:g} ticks, against a forecast of {event.forecast:.1f}",
        "actual": event.actual,
        "forecast": event.forecast,
        "tick_size": event.tick_size,
    }


def _answer(standing: Standing, values: list[float], state: int) -> SpreadAnswer:
    """What every model says, the headline too."""
    reason: str | None
    if state != VALID:
        (status, reason), action = _NOT_A_SAMPLE[state], None
    elif math.isnan(values[AHEAD]):
        status, reason, action = "warming", standing.waiting, None
    else:
        status, reason = "degraded" if standing.fault else "ready", standing.fault
        action = "trade" if values[TRADE] else "wait"
    return {
        "status": status,
        "reason": reason,
        "forecast": values[EXPECTED],
        "lambda": values[AHEAD] - 1,
        "mu": values[MU],
        "mse": values[MSE],
        "action": action,
    }
