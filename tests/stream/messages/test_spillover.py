import orjson
import pytest

from stream.messages.spillover import spillover_message
from stream.results.columns import SPILLOVER as SCHEMA
from stream.results.spillover import spillover_table
from tests.baskets import MEMBERS, bars_of, replay, volatilities


@pytest.fixture(scope="module")
def events():
    values = volatilities(160)
    values[-1, 2] = 0.0
    return replay(bars_of(values), model="vmem_full")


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
