"""Blocks of many symbols, through the publisher to every surface."""

import contextlib
import json

import numpy as np
import pytest

from operators.events import RiskBlock
from operators.market.ticks import SECOND
from stream.outputs import publisher as publishing
from stream.outputs.board import Board
from stream.outputs.freshness import Freshness, Supply
from stream.outputs.vitals import Vitals
from stream.outputs.zeromq import Fanout
from stream.settings.resolve import Plan
from stream.settings.schema import Settings
from tests.outputs import START, risk, spreads
from tests.singles import risk_block

NAMES = list("ABCDE")
RISKS = [risk(name, var) for name, var in zip(NAMES, (0.001, 0.002, 0.003, 0.004, 0.005), strict=True)]


def together(risks):
    columns = zip(*map(risk_block, risks), strict=True)
    joined = RiskBlock(*(np.concatenate(each) if isinstance(each[0], np.ndarray) else each[0] for each in columns))
    return joined._replace(symbols=[each.symbol for each in risks])


@pytest.fixture
def start():
    """Gives a publisher whose clock is `now`, and the list of what it archives."""
    with contextlib.ExitStack() as stack:

        def start(now=START):
            plan, sent = Plan(Settings(zmq_port=0)), []
            fanout = stack.enter_context(contextlib.closing(Fanout(plan.settings, "run")))
            publisher = publishing.Publisher(Board(plan), Vitals(30), Freshness(plan, lambda: now), fanout, "")
            publisher.archive = lambda symbol, body: sent.append(json.loads(body))
            return publisher, sent

        yield start


def test_a_block_says_of_each_symbol_what_it_would_alone(start, monkeypatch):
    monkeypatch.setattr(publishing, "PART", 3)
    stories = []
    for events in (map(risk_block, RISKS), [together(RISKS)]):
        (publisher, sent), supply = start(), Supply(own_doubts={("risk", "B"): "its ticks are lost"})
        for event in events:
            publisher.publish(event, supply)
        for doubts, own in (({}, "D"), ({"risk": "the feed has stalled"}, "D"), ({}, "A")):
            supply.doubts, supply.own_doubts = doubts, {("risk", own): "its ticks are lost"}
            publisher.review()
        stories.append({name: [message for message in sent if message["symbol"] == name] for name in NAMES})
        shown = [publisher.board.rows[name].latest["risk"] for name in NAMES]
        assert [(each["status"], each["var"]) for each in shown[:2]] == [("stale", 0.001), ("ready", 0.002)]
    assert stories[0] == stories[1]
    statuses = [message["status"] for message in stories[1]["B"] if message["kind"] == "risk"]
    assert statuses == ["stale", "ready", "stale", "ready"]


def test_only_the_late_samples_of_a_block_are_stale_and_each_symbol_keeps_its_order(start):
    block = spreads("A", [1, 2, 3])
    block.readings["symbol"], block.readings["time"] = [0, 1, 1], START + SECOND * np.array([10, 0, 10])
    twice = {name: getattr(block, name).repeat(2, axis=1) for name in ("waiting", "faults")}
    publisher, sent = start(START + 11 * SECOND)
    publisher.publish(block._replace(symbols=np.array(["A", "B"], object), **twice), Supply())
    publisher.flush()
    assert [(m["symbol"], m["actual"], m["age"], m["status"], m["action"]) for m in sent] == [
        ("B", 2, 11, "stale", None),
        ("A", 1, 1, "ready", "trade"),
        ("B", 3, 1, "ready", "trade"),
    ]
    assert publisher.board.rows["B"].latest["spread"]["actual"] == 3


def test_what_nobody_reads_is_not_rendered(start):
    publisher, _ = start()
    publisher.archive = None
    publisher.publish(together(RISKS), Supply())
    publisher.flush()
    assert "bodies" not in vars(publisher.board.rows["A"].entries["risk"].bundle)
