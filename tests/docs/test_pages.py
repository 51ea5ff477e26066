"""The manual keeps up with the code."""

import re
from collections import Counter
from typing import get_args

from scripts.docs import FOLDER, messages, pages
from stream.messages.schema import Message

FILES = [*FOLDER.rglob("*.md"), *FOLDER.parent.glob("*.md")]


def test_the_generated_parts_are_current():
    stale = [file.name for file, text in pages().items() if file.read_text("utf-8") != text]
    assert not stale, "run `python -m scripts.docs`"


def test_every_kind_of_message_has_a_table():
    assert set(get_args(Message)) < set(messages.kinds().values())


def test_every_link_leads_to_a_file():
    links = [
        (file, to) for file in FILES for to in re.findall(r"\]\(([\w./-]+)(?:#[\w-]*)?\)", file.read_text("utf-8"))
    ]
    assert links
    assert [(file.name, to) for file, to in links if not (file.parent / to).exists()] == []


def anchors(file):
    """As GitHub names them: a heading that repeats is numbered from its second use."""
    text, seen = re.sub(r"^```.*?^```", "", file.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE), Counter()
    for heading in re.findall(r"^#+ (.*)", text, re.MULTILINE):
        name = re.sub(r"[^\w -]", "", heading.lower(), flags=re.ASCII).replace(" ", "-")
        yield f"{name}-{seen[name]}" if seen[name] else name
        seen[name] += 1


def test_every_anchor_leads_to_a_heading():
    links = [
        (file, to, anchor)
        for file in FILES
        for to, anchor in re.findall(r"\]\(([\w./-]*)#([^)]*)\)", file.read_text("utf-8"))
    ]
    assert links
    lost = [(file.name, to, name) for file, to, name in links if name not in anchors(file.parent / (to or file.name))]
    assert lost == []
