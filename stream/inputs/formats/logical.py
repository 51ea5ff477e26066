"""Schemas' logical types as the plain values that the layouts read, and Kafka Connect's envelope, which has them."""

import base64
import datetime as dt
import functools
from decimal import Decimal
from typing import Any

import numpy as np

from operators.market.ticks import SECOND
from stream.inputs.batch import Refusal

CONNECT_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_DATES = ("org.apache.kafka.connect.data.Date", "io.debezium.time.Date")
_CLOCK_UNITS = {
    "org.apache.kafka.connect.data.Time": 10**6,
    "io.debezium.time.Time": 10**6,
    "io.debezium.time.MicroTime": 10**3,
    "io.debezium.time.NanoTime": 1,
}
_LONGEST_DECIMAL, _LARGEST_SCALE = 40, 80


def decimal(unscaled: bytes, scale: int) -> int | float | str:
    """A big-endian integer over 10^scale. It is text where a float would lose digits, as of a time or an id."""
    if len(unscaled) > _LONGEST_DECIMAL or abs(scale) > _LARGEST_SCALE:
        raise ValueError("a decimal has too many digits")
    digits = int.from_bytes(unscaled, signed=True)
    if scale <= 0:
        return digits * 10**-scale
    return digits / 10**scale if abs(digits) < 10**15 else f"{Decimal(f'{digits}e-{scale}'):f}"


@functools.lru_cache(2**14)
def shortest(single: float) -> float:
    """What was meant by a 32-bit float: 182.01, and not 182.00999450683594."""
    return float(str(np.float32(single)))


def clock(ns: int) -> str:
    """A time of day."""
    seconds, fraction = divmod(ns, SECOND)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}.{fraction:09}"


def is_connect(value: Any) -> bool:
    """Whether this is what Connect's JsonConverter writes when `schemas.enable` is on."""
    return type(value) is dict and "payload" in value and "schema" in value and len(value) == 2


def by_connect_schema(value: Any, schema: Any) -> Any:
    """The value, with its decimals, dates and times of day spelt out. Timestamps are epoch counts already."""
    try:
        return _typed(value, schema)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise Refusal("malformed", f"the payload does not fit its Kafka Connect schema: {error}") from None


def _typed(value: Any, schema: Any) -> Any:
    if value is None or not schema:
        return value
    name = schema.get("name")
    if name == CONNECT_DECIMAL and isinstance(value, str):
        return decimal(base64.b64decode(value, validate=True), int(schema["parameters"]["scale"]))
    if name == "io.debezium.data.VariableScaleDecimal":
        return decimal(base64.b64decode(value["value"], validate=True), int(value["scale"]))
    if name in _DATES:
        return str(dt.date(1970, 1, 1) + dt.timedelta(value))
    if name in _CLOCK_UNITS:
        return clock(int(value) * _CLOCK_UNITS[name])
    if isinstance(value, list):
        return [_typed(item, schema.get("items")) for item in value]
    if isinstance(value, dict):
        fields = {field["field"]: field for field in schema.get("fields", ())}
        return {key: _typed(item, fields.get(key) or schema.get("values")) for key, item in value.items()}
    return value
