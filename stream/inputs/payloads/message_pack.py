"""Plain MessagePack. A map or an array begins with a byte that no JSON begins with."""

import functools
from types import ModuleType
from typing import Any

from stream.inputs.batch import Refusal
from stream.inputs.formats.options import InputOptions
from stream.inputs.payloads.schema import library

OPENERS = frozenset([*range(0x80, 0xA0), *range(0xDC, 0xE0)])
_OTHERS = bytes(set(range(256)) - OPENERS)
_AS_NANOSECONDS = 2


def unpack(value: bytes, options: InputOptions) -> Any:
    """The value as JSON's kinds of value, with timestamps in nanoseconds."""
    msgpack = _msgpack()
    try:
        found = msgpack.unpackb(value, timestamp=_AS_NANOSECONDS)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise Refusal("malformed", f"not JSON, nor MessagePack: {str(error) or type(error).__name__}") from None
    if len(value.translate(None, _OTHERS)) > options.max_depth:
        level = [found]
        for _ in range(options.max_depth):
            inner = (item for each in level for item in (each.values() if type(each) is dict else each))
            level = [item for item in inner if type(item) in (dict, list)]
        if level:
            raise Refusal("too_deep", f"the MessagePack is nested past max_depth, {options.max_depth}")
    return found


@functools.cache
def _msgpack() -> ModuleType:
    return library("msgpack", "MessagePack", "msgpack")
