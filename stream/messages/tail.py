"""Bars and their tail forecasts as messages."""

import itertools
import math
from typing import cast

import numpy as np

from estimators.arrays import Records
from operators.events import LIGHTS, BarBlock, Breach, Crossing, Risk, RiskBlock
from operators.market.horizons import SIGNS
from operators.market.intervals import Interval
from stream.messages.bundle import Bundle, each, headers, where
from stream.messages.horizons import STATUS_NAMES, amounts, date, horizon_answers
from stream.messages.schema import (
    BarMessage,
    BarTimes,
    BreachMessage,
    Level,
    Passing,
    Record,
    RiskMessage,
    SideAnswer,
    TailAnswer,
    WarningMessage,
    header,
)

_LIGHTS = np.array(LIGHTS, object)


def bar_bundle(block: BarBlock) -> Bundle[BarMessage]:
    bars = block.bars
    form: BarMessage = {
        **headers("bar", block.symbols, itertools.repeat(str(block.interval.start))),
        "kind": "bar",
        **bar_times(block.interval),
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
    form: RiskMessage = {
        **headers("risk", block.symbols, itertools.repeat(str(block.interval.start))),
        "kind": "risk",
        **bar_times(block.interval),
        "time": each(block.basis["time"]),
        "restated": False,
        "model": block.models[0],
        **_side_answer(block),
        "reference": each(block.basis["reference"]),
        "short": _side_answer(block.short) if block.short else None,
        "horizons": horizon_answers(block),
    }
    return Bundle(form, len(block.symbols))


def warning_message(crossing: Crossing) -> WarningMessage:
    risk, time, price, reference = crossing
    return {**_passing("warning", risk, time, price, reference), "kind": "warning"}


def breach_message(breach: Breach) -> BreachMessage:
    bar, risk, loss = breach.bar, breach.bar.risk.of_side(breach.side), SIGNS[breach.side] * breach.bar.loss
    forecast = risk.models[risk.headline].forecast
    assert forecast is not None
    return {
        **_passing("breach", risk, bar.interval.end, bar.price, bar.price * math.exp(bar.loss)),
        "kind": "breach",
        "loss": loss,
        "levels_breached": [level for level, var in zip(risk.levels, forecast.var, strict=True) if loss > var],
    }


def _passing(kind: str, risk: Risk, time: int, price: float, reference: float) -> Passing:
    model = risk.models[risk.headline]
    var = es = math.nan
    if model.forecast:
        var, es = float(model.forecast.var[risk.alert]), float(model.forecast.es[risk.alert])
    return {
        **header(kind, risk.symbol, risk.interval.start, *["short"] * (risk.side == "short")),
        **bar_times(risk.interval),
        "time": time,
        "price": price,
        "reference": reference,
        "loss": SIGNS[risk.side] * math.log(reference / price),
        "side": risk.side,
        "model": risk.headline,
        "status": model.status,
        "reason": model.reason,
        "level": risk.levels[risk.alert],
        "var": var,
        "es": es,
        "var_price": reference * float(np.exp(-SIGNS[risk.side] * var)),
    }


def _side_answer(block: RiskBlock) -> SideAnswer:
    basis, answers, names, side = block.basis, _answers(block), block.driver_names, block.side
    var, es = block.var[:, 0, block.alert], block.es[:, 0, block.alert]
    liquidity_var = var + 0.5 * basis["spread"] / basis["last_price"]
    drivers = [[{"name": names[i], "share": share} for i, share in own if share] for own in block.drivers.tolist()]
    return {
        **answers[0],
        "threshold": each(basis["threshold"]),
        "liquidity_var": each(liquidity_var),
        "var_amount": each(amounts(basis, side, var)),
        "es_amount": each(amounts(basis, side, es)),
        "liquidity_var_amount": each(amounts(basis, side, liquidity_var)),
        "drivers": each(drivers),
        "models": dict(zip(block.models, answers, strict=True)),
    }


def _answers(block: RiskBlock) -> list[TailAnswer]:
    """What each model says, the headline too."""
    reference, sign = block.basis["reference"][:, None, None], SIGNS[block.side]
    var_price, es_price = reference * np.exp(-sign * block.var), reference * np.exp(-sign * block.es)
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
                "status": each(STATUS_NAMES[tails["status"]]),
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


def bar_times(interval: Interval) -> BarTimes:
    return {"start": interval.start, "end": interval.end, "day": date(interval.day), "slot": interval.slot}
