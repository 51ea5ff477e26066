"""The manual keeps up with the code."""

import re
from typing import get_args

from scripts.docs import FOLDER, messages, pages
from stream.messages.schema import Message


def test_the_generated_parts_are_current():
    stale = [file.name for file, text in pages().items() if file.read_text("utf-8") != text]
    assert not stale, "run `python -m scripts.docs`"


def test_every_kind_of_message_has_a_table():
    assert set(get_args(Message)) < set(messages.kinds().values())


def test_every_link_leads_to_a_file():
    files = [*FOLDER.rglob("*.md"), *FOLDER.parent.glob("*.md")]
    links = [
        (file, to) for file in files for to in re.findall(r"\]\(([\w./-]+)(?:#[\w-]*)?\)", file.read_text("utf-8"))
    ]
    assert links
    assert [(file.name, to) for file, to in links if not (file.parent / to).exists()] == []
