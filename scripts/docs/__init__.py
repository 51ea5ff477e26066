"""The parts of the manual that are written from the code. `python -m scripts.docs` brings them up to date."""

from pathlib import Path

from scripts.docs import api, columns, messages

FOLDER = Path(__file__).parents[2] / "docs"
START, END = "<!-- Written by `python -m scripts.docs`: edit the code, not this. -->", "<!-- End of what it writes. -->"
PARTS = {"api.md": api.reference, "messages.md": messages.tables, "replay.md": columns.tables}


def pages() -> dict[Path, str]:
    """Each page as it should be. What stands outside the marks is kept."""
    found = {}
    for name, part in PARTS.items():
        before, rest = (FOLDER / name).read_text("utf-8").split(START)
        found[FOLDER / name] = "\n\n".join([before + START, *part(), END + rest.split(END)[1]])
    return found
