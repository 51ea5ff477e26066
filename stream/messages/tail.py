"""Bars and their tail forecasts as messages."""

import datetime as dt
import functools
import math
from typing import cast

from operators.events import Bar, Breach, Crossing, Risk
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


def bar_message(bar: Bar) -> BarMessage:
    message: BarMessage = {
        **header("bar", bar.symbol, bar.interval.start),
        "kind": "bar",
        **_times(bar.risk),
        "price": bar.price,
        "loss": bar.loss,
        "opening": bar.opening,
        "gap": bar.gap,
        "open": bar.open,
        "high": bar.high,
        "low": bar.low,
        "close": bar.close,
        "median": bar.median,
        "volume": bar.volume,
        "trades": int(bar.trades),
        "volatility": bar.volatility,
        "threshold": bar.risk.threshold,
    }
    return cast(BarMessage, message | dict(zip(bar.names, bar.x.tolist(), strict=True)))


def risk_message(risk: Risk) -> RiskMessage:
    models = {name: _answer(name, risk) for name in risk.models}
    headline = models[risk.headline]
    liquidity_var = headline["var"] + 0.5 * risk.spread / risk.last_price
    value = (risk.position or math.nan) * risk.last_price
    return {
        **header("risk", risk.symbol, risk.interval.start),
        "kind": "risk",
        **_times(risk),
        "time": risk.time,
        "restated": False,
        "model": risk.headline,
        **headline,
        "threshold": risk.threshold,
        "reference": risk.reference,
        "liquidity_var": liquidity_var,
        "var_amount": -value * math.expm1(-headline["var"]),
        "es_amount": -value * math.expm1(-headline["es"]),
        "liquidity_var_amount": -value * math.expm1(-liquidity_var),
        "drivers": [{"name": name, "share": share} for name, share in risk.drivers],
        "models": models,
    }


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
    passed = _answer(risk.headline, risk._replace(reference=reference))
    return {
        **header(kind, risk.symbol, risk.interval.start),
        **_times(risk),
        "time": time,
        "price": price,
        "reference": reference,
        "loss": math.log(reference / price),
        "model": risk.headline,
        "status": passed["status"],
        "level": passed["level"],
        "var": passed["var"],
        "es": passed["es"],
        "var_price": passed["var_price"],
    }


def _answer(name: str, risk: Risk) -> TailAnswer:
    model, coverage = risk.models[name], risk.coverage.get(name)
    forecast, unknown = model.forecast, [math.nan] * len(risk.levels)
    var, es = (forecast.var.tolist(), forecast.es.tolist()) if forecast else (unknown, unknown)
    price = risk.reference
    levels: list[Level] = [
        {"level": level, "var": v, "es": e, "var_price": price * math.exp(-v), "es_price": price * math.exp(-e)}
        for level, v, e in zip(risk.levels, var, es, strict=True)
    ]
    return {
        "status": model.status,
        "reason": model.reason,
        **levels[risk.alert],
        "shape": forecast.shape if forecast else math.nan,
        "scale": forecast.scale if forecast else math.nan,
        "guarded": bool(forecast and forecast.guarded),
        "levels": levels,
        "coverage": cast(Record, coverage._asdict()) if coverage else None,
    }


def _times(risk: Risk) -> BarTimes:
    interval = risk.interval
    return {"start": interval.start, "end": interval.end, "day": _date(interval.day), "slot": interval.slot}


@functools.lru_cache(maxsize=16)
def _date(day: int) -> str:
    return (dt.date(1970, 1, 1) + dt.timedelta(days=day)).isoformat()
