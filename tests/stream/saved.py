"""Simulated bars as DataFrames, and a replay of saved files that stays in this process and writes nothing."""

import asyncio
from types import SimpleNamespace

import numpy as np
import pandas as pd

from operators.events import BarBlock
from stream.results.tables import bars_table
from stream.runtime.history import feed_files
from stream.runtime.pipeline import Pipeline
from stream.runtime.pool import RefitPool
from stream.runtime.reading.files import Reading
from stream.settings.resolve import Plan
from stream.settings.sources import load_settings

OHLC = ["open", "high", "low", "close"]


def clock(first, days, hours="09:30-16:00", zone="America/New_York", step="5min"):
    """The starts of bars on weekdays. An hour past 24 is in the next morning."""
    spans = [[pd.Timedelta(edge + ":00") for edge in span.split("-")] for span in hours.split(",")]
    dates = pd.bdate_range(first, periods=days)
    local = [pd.date_range(day + opens, day + closes, freq=step)[:-1] for day in dates for opens, closes in spans]
    return pd.DatetimeIndex(np.concatenate(local)).tz_localize(zone)


def walk(times, symbol="ZED", level=250.0, seed=1):
    """Bars that each open at the last one's close."""
    path = level * np.exp(np.random.default_rng(seed).normal(0, 0.001, len(times) + 1).cumsum())
    first, last = path[:-1].round(2), path[1:].round(2)
    prices = {"open": first, "high": np.maximum(first, last) + 0.05, "low": np.minimum(first, last) - 0.05}
    return pd.DataFrame({"symbol": symbol, "ts": times, **prices, "close": last, "volume": 500}).round(
        {"high": 2, "low": 2}
    )


def replay(*files, **flags):
    """The bars, the events, the counts and the warnings."""
    settings = load_settings(None, {"models": "historical", "threshold_after": 50} | flags)
    reading, events = Reading(files, Plan(settings)), []
    reading.fit_bars()

    async def run():
        async with RefitPool(1, 60) as pool:
            pipeline = Pipeline(reading.plan, pool, events.append)
            losses = await feed_files(pipeline, reading, "")
            return pipeline.counts(), "\n".join(losses.warnings)

    counts, warnings = asyncio.run(run())
    blocks = [event for event in events if type(event) is BarBlock]
    bars = bars_table(blocks, blocks[0].names).to_pandas() if blocks else None
    return SimpleNamespace(bars=bars, events=events, counts=counts, warnings=warnings)


def assert_same_bars(found, wanted):
    assert found.start.tolist() == wanted.ts.tolist()
    assert found[OHLC].to_numpy().tolist() == wanted[OHLC].to_numpy().tolist()
