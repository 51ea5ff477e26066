"""The scanner's readers of single JSON tokens.

A reader returns the position after what it read, or 0 to give up. A zero follows each record, and no token can hold
one, so no loop needs to check for the end.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from estimators.jit import kernel
from operators.market.ticks import SECOND
from stream.inputs.cells.times import DAY
from stream.inputs.rules import HASH_FACTOR, HASH_START

MARK, MINUS, POINT, ZERO, NINE, ESCAPE, SPACE, EXPONENT, ZULU = b'"-.09\\ eZ'
_BLANKS = sum(1 << byte for byte in b" \t\n\r")
_TENS = 10.0 ** np.arange(23)
_DAYS_BEFORE = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_STAMP = np.array(list(b"0000-00-00T00:00:00"))
_UTC = np.array(list(b"+00:00"))

Bytes = Any
"""What `pointer` gives."""


def _pointer(_: Any, array: Any) -> Any:
    """An array's first element. numba counts references at each call that takes an array, which costs half the time."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return types.CPointer(array.dtype)(array), generate


pointer: Any = intrinsic(_pointer)


@kernel
def skip_space(data: Bytes, at: int) -> int:
    while data[at] <= SPACE and _BLANKS >> data[at] & 1:
        at += 1
    return at


@kernel
def read_string(data: Bytes, at: int) -> tuple[int, int]:
    """Printable ASCII in quotation marks, and its fingerprint."""
    hashed = HASH_START
    if data[at] != MARK:
        return 0, 0
    at += 1
    while data[at] != MARK:
        if not SPACE <= data[at] < 127 or data[at] == ESCAPE:
            return 0, 0
        hashed = (hashed ^ data[at]) * HASH_FACTOR
        at += 1
    return at + 1, hashed


@kernel
def _digits(data: Bytes, at: int, value: Any) -> tuple[int, int]:
    """Append digits to `value`. It stops short of overflowing, at a digit that no caller accepts next."""
    while ZERO <= data[at] <= NINE and value < 9 * 10**17:
        value = value * 10 + (data[at] - ZERO)
        at += 1
    return at, value


@kernel
def read_decimal(data: Bytes, start: int) -> tuple[int, int, int]:
    """A JSON number of no sign, as its digits and how many of them are decimals: -1 for an integer."""
    at, digits = _digits(data, start, np.int64(0))
    decimals = -1
    if at == start or (data[start] == ZERO and at > start + 1):
        return 0, 0, 0
    if data[at] == POINT:
        start = at + 1
        at, digits = _digits(data, start, digits)
        decimals = at - start
    if decimals != 0 and data[at] == EXPONENT and data[at + 1] == MINUS:
        start = at + 2
        at, power = _digits(data, start, np.int64(0))
        decimals = max(decimals, 0) + power if at > start else 0
    return (at, digits, decimals) if decimals != 0 and decimals < len(_TENS) else (0, 0, 0)


@kernel
def nearest_float(digits: int, decimals: int) -> float:
    """The float nearest to digits / 10^decimals, or NaN if that is too close to call."""
    top, scale = float(digits), _TENS[decimals]
    guess = top / scale
    if digits <= 2**53:
        return guess  # one correctly rounded division of exact numbers
    # Dekker's product gives the remainder of the division exactly.
    a, b = guess * 134217729.0, scale * 134217729.0
    a, b = a - (a - guess), b - (b - scale)
    product = guess * scale
    error = ((a * b - product) + a * (scale - b) + (guess - a) * b) + (guess - a) * (scale - b)
    step = (((top - product) - error) + (digits - np.int64(top))) / scale
    low, high = guess + step * (1 - 1e-9), guess + step * (1 + 1e-9)
    return low if low == high else np.nan


@kernel
def read_time(data: Bytes, at: int) -> tuple[int, int]:
    """2013-10-07T13:30:00, any fraction, then Z or +00:00, and the closing quotation mark."""
    packed = 0
    for k in range(len(_STAMP)):
        if _STAMP[k] == ZERO and ZERO <= data[at + k] <= NINE:
            packed = packed * 10 + (data[at + k] - ZERO)
        elif data[at + k] != _STAMP[k]:
            return 0, 0
    year, month, day = packed // 10**10, packed // 10**8 % 100, packed // 10**6 % 100
    hour, minute, second = packed // 10**4 % 100, packed // 100 % 100, packed % 100
    if not (1971 <= year < 2100 and 1 <= month <= 12 and hour < 24 and minute < 60 and second < 60):
        return 0, 0
    leap = year % 4 == 0
    if not 1 <= day <= _DAYS_BEFORE[month] - _DAYS_BEFORE[month - 1] + (leap and month == 2):
        return 0, 0
    days = 365 * (year - 1970) + (year - 1969) // 4 + _DAYS_BEFORE[month - 1] + (leap and month > 2) + day - 1
    ns = days * DAY + ((hour * 60 + minute) * 60 + second) * SECOND
    at += len(_STAMP)
    if data[at] == POINT:
        start = at + 1
        at, fraction = _digits(data, start, np.int64(0))
        if not 0 < at - start <= 9:
            return 0, 0
        ns += fraction * np.int64(_TENS[9 - (at - start)])
    if data[at] != ZULU:
        for k in range(len(_UTC)):
            if data[at + k] != _UTC[k]:
                return 0, 0
        at += 5
    return (at + 2, ns) if data[at + 1] == MARK else (0, 0)
