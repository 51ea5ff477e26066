import re
from pathlib import Path

import orjson
import pytest

from operators.events import StatusChange, WideSpread
from operators.refits import FitReport
from stream.live.dead_letters import dead_letter
from stream.messages.render import messages
from tests.outputs import START, bars, spillover, spreads

GUIDE = (Path(__file__).parents[3] / "docs" / "messages.md").read_text(encoding="utf-8")
EVENTS = [
    *bars("A", [0.009]),
    spreads("A", [2]),
    spillover("both", ["A", "B"]),
    WideSpread("A", START, 20, 2, 0.01),
    StatusChange("A", START, "ready", None),
    FitReport(("tail", "A", "desk"), START, START, "first", "error", "why", False, None),
]
MESSAGES = [message for event in EVENTS for message in messages(event)]
MESSAGES.append(orjson.loads(dead_letter("malformed", "why", "trades", 0, 0, b"{")))


def named_in(title):
    (section,) = [part for part in re.split(r"^#+ ", GUIDE, flags=re.MULTILINE) if title in part.partition("\n")[0]]
    return set(re.findall(r"`(\w+)`", section))


@pytest.mark.parametrize("message", MESSAGES, ids=lambda message: message["kind"])
def test_the_guide_names_every_field(message):
    assert set(message) <= named_in("Every message") | named_in(f"`{message['kind']}`")
