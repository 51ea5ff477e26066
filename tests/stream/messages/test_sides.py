import math

import pytest

from stream.messages.schema import alert_name, is_alert
from tests.outputs import bars, both_sides, night, rally, risk
from tests.singles import messages


def one(event):
    (message,) = messages(event)
    return message


def test_a_short_position_is_priced_on_its_own_side():
    made = both_sides(risk("A")._replace(position=-10))
    found = one(made)
    short, half_hour = found["short"], found["horizons"]["30m"]
    assert math.isnan(found["var_amount"])
    assert (found["var_price"], short["var_price"]) == pytest.approx((100 * math.exp(-0.004), 100 * math.exp(0.008)))
    assert short["var_amount"] == pytest.approx(10 * (short["var_price"] - 100))
    assert half_hour["short"]["var_amount"] == pytest.approx(10 * (half_hour["short"]["var_price"] - 100))
    assert math.isnan(half_hour["var_amount"])
    assert math.isnan(found["horizons"]["overnight"]["var_price"])


def test_warnings_and_breaches_name_their_side_and_differ_in_id():
    shorts, longs = ([one(event) for event in list(events)[1:3]] for events in (rally("A"), bars("A", [0.01])))
    for short, long in zip(shorts, longs, strict=True):
        assert (short["side"], long["side"], short["kind"]) == ("short", "long", long["kind"])
        assert short["id"] != long["id"]
        assert short["loss"] == pytest.approx(0.01)
        assert short["price"] > short["var_price"] > short["reference"] == pytest.approx(100)


def test_a_night_is_an_alert_only_on_a_watched_side():
    calm, up, split = (one(each) for each in (night("A", 0.003), night("A", -0.01), night("A", 0.7, 2.0)))
    assert not is_alert(calm)
    assert not is_alert(one(night("A", -0.01)._replace(watched=("long",))))
    assert [alert_name(each) for each in (up, split)] == [("overnight_breach", "short"), ("likely_split", "long")]
