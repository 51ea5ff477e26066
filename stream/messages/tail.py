"""Bars and their tail forecasts as messages."""

import datetime as dt
import functools
import itertools
import math
from typing import cast

import numpy as np

from estimators.arrays import Records
from operators.events import LIGHTS, STATUSES, BarBlock, Breach, Crossing, Risk, RiskBlock
from operators.market.intervals import Interval
from stream.messages.bundle import Bundle, each, headers, where
from stream.messages.schema import (
    BarMessage,
    BarTimes,
    BreachMessage,
    Level,
    Passing,
    Record,
    RiskMessage,
    TailAnswer,
    WarningMessage,
    header,
)

_STATUSES, _LIGHTS = np.array(STATUSES, object), np.array(LIGHTS, object)


def bar_bundle(block: BarBlock) -> Bundle[BarMessage]:
    bars = block.bars
    form: BarMessage = {
        **headers("bar", block.symbols, itertools.repeat(str(block.interval.start))),
        "kind": "bar",
        **_times(block.interval),
        "price": each(bars["price"]),
        "loss": each(bars["loss"]),
        "opening": each(bars["opening"]),
        "gap": each(bars["gap"]),
        "open": each(bars["open"]),
        "high": each(bars["high"]),
        "low": each(bars["low"]),
        "close": each(bars["close"]),
        "median": each(bars["median"]),
        "volume": each(bars["volume"]),
        "trades": each(bars["trades"].astype(np.int64)),
        "volatility": each(bars["volatility"]),
        "threshold": each(block.risk.basis["threshold"]),
    }
    further = dict(zip(block.names, map(each, block.x.T.astype(np.float64)), strict=True))
    return Bundle(cast(BarMessage, form | further), len(bars))


def risk_bundle(block: RiskBlock) -> Bundle[RiskMessage]:
    basis, answers, names = block.basis, _answers(block), block.driver_names
    var, es = block.var[:, 0, block.alert], block.es[:, 0, block.alert]
    liquidity_var = var + 0.5 * basis["spread"] / basis["last_price"]
    value = np.where(basis["position"] == 0, math.nan, basis["position"]) * basis["last_price"]
    drivers = [[{"name": names[i], "share": share} for i, share in own if share] for own in block.drivers.tolist()]
    form: RiskMessage = {
        **headers("risk", block.symbols, itertools.repeat(str(block.interval.start))),
        "kind": "risk",
        **_times(block.interval),
        "time": each(basis["time"]),
        "restated": False,
        "model": block.models[0],
        **answers[0],
        "threshold": each(basis["threshold"]),
        "reference": each(basis["reference"]),
        "liquidity_var": each(liquidity_var),
        "var_amount": each(-value * np.expm1(-var)),
        "es_amount": each(-value * np.expm1(-es)),
        "liquidity_var_amount": each(-value * np.expm1(-liquidity_var)),
        "drivers": each(drivers),
        "models": dict(zip(block.models, answers, strict=True)),
    }
    return Bundle(form, len(basis))


def warning_message(crossing: Crossing) -> WarningMessage:
    risk, time, price, reference = crossing
    return {**_passing("warning", risk, time, price, reference), "kind": "warning"}


def breach_message(breach: Breach) -> BreachMessage:
    bar, risk = breach.bar, breach.bar.risk
    forecast = risk.models[risk.headline].forecast
    assert forecast is not None
    return {
        **_passing("breach", risk, bar.interval.end, bar.price, bar.price * math.exp(bar.loss)),
        "kind": "breach",
        "loss": bar.loss,
        "levels_breached": [level for level, var in zip(risk.levels, forecast.var, strict=True) if bar.loss > var],
    }


def _passing(kind: str, risk: Risk, time: int, price: float, reference: float) -> Passing:
    model = risk.models[risk.headline]
    var = es = math.nan
    if model.forecast:
        var, es = float(model.forecast.var[risk.alert]), float(model.forecast.es[risk.alert])
    return {
        **header(kind, risk.symbol, risk.interval.start),
        **_times(risk.interval),
        "time": time,
        "price": price,
        "reference": reference,
        "loss": math.log(reference / price),
        "model": risk.headline,
        "status": model.status,
        "level": risk.levels[risk.alert],
        "var": var,
        "es": es,
        "var_price": reference * float(np.exp(-var)),
    }


def _answers(block: RiskBlock) -> list[TailAnswer]:
    """What each model says, the headline too."""
    reference = block.basis["reference"][:, None, None]
    var_price, es_price = reference * np.exp(-block.var), reference * np.exp(-block.es)
    answers: list[TailAnswer] = []
    for model, (tails, coverage) in enumerate(zip(block.tails.T, block.coverage.T, strict=True)):
        levels: list[Level] = [
            {
                "level": level,
                "var": each(block.var[:, model, index]),
                "es": each(block.es[:, model, index]),
                "var_price": each(var_price[:, model, index]),
                "es_price": each(es_price[:, model, index]),
            }
            for index, level in enumerate(block.levels)
        ]
        known = ~np.isnan(block.var[:, model, 0])
        answers.append(
            {
                "status": each(_STATUSES[tails["status"]]),
                "reason": each(block.reasons[:, model]),
                **levels[block.alert],
                "shape": each(np.where(known, tails["shape"], math.nan)),
                "scale": each(np.where(known, tails["scale"], math.nan)),
                "guarded": each(known & tails["guarded"]),
                "levels": levels,
                "coverage": where(coverage["bars"] > 0, _record(coverage)),
            }
        )
    return answers


def _record(coverage: Records) -> Record:
    return {
        "bars": each(coverage["bars"]),
        "breach_rate": each(coverage["breach_rate"]),
        "kupiec_p": each(coverage["kupiec_p"]),
        "conditional_p": each(coverage["conditional_p"]),
        "traffic_light": each(_LIGHTS[coverage["traffic_light"]]),
    }


def _times(interval: Interval) -> BarTimes:
    return {"start": interval.start, "end": interval.end, "day": _date(interval.day), "slot": interval.slot}


@functools.lru_cache(maxsize=16)
def _date(day: int) -> str:
    return (dt.date(1970, 1, 1) + dt.timedelta(days=day)).isoformat()
