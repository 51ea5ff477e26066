"""Records to ticks, whether they come from Kafka or from the lines of a file."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from estimators.arrays import Ints
from operators.market.ticks import LONG_AGO, Symbols, join_ticks
from stream.inputs.batch import Batch, Refusal, Reject, pick
from stream.inputs.cells import values
from stream.inputs.cells.columns import Column
from stream.inputs.cells.times import INSTANT, parse_time
from stream.inputs.formats import formats
from stream.inputs.formats.events import as_json, events, evidence
from stream.inputs.formats.formats import Bound
from stream.inputs.formats.layout import Naming
from stream.inputs.formats.mapping import Draft, closing_conditions, dropped_conditions
from stream.inputs.formats.names import Header
from stream.inputs.formats.options import InputOptions
from stream.inputs.payloads.frames import Schemas
from stream.inputs.records import avro_columns
from stream.inputs.records.avro_columns import Table
from stream.inputs.records.packed import Packed, chosen, offsets_of, values_of
from stream.inputs.records.scanner import Scanner
from stream.inputs.records.values import events_of

_MOST_SHAPES = 256
_MOST_KEYS = 256


class Line(NamedTuple):
    """A line of a file, with the attributes of a Kafka record."""

    value: bytes
    offset: int
    timestamp: None = None
    key: None = None


class RecordReader:
    """Reads each record on its own merits. The rules that need a memory come afterwards."""

    def __init__(
        self, options: InputOptions, symbols: Symbols, topic_kind: str | None = None, schemas: Schemas | None = None
    ) -> None:
        self.options, self.symbols, self.topic_kind = options, symbols, topic_kind
        self.format, self.own = formats.named(options), formats.is_own(options)
        self.schemas = schemas or Schemas(options, self.format)
        if self.format.max_record_bytes and "max_record_bytes" not in options.model_fields_set:
            self.options = options.model_copy(update={"max_record_bytes": self.format.max_record_bytes})
        self.named_ids: dict[str, str] = {}
        """The symbols that the feed's own messages have given to its ids."""
        self.style = formats.stated_style(self.format, options)
        self.heartbeat = LONG_AGO
        """The latest time that a `{"heartbeat": TS}` among the last records vouched for."""
        self.scanner = None
        if self.own and options.lot_size == 1:
            telling = dropped_conditions(self.format, options) | closing_conditions(self.format, options)
            self.scanner = Scanner(options, symbols, telling)
        self._shapes: dict[tuple[str, ...], tuple[str, list[Bound] | Refusal]] = {}

    def read(self, records: Sequence[Any]) -> tuple[Batch, bool]:
        """The batch, and whether any of its ticks may be tagged for the rules."""
        offsets, self.heartbeat = offsets_of(records), LONG_AGO
        if self.scanner is None:
            return self._read_any(records, offsets)[0], True
        plain, counts, tagged = self.scanner.scan(values_of(records), offsets)
        if counts is None:
            return Batch(plain, [], {}), tagged
        unusual = np.flatnonzero(counts == 0)
        left = records[unusual] if isinstance(records, Packed) else chosen(records, unusual)
        batch, places = self._read_any(left, offsets[unusual])
        order = np.argsort(np.concatenate([np.repeat(np.arange(len(counts)), counts), unusual[places]]), kind="stable")
        return batch._replace(ticks=pick(join_ticks([plain, batch.ticks]), order)), True

    def _read_any(self, records: Sequence[Any], offsets: Ints) -> tuple[Batch, Ints]:
        """The general path. Also returns the place among the records that each tick came from."""
        draft = Draft(self.format, self.options, self.style, self.symbols)
        tables, singly = self._tables(records), np.ones(len(records), bool)
        for table, _ in tables:
            singly[table.places] = False
        found: list[Any] = []
        sources: list[Any] = []
        sizes: list[int] = []
        for record in chosen(records, np.flatnonzero(singly)):
            try:
                inside = self._events(record)
            except Refusal as refusal:
                inside = [refusal.with_traceback(None)]
            found += inside
            sources += [record] * len(inside)
            sizes.append(len(inside))
        draft.control += sizes.count(0)

        # Events are numbered in the order of their records, however they were decoded.
        counts = np.ones(len(records), np.int64)
        counts[singly] = sizes
        places = np.repeat(np.arange(len(records)), counts)
        numbers = np.flatnonzero(singly[places])
        self._add_events(draft, found, sources, numbers)
        for table, layouts in tables:
            draft.add(layouts, functools.partial(self._table_column, table, records), places.searchsorted(table.places))

        batch = draft.finish()
        origins = places[batch.ticks["offset"]]
        batch.ticks["offset"] = offsets[origins]
        rejected, rejects = np.array([reject.offset for reject in batch.rejects], np.int64), []
        rows = zip(batch.rejects, chosen(records, places[rejected]), numbers.searchsorted(rejected), strict=True)
        for (reason, detail, number, _), record, index in rows:
            event = found[index] if singly[places[number]] else None
            raw = evidence(record.value, event) if isinstance(event, Refusal) else record.value
            rejects.append(Reject(reason, detail, record.offset, as_json(event) if counts[places[number]] > 1 else raw))
        return batch._replace(rejects=rejects), origins

    def _add_events(self, draft: Draft, found: list[Any], sources: list[Any], numbers: Ints) -> None:
        """Each of `found` is an event, or the refusal of a whole record."""
        if self.format.naming:
            self._name(found, self.format.naming)
        groups: dict[str, tuple[list[Bound], list[int]]] = {}
        for index, event in enumerate(found):
            if type(event) is dict and "heartbeat" in event and self._vouches(event):
                draft.control += 1
                continue
            key, layouts = ("", event) if type(event) is Refusal else self._shape(event)
            if isinstance(layouts, Refusal):
                draft.reject(numbers[index], layouts)
            else:
                groups.setdefault(key, (layouts, []))[1].append(index)
        for layouts, indices in groups.values():
            group, records = [found[n] for n in indices], [sources[n] for n in indices]
            draft.add(layouts, functools.partial(self._column, group, records), numbers[indices])

    def _tables(self, records: Sequence[Any]) -> list[tuple[Table, list[Bound]]]:
        """The Avro records that can be read as columns, with their layouts."""
        if not (self.schemas.flat and isinstance(records, Packed)) or self.format.naming:
            return []
        found = []
        for table in avro_columns.tables(records, self.schemas, self.options.max_record_bytes):
            layouts = self._shape(table.columns)[1]
            if isinstance(layouts, list) and table.columns.keys().isdisjoint(("heartbeat", *self.format.unwrap)):
                found.append((table, layouts))
        return found

    def _table_column(self, table: Table, records: Sequence[Any], name: str) -> Column:
        if name in table.columns:
            return table.columns[name]
        head, *path = name.split(".")
        if head in table.columns:
            return [_follow(value, path) for value in table.columns[head].to_pylist()]
        return self._column([{}] * len(table.places), chosen(records, table.places), name)

    def _events(self, record: Any) -> list[Any]:
        """What a record holds, as JSON's values. Beyond this point the general path knows of no encoding."""
        if type(record) is Line:
            return events(record.value, self.options, self.format)
        return events_of(record, self.options, self.format, self.schemas)

    def _name(self, found: list[Any], naming: Naming) -> None:
        for event in found:
            if isinstance(event, dict) and naming.id in event:
                key, series = str(event[naming.id])[:64], str(event.get(naming.series))
                if isinstance(name := event.get(naming.symbol), str):
                    if key in self.named_ids or len(self.named_ids) < self.options.max_symbols:
                        name = series if self.format.continuous and self.format.continuous.search(series) else name
                        self.named_ids[key] = name[: self.options.max_symbol_length + 1]
                elif key in self.named_ids and not event.get("symbol"):
                    event["symbol"] = self.named_ids[key]

    def _vouches(self, event: dict[str, Any]) -> bool:
        """Whether this is a producer's heartbeat, and not a tick or a vendor's message with such a key."""
        try:
            time, states = parse_time(event["heartbeat"])
        except Refusal:
            return False
        if vouches := states == INSTANT and len(event) <= 2:
            self.heartbeat = max(self.heartbeat, time)
        return vouches

    def _shape(self, event: Any) -> tuple[str, list[Bound] | Refusal]:
        """The layouts for an event's keys, and a text that is the same for all keys that are read alike."""
        if not isinstance(event, dict):
            return "", Refusal("malformed", f"{values.shown(event)} is not a JSON object")
        if len(event) > _MOST_KEYS:
            return "", Refusal("too_large", f"an object has more than {_MOST_KEYS} keys")
        if (keys := tuple(event)) in self._shapes:
            return self._shapes[keys]
        if not all(isinstance(key, str) for key in keys):
            return "", Refusal("malformed", "an object has a key that is not text")
        shape: tuple[str, list[Bound] | Refusal]
        try:
            layouts = self._bind(keys)
            shape = repr([(id(bound.layout), bound.when, bound.columns) for bound in layouts]), layouts
        except Refusal as refusal:
            shape = "", refusal.with_traceback(None)
        if sum(map(len, keys)) < 4096:
            if len(self._shapes) == _MOST_SHAPES:
                self._shapes.clear()
            self._shapes[keys] = shape
        return shape

    def _bind(self, keys: tuple[str, ...]) -> list[Bound]:
        extras = ["@timestamp", "@symbol" if self.options.symbol else "@key"]
        header = Header([*keys, *(name for name in extras if name not in keys)])
        if self.own and (vendor := formats.recognise(header)):
            raise Refusal("unknown_layout", f"this looks like {vendor}'s layout: pass --format {vendor}")
        layouts = formats.bind(self.format, header)
        if not layouts:
            names = values.shown(", ".join(keys))
            raise Refusal("unknown_layout", f"no trade, quote or bar of {self.options.format} has the keys {names}")
        if self.scanner:
            self.scanner.learn(keys)
        if self.own and self.topic_kind == "trades":
            # A trade may come with the quote that stood at the time, which is not news.
            layouts.sort(key=lambda bound: bound.layout.kind == "quote" and not bound.when)
        return layouts

    def _column(self, group: list[dict[str, Any]], records: list[Any], name: str) -> list[Any]:
        if "." not in name and name[0] != "@":
            return [event.get(name) for event in group]
        if name == "@symbol":
            return [self.options.symbol] * len(group)
        if name in ("@key", "@timestamp"):
            return [event.get(name, getattr(r, name[1:], None)) for event, r in zip(group, records, strict=True)]
        return [event[name] if name in event else _follow(event, name.split(".")) for event in group]


def _follow(value: Any, path: list[str]) -> Any:
    for step in path:
        if isinstance(value, list) and step.isdecimal() and int(step) < len(value):
            value = value[int(step)]
        else:
            value = value.get(step) if isinstance(value, dict) else None
    return value
