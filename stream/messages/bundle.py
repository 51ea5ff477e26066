"""Many messages of one kind, held as columns.

A bundle is written as one message, its *form*, with `each(column)` wherever its messages differ:

>>> bundle = Bundle({"kind": "bar", "symbol": each(["A", "B"]), "loss": each(np.array([0.5, np.nan]))}, 2)
>>> bundle.bodies
[b'{"kind":"bar","symbol":"A","loss":0.5}', b'{"kind":"bar","symbol":"B","loss":null}']

So a form is checked against the message's type, and no dict is made for a message unless someone asks for one.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
import orjson
from numpy.typing import NDArray

from estimators.arrays import Bools, Ints
from estimators.jit import kernel
from stream.messages.schema import VERSION, Header, Message

M = TypeVar("M", bound=Message, covariant=True)
Bytes = NDArray[np.uint8]

_GAP = orjson.Fragment(b"\0")
"""Marks a column's place in the form's JSON, which cannot hold this byte."""
_QUOTE, _BACKSLASH, _COMMA, _OPEN_LIST, _OPEN_OBJECT, _CLOSE_LIST, _CLOSE_OBJECT = b'"\\,[{]}'
_ONE = np.uint64(1)
"""Positions are unsigned, which spares a check for a negative index at every byte."""


@dataclass(slots=True, eq=False)
class _Column:
    values: list[Any] | NDArray[Any]

    def items(self) -> list[Any]:
        return self.values if isinstance(self.values, list) else self.values.tolist()

    def item(self, row: int) -> Any:
        """Whoever reads one reads the others too, so they are all made into Python's values."""
        self.values = self.items()
        return self.values[row]

    def take(self, rows: slice | list[int]) -> "_Column":
        if isinstance(rows, slice):
            return _Column(self.values[rows])
        return _Column([self.values[row] for row in rows] if isinstance(self.values, list) else self.values[rows])

    def as_json(self) -> bytes:
        if isinstance(self.values, list) or self.values.dtype == object:
            return orjson.dumps(self.items(), option=orjson.OPT_SERIALIZE_NUMPY)
        return orjson.dumps(np.ascontiguousarray(self.values), option=orjson.OPT_SERIALIZE_NUMPY)


def each(values: list[Any] | NDArray[Any]) -> Any:
    """A value for each message. In a matrix, that is the list of a row's numbers."""
    if len(values) == 1:
        return values[0] if isinstance(values, list) else values.tolist()[0]
    return _Column(values)


def where(known: Bools, part: Any) -> Any:
    """A part of a form, which is None in the messages where it is not `known`."""
    if (count := np.count_nonzero(known)) in (0, len(known)):
        return part if count else None
    return each([item if has else None for item, has in zip(_items(part, len(known)), known.tolist(), strict=True)])


def headers(kind: str, symbols: list[str], identities: Iterable[object]) -> Header:
    """As `header`, for a form."""
    names = [f"{kind}|{symbol}|{identity}" for symbol, identity in zip(symbols, identities, strict=False)]
    return {"v": VERSION, "id": each(names), "symbol": each(symbols), "age": None, "replayed": False}


class Bundle(Generic[M]):
    """Messages of one kind and shape, held as one form with columns for the fields that differ."""

    def __init__(self, form: M, size: int = 1) -> None:
        """A plain message is the form of a bundle of one."""
        self.form, self.size = form, size
        self.kind: str = form["kind"]
        self.symbols: list[str] = self.column("symbol")

    def column(self, *path: str | int) -> list[Any]:
        """A field of every message. A longer path leads into what they hold, and gives None where that is None."""
        return _follow(self.form, path, self.size)

    def times(self) -> list[int]:
        """The time from which each one's age is counted."""
        return self.column("time" if "time" in self.form else "end")

    def entries(self) -> Iterable["Entry"]:
        return map(Entry, itertools.repeat(self), range(self.size))

    def messages(self) -> list[M]:
        return _items(self.form, self.size)

    def take(self, rows: slice | list[int]) -> "Bundle[M]":
        size = len(self.symbols[rows] if isinstance(rows, slice) else rows)
        return Bundle(_take(self.form, rows), size)

    def parts(self, size: int) -> Iterable["Bundle[M]"]:
        """Bundles of about equal length, and none longer than `size`."""
        if self.size <= size:
            return (self,)
        length = -(-self.size // -(-self.size // size))
        return (self.take(slice(first, first + length)) for first in range(0, self.size, length))

    @functools.cached_property
    def bodies(self) -> list[bytes]:
        """Each message's JSON. The form must not change once this has been asked for."""
        gaps: list[_Column] = []

        def leave_gap(column: _Column) -> orjson.Fragment:
            gaps.append(column)
            return _GAP

        template = orjson.dumps(self.form, leave_gap, orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_PASSTHROUGH_DATACLASS)
        if not gaps:
            return [bytes(memoryview(template))] * self.size  # See `to_json` for why it is copied.
        if wrong := {len(column.values) for column in gaps} - {self.size}:
            raise ValueError(f"a column of {min(wrong)} is in a bundle of {self.size}")
        arrays = {column: column.as_json() for column in set(gaps)}
        starts = dict(zip(arrays, itertools.accumulate(map(len, arrays.values()), initial=1), strict=False))
        cells, cursors = b"".join(arrays.values()), np.array([starts[column] for column in gaps])
        room = len(template) * self.size + sum(len(arrays[column]) for column in gaps)
        out, ends = np.empty(room, np.uint8), np.empty(self.size, np.int64)
        _fill(np.frombuffer(template, np.uint8), np.frombuffer(cells, np.uint8), cursors, out, ends)
        text = out.data
        return [text[start:end].tobytes() for start, end in itertools.pairwise([0, *ends.tolist()])]


@dataclass(slots=True)
class Entry:
    """One message of a bundle."""

    bundle: Bundle[Any]
    row: int

    def get(self, *path: str) -> Any:
        value = self.bundle.form
        for name in path:
            value = value[name]
        return value.item(self.row) if type(value) is _Column else value

    def body(self) -> bytes:
        return self.bundle.bodies[self.row]

    def message(self) -> Any:
        return self.bundle.take(slice(self.row, self.row + 1)).messages()[0]


def gather(entries: Iterable[Entry], size: int) -> Iterator[Bundle[Any]]:
    """These messages in new bundles of at most `size`."""
    rows: dict[Bundle[Any], list[int]] = {}
    for entry in entries:
        rows.setdefault(entry.bundle, []).append(entry.row)
    return (bundle.take(own[at : at + size]) for bundle, own in rows.items() for at in range(0, len(own), size))


def _follow(part: Any, path: Sequence[str | int], size: int) -> list[Any]:
    if not path or part is None:
        return _items(part, size)
    if type(part) is _Column:
        return [_follow(item, path, 1)[0] for item in part.items()]
    return _follow(part[path[0]], path[1:], size)


def _items(part: Any, size: int) -> list[Any]:
    """A part of a form, as each message has it."""
    if type(part) is _Column:
        return part.items()
    if type(part) is dict and part:
        by_message = zip(*(_items(value, size) for value in part.values()), strict=True)
        return list(map(dict, map(zip, itertools.repeat(part), by_message)))
    if type(part) is list and part:
        return list(map(list, zip(*(_items(item, size) for item in part), strict=True)))
    return [part] * size


def _take(part: Any, rows: slice | list[int]) -> Any:
    if type(part) is _Column:
        return part.take(rows)
    if type(part) is dict:
        return {name: _take(value, rows) for name, value in part.items()}
    return [_take(item, rows) for item in part] if type(part) is list else part


@kernel
def _fill(template: Bytes, cells: Bytes, cursors: Ints, out: Bytes, ends: Ints) -> None:
    """Copy the template for each message, with the next element of a JSON array in each gap.

    The arrays are in `cells`, and `cursors` is where each one's next element starts.
    """
    stops, at = np.append(np.flatnonzero(template == 0), len(template)).astype(np.uint64), np.uint64(0)
    for row in range(len(ends)):
        start = np.uint64(0)
        for column, stop in enumerate(stops):
            for i in range(np.uint64(stop - start)):
                out[at + i] = template[start + i]
            at, start = at + stop - start, stop + _ONE
            if column == len(cursors):
                break
            cursor, depth = np.uint64(cursors[column]), 0
            while True:
                cell, cursor = cells[cursor], cursor + _ONE
                if not _COMMA < cell < _OPEN_LIST:  # Digits pass with one test.
                    depth += (cell in (_OPEN_LIST, _OPEN_OBJECT)) - (cell in (_CLOSE_LIST, _CLOSE_OBJECT))
                    if depth < 0 or (depth == 0 and cell == _COMMA):
                        break
                    if cell == _QUOTE:
                        out[at], at = cell, at + _ONE
                        while cells[cursor] != _QUOTE:
                            for _ in range(2 if cells[cursor] == _BACKSLASH else 1):
                                out[at], at, cursor = cells[cursor], at + _ONE, cursor + _ONE
                        cursor += _ONE
                out[at], at = cell, at + _ONE
            cursors[column] = cursor
        ends[row] = at
