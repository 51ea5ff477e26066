"""Protobuf behind a registry's frame: the path to a message among its file's, and then that message."""

import base64
import contextlib
import functools
import re
from collections.abc import Callable, Collection
from importlib import import_module
from typing import Any

from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from operators.market.ticks import SECOND
from stream.inputs.formats.logical import clock, decimal, shortest
from stream.inputs.payloads import proto_text
from stream.inputs.payloads.schema import Read, Schema

Prices = Callable[[list[str]], Collection[str]]
"""Which of a message's field names hold prices."""

# A registry has these files built in, and lists no reference to them.
_BUILT_IN = {
    "confluent/type/decimal.proto": "package confluent.type; message Decimal { bytes value = 1; int32 scale = 3; }",
    "google/type/decimal.proto": "package google.type; message Decimal { string value = 1; }",
    "google/type/money.proto": "package google.type; message Money { int64 units = 2; int32 nanos = 3; }",
    "google/type/date.proto": "package google.type; message Date { int32 year = 1; int32 month = 2; int32 day = 3; }",
    "google/type/timeofday.proto": "package google.type; "
    "message TimeOfDay { int32 hours = 1; int32 minutes = 2; int32 seconds = 3; int32 nanos = 4; }",
}
_WRAPPERS = ("Double", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
_PLAIN_VALUES: dict[str, Callable[[Any], Any]] = {
    "google.protobuf.Timestamp": lambda time: time.seconds * SECOND + time.nanos,
    "google.protobuf.FloatValue": lambda wrapper: shortest(wrapper.value),
    **{f"google.protobuf.{name}Value": lambda wrapper: wrapper.value for name in _WRAPPERS},
    "confluent.type.Decimal": lambda number: decimal(number.value, number.scale),
    "google.type.Decimal": lambda number: number.value,
    "google.type.Money": lambda money: (money.units * 10**9 + money.nanos) / 10**9,
    "google.type.Date": lambda date: f"{date.year:04}-{date.month:02}-{date.day:02}",
    "google.type.TimeOfDay": lambda t: clock(((t.hours * 60 + t.minutes) * 60 + t.seconds) * SECOND + t.nanos),
}


def reader(schema: Schema, max_depth: int, prices: Prices) -> Read:
    """Raises if the schema cannot be used."""
    pool, sources = descriptor_pool.DescriptorPool(), dict(schema.references)
    file, plain = _add(pool, "the schema.proto", _descriptor(schema.text), sources), _Plain(prices)

    @functools.lru_cache(256)
    def message_at(path: tuple[int, ...]) -> Any:
        found = [file.message_type[path[0]]]
        for index in path[1:]:
            found.append(found[-1].nested_type[index])
        name = ".".join(filter(None, [file.package, *(each.name for each in found)]))
        return message_factory.GetMessageClass(pool.FindMessageTypeByName(name))

    def read(payload: bytes) -> Any:
        path, start = _path(payload, max_depth)
        return plain.message(message_at(path).FromString(payload[start:]), max_depth)

    return read


def _descriptor(text: str) -> Any:
    """A registry gives the file's text, or if it can a compiled one in base64."""
    compiled = re.fullmatch(r"[A-Za-z0-9+/=]+", text)
    return FileDescriptorProto.FromString(base64.b64decode(text)) if compiled else proto_text.parse(text)


def _add(pool: Any, name: str, file: Any, sources: dict[str, str]) -> Any:
    """Add a file after its imports. One that is not to be had can only have served for options."""
    for needed in file.dependency:
        if not _has(pool, needed) and (found := _imported(needed, sources)):
            _add(pool, needed, found, sources)
    file.name, file.dependency[:] = name, [needed for needed in file.dependency if _has(pool, needed)]
    for unused in ("public_dependency", "weak_dependency", "extension", "service"):
        file.ClearField(unused)
    pool.Add(file)
    return file


def _has(pool: Any, name: str) -> bool:
    with contextlib.suppress(KeyError):
        return bool(pool.FindFileByName(name))
    return False


def _imported(name: str, sources: dict[str, str]) -> Any:
    if name in sources:
        return _descriptor(sources.pop(name))
    if text := _BUILT_IN.get(name.replace("/types/", "/type/")):
        return proto_text.parse(f'syntax = "proto3"; {text}')
    if standard := re.fullmatch(r"google/protobuf/(\w+)\.proto", name):
        return FileDescriptorProto.FromString(
            import_module(f"google.protobuf.{standard[1]}_pb2").DESCRIPTOR.serialized_pb
        )
    return None


def _path(payload: bytes, longest: int) -> tuple[tuple[int, ...], int]:
    """The message indexes, which are zigzag varints with their count first, and where the message starts."""
    if payload[0] == 0:
        return (0,), 1
    numbers: list[int] = []
    at = 0
    while not numbers or len(numbers) <= numbers[0]:
        low, long = payload[at], payload[at] > 0x7F
        zigzag, at = (low & 0x7F | payload[at + 1] << 7) if long else low, at + 1 + long
        numbers.append(zigzag >> 1)
        if zigzag & 1 or zigzag >> 14 or not 0 < numbers[0] <= longest:
            raise ValueError("the message indexes are not valid")
    return tuple(numbers[1:]), at


class _Plain:
    """Messages as dictionaries. proto3 cannot tell zero from unset, so a price of zero is taken as unset."""

    def __init__(self, prices: Prices) -> None:
        self._prices = prices
        self._defaults: dict[Descriptor, dict[str, Any]] = {}

    def message(self, message: Any, depth: int) -> Any:
        kind = message.DESCRIPTOR
        if convert := _PLAIN_VALUES.get(kind.full_name):
            return convert(message)
        if depth == 0:
            raise ValueError("it is nested past max_depth")
        if kind not in self._defaults:
            prices = self._prices([field.name for field in kind.fields])
            self._defaults[kind] = {
                field.name: None if field.name in prices else self._value(field, field.default_value, depth)
                for field in kind.fields
                if not (field.has_presence or field.is_repeated)
            }
        found = self._defaults[kind].copy()
        for field, value in message.ListFields():
            if not field.is_repeated:
                found[field.name] = self._value(field, value, depth)
            elif field.message_type and field.message_type.GetOptions().map_entry:
                of_values = field.message_type.fields_by_name["value"]
                found[field.name] = {str(key): self._value(of_values, value[key], depth) for key in sorted(value)}
            else:
                found[field.name] = [self._value(field, item, depth) for item in value]
        return found

    def _value(self, field: Any, value: Any, depth: int) -> Any:
        kind = field.cpp_type
        if kind == FieldDescriptor.CPPTYPE_MESSAGE:
            return self.message(value, depth - 1)
        if kind == FieldDescriptor.CPPTYPE_ENUM:
            return getattr(field.enum_type.values_by_number.get(value), "name", value)
        return shortest(value) if kind == FieldDescriptor.CPPTYPE_FLOAT else value
