"""JSON behind a registry's frame. It is not validated: the schema only says where Kafka Connect put logical types."""

import json
from typing import Any

from stream.inputs.formats.events import parse_json
from stream.inputs.formats.logical import by_connect_schema
from stream.inputs.payloads.schema import Read, Schema


def reader(schema: Schema, max_depth: int) -> Read:
    """Raises if the schema cannot be used."""
    if "org.apache.kafka.connect.data." not in schema.text and "io.debezium." not in schema.text:
        return lambda payload: parse_json(payload, max_depth)
    types = _as_connect(json.loads(schema.text))
    return lambda payload: by_connect_schema(parse_json(payload, max_depth), types)


def _as_connect(node: Any) -> dict[str, Any] | None:
    if not isinstance(node, dict):
        return None
    if len(branches := [branch for branch in node.get("oneOf", ()) if branch.get("type") != "null"]) == 1:
        return _as_connect(branches[0])
    return {
        "name": node.get("title"),
        "parameters": node.get("connect.parameters"),
        "items": _as_connect(node.get("items")),
        "fields": [{"field": name, **(_as_connect(each) or {})} for name, each in node.get("properties", {}).items()],
    }
