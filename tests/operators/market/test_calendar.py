import numpy as np
import pytest

from operators.market.calendar import Calendar, exchange_timezone, parse_hours
from tests.markets import BAR, MINUTE

NEW_YORK = Calendar("XNYS", timezone="America/New_York")


def at(text):
    return int(np.datetime64(text, "ns").astype(np.int64))


@pytest.mark.parametrize(
    "calendar", [NEW_YORK, Calendar(hours="09:30-16:00", timezone="America/New_York")], ids=["exchange", "hours"]
)
@pytest.mark.parametrize(
    ("friday_close", "monday_open"),
    [("2024-03-08T21:00", "2024-03-11T13:30"), ("2024-11-01T20:00", "2024-11-04T14:30")],
)
def test_both_daylight_saving_changes(calendar, friday_close, monday_open):
    last, first = calendar.interval(at(friday_close) - 1, BAR), calendar.interval(at(friday_close), BAR)
    assert (last.end, last.slot, first.start, first.slot, first.slots) == (at(friday_close), 77, at(monday_open), 0, 78)


def test_bars_are_anchored_at_the_open_and_the_last_may_be_short():
    hourly = NEW_YORK.interval(at("2024-03-11T19:45"), 60 * MINUTE)
    assert (hourly.start, hourly.end, hourly.slot) == (at("2024-03-11T19:30"), at("2024-03-11T20:00"), 6)


def test_a_half_day_and_a_holiday():
    assert NEW_YORK.interval(at("2024-07-03T14:00"), BAR).slots == 42
    assert NEW_YORK.interval(at("2024-07-03T17:00"), BAR).start == at("2024-07-05T13:30")


def test_the_user_overrides_the_calendar():
    overrides = (("2024-07-04", "10:00-11:00"), ("2024-07-05", "closed"))
    calendar = Calendar("XNYS", timezone="America/New_York", overrides=overrides)
    assert calendar.interval(at("2024-07-04T00:00"), BAR).start == at("2024-07-04T14:00")
    assert calendar.interval(at("2024-07-04T15:00"), BAR).start == at("2024-07-08T13:30")


def test_slots_run_on_after_lunch():
    afternoon = Calendar("XHKG", timezone=exchange_timezone("XHKG")).interval(at("2024-03-04T04:10"), BAR)
    assert (afternoon.start, afternoon.slot, afternoon.elapsed) == (at("2024-03-04T05:00"), 30, 150 * MINUTE)


def test_a_session_that_opens_the_evening_before_belongs_to_the_next_date():
    first = Calendar(hours="18:00-17:00").interval(at("2024-03-02T12:00"), BAR)
    assert (first.start, np.datetime64(first.day, "D")) == (at("2024-03-03T18:00"), np.datetime64("2024-03-04"))


def test_a_usual_week_ignores_holidays():
    assert NEW_YORK.bars_per_week(at("2023-12-20T00:00"), BAR) == 5 * 78


@pytest.mark.parametrize("hours", ["10-14", "10:00-25:00", "09:00-12:00,11:00-15:00", ""])
def test_bad_hours_are_named(hours):
    with pytest.raises(ValueError, match=repr(hours)):
        parse_hours(hours)


@pytest.mark.parametrize(
    ("code", "closed", "opens", "slots"),
    [
        ("XSHG", "2091-01-06T00:00", "2091-01-08T01:30", 48),
        ("XBOM", "2091-01-06T00:00", "2091-01-08T03:45", 75),
        ("XSAU", "2091-01-05T00:00", "2091-01-07T07:00", 60),
        ("AIXK", "2015-01-10T00:00", "2015-01-12T05:00", 72),
    ],
)
def test_the_usual_week_goes_on_beyond_the_holidays_on_record(code, closed, opens, slots):
    calendar = Calendar(code, timezone=exchange_timezone(code))
    first = calendar.interval(at(closed), BAR)
    assert (first.start, first.slots) == (at(opens), slots)
    assert f"The holidays of {code} are known only" in calendar.assumption(first.start, first.end)
    assert calendar.assumption(at("2024-01-01"), at("2024-12-31")) is None


def test_a_night_that_is_given_last_follows_its_day():
    calendar = Calendar(hours="09:00-15:00,21:00-02:30")
    saturday = calendar.interval(at("2024-03-09T02:00"), BAR)
    assert (saturday.start, np.datetime64(saturday.day, "D")) == (at("2024-03-09T02:00"), np.datetime64("2024-03-08"))
    assert calendar.interval(at("2024-03-09T02:30"), BAR).start == at("2024-03-11T09:00")


def test_bars_on_the_clock_begin_with_a_short_one():
    calendar, hour = Calendar(hours="09:15-15:30", timezone="Asia/Kolkata", on_the_clock=True), 60 * MINUTE
    first, second = calendar.interval(at("2024-03-04"), hour), calendar.interval(at("2024-03-04T04:30"), hour)
    assert (first.start, first.end, first.slots) == (at("2024-03-04T03:45"), at("2024-03-04T04:30"), 7)
    assert (second.end, second.slot, second.elapsed) == (at("2024-03-04T05:30"), 1, 45 * MINUTE)
