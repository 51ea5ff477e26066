import orjson
import pytest

from operators.basket.tracker import Basket
from operators.market.ticks import NEVER
from operators.refits import FitReport, Refits
from stream.messages.spillover import spillover_message
from stream.results.columns import SPILLOVER as SCHEMA
from stream.results.spillover import spillover_table
from tests.baskets import MEMBERS, advance, bars_of, config, intervals, volatilities


@pytest.fixture(scope="module")
def everything():
    values, basket = volatilities(160), Basket(config(model="vmem_full"))
    values[-1, 2] = 0.0
    for bar in bars_of(values):
        basket.add(bar)
    return advance(basket, Refits(), NEVER)


@pytest.fixture(scope="module")
def events(everything):
    return intervals(everything)


def test_a_message_is_plain_json(events):
    event = events[-1]
    message = spillover_message(event)
    assert orjson.loads(orjson.dumps(message)) == message
    found = [message[name] for name in ("v", "kind", "id", "symbol", "start", "end")]
    assert found == [1, "spillover", f"spillover|abc|{event.start}", "abc", event.start, event.end]
    assert [member["missing"] for member in message["members"]] == [None, None, "no_move"]
    assert (message["status"], message["next"]["status"]) == ("ready", "degraded")
    for member in message["members"]:
        sent = [abs(link["weight"]) for link in message["links"] if link["source"] == member["symbol"]]
        assert member["sending"] == pytest.approx(sum(sent))


def test_responses_are_the_fits_own_a(everything, events):
    fit = next(event for event in reversed(everything) if isinstance(event, FitReport)).diagnostics
    message, rows = spillover_message(events[-1]), spillover_table(events[-1:]).to_pylist()
    assert len(message["links"]) == 6
    for link in message["links"]:
        a, b = (fit.coefficients[f"{matrix}[{link['source']} -> {link['target']}]"] for matrix in "AB")
        assert (link["response"], link["weight"]) == (a, a + b)
    for row in rows:
        for role, end in (("sending", "source"), ("receiving", "target")):
            own = [abs(link["response"]) for link in message["links"] if link[end] == row["symbol"]]
            assert row[f"{role}_response"] == pytest.approx(sum(own))


def test_warming_has_no_numbers(events):
    message = spillover_message(events[0])
    assert (message["status"], message["links"]) == ("warming", [])
    assert message["next"]["mu"] == dict.fromkeys(MEMBERS)
    assert {member["mu"] for member in message["members"]} == {None}


def test_the_table_has_a_row_for_each_member_and_interval(events):
    table = spillover_table(events)
    assert table["symbol"].to_pylist() == list(MEMBERS) * 160
    assert table["start"][-1].value == events[-1].start
    assert table["mu"].to_pylist()[-3:] == events[-1].forecast.mu.tolist()
    assert table["mu"].null_count == 3 * 121
    assert spillover_table([]).schema == SCHEMA
