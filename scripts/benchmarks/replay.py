"""Replay's speed and how it scales, and how quickly the commands start. Needs MARKET_DATA_DIR."""

import asyncio
import gc
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from operators.features.covariates import Outside
from operators.market.ticks import QUOTE, Symbols
from scripts.benchmarks.measure import Row, show
from stream.commands.replay import replay_files
from stream.runtime.pool import RefitPool
from stream.runtime.simulator import BAR_NS, Market
from stream.settings.resolve import Plan
from stream.settings.schema import Settings

TAILWATCH = Path(sys.executable).with_name("tailwatch")


def _second_replay(files: Path, calendar: str) -> dict[str, float]:
    """In a process of its own, after one replay to load it and its workers. Reading and all the files are included."""
    return json.loads(subprocess.check_output([sys.executable, "-m", __spec__.name, files, calendar]))


async def _replay_twice(files: Path, calendar: str) -> None:
    gc.set_threshold(100_000, 20, 100)  # as the command does
    plan = Plan(Settings(calendar=calendar))
    with tempfile.TemporaryDirectory() as out:
        async with RefitPool(plan.workers, plan.fit_timeout) as pool:
            for _ in range(2):
                started = time.perf_counter()
                summary = await replay_files(plan, pool, [files], Path(out), Outside())
                seconds = time.perf_counter() - started
    status = Path("/proc/self/status").read_text()
    peak = int(status.split("VmHWM:")[1].split()[0]) / 1e3
    print(json.dumps({"seconds": seconds, "ticks": summary["read"], "megabytes": peak}))


def _simulate(folder: Path, symbols: int, trades_per_bar: int) -> Path:
    """A day of 200 bars."""
    names, start = [f"S{i}" for i in range(symbols)], 1_709_510_400 * 10**9
    folder.mkdir()
    ticks = Market(Symbols(), start, names, trades_per_bar).until(start + 200 * BAR_NS)
    for name, own, fields in (
        ("quotes", ticks[ticks["kind"] == QUOTE], ("ts", "bid", "ask")),
        ("trades", ticks[ticks["kind"] != QUOTE], ("ts", "price", "size")),
    ):
        columns = {field: np.ascontiguousarray(own[field]) for field in fields}
        table = pa.table({"symbol": pa.array(names).take(np.ascontiguousarray(own["symbol"])), **columns})
        pq.write_table(table, folder / f"{name}.parquet")
    return folder


def _seconds_to(text: str, *arguments: str) -> float:
    started = time.perf_counter()
    with subprocess.Popen([TAILWATCH, *arguments], stdout=subprocess.PIPE, text=True) as process:
        next(line for line in process.stdout if text in line)
        seconds = time.perf_counter() - started
        process.terminate()
        process.stdout.read()
    return seconds


def run() -> Iterator[Row]:
    data = Path(os.environ["MARKET_DATA_DIR"])
    us = _second_replay(data / "us", "XNYS")
    yield Row("Replay of the US week, without start-up", f"{us['ticks'] / us['seconds']:,.0f} ticks/s")
    with tempfile.TemporaryDirectory() as scratch:
        base, *larger = (
            _second_replay(_simulate(Path(scratch) / f"{symbols}-{trades}", symbols, trades), "24/7")
            for symbols, trades in ((10, 200), (10, 2000), (100, 200))
        )
        for what, found in zip(("ticks", "symbols"), larger, strict=True):
            for field, unit in (("seconds", "s"), ("megabytes", "MB")):
                figures = (
                    f"{found[field]:,.1f} {unit}",
                    f"{base[field]:,.1f} {unit}",
                    f"{found[field] / base[field]:.2f}×",
                )
                yield Row(f"Ten times the {what}: {'time' if unit == 's' else 'peak memory'}", *figures)
        yield Row("`tailwatch --help`", f"{min(_seconds_to('Usage', '--help') for _ in range(5)):.2f} s")
        os.environ["NUMBA_CACHE_DIR"] = scratch
        for start in ("first", "second"):
            seconds = _seconds_to("desk is ready", "demo", "--http-port", "0", "--zmq-port", "0")
            yield Row(f"The demo's {start} start, to a fitted forecast", f"{seconds:.1f} s")
        del os.environ["NUMBA_CACHE_DIR"]


if __name__ == "__main__":
    asyncio.run(_replay_twice(Path(sys.argv[1]), sys.argv[2])) if sys.argv[1:] else show(run())
