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
from operators.features import description
from operators.monitor import Monitor
from stream.base.errors import InputError
from stream.fit.sheet import Sheet
from stream.inputs.formats.names import common
from stream.results.spread import spread_table
from stream.results.tables import bars_table
from stream.runtime.history import feed_files
from stream.runtime.pipeline import Pipeline
from stream.runtime.pool import RefitPool
from stream.runtime.reading.files import Reading
from stream.settings.resolve import Plan
from stream.settings.schema import Settings

ALL_DAYS = 100_000
Kept = TypeVar("Kept", bound=Event)


def holds_ticks(sheet: Sheet, by_any_name: bool) -> bool:
    """Whether it is trades, quotes or intraday bars. Daily bars are not: they are prices like any others."""

    def has(field: str) -> bool:
        return bool(sheet.find(*common(field)) if by_any_name else sheet.find(field))

    layouts = (("price", "size"), ("bid", "ask"), ("open", "high", "low", "close"))
    fits_layout = any(all(map(has, layout)) for layout in layouts)
    return (
        fits_layout
        and sheet.step() is not None
        and {"loss", "actual", "spread"}.isdisjoint(map(str.casefold, sheet.table.column_names))
    )


class _ReadingPlan(Plan):
    """The user's hours and cleaning, with only the models that are needed to get the bars or the samples."""

    def __init__(self, settings: Settings, spread_model: str | None) -> None:
        self._spread_model = spread_model
        super().__init__(settings.model_copy(update={"alert_level": settings.levels[0], "baskets": {}}))

    def config(self, symbol: str) -> SymbolConfig:
        config, spread = super().config(symbol), None
        if self._spread_model:
            tick_size = config.spread.tick_size if config.spread else None
            spread = SpreadConfig(config.bars.sample_ns, (self._spread_model,), ALL_DAYS, tick_size)
        return replace(config, tail=replace(config.tail, models={"historical": Historical()}), spread=spread)


def read_bars(path: Path, settings: Settings) -> Sheet:
    """The table that a replay writes as bars.parquet."""
    bars, _, notes = asyncio.run(_replay(path, settings, None, BarBlock))
    return Sheet.of(str(path), bars_table(bars, description.names(settings.covariates)), notes=notes)


def read_samples(path: Path, settings: Settings, between: bool) -> Sheet:
    """The table that a replay writes as spread.parquet, and if asked the mean spread `between` samples."""
    # The core keeps those means only for `midas_sharp`, in the window that it fits to. `desk` needs no fit.
    blocks, monitor, notes = asyncio.run(_replay(path, settings, "midas_sharp" if between else "desk", SpreadBlock))
    table = spread_table(blocks)
    if not len(table):
        raise InputError(f"{path}: no quote could be sampled, and a spread model needs quotes. {' '.join(notes)}")
    if between:
        table = table.append_column("between", _between(monitor, table["symbol"].to_numpy()))
    return Sheet.of(str(path), table, notes=notes)


async def _replay(
    path: Path, settings: Settings, spread_model: str | None, kind: type[Kept]
) -> tuple[list[Kept], Monitor, tuple[str, ...]]:
    events: list[Kept] = []
    options = settings.input.model_copy(update={"symbol": settings.input.symbol or path.stem})
    reading = Reading([path], _ReadingPlan(settings, spread_model), options)
    reading.fit_bars()
    plan = _ReadingPlan(reading.plan.settings, spread_model)
    async with RefitPool(1, plan.fit_timeout) as pool:
        pipeline = Pipeline(plan, pool, lambda event: events.append(event) if type(event) is kind else None)
        losses = await feed_files(pipeline, reading, "Reading")
    counts = pipeline.counts()
    tally = ", ".join(f"{count:,} {verdict}" for verdict, count in counts.most_common())
    notes = [f"Ticks: {tally or 'none'}."]
    # Here --symbol also chooses among a file's symbols.
    notes += [f"{warning}." for warning in losses.warnings if not warning.startswith("--symbol")]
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
