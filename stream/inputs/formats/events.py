"""A record's bytes to the JSON objects inside it, within the limits."""

import json
import re
from collections.abc import Iterator
from itertools import accumulate, islice
from typing import Any

import orjson

from stream.inputs.batch import Refusal
from stream.inputs.formats.layout import Format
from stream.inputs.formats.logical import by_connect_schema, is_connect
from stream.inputs.formats.options import InputOptions

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
# Epoch seconds with more decimals than a float holds.
_FINE_TIME = re.compile(rb":\s?\d{10}\.\d{7}")
_KEPT_OF_LARGE = 4096
_MOST_SHAPES = 256


def events(value: bytes | None, options: InputOptions, format: Format | None = None) -> list[Any]:
    """What a JSON record holds: one object, an array of them, or envelopes around either."""
    if not value:
        raise Refusal("malformed", "the record is empty")
    check_size(value, options)
    if len(value) > options.max_record_events and value.count(b"[") + value.count(b"{") > 4 * options.max_record_events:
        raise Refusal("too_large", "the record holds more objects and arrays than four times max_record_events")
    found = parse_json(value, options.max_depth)
    if is_connect(found):
        payload = by_connect_schema(found["payload"], found["schema"])
        # A connector that passes JSON through writes it as one string.
        found = parse_json(payload.encode(errors="replace"), options.max_depth) if isinstance(payload, str) else payload
    return opened(found, options, format)


def check_size(value: bytes, options: InputOptions) -> None:
    """Refuse a record before it is decoded."""
    if len(value) > options.max_record_bytes:
        raise Refusal("too_large", f"{len(value)} bytes is past max_record_bytes, {options.max_record_bytes}")


def opened(found: Any, options: InputOptions, format: Format | None) -> list[Any]:
    """The events in a decoded record, of whatever encoding."""
    lone = found[0] if type(found) is list and len(found) == 1 else found
    if type(lone) is dict and (format is None or lone.keys().isdisjoint(format.unwrap)):
        return [lone]
    if format and (format.unwrap or format.rows):
        found = list(islice(_unwrapped(found, format, {}), options.max_record_events + 1))
    found = found if isinstance(found, list) else [found]
    if len(found) > options.max_record_events:
        raise Refusal("too_large", f"the record holds more events than max_record_events, {options.max_record_events}")
    if len(found) > _MOST_SHAPES and len({tuple(item) for item in found if isinstance(item, dict)}) > _MOST_SHAPES:
        raise Refusal("too_large", f"the record's objects have more than {_MOST_SHAPES} different sets of keys")
    return _in_sequence(found, format.sequence) if format and format.sequence else found


def parse_json(value: bytes, max_depth: int) -> Any:
    if value.count(b"[") + value.count(b"{") > max_depth and _is_deeper(value, max_depth):
        raise Refusal("too_deep", f"the JSON is nested past max_depth, {max_depth}")
    value = value.removeprefix(b"\xef\xbb\xbf")
    try:
        if not _FINE_TIME.search(value):
            try:
                return orjson.loads(value)
            except ValueError:
                # Python writes NaN and Infinity into JSON, and one of them should not cost the rest of an array.
                if b"NaN" not in value and b"Infinity" not in value:
                    raise
        return json.loads(value.decode(), parse_float=_exact)
    except (ValueError, RecursionError) as error:
        raise Refusal("malformed", f"not JSON: {error}") from None


def evidence(value: bytes | None, refusal: Refusal) -> bytes | None:
    """What to keep of a refused record: all of it, unless its size was the fault."""
    return value[:_KEPT_OF_LARGE] if value and refusal.reason == "too_large" else value


def as_json(event: Any) -> bytes:
    return json.dumps(event, separators=(",", ":"), default=str, skipkeys=True).encode()


def _exact(word: str) -> float | str:
    return word if re.fullmatch(r"\d{10}\.\d{7,}", word) else float(word)


def _is_deeper(value: bytes, limit: int) -> bool:
    marks = value.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    brackets = b"".join(marks.split(b'"')[::2])
    return any(depth > limit for depth in accumulate(1 if mark in b"[{" else -1 for mark in brackets))


def _is_row(value: Any, format: Format) -> bool:
    """Whether this array is one event, and not a list of them."""
    return type(value) is list and len(value) in map(len, format.rows) and not isinstance(value[0], dict | list)


def _holds_events(value: Any, format: Format) -> bool:
    if isinstance(value, list):
        return _is_row(value, format) or any(isinstance(item, dict | list) for item in value)
    return isinstance(value, dict) and bool(value)


def _unwrapped(value: Any, format: Format, envelope: dict[str, Any]) -> Iterator[Any]:
    for item in value if isinstance(value, list) and not _is_row(value, format) else [value]:
        if type(item) is list and _is_row(item, format):
            item = dict(zip(next(names for names in format.rows if len(names) == len(item)), item, strict=True))
        if not isinstance(item, dict):
            yield item
        elif item.keys().isdisjoint(format.unwrap):
            yield envelope | item if envelope else item
        elif key := next((key for key in format.unwrap if _holds_events(item.get(key), format)), None):
            inner, outer = item[key], envelope | {name: value for name, value in item.items() if name != key}
            if isinstance(inner, list) or key in format.by_symbol:
                # Each event gets a copy, so only a few short fields are handed down.
                outer = {name: value for name, value in islice(outer.items(), 24) if len(f"{name}{value}") < 128}
            if isinstance(inner, dict) and key in format.by_symbol:
                for symbol, own in inner.items():
                    if _holds_events(own, format):
                        yield from _unwrapped(own, format, outer | {"symbol": symbol})
            else:
                yield from _unwrapped(inner, format, outer)
        elif all(item.get(key, True) for key in format.by_symbol):  # or else it is an empty page
            yield envelope | item if envelope else item


def _in_sequence(found: list[Any], key: str) -> list[Any]:
    numbers = [str(event.get(key))[:30] if isinstance(event, dict) else "" for event in found]
    if not all(map(str.isdecimal, numbers)):
        return found
    return [found[place] for place in sorted(range(len(found)), key=lambda place: int(numbers[place]))]
