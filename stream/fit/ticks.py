"""Trades, quotes and intraday bars become a table in the monitor's own core, so that a fit sees what it would live."""

import asyncio
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np
import pyarrow as pa

from estimators.tail.historical import Historical
from operators.config import SpreadConfig, SymbolConfig
from operators.events import BarBlock, Event, SpreadBlock
from operators.features import covariates, predictors
from operators.monitor import Monitor
from stream.base.errors import InputError
from stream.fit.sheet import Sheet
from stream.inputs import read_files
from stream.results.spread import spread_table
from stream.results.tables import bars_table
from stream.runtime.history import feed_files, loud_warning
from stream.runtime.pipeline import Pipeline
from stream.runtime.pool import RefitPool
from stream.settings.resolve import Plan
from stream.settings.schema import Settings

ALL_DAYS = 100_000
Kept = TypeVar("Kept", bound=Event)


def holds_ticks(sheet: Sheet) -> bool:
    """Whether it is trades, quotes or intraday bars. Daily bars are not: they are prices like any others."""
    layouts = (("price", "size"), ("bid", "ask"), ("open", "high", "low", "close"))
    fits_layout = any(all(sheet.find(name) for name in layout) for layout in layouts)
    return fits_layout and sheet.step() is not None and not sheet.find("loss", "actual", "spread")


class _ReadingPlan(Plan):
    """The user's hours and cleaning, with only the models that are needed to get the bars or the samples."""

    def __init__(self, settings: Settings, spread_model: str | None) -> None:
        super().__init__(settings.model_copy(update={"alert_level": settings.levels[0], "baskets": {}}))
        self._spread_model = spread_model

    def config(self, symbol: str) -> SymbolConfig:
        config, spread = super().config(symbol), None
        if self._spread_model:
            tick_size = config.spread.tick_size if config.spread else None
            spread = SpreadConfig(config.bars.sample_ns, (self._spread_model,), ALL_DAYS, tick_size)
        return replace(config, tail=replace(config.tail, models={"historical": Historical()}), spread=spread)


def read_bars(path: Path, settings: Settings) -> Sheet:
    """The table that a replay writes as bars.parquet."""
    plan = _ReadingPlan(settings, None)
    bars, _, notes = asyncio.run(_replay(path, plan, BarBlock))
    return Sheet.of(str(path), bars_table(bars, (*predictors.NAMES, *covariates.NAMES, *plan.outside)), notes=notes)


def read_samples(path: Path, settings: Settings, between: bool) -> Sheet:
    """The table that a replay writes as spread.parquet, and if asked the mean spread `between` samples."""
    # The core keeps those means only for `midas_sharp`, in the window that it fits to. `desk` needs no fit.
    plan = _ReadingPlan(settings, "midas_sharp" if between else "desk")
    blocks, monitor, notes = asyncio.run(_replay(path, plan, SpreadBlock))
    table = spread_table(blocks)
    if not len(table):
        raise InputError(f"{path}: no quote could be sampled, and a spread model needs quotes. {' '.join(notes)}")
    if between:
        table = table.append_column("between", _between(monitor, table["symbol"].to_numpy()))
    return Sheet.of(str(path), table, notes=notes)


async def _replay(path: Path, plan: Plan, kind: type[Kept]) -> tuple[list[Kept], Monitor, tuple[str, ...]]:
    events: list[Kept] = []
    options = plan.settings.input.model_copy(update={"symbol": plan.settings.input.symbol or path.stem})
    async with RefitPool(1, plan.fit_timeout) as pool:
        pipeline = Pipeline(plan, pool, lambda event: events.append(event) if type(event) is kind else None)
        await feed_files(pipeline, read_files([path], options, pipeline.monitor.symbols), plan, "Reading")
        await pipeline.finish(close_bars=True)
    counts = pipeline.counts()
    tally = ", ".join(f"{count:,} {verdict}" for verdict, count in counts.most_common())
    notes = [f"Ticks: {tally or 'none'}."]
    if warning := loud_warning(counts):
        notes.append(f"{warning}.")
    if not counts["accepted"]:
        raise InputError(f"{path}: no tick could be used. {' '.join(notes)}")
    if plan.settings.calendar == "24/7" and not plan.settings.hours:
        notes.append("The market is taken never to close. If it does, give --calendar, or --hours with --timezone.")
    return events, pipeline.monitor, tuple(notes)


def _between(monitor: Monitor, symbols: np.ndarray) -> pa.Array:
    means = np.full(len(symbols), np.nan)
    for instrument in monitor.state.instruments.values():
        if tracker := instrument.spread:
            tracker.flush()
            means[symbols == instrument.symbol] = 1 + tracker.history.view().column("between")
    return pa.array(means)
