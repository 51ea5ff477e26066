"""Forecasts beyond the next bar, and the verdicts on nights, as messages."""

import datetime as dt
import functools
import math

import numpy as np

from estimators.arrays import Floats, Records
from operators.events import STATUSES, HorizonBlock, Night, RiskBlock
from operators.market.horizons import SIDES, SIGNS, Side
from stream.messages.bundle import each
from stream.messages.schema import HorizonAnswer, HorizonSide, OvernightMessage, Sizes, header

STATUS_NAMES = np.array(STATUSES, object)


def horizon_answers(block: RiskBlock) -> dict[str, HorizonAnswer]:
    """The part `horizons` of a `risk` bundle's form."""
    if not (made := block.horizons):
        return {}
    return {
        name: {
            "start": reach.start,
            "end": reach.end,
            "bars": reach.bars,
            **_side(block, made, index, "long", reach.bars),
            "short": _side(block, made, index, "short", reach.bars) if block.short else None,
        }
        for index, (name, reach) in enumerate(made.reaches.items())
    }


def overnight_message(night: Night) -> OvernightMessage:
    """The verdict on a night."""
    forecast, unknown = night.risk.forecast, [math.nan] * len(night.levels)
    var, es = (forecast.var.tolist(), forecast.es.tolist()) if forecast else (unknown, unknown)
    levels: list[Sizes] = [{"level": k, "var": v, "es": e} for k, v, e in zip(night.levels, var, es, strict=True)]
    return {
        **header("overnight", night.symbol, night.start),
        "kind": "overnight",
        "day": date(night.day),
        "start": night.start,
        "end": night.end,
        "time": night.time,
        "model": night.model,
        "status": night.risk.status,
        "reason": night.risk.reason,
        **levels[night.alert],
        "levels": levels,
        "price": night.price,
        "gap": night.gap,
        "loss": night.loss,
        "breached": next((side for side in night.watched if SIGNS[side] * night.loss > var[night.alert]), None),
        "split": float(math.prod(action.split for action in night.actions)),
        "dividend": float(sum(action.dividend for action in night.actions)),
        "likely_split": night.likely_split,
    }


def amounts(basis: Records, side: Side, loss: Floats) -> Floats:
    """What each BASIS's position loses in currency, or NaN where it has none on this side."""
    sign, position = SIGNS[side], basis["position"]
    return np.where(sign * position > 0, -position * basis["last_price"] * np.expm1(-sign * loss), math.nan)


@functools.lru_cache(maxsize=16)
def date(day: int) -> str:
    """A count of days since 1970, in ISO's form."""
    return (dt.date(1970, 1, 1) + dt.timedelta(days=day)).isoformat()


def _side(block: RiskBlock, made: HorizonBlock, horizon: int, side: Side, bars: int) -> HorizonSide:
    at = slice(None), horizon, SIDES.index(side)
    var, es = made.var[at].T, made.es[at].T
    levels: list[Sizes] = [{"level": k, "var": each(var[i]), "es": each(es[i])} for i, k in enumerate(block.levels)]
    return {
        "status": each(STATUS_NAMES[made.status[at]]),
        "reason": each(made.reasons[at]),
        **levels[block.alert],
        "var_price": each(block.basis["reference"] * np.exp(-SIGNS[side] * var[block.alert])) if bars else math.nan,
        "var_amount": each(amounts(block.basis, side, var[block.alert])),
        "levels": levels,
    }
