import numpy as np
import orjson
import pytest

from operators.events import WideSpread
from operators.market.intervals import CROSSED, NO_QUOTE, OLD_QUOTE, ONE_SIDED, VALID
from stream.messages.spread import spread_bundle, wide_spread_message
from stream.results.columns import SPREAD as SCHEMA
from stream.results.spread import spread_table
from tests.spreads import Feed, day_samples, simulated

GAPS = {600: NO_QUOTE, 601: ONE_SIDED, 700: CROSSED, 701: OLD_QUOTE}


@pytest.fixture(scope="module")
def blocks():
    ticks, states = simulated().counts + 1, np.full(1200, VALID)
    states[list(GAPS)] = list(GAPS.values())
    feed = Feed(tick_size=0.01).day(day_samples(0, ticks[:600], states[:600]))
    return feed.day(day_samples(1, ticks[600:1200], states[600:])).blocks


@pytest.fixture(scope="module")
def messages(blocks):
    return [orjson.loads(body) for block in blocks for body in spread_bundle(block).bodies]


def test_every_sample_has_a_message_of_the_same_shape(messages):
    assert len({message["id"] for message in messages}) == 1200
    assert len({tuple(message) for message in messages}) == 1
    time = messages[0]["time"]
    assert [messages[0][name] for name in ("v", "kind", "id", "symbol")] == [1, "spread", f"spread|XYZ|{time}", "XYZ"]


def test_a_ready_message(messages):
    now, following = messages[800:802]
    assert (now["model"], now["status"], now["reason"], now["remaining"]) == ("desk", "ready", None, 3)
    assert now["actual_price"] == pytest.approx(now["ask"] - now["bid"])
    assert now["ahead_price"] == pytest.approx([0.01 * ticks for ticks in now["ahead"]])
    assert len(now["ahead"]) == 12
    assert now["ahead"][0] == following["forecast"] == pytest.approx(now["lambda"] + 1)
    assert now["upper"] > now["ahead"][0]
    assert now["models"]["random_walk"]["lambda"] == now["actual"] - 1
    for each in messages[702:]:
        cheapest = each["actual"] <= min(each["ahead"][: each["remaining"]], default=np.inf)
        assert each["action"] == ("trade" if cheapest else "wait")


def test_warming_gives_a_reason_and_no_numbers(messages):
    first = messages[0]
    assert (first["status"], first["reason"]) == ("warming", "needs 24 valid samples")
    assert [first[key] for key in ("forecast", "ahead", "upper", "lambda", "mu", "mse", "action")] == [None] * 7
    assert (messages[30]["status"], messages[30]["models"]["sharp"]["status"]) == ("ready", "warming")


def test_an_unusable_book_is_never_passed_off_as_fresh(messages):
    assert [messages[t]["status"] for t in GAPS] == ["stale", "degraded", "degraded", "stale"]
    assert messages[600]["quote_time"] is None
    for message in (messages[t] for t in GAPS):
        assert message["reason"] == message["models"]["sharp"]["reason"] is not None
        assert [message[key] for key in ("bid", "actual", "ahead", "upper", "lambda", "action")] == [None] * 6


def test_the_table_agrees_with_the_messages(blocks, messages):
    table = spread_table(blocks)
    assert table.schema == SCHEMA == spread_table([]).schema
    assert table.num_rows == 3 * (1200 - len(GAPS))
    by_time = {message["time"]: message for message in messages}
    for row in table.set_column(2, "time", table["time"].cast("int64")).to_pylist():
        message = by_time[row["time"]]
        said = message | message["models"].get(row["model"], {})
        for name in ("symbol", "forecast", "actual", "action", "slot", "bid", "ask", "tick_size"):
            assert row[name] == said[name]
        assert row["status"] == ("warming" if row["forecast"] is None else "ready")


def test_the_wide_spread_message():
    message = wide_spread_message(WideSpread("XYZ", 5, 12.0, 2.04, 0.01))
    assert (message["kind"], message["event"], message["id"]) == ("status", "wide_spread", "status|XYZ|wide_spread|5")
    assert message["reason"] == "the spread is 12 ticks, against a forecast of 2.0"
