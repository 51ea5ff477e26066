"""Bars as brokers, libraries and spreadsheets save them."""

import bz2

import pandas as pd
import pytest

from stream.base.errors import InputError
from stream.inputs import InputOptions, read_table
from tests.stream.inputs.samples import T0, read
from tests.stream.saved import OHLC, assert_same_bars, clock, replay, walk

BARS = walk(clock("2025-06-16", 2))
BARE, UTC = BARS.drop(columns="symbol"), BARS.ts.dt.tz_convert("UTC")
MILLIS = UTC.dt.as_unit("ms").astype("int64")
NAIVE = BARS.assign(ts=BARS.ts.dt.tz_localize(None))
ENDS = UTC + pd.Timedelta("5min")


def headless(table, **options):
    return table.to_csv(index=False, header=False, **options)


NINJA = headless(BARE.assign(ts=ENDS.dt.strftime("%Y%m%d %H%M%S")), sep=";")
KLINES = headless(BARE.assign(ts=MILLIS * 1000, **dict.fromkeys("abcdef", 0)))
EXPORTS = {
    "a.csv.bz2": (bz2.compress(BARS.to_csv(index=False).encode(), 4), {}),
    "b.csv": (BARS.assign(ts=UTC.dt.tz_localize(None)).rename(columns={"ts": "timestamp_utc"}).to_csv(), {}),
    "c.csv": (NAIVE.rename(columns={"ts": "Time (ET)"}).to_csv(index=False), {}),
    "d.csv": (BARS.assign(ts=ENDS).rename(columns={"ts": "close_time"}).to_csv(index=False), {}),
    "e.csv": (BARS.assign(close="$" + BARS.close.astype(str)).to_csv(index=False), {}),
    "ZED.Last.txt": (NINJA, {}),
    "ZED.last.txt": (NINJA, {"columns": "ts,open,high,low,close,volume"}),
    "f.txt": (NINJA, {"format": "ninjatrader", "symbol": "ZED"}),
    "ZED-5m-2025-06.csv": (KLINES, {}),
    "g.csv": (KLINES, {"format": "binance", "symbol": "ZED"}),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_each_export_gives_the_same_bars(name, save):
    content, flags = EXPORTS[name]
    found = replay(save(content, name), hours="09:30-16:00", timezone="America/New_York", **flags)
    assert_same_bars(found.bars, BARS)
    assert (set(found.bars.symbol), found.warnings) == ({"ZED"}, "")


def test_a_workbook_with_notes_and_a_sheet_for_each_symbol(tmp_path):
    with pd.ExcelWriter(file := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Simulated bars"]}).to_excel(book, sheet_name="Notes", index=False)
        for name in "AB":
            NAIVE.drop(columns="symbol").to_excel(book, sheet_name=name, index=False, startrow=2, startcol=1)
    bars = replay(file, calendar="XNYS", timezone="America/New_York", symbol="{name}").bars
    for name in "AB":
        assert_same_bars(bars[bars.symbol == name], BARS)


@pytest.mark.parametrize("layout", ["by field", "by ticker", "parquet", "joined"])
def test_a_set_of_columns_for_each_ticker(layout, tmp_path):
    own = {"ZED": BARS, "BRK-B": walk(BARS.ts, seed=2)[3:]}
    parts = {name: bars.set_index("ts")[[*OHLC, "volume"]].rename(columns=str.title) for name, bars in own.items()}
    wide, file = (
        pd.concat(parts, axis=1, names=["Ticker", "Price"], sort=True).rename_axis("Datetime"),
        tmp_path / "wide",
    )
    wide = wide if layout == "by ticker" else wide.swaplevel(axis=1).sort_index(axis=1)
    wide = wide.set_axis(wide.columns.map("_".join), axis=1) if layout == "joined" else wide
    (wide.to_parquet if layout == "parquet" else wide.to_csv)(file)
    found = replay(file, calendar="XNYS")
    assert found.counts == {"accepted": 2 * len(BARS) - 3}
    for name, bars in own.items():
        assert_same_bars(found.bars[found.bars.symbol == name], bars)


def test_quotes_from_interactive_brokers(save):
    (tick,) = read(save(f"time,priceBid,priceAsk,sizeBid,sizeAsk\n{T0},5,6,1,2\n"), symbol="A").ticks
    assert tick == ("A", "quote", T0, {"bid": 5, "ask": 6, "bid_size": 1, "ask_size": 2})


@pytest.mark.parametrize("write", ["{:.5E}".format, "{:.2E}".format, lambda ms: round(ms, -7)])
def test_epochs_that_a_spreadsheet_has_rounded_are_refused(write, save):
    with pytest.raises(InputError, match="have been rounded"):
        read(save(BARS.assign(ts=MILLIS.map(write)).to_csv(index=False)))


def test_epochs_that_are_exact_in_few_digits_are_read(save):
    ticks = read(save(BARS.assign(ts=(MILLIS * 1e6).map(repr)).to_csv(index=False))).ticks
    assert [tick[2] for tick in ticks] == (MILLIS * 10**6).tolist()


def test_a_table_keeps_its_codes_as_names(save):
    table = read_table(save("date,code,stock\n2024-01-02,00700,1.5\n2024-01-02,9988,2\n"), InputOptions())
    assert (table["code"].to_pylist(), table["stock"].to_pylist()) == (["00700", "9988"], [1.5, 2])
