"""A column at a time: from JSON values or an Arrow array to numpy.

Regular columns convert in bulk. The rest go through `values` and `times`, once for each distinct value.
"""

import contextlib
import datetime as dt
import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from estimators.arrays import Floats, Ints, Records
from operators.market.ticks import SECOND
from stream.inputs.batch import Faults, Refusal
from stream.inputs.cells import values, zones
from stream.inputs.cells.times import (
    CLOCK,
    DATE,
    DAY,
    EARLIEST,
    EPOCH_UNITS,
    INSTANT,
    LATEST,
    NAIVE,
    Style,
    parse_hhmmss,
    parse_time,
)

Column = Any
"""A list of JSON values, or a pyarrow array."""

_NONE = np.empty(0, np.int64)
_UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1, "seconds": SECOND, "milliseconds": 10**6}
_QUARTER_HOUR = 900 * SECOND


class Numbers(NamedTuple):
    values: Floats  # NaN where absent or at fault
    nans: Ints  # the rows that hold an actual NaN
    faults: Faults


class Times(NamedTuple):
    ns: Ints
    forms: Records  # INSTANT, NAIVE, DATE or CLOCK for each row
    faults: Faults


def constant(value: str, count: int) -> Column:
    return pa.DictionaryArray.from_arrays(np.zeros(count, np.int8), [value])


def take(column: Column, rows: Ints) -> Column:
    return [column[row] for row in rows.tolist()] if isinstance(column, list) else column.take(rows)


def distinct(column: Column) -> tuple[list[Any], Ints]:
    """Values, and the place of each row's among them."""
    if isinstance(column, list):
        # As keys, true would be 1 and a list would be an error.
        keys = column if set(map(type, column)) <= {str, int, type(None)} else list(map(repr, column))
        examples = dict(zip(keys, column, strict=True))
        places = dict(zip(examples, itertools.count()))
        return list(examples.values()), np.fromiter(map(places.get, keys), np.int64, len(keys))
    if pa.types.is_temporal(column.type):
        column = column.cast(pa.string())
    if pa.types.is_nested(column.type) or pa.types.is_null(column.type):
        return distinct(column.to_pylist())
    coded = column if pa.types.is_dictionary(column.type) else column.dictionary_encode()
    found = coded.dictionary.to_pylist()
    if coded.null_count:
        return [*found, None], _array(coded.indices.cast(pa.int64()), np.int64, len(found))
    return found, _array(coded.indices, np.dtype(str(coded.indices.type)).type)


def convert(column: Column, parse: Callable[[Any], Any], dtype: Any, fill: Any = 0) -> tuple[Records, Faults]:
    """Apply `parse` to every row. Rows that it refuses get `fill`."""
    found, index = distinct(column)
    results, refused = [], {}
    for place, value in enumerate(found):
        try:
            results.append(parse(value))
        except Refusal as refusal:
            results.append(fill)
            refused[place] = refusal.with_traceback(None)
    rows = np.flatnonzero(np.isin(index, list(refused))).tolist() if refused else []
    converted = np.array(results, dtype)
    spread = np.broadcast_to(converted, len(index)) if len(found) == 1 else converted.take(index)
    return spread, {row: refused[index[row]] for row in rows}


def cells(column: Column) -> list[str]:
    """The distinct texts of a column, from which to learn a file's style."""
    if not _is_text(column):
        return []
    found = (value.decode(errors="replace") if isinstance(value, bytes) else value for value in distinct(column)[0])
    return [cell.strip() for cell in found if cell]


def words(column: Column) -> list[str]:
    """Every cell of a column of text or numbers, as written."""
    if not (_is_text(column) or pa.types.is_integer(column.type) or pa.types.is_floating(column.type)):
        return []
    return [word for word in convert(column, values.text, object, "")[0] if word]


def numbers(column: Column, decimal: str | None) -> Numbers:
    with contextlib.suppress(pa.ArrowInvalid, OverflowError):
        if isinstance(column, list):
            if set(map(type, column)) <= {float, int}:
                found = np.array(column, np.float64)
                return Numbers(found, np.flatnonzero(np.isnan(found)), {})
        elif (floats := _as_floats(column, decimal)) is not None:
            nans = pc.is_nan(floats)
            rows = _array(pc.indices_nonzero(nans), np.int64) if nans.true_count else _NONE
            return Numbers(_array(floats, np.float64, np.nan), rows, {})

    def parse(value: Any) -> tuple[float, bool]:
        found = values.number(value, decimal)
        return (np.nan, False) if found is None else (found, found != found)

    pairs, faults = convert(column, parse, [("value", "f8"), ("nan", "?")], (np.nan, False))
    return Numbers(pairs["value"], np.flatnonzero(pairs["nan"]), faults)


def times(column: Column, dates: Column | None, style: Style) -> Times:
    """Times as written, with a time of day added to its date."""
    if dates is not None and style.time_of_day in _UNITS:
        counts = numbers(column, style.decimal).values.clip(-1, DAY) * _UNITS[style.time_of_day]
        valid = (counts >= 0) & (counts < DAY)
        refusal = Refusal("bad_time", f"is not a number of {style.time_of_day} since midnight")
        faults = dict.fromkeys(np.flatnonzero(~valid).tolist(), refusal)
        found = Times(np.rint(np.where(valid, counts, 0)).astype(np.int64), np.full(len(valid), CLOCK), faults)
    elif dates is not None and style.time_of_day == "hhmmss":
        found = _parse_times(column, parse_hhmmss, style)
    else:
        found = _bulk_times(column) or _parse_times(column, parse_time, style)
    if not (clocks := found.forms == CLOCK).any():
        return found
    if dates is None:
        refusal = Refusal("bad_time", "is a time of day with no date: add a date column")
        return found._replace(faults=dict.fromkeys(np.flatnonzero(clocks).tolist(), refusal) | found.faults)
    days = times(dates, None, style)
    not_dates = np.flatnonzero(days.ns % DAY).tolist()
    faults = dict.fromkeys(not_dates, Refusal("bad_time", "has a date that is not a whole day")) | days.faults
    faults = {row: fault for row, fault in faults.items() if clocks[row]} | found.faults
    return Times(found.ns + days.ns * clocks, np.where(clocks, NAIVE, found.forms), faults)


def instants(found: Times, zone: str | None) -> tuple[Ints, Faults]:
    """Times in UTC, between 1971 and 2200."""
    ns, faults = found.ns, {}
    if found.forms.any():
        rows = np.flatnonzero(found.forms)
        if zone is None:
            refusal = Refusal("ambiguous", "states no zone: pass --timezone, such as America/New_York or UTC")
        else:
            refusal = Refusal("ambiguous", f"is skipped or repeated when the clocks change in {zone}")
            quarters, index = np.unique(ns[rows] // _QUARTER_HOUR, return_inverse=True)
            before, after = np.array([_offsets(zone, quarter) for quarter in quarters.tolist()])[index].T
            ns = ns.copy()
            ns[rows] -= before
            rows = rows[before != after]
        faults = dict.fromkeys(rows.tolist(), refusal)
    if len(ns) and (ns.min() < EARLIEST or ns.max() >= LATEST):
        outside = np.flatnonzero((ns < EARLIEST) | (ns >= LATEST)).tolist()
        faults |= dict.fromkeys(outside, Refusal("bad_time", "is outside the years 1971 to 2200"))
    return ns, faults | found.faults


@functools.lru_cache(4096)
def _offsets(zone: str, quarter: int) -> tuple[int, int]:
    """A local time's offset from UTC, by the rules before and after any change of the clocks that it falls in."""
    local = dt.datetime(1970, 1, 1, tzinfo=zones.rules_of(zone)) + dt.timedelta(minutes=15 * quarter)
    before, after = (local.replace(fold=fold).utcoffset() or dt.timedelta() for fold in (0, 1))
    return int(before.total_seconds()) * SECOND, int(after.total_seconds()) * SECOND


def _parse_times(column: Column, parse: Callable[..., tuple[int, int]], style: Style) -> Times:
    dtype = [("ns", "i8"), ("form", "i1")]
    pairs, faults = convert(column, lambda value: parse(value, style.date_order, style.zone), dtype, (0, INSTANT))
    return Times(pairs["ns"], pairs["form"], faults)


def _bulk_times(column: Column) -> Times | None:
    """Times that need no parsing one by one: epoch counts in one unit, timestamps and regular ISO text."""
    if isinstance(column, list):
        whole = set(map(type, column)) == {int} and min(column) >= 0 and max(column) < LATEST
        return _epochs(np.array(column, np.int64)) if whole else None
    if _is_text(column) and len(column):
        column = _typed_times(column)
    if pa.types.is_integer(column.type) and len(column) and not column.null_count:
        return _epochs(_array(column.cast(pa.int64(), safe=False), np.int64))
    if not (pa.types.is_timestamp(column.type) or pa.types.is_date32(column.type)):
        return None
    if pa.types.is_date32(column.type):
        counts, unit, form = _array(column, np.int32, 0).astype(np.int64), DAY, DATE
    else:
        counts, unit, form = _array(column, np.int64, 0), _UNITS[column.type.unit], INSTANT if column.type.tz else NAIVE
    ns = counts if unit == 1 else counts.clip(-(9 * 10**18) // unit, 9 * 10**18 // unit) * unit
    absent = _array(pc.indices_nonzero(column.is_null()), np.int64).tolist() if column.null_count else []
    return Times(ns, np.full(len(ns), form, np.int8), dict.fromkeys(absent, Refusal("missing_field", "there is none")))


def _typed_times(column: pa.Array) -> pa.Array:
    for kind in (pa.int64(), pa.date32(), pa.timestamp("ns", "UTC"), pa.timestamp("ns")):
        with contextlib.suppress(pa.ArrowInvalid):
            column[:1].cast(pa.string()).cast(kind)  # a cast that fails on every row is slow
            return column.cast(pa.string()).cast(kind)
    return column


def _epochs(counts: Ints) -> Times | None:
    least, most = counts.min(), counts.max()
    for low, high, unit in EPOCH_UNITS:
        if low <= least and most < high:
            return Times(counts * unit, np.zeros(len(counts), np.int8), {})
    return None


def _as_floats(column: pa.Array, decimal: str | None) -> pa.Array | None:
    if pa.types.is_float64(column.type) or pa.types.is_integer(column.type):
        return column.cast(pa.float64(), safe=False)
    if pa.types.is_float32(column.type) or pa.types.is_decimal(column.type):
        # By way of text, so that 182.01 does not become 182.00999450683594.
        return column.cast(pa.string()).cast(pa.float64())
    if _is_text(column) and decimal != ",":
        return column.cast(pa.string()).cast(pa.float64())
    return None


def _is_text(column: Column) -> bool:
    return not isinstance(column, list) and column.type in (pa.binary(), pa.string(), pa.large_string())


def _array(column: pa.Array, dtype: Any, fill: float = 0) -> Records:
    """An array's buffer, with `fill` for nulls. Arrow's own conversion would import pandas."""
    valid, data = column.buffers()[:2]
    end = column.offset + len(column)
    found = np.frombuffer(data or b"", dtype, end)[column.offset :]
    if not column.null_count:
        return found
    present = np.unpackbits(np.frombuffer(valid, np.uint8), count=end, bitorder="little")[column.offset :]
    return np.where(present.view(bool), found, dtype(fill))
