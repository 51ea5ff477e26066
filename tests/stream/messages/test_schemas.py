import re
from pathlib import Path
from types import NoneType, UnionType
from typing import Literal, Union, get_args, get_origin, get_type_hints, is_typeddict

import orjson
import pytest

from operators.events import StatusChange, WideSpread
from operators.refits import FitReport
from stream.live.dead_letters import dead_letter
from stream.messages.render import bundle
from stream.messages.schema import Message
from tests.outputs import START, bars, night, rally, spillover, spreads
from tests.singles import as_sent, messages

GUIDE = (Path(__file__).parents[3] / "docs" / "messages.md").read_text(encoding="utf-8")
EVENTS = [
    *bars("A", [0.009]),
    *rally("A"),
    night("A", 0.1),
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


@pytest.mark.parametrize("event", EVENTS, ids=lambda event: type(event).__name__)
def test_every_field_has_its_declared_type(event):
    """mypy checks a form's keys, but cannot see into its columns."""
    for message, body in zip(messages(event), bundle(as_sent(event)).bodies, strict=True):
        (declared,) = [
            kind for kind in get_args(Message) if get_args(kind.__annotations__["kind"]) == (message["kind"],)
        ]
        check(message, declared)
        assert orjson.dumps(message) == body


def check(value, declared):
    origin, parts = get_origin(declared), get_args(declared)
    if is_typeddict(declared):
        assert declared.__required_keys__ <= value.keys() <= declared.__annotations__.keys()
        for name, item in value.items():
            check(item, get_type_hints(declared)[name])
    elif origin in (Union, UnionType):
        check(value, NoneType if value is None and NoneType in parts else parts[0])
    elif origin in (list, tuple, dict):
        for item in value.values() if origin is dict else value:
            check(item, parts[origin is dict])
    elif origin is Literal:
        assert value in parts
    else:
        assert type(value) is declared or (declared, type(value)) == (float, int)
