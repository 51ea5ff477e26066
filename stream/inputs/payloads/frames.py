"""Confluent's framing, and the schemas that have been fetched for it.

A value begins with its schema's id: a zero and a four-byte number, or a one and a GUID. Or a header holds those bytes.
"""

import contextlib
import logging
import uuid
from collections.abc import Collection
from typing import Any

from stream.inputs.batch import Refusal
from stream.inputs.formats.events import parse_json
from stream.inputs.formats.layout import PRICES, Format
from stream.inputs.formats.names import Header
from stream.inputs.formats.options import InputOptions
from stream.inputs.payloads import avro, json_schema
from stream.inputs.payloads.schema import Read, Schema, library

HEADER = "__value_schema_id"
ID_LENGTHS = (5, 17)
"""By the first byte, with that byte."""
_KINDS = {"AVRO": "Avro", "PROTOBUF": "Protobuf", "JSON": "JSON"}


def id_of(framed: bytes | None) -> bytes | None:
    """The bytes that name a value's schema, if it is framed."""
    if framed and framed[0] < len(ID_LENGTHS) and len(framed) >= ID_LENGTHS[framed[0]]:
        return framed[: ID_LENGTHS[framed[0]]]
    return None


def shown(schema_id: bytes) -> str:
    """An id as the registry spells it.

    >>> shown(bytes([0, 0, 0, 1, 2]))
    '258'
    """
    return str(uuid.UUID(bytes=schema_id[1:]) if schema_id[0] else int.from_bytes(schema_id))


class Schemas:
    """Does no I/O: whoever has a registry adds what the records need before they are read."""

    def __init__(self, options: InputOptions, format: Format) -> None:
        self._options, self._format = options, format
        self.known: dict[bytes, tuple[str, Read] | Refusal] = {}
        self.flat: dict[bytes, list[avro.FlatField]] = {}
        """The fields of the Avro schemas that can be read as columns."""

    def add(self, schema_id: bytes, schema: Schema) -> None:
        """A schema that cannot be used is kept as the reason to refuse its records."""
        kind = _KINDS.get(schema.kind, schema.kind)
        try:
            self.known[schema_id] = kind, self._reader(schema)
            if schema.kind == "AVRO" and (fields := avro.flat_fields(schema)):
                self.flat[schema_id] = fields
        except Refusal as refusal:
            self.refuse(schema_id, refusal)
        except Exception as error:  # The libraries have no common base for what a bad schema raises.
            detail = f"the {kind} schema {shown(schema_id)} cannot be used: {_cause(error)}"
            self.refuse(schema_id, Refusal("unknown_schema", detail))

    def refuse(self, schema_id: bytes, refusal: Refusal) -> None:
        """Give this reason for each record of the schema."""
        self.known[schema_id] = refusal.with_traceback(None)
        logging.warning("Rejecting the records of schema %s: %s", shown(schema_id), refusal.detail)

    def read(self, framed: bytes) -> Any:
        """A framed value as JSON's kinds of value."""
        start = ID_LENGTHS[framed[0]]
        found = self.known.get(framed[:start])
        if found is None:
            return self._without_schema(framed)
        if isinstance(found, Refusal):
            raise Refusal(found.reason, found.detail)
        try:
            return found[1](framed[start:])
        except Refusal:
            raise
        except Exception as error:  # Nor for what bad bytes raise.
            raise Refusal("malformed", f"not {found[0]} of schema {shown(framed[:start])}: {_cause(error)}") from None

    def _without_schema(self, framed: bytes) -> Any:
        if not (schema_id := id_of(framed)):
            raise Refusal("malformed", "not JSON, and too short for a Schema Registry frame")
        if (payload := framed[len(schema_id) :]).lstrip()[:1] in (b"{", b"["):
            with contextlib.suppress(Refusal):
                return parse_json(payload, self._options.max_depth)
        detail = f"this is Avro or Protobuf in Schema Registry framing, of schema {shown(schema_id)}"
        raise Refusal("unknown_encoding", f"{detail}: pass --schema-registry URL")

    def _reader(self, schema: Schema) -> Read:
        depth = self._options.max_depth
        if schema.kind == "PROTOBUF":
            library("google.protobuf", "Protobuf", "protobuf")
            from stream.inputs.payloads import protobuf

            return protobuf.reader(schema, depth, self._prices)
        if schema.kind not in _KINDS:
            raise ValueError("only Avro, Protobuf and JSON Schema are read")
        return (avro if schema.kind == "AVRO" else json_schema).reader(schema, depth)

    def _prices(self, names: list[str]) -> Collection[str]:
        """Those of a message's fields that some layout reads a price from, at the end of any path."""
        header, found = Header(names), set()
        for layout in self._format.layouts:
            for field in PRICES.get(layout.kind, ()):
                for choice in getattr(layout, field).split("|"):
                    with contextlib.suppress(Refusal):
                        found.add(header.find(choice.rpartition(".")[2]) or "")
        return found


def _cause(error: Exception) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__
