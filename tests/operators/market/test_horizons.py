import numpy as np
import pytest

from operators.market.calendar import Calendar
from operators.market.horizons import Horizon, never_closes, night_after, reach, usual_slots
from tests.markets import BAR, MINUTE

NEW_YORK, ALWAYS = Calendar("XNYS", timezone="America/New_York"), Calendar(weekdays=tuple(range(7)))
LUNCH = Calendar(hours="09:00-11:32,12:30-15:01")
ON_THE_CLOCK = Calendar(hours="09:02-11:32,12:33-15:01", on_the_clock=True)


def at(time):
    return int(np.datetime64(time, "ns").astype(np.int64))


@pytest.mark.parametrize(
    ("calendar", "day"),
    [
        (NEW_YORK, "2024-11-29"),
        (NEW_YORK, "2024-03-08"),
        (LUNCH, "2024-03-04"),
        (ON_THE_CLOCK, "2024-03-04"),
        (ALWAYS, "2024-03-09"),
    ],
)
def test_a_horizon_ends_where_stepping_bar_by_bar_does(calendar, day):
    bars = [calendar.interval(at(day), BAR)]
    while len(bars) < bars[0].slots:
        bars.append(calendar.interval(bars[-1].end, BAR))
    for slot, bar in enumerate(bars):
        for count in (1, 6, 40, 500, None):
            spanned = bars[slot:][:count]
            assert reach(calendar, bar, BAR, Horizon("some", count)) == (len(spanned), bar.start, spanned[-1].end)


def test_a_night_runs_over_holidays_and_weekends():
    def night(calendar, day):
        found = night_after(calendar, at(day) // (1440 * MINUTE))
        return found and (found.start, found.end, found.days)

    assert night(NEW_YORK, "2024-11-26") == (at("2024-11-26T21:00"), at("2024-11-27T14:30"), 1)
    assert night(NEW_YORK, "2024-11-27") == (at("2024-11-27T21:00"), at("2024-11-29T14:30"), 2)
    assert night(NEW_YORK, "2024-11-29") == (at("2024-11-29T18:00"), at("2024-12-02T14:30"), 3)
    assert night(Calendar(), "2024-03-07") is None
    assert night(Calendar(), "2024-03-08") == (at("2024-03-09"), at("2024-03-11"), 3)
    assert [never_closes(each) for each in (ALWAYS, Calendar(), NEW_YORK, LUNCH)] == [True, False, False, False]


def test_a_half_day_is_not_taken_for_the_usual_one():
    half = NEW_YORK.interval(at("2024-11-29"), BAR)
    assert (half.slots, usual_slots(NEW_YORK, half, BAR)) == (42, 78)
