"""Avro with no container, by its writer's schema. Fields are then found by name, so the schema may evolve freely."""

import io
import json
from typing import Any, NamedTuple

import numpy as np

from stream.inputs.formats.logical import decimal, shortest
from stream.inputs.payloads.schema import Read, Schema, library

_EPOCH_COUNTS = ("timestamp-millis", "timestamp-micros", "timestamp-nanos")
"""These stay integers, whose size shows their unit."""
_LOGICAL_READERS = {
    "float-tailwatch": lambda value, *_: shortest(value),
    "bytes-tailwatch": lambda value, schema, _: decimal(value, schema.get("scale", 0)),
    "fixed-tailwatch": lambda value, schema, _: decimal(value, schema.get("scale", 0)),
    "long-tailwatch": lambda value, *_: str(np.datetime64(value, "ns")),
}
LONG, DOUBLE, FLOAT, BOOLEAN, STRING, ENUM, DECIMAL, STRINGS, LONGS = range(9)
_ITEMS = {STRINGS: "string", LONGS: "long"}
_ARRAYS = {"string": STRINGS, "long": LONGS, "int": LONGS}
_FLAT = {
    "int": LONG,
    "long": LONG,
    "double": DOUBLE,
    "float": FLOAT,
    "boolean": BOOLEAN,
    "string": STRING,
    "enum": ENUM,
}
_EXACT_SCALES = range(1, 23)


class FlatField(NamedTuple):
    """A field that holds one plain value, or an array of codes. `null` is the place of null in its union, or −1."""

    name: str
    kind: int
    null: int
    names: tuple[str, ...] = ()
    scale: int = 0


def flat_fields(schema: Schema) -> list[FlatField]:
    """Of a valid schema, if it is a record of nothing else."""
    record, found = json.loads(schema.text), []
    for field in record.get("fields", ()) if isinstance(record, dict) else ():
        kind, null = field["type"], -1
        if isinstance(kind, list) and len(kind) == 2 and "null" in kind:
            kind = kind[1 - (null := kind.index("null"))]
        kind = kind if isinstance(kind, dict) else {"type": kind}
        name, logical = str(kind["type"]), kind.get("logicalType")
        if (name, logical) == ("bytes", "decimal") and kind.get("scale") in _EXACT_SCALES:
            found.append(FlatField(field["name"], DECIMAL, null, scale=kind["scale"]))
        elif name == "array" and str(kind["items"]) in _ARRAYS:
            found.append(FlatField(field["name"], _ARRAYS[kind["items"]], null))
        elif name in _FLAT and logical in (None, *_EPOCH_COUNTS):
            found.append(FlatField(field["name"], _FLAT[name], null, tuple(kind.get("symbols", ()))))
        else:
            return []
    return found


def read_array(payload: bytes, kind: int) -> Any:
    """The bytes of a field of STRINGS or LONGS."""
    return library("fastavro", "Avro", "avro").schemaless_reader(
        io.BytesIO(payload), {"type": "array", "items": _ITEMS[kind]}
    )


def reader(schema: Schema, max_depth: int) -> Read:
    """Raises if the schema cannot be used."""
    fastavro = library("fastavro", "Avro", "avro")
    fastavro.read.LOGICAL_READERS.update(_LOGICAL_READERS)
    named: dict[str, Any] = {}
    for text in (*(text for _, text in schema.references), schema.text):
        parsed = fastavro.parse_schema(_with_our_types(json.loads(text)), named)
    # With its references written out, the schema needs no parsing again for each record.
    parsed = fastavro.parse_schema(_written_out(parsed, named, set()))
    _check_bounded(parsed, named, max_depth)
    read_one = fastavro.schemaless_reader

    def read(payload: bytes) -> Any:
        stream = io.BytesIO(payload)
        value = read_one(stream, parsed)
        if stream.read(1):
            raise ValueError("bytes are left over")
        return value

    return read


def _with_our_types(node: Any) -> Any:
    if isinstance(node, list):
        return [_with_our_types(branch) for branch in node]
    if not isinstance(node, dict):
        return {"type": "float", "logicalType": "tailwatch"} if node == "float" else node
    node, logical = dict(node), node.get("logicalType")
    if logical in _EPOCH_COUNTS:
        del node["logicalType"]
    elif logical in ("decimal", "local-timestamp-nanos") or node["type"] == "float":
        node["logicalType"] = "tailwatch"
    if "fields" in node:
        node["fields"] = [{"name": field["name"], "type": _with_our_types(field["type"])} for field in node["fields"]]
    return node | {key: _with_our_types(node[key]) for key in ("items", "values") if key in node}


def _written_out(node: Any, named: dict[str, Any], seen: set[str]) -> Any:
    """With each named type defined where it is first used."""
    if isinstance(node, list):
        return [_written_out(branch, named, seen) for branch in node]
    if isinstance(node, str):
        return _written_out(named[node], named, seen) if node in named and node not in seen else node
    if node.get("name") in seen:
        return node["name"]
    seen |= {node["name"]} if "name" in node else set()
    node = {key: value for key, value in node.items() if not key.startswith("__")}
    if "fields" in node:
        node["fields"] = [field | {"type": _written_out(field["type"], named, seen)} for field in node["fields"]]
    return node | {key: _written_out(node[key], named, seen) for key in ("items", "values") if key in node}


def _check_bounded(node: Any, named: dict[str, Any], depth: int) -> bool:
    """Refuse a schema by which a few bytes could nest or repeat without end. Returns whether its values take bytes."""
    if isinstance(node, list):
        for branch in node:
            _check_bounded(branch, named, depth)
        return True
    if isinstance(node, str):
        return _check_bounded(named[node], named, depth) if node in named else node != "null"
    if depth == 0 and node.keys() & {"fields", "items", "values"}:
        raise ValueError("it is recursive, or nested past max_depth")
    if "fields" in node:
        return sum(_check_bounded(field["type"], named, depth - 1) for field in node["fields"]) > 0
    if "items" in node and not _check_bounded(node["items"], named, depth - 1):
        raise ValueError("it has an array of items that take no bytes")
    if "values" in node:
        _check_bounded(node["values"], named, depth - 1)
    return node["type"] != "null" and node.get("size") != 0
