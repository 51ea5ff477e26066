"""A record's value to the events inside it, whatever its encoding."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stream.inputs.batch import Refusal
from stream.inputs.formats.events import check_size, events, opened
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


def schema_ids(records: Sequence[Any]) -> set[bytes]:
    """The schemas that these records name."""
    found: set[bytes | None] = set()
    if isinstance(records, Packed):
        starts, lengths = records.columns[START], records.columns[LENGTH]
        firsts, headed = records.data[starts], records.columns[END] > starts + lengths.clip(0) + 1
        if headed.any() and HEADER.encode() not in records.data.tobytes():
            headed[:] = False
        for first, length in enumerate(ID_LENGTHS):
            places = starts[(firsts == first) & (lengths >= length) & ~headed]
            ids = records.data[places[:, None] + np.arange(length)]
            changes = np.flatnonzero((ids[1:] != ids[:-1]).any(axis=1)) + 1
            found.update(each.tobytes() for each in (*ids[:1], *ids[changes]))
        records = records[np.flatnonzero(headed)]
    found.update(id_of(header_of(each, HEADER)) or id_of(each.value) for each in records if each.value is not None)
    return set(filter(None, found))
