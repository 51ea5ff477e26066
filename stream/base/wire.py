"""JSON for records that wait in a queue."""

from typing import Any

import orjson


def to_json(value: Any) -> bytes:
    """A copy, since each of orjson's own results holds on to 4 kB or more, however short it is."""
    return bytes(memoryview(orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)))
