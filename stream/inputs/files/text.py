"""Text, however it was saved."""

import codecs
import re
from pathlib import Path

from stream.base.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def evident_encoding(head: bytes) -> str | None:
    """What a byte-order mark says, or the zero bytes of UTF-16 without one."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > len(head[:400]) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def read_text(path: Path | str, encoding: str | None = None) -> str:
    """A settings file. Bytes of an unnamed code page may stand in its comments, where a wrong guess does no harm."""
    try:
        data = Path(path).read_bytes()
        text = data.decode(evident_encoding(data) or encoding or "utf-8", "replace")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    lines = re.split(r"\r*\n|\r", text.lstrip("\ufeff").rstrip("\x1a"))
    for number, line in enumerate(lines, 1):
        before, damaged, _ = line.partition("\ufffd")
        if damaged and "#" not in re.sub(r""""[^"]*("|$)|'[^']*('|$)""", "", before):
            raise InputError(f"{path}, line {number}: is not UTF-8, and its code page is unknown: save it as UTF-8")
    return "\n".join(lines)
