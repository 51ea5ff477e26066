"""Events as the messages that ZeroMQ, Kafka, the metrics and the page all share. docs/messages.md gives the schemas."""

import datetime as dt
import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

from operators.events import (
    Bar,
    Breach,
    Crossing,
    Dropped,
    Event,
    HistoryGap,
    Risk,
    Spillover,
    SpreadBlock,
    StatusChange,
    WideSpread,
)
from operators.refits import FitReport
from stream.messages.spillover import spillover_message
from stream.messages.spread import spread_messages, wide_spread_message

Message = dict[str, Any]
"""For orjson, which writes NaN as null."""

VERSION = 1


def messages(event: Event) -> Iterable[Message]:
    return _RENDERERS[type(event)](event)


def header(kind: str, symbol: str, *identity: object) -> Message:
    """`identity` tells this event from others of its kind and symbol, and is the same when it is computed again."""
    return {"v": VERSION, "kind": kind, "id": "|".join(map(str, (kind, symbol, *identity))), "symbol": symbol}


def _bar(bar: Bar) -> Iterable[Message]:
    fields = ("price", "loss", "gap", "open", "high", "low", "close", "median", "volume", "volatility", "opening")
    yield (
        header("bar", bar.symbol, bar.interval.start)
        | _times(bar.risk)
        | {name: getattr(bar, name) for name in fields}
        | {"trades": int(bar.trades), "threshold": bar.risk.threshold}
        | dict(zip(bar.names, bar.x.tolist(), strict=True))
    )


def _risk(risk: Risk) -> Iterable[Message]:
    models = {name: _model(name, risk) for name in risk.models}
    headline = models[risk.headline]
    var = headline["var"]
    liquidity_var = var + 0.5 * risk.spread / risk.last_price
    value = (risk.position or math.nan) * risk.last_price
    yield {
        **header("risk", risk.symbol, risk.interval.start),
        **_times(risk),
        "time": risk.time,
        "restated": False,
        "model": risk.headline,
        **headline,
        "threshold": risk.threshold,
        "reference": risk.reference,
        "liquidity_var": liquidity_var,
        "var_amount": -value * math.expm1(-var),
        "es_amount": -value * math.expm1(-headline["es"]),
        "liquidity_var_amount": -value * math.expm1(-liquidity_var),
        "drivers": [{"name": name, "share": share} for name, share in risk.drivers],
        "models": models,
    }


def _model(name: str, risk: Risk) -> Message:
    model, coverage = risk.models[name], risk.coverage.get(name)
    forecast, unknown = model.forecast, [math.nan] * len(risk.levels)
    var, es = (forecast.var.tolist(), forecast.es.tolist()) if forecast else (unknown, unknown)
    price = risk.reference
    levels = [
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
        "coverage": coverage and coverage._asdict(),
    }


def _warning(crossing: Crossing) -> Iterable[Message]:
    yield _alert("warning", crossing.risk, crossing.price, crossing.reference) | {"time": crossing.time}


def _breach(breach: Breach) -> Iterable[Message]:
    bar, risk = breach.bar, breach.bar.risk
    forecast = risk.models[risk.headline].forecast
    assert forecast is not None
    levels = [level for level, var in zip(risk.levels, forecast.var, strict=True) if bar.loss > var]
    message = _alert("breach", risk, bar.price, bar.price * math.exp(bar.loss))
    yield message | {"time": bar.interval.end, "loss": bar.loss, "levels_breached": levels}


def _alert(kind: str, risk: Risk, price: float, reference: float) -> Message:
    model = _model(risk.headline, risk._replace(reference=reference))
    return (
        header(kind, risk.symbol, risk.interval.start)
        | _times(risk)
        | {"model": risk.headline, "price": price, "loss": math.log(reference / price), "reference": reference}
        | {name: model[name] for name in ("status", "level", "var", "es", "var_price")}
    )


def _status(change: StatusChange) -> Iterable[Message]:
    yield header("status", change.symbol, change.time) | {"event": "forecast_status"} | change._asdict()


def _history_gap(gap: HistoryGap) -> Iterable[Message]:
    reason = (
        f"the history ends {(gap.time - gap.since) / 60e9:,.1f} minutes before the feed begins, with no bars between"
    )
    yield header("status", gap.symbol, "history_gap", gap.time) | {
        "event": "history_gap",
        "time": gap.time,
        "since": gap.since,
        "reason": reason,
    }


def fit_message(report: FitReport) -> Message:
    (family, symbol, model), found = report.key, report.diagnostics
    return {
        **header("fit", symbol, family, model, report.asked),
        "family": family,
        "model": model,
        **{name: getattr(report, name) for name in ("asked", "time", "cause", "outcome", "reason", "delayed")},
        "observations": found.observations if found else None,
        "coefficients": found.coefficients if found else {},
        "selected": found.selected if found else (),
        "statistics": found.statistics if found else {},
    }


def _times(risk: Risk) -> Message:
    interval = risk.interval
    return {"start": interval.start, "end": interval.end, "day": _date(interval.day), "slot": interval.slot}


@functools.lru_cache(maxsize=16)
def _date(day: int) -> str:
    return (dt.date(1970, 1, 1) + dt.timedelta(days=day)).isoformat()


_RENDERERS: dict[type, Callable[[Any], Iterable[Message]]] = {
    Dropped: lambda event: (),
    Bar: _bar,
    Risk: _risk,
    Crossing: _warning,
    Breach: _breach,
    StatusChange: _status,
    HistoryGap: _history_gap,
    FitReport: lambda report: [fit_message(report)],
    SpreadBlock: spread_messages,
    WideSpread: lambda event: [wide_spread_message(event)],
    Spillover: lambda event: [spillover_message(event)],
}
