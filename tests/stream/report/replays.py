"""Small simulated replay folders, whose right answers are known."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy import stats

LEVELS = np.array([0.95, 0.975, 0.99, 0.995])
OPEN = np.datetime64("2024-03-04T14:30", "ns")
UTC = pa.timestamp("ns", "UTC")
GUARD = "the guard holds the scale"


def starts(count, seconds=300):
    day, slot = np.divmod(np.arange(count), 23_400 // seconds)
    return OPEN + (86_400 * day + seconds * slot) * np.timedelta64(1, "s")


def risk(symbol, model, loss, scale, warming, degraded=(), side="long", horizon="bar", bars=1):
    """Normal forecasts with the deviation `scale`, from the bar `warming` on. `degraded` has bars and their reasons."""
    n, z = len(loss), stats.norm.ppf(LEVELS)
    scale = np.where(np.arange(n) < warming, np.nan, scale)
    status, reason = np.where(np.isnan(scale), "warming", "ready").astype(object), np.full(n, None)
    for bar, why in dict(degraded).items():
        status[bar], reason[bar] = "degraded", why
    columns = {
        "symbol": [symbol] * (4 * n),
        "model": [model] * (4 * n),
        "start": pa.array(np.repeat(starts(n), 4), UTC),
        "end": pa.array(np.repeat(starts(n + bars)[bars - 1 : -1] + np.timedelta64(300, "s"), 4), UTC),
        "level": np.tile(LEVELS, n),
        "var": np.outer(scale, z).ravel(),
        "es": np.outer(scale, stats.norm.pdf(z) / (1 - LEVELS)).ravel(),
        "loss": np.repeat(loss, 4),
        "shape": np.repeat(0 * scale, 4),
        "scale": np.repeat(0.4 * scale, 4),
        "status": np.repeat(status, 4),
        "reason": pa.array(np.repeat(reason, 4), pa.string()),
        "guarded": np.repeat([why == GUARD for why in reason], 4),
        "side": [side] * (4 * n),
        "horizon": [horizon] * (4 * n),
    }
    return pa.table({name: pa.array(column, from_pandas=True) for name, column in columns.items()})


def spread(symbol, model, actual, forecast, degraded=False):
    n, times = len(actual), starts(len(actual), 5)
    columns = {"symbol": [symbol] * n, "model": [model] * n, "time": pa.array(times, UTC)}
    action = pa.array(np.where(actual <= forecast, "trade", "wait"), mask=np.isnan(forecast))
    columns |= {"forecast": pa.array(forecast, from_pandas=True), "actual": actual, "action": action}
    columns["status"] = np.where(np.isnan(forecast), "warming", np.where(degraded, "degraded", "ready"))
    columns |= {"day": times.astype("datetime64[D]"), "slot": np.arange(n) % 4680}
    return pa.table(columns | {"bid": 100 - actual / 200, "ask": 100 + actual / 200})


def spillover(basket, members, n):
    columns = {"basket": [basket] * (n * len(members)), "symbol": list(members) * n}
    mu = np.random.default_rng(0).uniform(1e-3, 2e-3, n * len(members))
    late = np.arange(len(mu)) >= 0.9 * len(mu)
    columns |= {"actual": np.where(late, 2 * mu, mu), "status": np.where(late, "degraded", "ready")}
    columns["reason"] = pa.array(np.where(late, "the last refit failed", None), pa.string())
    return pa.table(columns | {"start": pa.array(np.repeat(starts(n), len(members)), UTC), "mu": mu})


def fit(family, symbol, model, **more):
    return {"family": family, "symbol": symbol, "model": model, "time": "2024-03-05T21:10:00Z", "outcome": "ok"} | more


def write(folder, symbols, fits=(), **tables):
    summary = {"read": 12, "accepted": 10, "rejected": {"outside_hours": 2}, "headline": "desk", "fits": list(fits)}
    summary["timezones"] = dict.fromkeys(symbols, "America/New_York")
    (folder / "summary.json").write_text(json.dumps(summary))
    for name, parts in tables.items():
        pq.write_table(pa.concat_tables(parts), folder / f"{name}.parquet", row_group_size=20_000)
