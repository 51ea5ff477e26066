"""Nothing that a release made public goes. Each release's list is a file here, which never changes."""

from pathlib import Path

import pytest

from tests.released.python_names import python_names
from tests.released.surface import PARTS


def released(part):
    texts = [path.read_text(encoding="utf-8") for path in Path(__file__).parent.glob("*.txt")]
    sections = [text.partition(f"[{part.__name__}]\n")[2].partition("\n\n")[0] for text in texts]
    assert any(sections)
    return {line for section in sections for line in section.splitlines()}


@pytest.mark.parametrize("part", PARTS, ids=lambda part: part.__name__)
def test_nothing_has_gone(part):
    assert sorted(released(part) - set(part())) == []


def test_new_arguments_are_optional():
    then, now = released(python_names), set(python_names())
    added = [line for line in now - then if line.endswith(")") and line.partition("(")[0] in then]
    assert [line for line in added if f"{line} is optional" not in now] == []
