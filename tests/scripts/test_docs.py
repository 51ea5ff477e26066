"""The manual keeps up with the code."""

from typing import get_args

from scripts.docs import messages, pages
from stream.messages.schema import Message


def test_the_generated_parts_are_current():
    stale = [file.name for file, text in pages().items() if file.read_text("utf-8") != text]
    assert not stale, "run `python -m scripts.docs`"


def test_every_kind_of_message_has_a_table():
    assert set(get_args(Message)) < set(messages.kinds().values())
