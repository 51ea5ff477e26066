"""The named formats, and how a format's fields are bound to the columns at hand."""

import functools
import tomllib
from importlib.resources import files
from typing import Any, NamedTuple

from stream.base.errors import InputError
from stream.inputs.batch import Refusal
from stream.inputs.cells.times import Style
from stream.inputs.formats.events import events
from stream.inputs.formats.layout import PRICES, Format, Layout
from stream.inputs.formats.names import Header, common, plain
from stream.inputs.formats.options import InputOptions

OWN = "tailwatch"

_SHARED = ("symbol_suffix", "date", "exchange", "contract")
_FIELDS = {
    "trade": ("price", "size", "side", "id", "id_scope", "conditions"),
    "quote": ("bid", "ask", "bid_size", "ask_size"),
    "bar": ("open", "high", "low", "close", "volume"),
}


class Bound(NamedTuple):
    """A layout with the actual column of each field that exists."""

    layout: Layout
    when: tuple[tuple[str, tuple[str, ...]], ...]
    columns: dict[str, str]


@functools.cache
def built_in() -> dict[str, Format]:
    tables = tomllib.loads(files("stream.inputs.formats").joinpath("formats.toml").read_text("utf-8"))
    for name, table in tables.items():
        if like := table.pop("like", None):
            tables[name] = {
                key: value for key, value in (tables[like] | {"folders": ""} | table).items() if value != ""
            }
    formats = {name: Format.model_validate(table) for name, table in tables.items()}
    return formats | {"massive": formats["polygon"]}


def named(options: InputOptions, name: str | None = None) -> Format:
    """The format of that name, or the one that the options choose."""
    name = name or options.format
    formats = built_in() | options.formats
    if (found := formats.get(name) or formats.get(name.lower())) is None:
        raise InputError(f"there is no format {name!r}: choose one of {', '.join(sorted(formats))}")
    return found


def at_path(options: InputOptions, name: str, path: str) -> str:
    """The format of a file at this path, among a vendor's that only their folders tell apart."""
    return next((other for folder, other in named(options, name).folders.items() if folder.search(path)), name)


def is_own(options: InputOptions) -> bool:
    return named(options) is built_in()[OWN]


def stated_style(format: Format, options: InputOptions) -> Style:
    zone, time_of_day = options.timezone or format.timezone, options.time_of_day or format.time_of_day
    return Style(format.timezone if format.fixed_zone else zone, options.date_order, time_of_day, options.decimal)


def stamped_at_end(format: Format, options: InputOptions, bound: Bound) -> bool:
    """Whether these are bars whose time is their end."""
    named_so = plain(bound.columns.get("ts", "")) in common("end")
    return bound.layout.kind == "bar" and (options.stamps or ("end" if named_so else format.stamps)) == "end"


def recognise(header: Header) -> str | None:
    """The vendor whose marks these names bear. Anything with our own `ts` is ours."""
    if "ts" in header.names:
        return None
    for name, format in built_in().items():
        if any(all(map(header.find, marks)) for marks in format.marks):
            return name
    return None


def recognise_record(value: bytes | None, options: InputOptions) -> str | None:
    """The vendor whose marks a JSON record bears."""
    try:
        return recognise_events(events(value, options))
    except Refusal:
        return None


def recognise_events(found: list[Any]) -> str | None:
    """The vendor whose marks a record's first events bear."""
    return next(
        filter(None, (recognise(Header(map(str, event))) for event in found[:10] if isinstance(event, dict))), None
    )


def bind(format: Format, header: Header) -> list[Bound]:
    """The layouts that events with these names could have."""
    bound = []
    for layout in format.layouts:
        when = tuple((header.find(field) or "", values) for field, values in layout.when.items())
        if not all(column for column, _ in when):
            continue
        fields = {name: getattr(layout, name) for name in _FIELDS.get(layout.kind, ())}
        prices = [header.find(fields[name]) for name in PRICES.get(layout.kind, ())]
        if not when and not (any(prices) if layout.kind == "quote" else all(prices)):
            continue
        if fields:
            fields |= {name: getattr(format, name) for name in _SHARED}
            fields |= {"symbol": f"{layout.symbol or format.symbol}|@symbol|@key", "ts": layout.ts or format.ts}
            fields["date"] += "|@date"
        columns = {name: column for name, field in fields.items() if (column := header.find(field))}
        if columns.get("date") == columns.get("ts"):
            columns.pop("date", None)
        sizes = list(dict.fromkeys(filter(None, map(header.find, layout.size.split("|")))))
        if "size" in columns and sizes[1:]:
            columns["size_otherwise"] = sizes[1]
        bound.append(Bound(layout, when, columns))
    return bound
