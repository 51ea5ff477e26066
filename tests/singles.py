"""Tests make and read one symbol's forecast or bar. The outputs take blocks, so these make it a block of one."""

import math

import numpy as np

from operators.events import (
    BASIS,
    CLOSED,
    COVERAGE,
    DRIVER,
    LIGHTS,
    STATUSES,
    TAIL,
    Bar,
    BarBlock,
    HorizonBlock,
    Risk,
    RiskBlock,
)
from stream.messages.render import bundle


def as_sent(event):
    """The event as the core would send it."""
    return {Risk: risk_block, Bar: bar_block}.get(type(event), lambda same: same)(event)


def messages(event):
    """The event's messages, each as a dict."""
    return found.messages() if (found := bundle(as_sent(event))) else []


def risk_block(risk: Risk) -> RiskBlock:
    """The inverse of `RiskBlock.row`."""
    names = tuple(sorted(risk.models, key=lambda name: name != risk.headline))
    var, es = np.full((2, 1, len(names), len(risk.levels)), math.nan)
    tails, coverage = np.zeros((1, len(names)), TAIL), np.zeros((1, len(names)), COVERAGE)
    for index, name in enumerate(names):
        status, _, forecast = risk.models[name]
        tails[0, index] = math.nan, math.nan, False, STATUSES.index(status)
        if forecast:
            var[0, index], es[0, index] = forecast.var, forecast.es
            tails[0, index] = forecast.shape, forecast.scale, forecast.guarded, STATUSES.index(status)
        if record := risk.coverage.get(name):
            coverage[0, index] = *record[:-1], LIGHTS.index(record.traffic_light)
    position = math.nan if risk.position is None else risk.position
    return RiskBlock(
        symbols=[risk.symbol],
        interval=risk.interval,
        levels=risk.levels,
        alert=risk.alert,
        models=names,
        basis=np.array([(risk.threshold, risk.reference, risk.last_price, risk.spread, position, risk.time)], BASIS),
        var=var,
        es=es,
        tails=tails,
        reasons=np.array([[risk.models[name].reason for name in names]], object),
        coverage=coverage,
        drivers=np.array([[(index, share) for index, (_, share) in enumerate(risk.drivers)]], DRIVER),
        driver_names=[name for name, _ in risk.drivers],
        side=risk.side,
        short=risk_block(risk.short) if risk.short else None,
        horizons=_horizon_block(risk) if risk.horizons else None,
    )


def bar_block(bar: Bar) -> BarBlock:
    """The inverse of `BarBlock.row`."""
    closed = np.array([tuple(getattr(bar, name) for name in CLOSED.names or ())], CLOSED)
    return BarBlock([bar.symbol], bar.interval, closed, bar.names, bar.x[None], risk_block(bar.risk))


def _horizon_block(risk: Risk) -> HorizonBlock:
    each = 1, len(risk.horizons), len(risk.horizons[0].sides)
    var, es = np.full((2, *each, len(risk.levels)), math.nan)
    status, reasons = np.empty(each, np.int8), np.empty(each, object)
    for at in np.ndindex(each):
        model = risk.horizons[at[1]].sides[at[2]]
        status[at], reasons[at] = STATUSES.index(model.status), model.reason
        if model.forecast:
            var[at], es[at] = model.forecast.var, model.forecast.es
    return HorizonBlock({horizon.name: horizon.reach for horizon in risk.horizons}, var, es, status, reasons)
