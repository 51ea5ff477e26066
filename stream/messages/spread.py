"""Spread forecasts as messages.

`forecast` and `actual` belong to the sample at `time`, so `forecast` was made one sample earlier. What a message
says of the future is in `ahead`, `ahead_price`, `upper`, `upper_price`, `lambda`, `mu` and `action`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Floats, Ints
from estimators.spread.model import AHEAD, EXPECTED, HORIZON, MU, WIDTH
from operators.events import SpreadBlock, WideSpread
from operators.market.intervals import CROSSED, NO_QUOTE, OLD_QUOTE, ONE_SIDED, VALID
from operators.spread.samples import COLUMNS, MSE, TRADE
from stream.messages.bundle import Bundle, each, headers, where
from stream.messages.schema import SpreadAnswer, SpreadMessage, StatusMessage, header

_NOT_A_SAMPLE = {
    NO_QUOTE: ("stale", "no quote since the open"),
    OLD_QUOTE: ("stale", "the latest quote is too old"),
    ONE_SIDED: ("degraded", "the book is one-sided"),
    CROSSED: ("degraded", "the book is locked or crossed"),
}
_STATUSES, _ACTIONS = np.array(["ready", "degraded", "warming"], object), np.array(["wait", "trade", None], object)


def spread_bundle(block: SpreadBlock) -> Bundle[SpreadMessage]:
    """One message for each sample, always with the same keys. What is not known is NaN or None, so null in JSON."""
    readings, forecasts = block.readings, block.forecasts
    owners, states = readings["symbol"], readings["state"]
    valid = states == VALID
    if forecasts.shape[1] < len(readings):
        forecasts = np.full((len(block.models), len(readings), COLUMNS), math.nan)
        forecasts[:, valid] = block.forecasts
    bid, ask, tick, actual, upper = (
        np.where(valid, readings[name], math.nan) for name in ("bid", "ask", "tick_size", "actual", "upper")
    )
    headline, *others = _answers(forecasts, block.waiting[:, owners], block.faults[:, owners], states)
    ahead, times = forecasts[0, :, AHEAD:WIDTH], readings["time"].tolist()
    known = ~np.isnan(ahead[:, 0])
    form: SpreadMessage = {
        **headers("spread", block.symbols[owners].tolist(), times),
        "kind": "spread",
        "time": each(times),
        "restated": False,
        "slot": each(readings["slot"]),
        "remaining": each(HORIZON - 1 - readings["slot"] % HORIZON),
        "quote_time": where(states != NO_QUOTE, each(readings["quote_time"])),
        "bid": each(bid),
        "ask": each(ask),
        "tick_size": each(tick),
        "actual": each(actual),
        "actual_price": each(actual * tick),
        "ahead": where(known, each(ahead)),
        "ahead_price": where(known, each(ahead * tick[:, None])),
        "upper": each(upper),
        "upper_price": each(upper * tick),
        "model": block.models[0],
        **headline,
        "models": dict(zip(block.models[1:], others, strict=True)),
    }
    return Bundle(form, len(readings))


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


def _answers(
    forecasts: Floats, waiting: NDArray[np.object_], faults: NDArray[np.object_], states: Ints
) -> list[SpreadAnswer]:
    """What each model says, the headline too. All but `states` are by model and sample."""
    warming = np.isnan(forecasts[:, :, AHEAD])
    statuses, reasons = _STATUSES[np.where(warming, 2, faults.astype(bool))], np.where(warming, waiting, faults)
    for state in set(states.tolist()) - {VALID}:
        statuses[:, states == state], reasons[:, states == state] = _NOT_A_SAMPLE[state]
    actions = _ACTIONS[np.where(warming, 2, forecasts[:, :, TRADE] > 0)]
    return [
        {
            "status": each(statuses[model]),
            "reason": each(reasons[model]),
            "forecast": each(values[:, EXPECTED]),
            "lambda": each(values[:, AHEAD] - 1),
            "mu": each(values[:, MU]),
            "mse": each(values[:, MSE]),
            "action": each(actions[model]),
        }
        for model, values in enumerate(forecasts)
    ]
