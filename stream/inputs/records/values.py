"""A record's value to the events inside it, whatever its encoding."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from estimators.arrays import Bools, Ints
from stream.inputs.batch import Refusal, Reject
from stream.inputs.formats.events import as_json, check_size, events, evidence, opened
from stream.inputs.formats.formats import named
from stream.inputs.formats.layout import Format
from stream.inputs.formats.options import InputOptions
from stream.inputs.payloads import message_pack
from stream.inputs.payloads.frames import HEADER, ID_LENGTHS, Schemas, id_of
from stream.inputs.records.packed import END, LENGTH, START, Packed, header_of


def events_of(record: Any, options: InputOptions, format: Format | None, schemas: Schemas) -> list[Any]:
    """As JSON's values. The first byte tells the encodings apart, unless a header names a schema."""
    value = record.value
    if value is None:
        if refusal := getattr(record, "refusal", None):
            raise Refusal(refusal.reason, refusal.detail)
    elif getattr(record, "headers", None) and id_of(frame := header_of(record, HEADER)):
        value = frame + value
    if not value or (value[0] >= len(ID_LENGTHS) and value[0] not in message_pack.OPENERS):
        return events(value, options, format)
    check_size(value, options)
    found = schemas.read(value) if value[0] < len(ID_LENGTHS) else message_pack.unpack(value, options)
    return opened(found, options, format)


class Objects(NamedTuple):
    """The events of records that are no ticks, with each one's offset and bytes, and the records that gave none."""

    rows: list[dict[str, Any]]
    origins: list[tuple[int, bytes | None]]
    rejects: list[Reject]


def objects_of(records: Sequence[Any], options: InputOptions, schemas: Schemas | None) -> Objects:
    """An event that is no object becomes an empty one."""
    found, schemas = Objects([], [], []), schemas or Schemas(options, named(options))
    for record in records:
        try:
            inside = events_of(record, options, None, schemas)
        except Refusal as refusal:
            found.rejects.append(Reject(refusal.reason, refusal.detail, record.offset, evidence(record.value, refusal)))
        else:
            found.rows.extend(event if isinstance(event, dict) else {} for event in inside)
            found.origins.extend((record.offset, record.value if len(inside) == 1 else as_json(e)) for e in inside)
    return found


def schema_ids(records: Sequence[Any]) -> set[bytes]:
    """The schemas that these records name."""
    found: set[bytes | None] = set()
    if isinstance(records, Packed):
        found.update(schema_id for schema_id, _ in ids_in_values(records))
        records = records[np.flatnonzero(_may_name_in_header(records))]
    found.update(id_of(header_of(each, HEADER)) or id_of(each.value) for each in records if each.value is not None)
    return set(filter(None, found))


def ids_in_values(records: Packed) -> Iterator[tuple[bytes, Ints]]:
    """Each schema id that values begin with, and their places. Records whose headers may name another are left out."""
    starts, lengths = records.columns[START], records.columns[LENGTH]
    firsts, in_value = records.data[starts], ~_may_name_in_header(records)
    for first, length in enumerate(ID_LENGTHS):
        if len(places := np.flatnonzero((firsts == first) & (lengths >= length) & in_value)):
            ids = records.data[starts[places, None] + np.arange(length)]
            order = np.lexsort(ids.T)
            ids, places = ids[order], places[order]
            edges = np.flatnonzero((ids[1:] != ids[:-1]).any(axis=1)) + 1
            yield from zip(map(bytes, ids[np.append(0, edges)]), np.split(places, edges), strict=True)


def _may_name_in_header(records: Packed) -> Bools:
    headed = records.columns[END] > records.columns[START] + records.columns[LENGTH].clip(0) + 1
    return headed & (headed.any() and HEADER.encode() in records.data.tobytes())
