"""`tailwatch replay` as a function."""

import asyncio
import contextlib
import logging
import os
import re
import tempfile
from collections.abc import Coroutine, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import orjson
import pandas as pd

from stream.base.errors import InputError
from stream.commands.replay import run_replay, warnings_in
from stream.notebook.frames import Data, Frames
from stream.results.columns import TABLES
from stream.settings.sources import is_setting, settings_from_keywords

T = TypeVar("T")


@dataclass(frozen=True, repr=False, eq=False)
class Replay:
    """What a replay found. Each table is an attribute too: `bars`, `risk`, `spread`, `spillover` and so on."""

    tables: dict[str, pd.DataFrame]
    """By the name of its Parquet file. Times are in UTC."""
    summary: dict[str, Any]
    """`summary.json`: the settings, the ticks read and rejected, the fits, and the backtests of `ready` forecasts."""

    def __getattr__(self, name: str) -> pd.DataFrame:
        tables = vars(self).get("tables", {})  # A copy is asked for attributes before it has any.
        if name not in tables:
            raise AttributeError(f"this replay has no table {name!r}, only {', '.join(tables)}")
        return tables[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def __repr__(self) -> str:
        rows = ", ".join(f"{name} {len(table):,}" for name, table in self.tables.items())
        return f"<Replay of {self.summary['read']:,} ticks, {self.summary['accepted']:,} accepted. Rows: {rows}>"


def replay(
    *data: Data,
    config: str | os.PathLike[str] | None = None,
    covariates: Data = (),
    positions: Data = (),
    out: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> Replay:
    """Run the monitor over trades, quotes or bars, and return its forecasts as DataFrames.

    - `data`: files, folders, globs, DataFrames or Arrow tables, lists of them, or dicts from symbol to DataFrames.
      A frame is read as a file with its columns would be, and a `DatetimeIndex` is its time. Times with no zone need
      `timezone`. A frame that names no symbol takes its key in the dict, or else `symbol`.
    - `config`: a settings file. `TAILWATCH_*` variables override it, as they do for the command.
    - `covariates`: files or frames of outside series, as for `--covariates`.
    - `positions`: a file or frame of holdings, as for `--positions`. The result then has `portfolio` rows.
    - `out`: a folder in which to keep the Parquet files and `report.html`. Without it nothing is kept.
    - `settings`: any that `tailwatch init` lists, those under `[input]` too. They override all else.

    Raises `InputError` for bad data or settings. Rows that are rejected are counted in `summary["rejected"]`.

    >>> import numpy as np, pandas as pd, tailwatch
    >>> times = pd.date_range("2025-06-02", periods=600, freq="5min", tz="UTC")
    >>> close = 100 * np.exp(np.random.default_rng(0).normal(0, 0.001, 600).cumsum())  # simulated
    >>> bars = pd.DataFrame({"open": close, "high": close, "low": close, "close": close}, times)
    >>> result = tailwatch.replay({"ABC": bars}, models=["historical"], levels=[0.99], workers=1)
    >>> len(result.bars), result.summary["rejected"]
    (600, {})
    >>> last = result.risk.iloc[-1]
    >>> last["symbol"], last["status"], round(float(last["var"]), 3)
    ('ABC', 'ready', 0.002)
    """
    resolved = settings_from_keywords(Path(config) if config else None, settings)
    if resolved.input.symbol and any(isinstance(each, Mapping) for each in data):
        raise InputError("both `symbol` and a dict of symbols are given: keep one of them")
    with tempfile.TemporaryDirectory(prefix="tailwatch-") as scratch:
        frames, folder = Frames(Path(scratch, "in")), Path(out).expanduser() if out else Path(scratch, "out")
        files, outside = (
            frames.files(data[0] if len(data) == 1 else data, "data"),
            frames.files(covariates, "covariates"),
        )
        if len(held := frames.files(positions, "positions")) > 1:
            raise InputError("`positions` takes one table: join them with pd.concat")
        resolved = resolved.model_copy(update={"positions": held[0]}) if held else resolved
        if not files:
            raise InputError("there is no data to replay: give files or DataFrames")
        try:
            _complete(run_replay(resolved, files, folder, outside, frames.relabel))
        except InputError as error:
            raise InputError(_as_keywords(frames.relabel(str(error)))) from None
        summary = orjson.loads((folder / "summary.json").read_bytes())
        for text in warnings_in(summary):
            logging.getLogger("tailwatch").warning("%s", _as_keywords(text))
        written = [file for name in TABLES if (file := folder / f"{name}.parquet").exists()]
        return Replay({file.stem: pd.read_parquet(file) for file in written}, summary)


def _as_keywords(advice: str) -> str:
    """Advice names the command's flags, which here are keywords."""

    def keyword(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        return f"`{name}`" if is_setting(name) or name == "out" else flag[0]

    return re.sub(r"(?<!\S)--([a-z][a-z-]*)", keyword, advice)


def _complete(work: Coroutine[Any, Any, T]) -> T:
    """Run it in a thread of its own, since a notebook's has a running loop. An interrupt stops it and its workers."""
    loop = asyncio.new_event_loop()
    task = loop.create_task(work)
    with contextlib.closing(loop), ThreadPoolExecutor(1) as thread:
        try:
            return thread.submit(loop.run_until_complete, task).result()
        finally:
            loop.call_soon_threadsafe(task.cancel)
