from collections import Counter
from unittest.mock import Mock

import exchange_calendars

from operators.features.covariates import Outside
from operators.market.calendar import DAY
from stream.live.health import InputHealth
from stream.live.rejections import Rejections
from stream.outputs.vitals import Vitals
from stream.settings.resolve import Plan
from stream.settings.schema import Settings
from tests.markets import MINUTE, MONDAY


def watched(calendar, outside=None):
    services = Mock(plan=Plan(Settings(calendar=calendar)), rejections=Rejections(), outside=outside or Outside())
    services.directory.used = set()
    services.publisher.vitals = Vitals(60, phase="live")
    return InputHealth(services), services.publisher.vitals


def test_a_covariate_that_has_stopped_is_a_notice():
    (outside := Outside()).add("vix", MONDAY, 20.0)
    health, vitals = watched("24/7", outside)
    for days, told in ((4, 0), (6, 1)):
        health.review([], Counter(), MONDAY + days * DAY)
        assert ["vix has had no value since" in notice for notice in vitals.notices] == [True] * told


def test_a_calendar_that_is_running_out_is_a_notice_a_month_ahead_and_no_problem():
    end = exchange_calendars.get_calendar("XSES", start="2024-01-02", end="2024-02-01").bound_max()
    health, vitals = watched("XSES")
    for days, told in ((-40, 0), (-20, 1), (20, 1)):
        health.review([], Counter(), end.value + days * DAY)
        assert [f"up to {end.date()}" in notice for notice in vitals.health()["notices"]] == [True] * told
        assert not any("holidays" in problem for problem in vitals.problems.values())


def test_ticks_on_a_day_with_no_session_are_a_notice_until_the_next():
    health, vitals = watched("24/5")
    for hours, outside, told in ((-3, 0, False), (-2, 3, False), (-1, 500, True), (1, 900, False)):
        health.review([], Counter(accepted=1, outside_hours=outside), MONDAY + hours * 60 * MINUTE)
        assert any("Sunday" in notice and "--hours 17:00-17:00" in notice for notice in vitals.notices) == told
