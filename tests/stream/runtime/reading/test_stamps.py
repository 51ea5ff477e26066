import pandas as pd
import pytest

from stream.base.errors import InputError
from stream.runtime.reading.files import Reading
from stream.settings.resolve import Plan
from stream.settings.schema import Settings
from tests.stream.saved import assert_same_bars, clock, replay, walk

SHANGHAI = {"hours": "09:00-11:30,13:30-15:00,21:00-01:00", "timezone": "Asia/Shanghai"}


@pytest.fixture
def saved(tmp_path):
    def saved(table):
        table.to_csv(tmp_path / "bars.csv", index=False)
        return tmp_path / "bars.csv"

    return saved


@pytest.mark.parametrize("step", ["1min", "5min"])
def test_stamps_that_look_like_ends_are_refused_until_that_is_settled(step, saved):
    bars = walk(clock("2025-02-10", 2, "09:30-12:00,13:00-16:00", "Asia/Hong_Kong", step))
    file = saved(bars.assign(ts=bars.ts + pd.Timedelta(step)))
    with pytest.raises(InputError, match=r"look like the ends.*--stamps end"):
        replay(file, calendar="XHKG")
    assert_same_bars(replay(file, calendar="XHKG", stamps="end", bar=step).bars, bars)


def test_a_bar_for_the_opening_auction_does_not_hide_end_stamps(saved):
    bars = walk(clock("2025-02-10", 2, "09:25-11:30,13:00-15:00", "Asia/Shanghai"))
    with pytest.raises(InputError, match="look like the ends"):
        replay(saved(bars.assign(ts=bars.ts + pd.Timedelta("5min"))), calendar="XSHG")


@pytest.mark.parametrize("seconds", [41, 120])
def test_a_last_row_in_mid_bar_is_part_of_its_bar(seconds, saved):
    bars = walk(clock("2025-02-10", 1))[:30]
    live = bars[-1:].assign(ts=bars.ts.iloc[-1] + pd.Timedelta(seconds=seconds), volume=0)
    assert_same_bars(replay(saved(pd.concat([bars, live])), calendar="XNYS").bars, bars)


@pytest.mark.parametrize(("first", "stamps"), [("09:00", None), ("09:30", None), ("10:00", "end")])
def test_hourly_bars_on_the_clock_keep_their_hours(first, stamps, saved):
    hours = pd.Series(clock("2025-02-10", 3, "09:00-16:00", step="1h"))
    bars = walk(hours.mask(hours.dt.hour == 9, hours + pd.Timedelta("30min")))
    file = saved(bars.assign(ts={"09:00": hours, "09:30": bars.ts, "10:00": hours + pd.Timedelta("1h")}[first]))
    found = replay(file, calendar="XNYS", bar="1h", stamps=stamps)
    assert_same_bars(found.bars, bars)
    assert (found.counts, "first bar is short" in found.warnings) == ({"accepted": 21}, True)
    with pytest.raises(InputError, match="--bar 3600s"):
        replay(file, calendar="XNYS", stamps=stamps)
    with pytest.raises(InputError, match='align = "clock"'):
        Reading([file], Plan(Settings(calendar="XNYS", bar="1h", input={"stamps": stamps}))).fit_bars(may_realign=False)


def by_trading_day():
    bars = walk(clock("2025-02-13", 4, "09:00-11:30,13:30-15:00,21:00-25:00", "Asia/Shanghai", "15min"))
    local = bars.ts.dt.tz_localize(None)
    evening, night = (local - pd.Timedelta("3h")).dt.normalize(), ~local.dt.hour.between(3, 20)
    dated = local.mask(night, evening + pd.offsets.BDay() + (local - local.dt.normalize()))
    return bars, bars.assign(ts=dated)


def test_nights_in_their_true_order_under_the_next_date_are_moved_back(saved):
    bars, dated = by_trading_day()
    found = replay(saved(dated), bar="15m", **SHANGHAI)
    assert_same_bars(found.bars, bars)
    assert "have been moved back" in found.warnings
    assert replay(saved(bars), bar="15m", **SHANGHAI).warnings == ""


def test_such_nights_sorted_by_their_stamps_draw_the_remedy(saved):
    bars, dated = by_trading_day()
    file = saved(dated.sort_values("ts"))
    assert "pass --dates trading" in replay(file, bar="15m", **SHANGHAI).warnings
    assert_same_bars(replay(file, bar="15m", dates="trading", **SHANGHAI).bars, bars)


@pytest.mark.parametrize("flag", [{"symbol": "X"}, {"columns": "a,b"}, {"exchanges": "N"}, {"time_of_day": "seconds"}])
def test_a_flag_with_nothing_to_act_on_is_named(flag, saved):
    (name,) = flag
    warnings = replay(saved(walk(clock("2025-02-10", 1))[:3]), **flag).warnings
    assert warnings.startswith(f"--{name.replace('_', '-').replace('exchanges', 'exchange')} has no effect")
