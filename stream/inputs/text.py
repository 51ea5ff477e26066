"""Text, however it was saved."""

from pathlib import Path


def read_text(path: Path | str) -> str:
    return Path(path).read_text("utf-8-sig")
