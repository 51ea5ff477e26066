"""`tailwatch.replay`, with what a notebook has at hand."""

import asyncio
import copy
import datetime as dt
import signal
import subprocess
import sys
import threading
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import tailwatch
from operators.market.ticks import Symbols
from stream.inputs import InputOptions, read_files
from stream.notebook.frames import Frames
from stream.notebook.replay import _complete
from stream.settings.sources import settings_from_keywords
from tests.live import tailwatch as command

QUICK = {"models": ["historical"], "workers": 1}
TIMES = pd.date_range("2025-06-02", periods=300, freq="5min", tz="UTC")


def candles(seed):
    close = 100 * np.exp(np.random.default_rng(seed).normal(0, 0.001, len(TIMES)).cumsum())
    return pd.DataFrame({"open": close, "high": close + 0.1, "low": close - 0.1, "close": close}, TIMES)


BY_SYMBOL = {"A": candles(1), "../B C": candles(2)}
LONG = pd.concat(BY_SYMBOL, names=["symbol", "ts"]).reset_index()
WIDE = pd.concat(BY_SYMBOL, axis=1)


def each(change):
    return {symbol: change(frame) for symbol, frame in BY_SYMBOL.items()}


SHAPES = {
    "columns": LONG,
    "shuffled": LONG.sample(frac=1, random_state=0),
    "arrow": pa.Table.from_pandas(LONG),
    "categories": LONG.astype({"symbol": "category"}),
    "index kept as a column": LONG.set_index("ts", drop=False),
    "two levels of rows": pd.concat(BY_SYMBOL),
    "symbols over fields": WIDE,
    "fields over symbols": WIDE.swaplevel(axis=1).rename(columns=str.title, level=0),
    "dict": BY_SYMBOL,
    "dict of lists": each(lambda frame: [frame[:100], frame[100:]]),
    "keys that are no symbols": {"first": LONG[:300], "second": LONG[300:]},
    "another zone": each(lambda frame: frame.tz_convert("America/New_York")),
    "naive": each(lambda frame: frame.tz_convert("Asia/Dubai").tz_localize(None)),
    "index with an odd name": each(lambda frame: frame.rename_axis("when")),
    "index named Date": each(lambda frame: frame.rename_axis("Date")),
    "dates beside the index": each(lambda frame: frame.assign(date=frame.index.date)),
    "unparsed index": each(lambda frame: frame.set_axis(frame.index.astype(str))),
    "mixed cells": each(lambda frame: frame.assign(note=[1, "x"] * 150)),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_frame_of_any_shape_gives_its_rows(shape, tmp_path):
    symbols, files = Symbols(), Frames(tmp_path).files(SHAPES[shape], "data")
    ticks = np.concatenate([batch.ticks for batch in read_files(files, InputOptions(timezone="Asia/Dubai"), symbols)])
    found = sorted((symbols.names[tick["symbol"]], tick["ts"], tick["price"]) for tick in ticks)
    assert found == sorted((row.symbol, row.ts.value, row.close) for row in LONG.itertuples())
    assert all(file.resolve().is_relative_to(tmp_path) for file in files)


def test_frames_in_a_running_loop_give_the_tables_of_the_command(tmp_path):
    LONG.to_parquet(tmp_path / "bars.parquet")
    command("replay", tmp_path / "bars.parquet", "--models", "historical", "--workers", 1, "--out", tmp_path / "out")

    async def cell():
        return tailwatch.replay(BY_SYMBOL, **QUICK, out=tmp_path / "kept")

    result = copy.copy(asyncio.run(cell()))
    assert set(result.tables) == {file.stem for file in (tmp_path / "out").glob("*.parquet")}
    for name in result.tables:
        found, wanted = getattr(result, name), pd.read_parquet(tmp_path / "out" / f"{name}.parquet")
        pd.testing.assert_frame_equal(found, wanted, check_exact=True)
    assert result.risk["var"].notna().any()
    assert result.summary["accepted"] == 600
    assert (tmp_path / "kept/report.html").exists()


def test_a_bad_row_is_counted_and_named_by_its_frame(caplog):
    frame = candles(1)[:20].astype(object)
    frame.iloc[4, 0] = "oops"
    assert sum(tailwatch.replay({"A": frame}, **QUICK).summary["rejected"].values()) == 1
    assert "such as: data['A'], row 5: " in caplog.text


def test_a_script_needs_no_main_guard(tmp_path):
    LONG.to_parquet(tmp_path / "bars.parquet")
    (tmp_path / "script.py").write_text(f"""
import tailwatch
print("started")
file = {str(tmp_path / "bars.parquet")!r}
result = tailwatch.replay(file, models="gjr_t", first_fit=250, threshold_after=50, workers=1)
print({{fit["outcome"] for fit in result.summary["fits"]}})
""")
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert done.stdout == "started\n{'ok'}\n", done.stderr


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (LONG, {"calender": "XNYS"}, "^calender: no such setting: did you mean calendar"),
        (LONG, {"window": 3}, "^window: "),
        (candles(1), {}, "^data: names no symbol: pass `symbol`"),
        (each(lambda frame: frame.tz_localize(None)), {}, r"^data\['A'\].*`timezone`"),
        ([LONG, LONG.drop(columns="ts")], {}, r"^data\[1\]: has no time"),
        (BY_SYMBOL, {"symbol": "C"}, "keep one"),
        (LONG["close"], {}, "is a Series"),
        (LONG.to_numpy(), {}, "of type ndarray"),
        (LONG[:0], {}, "is empty"),
        ([], {}, "no data"),
        ("absent.csv", {}, "no such file"),
    ],
)
def test_errors_speak_of_the_call(data, settings, message):
    with pytest.raises(tailwatch.InputError, match=message):
        tailwatch.replay(data, **QUICK, **settings)


def test_keywords_take_python_values():
    given = {"bar": dt.timedelta(minutes=1), "timezone": ZoneInfo("Asia/Dubai"), "spread_models": [], "hours": None}
    settings = settings_from_keywords(None, given | {"input": {"lot_size": 100}, "format": "taq"})
    assert (float(settings.bar.removesuffix("ms")), settings.spread_models) == (60_000, ())
    assert (settings.input.timezone, settings.input.lot_size, settings.input.format) == ("Asia/Dubai", 100, "taq")


def test_an_interrupt_stops_the_work_before_it_is_raised():
    stopped = []
    signal.signal(signal.SIGINT, signal.default_int_handler)  # An earlier test's event loop may have left its own.

    async def work():
        try:
            await asyncio.sleep(0.1)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            await asyncio.sleep(60)
        except asyncio.CancelledError:
            stopped.append(True)
            raise

    with pytest.raises(KeyboardInterrupt):
        _complete(work())
    assert stopped
