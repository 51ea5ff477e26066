"""Databento's binary encoding, which its own package turns into text."""

import contextlib
import io
from collections.abc import Iterator
from typing import IO, Any

from stream.inputs.batch import Refusal
from stream.inputs.files.sources import Source

_OF_A_SESSION = (b"\x15", b"\x16", b"\x17")
"""The record types of errors, symbol mappings and system messages."""


def is_live(source: Source) -> bool:
    """Whether it was saved from a live session, whose records are of several kinds, and so fit no one table."""
    with source.open() as stream, _library() as dbn:
        return dbn.Metadata.decode(_metadata(stream)).schema is None or stream.read(2)[1:] in _OF_A_SESSION


def blocks(source: Source, size: int, encoding: str) -> Iterator[bytes]:
    """Whole lines of `csv` or `json`, from about `size` bytes at a time."""
    text = io.BytesIO()
    with source.open() as stream, _library() as dbn:
        data = _metadata(stream)
        style = {"pretty_px": False, "pretty_ts": False, "map_symbols": bool(dbn.Metadata.decode(data).mappings)}
        transcoder = dbn.Transcoder(text, dbn.Encoding(encoding), dbn.Compression("none"), **style)
        data += stream.read(size)
        while data:
            transcoder.write(data)
            transcoder.flush()
            yield text.getvalue()
            text.seek(0)
            text.truncate()
            data = stream.read(size)
    if transcoder.buffer():
        raise Refusal("malformed", "ends in the middle of a record")


def _metadata(stream: IO[bytes]) -> bytes:
    head = stream.read(8)
    return head + stream.read(min(int.from_bytes(head[4:], "little"), 2**30))


@contextlib.contextmanager
def _library() -> Iterator[Any]:
    try:
        import databento_dbn
    except ImportError:
        raise Refusal("malformed", "is a DBN file: pip install databento-dbn to read it") from None
    try:
        yield databento_dbn
    except (databento_dbn.DBNError, ValueError) as error:
        raise Refusal("malformed", f"cannot be read as DBN: {error}") from None
