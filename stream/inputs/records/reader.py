"""Records to ticks, whether they come from Kafka or from the lines of a file."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from estimators.arrays import Ints
from operators.market.ticks import LONG_AGO, Symbols, join_ticks
from stream.inputs.batch import Batch, Refusal, Reject, pick
from stream.inputs.cells import values
from stream.inputs.cells.times import INSTANT, parse_time
from stream.inputs.formats import formats
from stream.inputs.formats.events import as_json, events, evidence
from stream.inputs.formats.formats import Bound
from stream.inputs.formats.layout import Naming
from stream.inputs.formats.mapping import Draft, closing_conditions, dropped_conditions
from stream.inputs.formats.names import Header
from stream.inputs.formats.options import InputOptions
from stream.inputs.payloads.frames import Schemas
from stream.inputs.records.packed import chosen, offsets_of, values_of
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
            return self._read_any(list(records), offsets)[0], True
        plain, counts, tagged = self.scanner.scan(values_of(records), offsets)
        if counts is None:
            return Batch(plain, [], {}), tagged
        unusual = np.flatnonzero(counts == 0)
        batch, places = self._read_any(chosen(records, unusual), offsets[unusual])
        order = np.argsort(np.concatenate([np.repeat(np.arange(len(counts)), counts), unusual[places]]), kind="stable")
        return batch._replace(ticks=pick(join_ticks([plain, batch.ticks]), order)), True

    def _read_any(self, records: Sequence[Any], offsets: Ints) -> tuple[Batch, Ints]:
        """The general path. Also returns the place among the records that each tick came from."""
        draft = Draft(self.format, self.options, self.style, self.symbols)
        found: list[Any] = []
        places: list[int] = []
        refused: dict[int, bytes | None] = {}
        for place, record in enumerate(records):
            try:
                inside = self._events(record)
            except Refusal as refusal:
                draft.reject(len(found), refusal)
                refused[len(found)] = evidence(record.value, refusal)
                inside = [None]
            draft.control += not inside
            found += inside
            places += [place] * len(inside)

        if self.format.naming:
            self._name(found, self.format.naming)
        groups: dict[str, tuple[list[Bound], list[int]]] = {}
        for number, event in enumerate(found):
            if type(event) is dict and "heartbeat" in event and self._vouches(event):
                draft.control += 1
            elif number not in refused:
                key, layouts = self._shape(event)
                if isinstance(layouts, Refusal):
                    draft.reject(number, layouts)
                else:
                    groups.setdefault(key, (layouts, []))[1].append(number)
        for layouts, numbers in groups.values():
            group, sources = [found[n] for n in numbers], [records[places[n]] for n in numbers]
            draft.add(layouts, functools.partial(self._column, group, sources), np.array(numbers))

        batch = draft.finish()
        origins = np.array(places, np.int64)[batch.ticks["offset"]]
        batch.ticks["offset"] = offsets[origins]
        rejects = []
        for reason, detail, number, _ in batch.rejects:
            record = records[places[number]]
            alone = places[max(0, number - 1) : number + 2].count(places[number]) == 1
            raw = refused.get(number, record.value) if alone else as_json(found[number])
            rejects.append(Reject(reason, detail, record.offset, raw))
        return batch._replace(rejects=rejects), origins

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
