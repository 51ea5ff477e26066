import numpy as np
import pandas as pd
import pytest

from tests.stream.fit.command import values
from tests.stream.saved import clock, walk

NEW_YORK = ("--calendar", "XNYS", "--timezone", "America/New_York")
LONG_DAYS = walk(clock("2025-02-10", 4, "08:00-18:00")).assign(ts=lambda bars: bars.ts.dt.tz_localize(None))
DAILY = walk(pd.bdate_range("2022-01-03", periods=300))


def fitted(table, folder, *flags, **options):
    table.to_csv(folder / "t.csv", index=False, **options)
    return values("historical", folder / "t.csv", "--no-backtest", *flags)


@pytest.mark.parametrize("flags", [(), ("--prices", "<CLOSE>")])
def test_bars_from_metatrader_are_held_to_the_calendar(flags, tmp_path):
    table = LONG_DAYS.drop(columns="symbol").assign(spread=2).rename(columns=lambda name: f"<{name.upper()}>")
    assert fitted(table, tmp_path, *NEW_YORK, *flags, sep="\t")["data"].startswith(f"{4 * 78} losses")


def test_so_is_any_intraday_table_and_no_loss_spans_its_nights(tmp_path):
    table = LONG_DAYS[["ts", "close"]].rename(columns={"close": "level"})
    assert fitted(table, tmp_path, *NEW_YORK, "--prices", "level")["data"].startswith(f"{4 * 77} losses")


def test_a_flag_that_a_daily_table_has_no_use_for_is_named(tmp_path):
    assert fitted(DAILY, tmp_path, "--bar", "1h")["notes"][0].startswith("--bar has no effect")


@pytest.mark.parametrize("name", ["adjClose", "5. adjusted close", "ZED.Adjusted", "close_adj"])
def test_an_adjusted_close_is_preferred(name, tmp_path):
    raw = DAILY.close * np.where(DAILY.index < 150, 3, 1)
    table = pd.DataFrame({"date": DAILY.ts, "close": raw, "unadjusted close": raw, name: DAILY.close})
    assert fitted(table, tmp_path)["forecast"] == fitted(DAILY, tmp_path)["forecast"]


@pytest.mark.parametrize("column", ["symbol", "code"])
def test_symbols_keep_their_leading_zeros(column, tmp_path):
    both = pd.concat([DAILY.assign(symbol="0005"), DAILY[:200].assign(symbol="5")]).rename(columns={"symbol": column})
    assert fitted(both, tmp_path, "--symbol", "0005")["data"].startswith("299 losses")
