from collections import Counter
from unittest.mock import Mock

import exchange_calendars

from operators.market.calendar import DAY
from stream.live.health import InputHealth
from stream.live.rejections import Rejections
from stream.outputs.vitals import Vitals
from stream.settings.resolve import Plan
from stream.settings.schema import Settings


def test_a_calendar_that_is_running_out_is_a_notice_a_month_ahead_and_no_problem():
    end = exchange_calendars.get_calendar("XSES", start="2024-01-02", end="2024-02-01").bound_max()
    services = Mock(plan=Plan(Settings(calendar="XSES")), rejections=Rejections())
    services.directory.used = set()
    vitals = services.publisher.vitals = Vitals(60)
    health = InputHealth(services)
    for days, told in ((-40, 0), (-20, 1), (20, 1)):
        health.review([], Counter(), end.value + days * DAY)
        assert [f"up to {end.date()}" in notice for notice in vitals.health()["notices"]] == [True] * told
        assert not vitals.problems
