"""Small simulated replay folders, whose right answers are known."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy import stats

LEVELS = np.array([0.95, 0.975, 0.99, 0.995])
OPEN = np.datetime64("2024-03-04T14:30", "ns")
UTC = pa.timestamp("ns", "UTC")


def starts(count, seconds=300):
    day, slot = np.divmod(np.arange(count), 23_400 // seconds)
    return OPEN + (86_400 * day + seconds * slot) * np.timedelta64(1, "s")


def risk(symbol, model, loss, scale, warming):
    """Normal forecasts with the deviation `scale`, from the bar `warming` on."""
    n, z = len(loss), stats.norm.ppf(LEVELS)
    scale = np.where(np.arange(n) < warming, np.nan, scale)
    columns = {
        "symbol": [symbol] * (4 * n),
        "model": [model] * (4 * n),
        "start": pa.array(np.repeat(starts(n), 4), UTC),
        "level": np.tile(LEVELS, n),
        "var": np.outer(scale, z).ravel(),
        "es": np.outer(scale, stats.norm.pdf(z) / (1 - LEVELS)).ravel(),
        "loss": np.repeat(loss, 4),
        "shape": np.repeat(0 * scale, 4),
        "scale": np.repeat(0.4 * scale, 4),
        "status": np.repeat(np.where(np.isnan(scale), "warming", "ready"), 4),
    }
    return pa.table({name: pa.array(column, from_pandas=True) for name, column in columns.items()})


def spread(symbol, model, actual, forecast):
    n, times = len(actual), starts(len(actual), 5)
    columns = {"symbol": [symbol] * n, "model": [model] * n, "time": pa.array(times, UTC)}
    action = pa.array(np.where(actual <= forecast, "trade", "wait"), mask=np.isnan(forecast))
    columns |= {"forecast": pa.array(forecast, from_pandas=True), "actual": actual, "action": action}
    columns |= {"day": times.astype("datetime64[D]"), "slot": np.arange(n) % 4680}
    return pa.table(columns | {"bid": 100 - actual / 200, "ask": 100 + actual / 200})


def spillover(basket, members, n):
    columns = {"basket": [basket] * (n * len(members)), "symbol": list(members) * n}
    mu = np.random.default_rng(0).uniform(1e-3, 2e-3, n * len(members))
    return pa.table(columns | {"start": pa.array(np.repeat(starts(n), len(members)), UTC), "mu": mu})


def fit(family, symbol, model, **more):
    return {"family": family, "symbol": symbol, "model": model, "time": "2024-03-05T21:10:00Z", "outcome": "ok"} | more


def write(folder, symbols, fits=(), **tables):
    summary = {"read": 12, "accepted": 10, "rejected": {"outside_hours": 2}, "headline": "desk", "fits": list(fits)}
    summary["timezones"] = dict.fromkeys(symbols, "America/New_York")
    (folder / "summary.json").write_text(json.dumps(summary))
    for name, parts in tables.items():
        pq.write_table(pa.concat_tables(parts), folder / f"{name}.parquet", row_group_size=1000)
