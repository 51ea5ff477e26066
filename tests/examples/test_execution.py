import subprocess
import sys
import time
from types import SimpleNamespace

import orjson
import pytest
import zmq

from examples import execution
from examples.execution import Guard, moments_to_trade
from stream.messages.spread import spread_bundle
from tests.spreads import Feed, day_samples

SECOND, NOW = 10**9, 1_800_000_000


@pytest.fixture(scope="module")
def spread():
    """Makes a message that says `trade`, from a real one. Its times are in seconds."""
    feed = Feed(models=("desk",), tick_size=0.01).day(day_samples(0, [1] * 60))
    base = next(m for block in feed.blocks for m in spread_bundle(block).messages() if m["status"] == "ready")

    def spread(slot=0, at=NOW, quoted=1, **changes):
        times = {"time": at * SECOND, "quote_time": (at - quoted) * SECOND, "age": 0.3}
        fields = {"slot": slot, "remaining": 11 - slot % 12, "ask": slot, "action": "trade", "run": "a"}
        return base | times | fields | changes

    return spread


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(time=lambda: NOW, monotonic=lambda: 0)
    monkeypatch.setattr(execution, "time", clock)
    return clock


def beat(at=NOW, **changes):
    return {"kind": "heartbeat", "run": "a", "time": at * SECOND, "ready": True, "problems": []} | changes


@pytest.mark.parametrize(
    ("changes", "limits", "doubt"),
    [
        ({}, {}, ""),
        ({"status": "degraded"}, {}, ""),
        ({"age": None}, {}, ""),
        ({"at": NOW + 3600, "age": -3600}, {}, ""),
        ({"at": NOW - 900}, {"feed_delay": 900}, ""),
        ({"quoted": 50}, {"max_quote_age": 60}, ""),
        ({"status": "warming"}, {}, "is warming"),
        ({"status": "stale", "restated": True}, {}, "is stale"),
        ({"status": "degraded", "action": None}, {}, "is degraded"),
        ({"replayed": True}, {}, "is replayed"),
        ({"cached": True}, {}, "is cached"),
        ({"age": 6}, {}, "forecast is over 5 s old"),
        ({"at": NOW - 6}, {}, "forecast is over 5 s old"),
        ({"at": NOW - 906, "age": None}, {"feed_delay": 900}, "forecast is over 5 s old"),
        ({"quoted": 7, "age": 4}, {}, "quote is over 10 s old"),
        ({"quoted": 7, "at": NOW - 4}, {}, "quote is over 10 s old"),
        ({"quoted": 11, "at": NOW + 3600, "age": -3600}, {}, "quote is over 10 s old"),
    ],
)
def test_it_holds_on_what_is_old_and_says_why_once(spread, clock, capsys, changes, limits, doubt):
    trusted = list(Guard(**limits).trusted([beat(), spread(**changes), spread(**changes)]))
    said = capsys.readouterr().err.splitlines()
    assert (len(trusted), [doubt in line for line in said]) == ((0, [True]) if doubt else (2, []))


@pytest.mark.parametrize(
    ("own", "doubt"),
    [
        ([], "no heartbeat"),
        ([beat(NOW - 6)], "heartbeat is over 5 s old"),
        ([beat(), beat(ready=False)], "not ready"),
        ([beat(problems=["quotes is silent"])], "quotes is silent"),
    ],
)
def test_each_instance_answers_for_its_own_forecasts(spread, clock, capsys, own, doubt):
    messages = [*own, beat(run="b"), spread(1), spread(2, run="b"), beat(), spread(3)]
    assert [message["slot"] for message in Guard().trusted(messages)] == [2, 3]
    assert doubt in capsys.readouterr().err


def test_a_heartbeat_from_a_fast_clock_grows_old_all_the_same(spread, clock):
    def messages():
        yield from (beat(NOW + 60), spread(1))
        clock.monotonic = lambda: 6
        yield spread(2)

    assert [message["slot"] for message in Guard().trusted(messages())] == [1]


def test_it_trades_once_a_round_whoever_sends_it(spread):
    def sample(slot, day=0, **changes):
        return spread(slot, NOW + 86_400 * day + 5 * slot, **changes)

    first = [sample(5, action="wait"), sample(6), sample(7), sample(12)]
    taken_over = [sample(slot, run="b") for slot in (5, 6, 11, 12, 13, 23, 24)]
    moments = moments_to_trade([*first, *taken_over, sample(14), sample(0, day=1), sample(1, day=1)])
    assert [(each["slot"], each["run"]) for each in moments] == [(6, "a"), (12, "a"), (24, "b"), (0, "a")]


def test_the_command_follows_a_symbol_from_one_instance_to_another(spread):
    # Stamps run ahead of the clock, as the demo's do, so no pause here can make them old.
    start = int(time.time()) + 3600
    with zmq.Context() as context, context.socket(zmq.XPUB) as one, context.socket(zmq.XPUB) as other:
        command = [sys.executable, execution.__file__, "A|B", "--slices", "2", "--max-heartbeat-age", "600"]
        for socket in (one, other):
            socket.linger, socket.rcvtimeo = 0, 60_000
            command += ["--address", f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                for socket, run, slots, price in ((one, "a", [6], 6), (other, "b", [6, 7, 12], 12)):
                    assert {socket.recv(), socket.recv()} == {b"\x01spread|A%7CB|", b"\x01heartbeat|"}
                    socket.send_multipart([b"heartbeat||", orjson.dumps(beat(start, run=run))])
                    for slot in slots:
                        socket.send_multipart([b"spread|A%7CB|", orjson.dumps(spread(slot, start + slot, run=run))])
                    assert zmq.select([process.stdout], [], [], 60)[0]
                    assert process.stdout.readline() == f"buy 100 XYZ at {price}, across 1 ticks\n"
                assert process.wait(60) == 0
            finally:
                process.kill()
