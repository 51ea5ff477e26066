"""One file as ticks, in the file's own order."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np
import pyarrow as pa

from estimators.arrays import Ints, Records
from operators.market.ticks import Symbols
from stream.base.errors import InputError
from stream.inputs.batch import Batch, Refusal, pick, rows_by_symbol
from stream.inputs.cells import columns, values
from stream.inputs.cells.columns import Column
from stream.inputs.files import dbn
from stream.inputs.files.sheets import Sheet, learn_style, open_sheet
from stream.inputs.files.sources import Source
from stream.inputs.files.stacked import stacked
from stream.inputs.formats import formats
from stream.inputs.formats.events import as_json, parse_json
from stream.inputs.formats.formats import Bound
from stream.inputs.formats.layout import PRICES, Format
from stream.inputs.formats.mapping import Draft
from stream.inputs.formats.names import Header
from stream.inputs.formats.options import InputOptions
from stream.inputs.records.reader import Line, RecordReader

_NUMBERS = ("price", "size", "bid", "ask", "bid_size", "ask_size", "open", "high", "low", "close", "volume")
_JSON_BYTES_PER_LINE = 80
_SAMPLE = 1024


class TickFile(Protocol):
    """A file of trades, quotes or bars, of whatever container."""

    source: Source
    container: str
    format_name: str
    tagged: bool  # whether its ticks may need the rules
    layouts: list[Bound]
    has_header: bool

    def batches(self, rows: int, symbols: Symbols) -> Iterator[Batch]:
        """About `rows` rows at a time. Offsets are lines, or rows where the file has no lines."""

    def stamps(self, rows: int) -> Iterator[tuple[Ints, Ints]]:
        """The offsets and the valid times of about `rows` rows at a time."""


def open_ticks(source: Source, options: InputOptions) -> TickFile:
    """Work out how to read a file, and refuse it if its first rows give nothing."""
    if options.symbol:
        options = options.model_copy(update={"symbol": options.symbol.replace("{name}", source.name.split(".")[0])})
    with source.blamed():
        container = source.container(options.encoding)
        as_records = container == "json" or (container == "dbn" and dbn.is_live(source))
        file = JsonFile(source, options, container) if as_records else TableFile(source, container, options)
        sample = next((batch for batch in file.batches(_SAMPLE, Symbols()) if batch.read), None)
    # Where the scale is in doubt, the rows that happen to be whole numbers are as wrong as the rest.
    if sample and formats.named(options, file.format_name).unless_whole:
        doubts = [reject for reject in sample.rejects if reject.reason == "ambiguous"]
        if 10 * len(doubts) > sample.read:
            raise InputError(f"{place(file, doubts[0].offset)}: {doubts[0].detail}")
    if sample and sample.rejects and len(sample.rejects) == sample.read:
        raise InputError(f"{place(file, sample.rejects[0].offset)}: {sample.rejects[0].detail}")
    return file


def place(file: TickFile, offset: int) -> str:
    """Where a tick stands in its file, for a message."""
    return f"{file.source}, {'line' if file.container in ('delimited', 'json') else 'row'} {offset}"


class TableFile:
    """A file with columns, bound to a format's layouts."""

    def __init__(self, source: Source, container: str, options: InputOptions) -> None:
        self.source, self.container, self.options = source, container, options
        self.sheet = sheet = stacked(open_sheet(source, container, options), joined=True)
        path, self.has_header = f"{source.path.resolve().as_posix()}/{source.member}", sheet.has_header
        self.format_name = formats.at_path(options, _format_name(source, sheet, options), path)
        self.format = formats.named(options, self.format_name)
        self.constants = self._read_name()
        self.layouts = formats.bind(self.format, Header([*sheet.names, *self.constants]))
        self._check_columns()
        marks = [name for bound in self.layouts for name, _ in bound.when if name not in self.constants]
        self.wanted = list(dict.fromkeys([*self._columns(), *marks]))
        self.tagged = bool(self._columns("id", "exchange"))
        stated = formats.stated_style(self.format, options)
        self.style = learn_style(sheet, stated, self._columns("ts", "date"), self._columns(*_NUMBERS))

    def batches(self, rows: int, symbols: Symbols) -> Iterator[Batch]:
        for table, numbers, rejects in self.sheet.chunks(rows, self.wanted):
            draft = Draft(self.format, self.options, self.style, symbols)
            draft.rejects += rejects
            draft.add(self.layouts, functools.partial(self._column, table), numbers)
            yield draft.finish()

    def stamps(self, rows: int) -> Iterator[tuple[Ints, Ints]]:
        clocks = {
            (b.columns["ts"], b.columns.get("date"), formats.stamped_at_end(self.format, self.options, b))
            for b in self.layouts
            if b.columns
        }
        if len(clocks) > 1:
            yield from stamps_of(self, rows)
            return
        ts, date, at_end = clocks.pop()
        style = self.style.under(date, ts)
        for table, numbers, _ in self.sheet.chunks(rows, self._columns("ts", "date")):
            found = columns.times(table[ts], self._column(table, date) if date else None, style)
            ns, faults = columns.instants(found, style.zone)
            ns = ns - 1 if at_end else ns
            yield (np.delete(numbers, list(faults)), np.delete(ns, list(faults))) if faults else (numbers, ns)

    def _column(self, table: pa.RecordBatch, name: str) -> Column:
        if name in self.constants:
            return columns.constant(self.constants[name], len(table))
        return table[name]

    def _columns(self, *fields: str) -> list[str]:
        """The file's columns that these fields, or any, are read from."""
        used = (name for b in self.layouts for field, name in b.columns.items() if field in fields or not fields)
        return [name for name in dict.fromkeys(used) if name not in self.constants]

    def _read_name(self) -> dict[str, str]:
        """Name the columns of a file that has no header. Returns what holds for every row."""
        sheet, found, names = self.sheet, {}, self.options.columns
        for file in self.format.files:
            if (match := file.pattern.search(self.source.name)) and len(file.columns) <= len(sheet.names):
                found, names = match.groupdict(), names or file.columns
                break
        if not sheet.has_header:
            if not names:
                remedy = "pass --format" if self.format_name == formats.OWN else "keep the vendor's name for it"
                raise Refusal(
                    "unknown_layout",
                    f"has no header, and no name that the {self.format_name} format knows for {len(sheet.names)} "
                    f"columns: {remedy}, or name the columns as in --columns ts,price,size",
                )
            if len(names) > len(sheet.names):
                raise Refusal("unknown_layout", f"has {len(sheet.names)} columns, too few for {', '.join(names)}")
            sheet.names[: len(names)] = names
        symbol = self.options.symbol or sheet.symbol or (found.get("symbol") or "").upper()
        return {name: value for name, value in (("@symbol", symbol), ("@date", found.get("date"))) if value}

    def _check_columns(self) -> None:
        listed = ", ".join(values.shown(name) for name in self.sheet.names[:20])
        advice = "rename the columns, pass --format, or map them under [input.formats]"
        if "\ufffd" in listed or (not listed.isascii() and not self.options.encoding):
            advice += "; if the names look garbled, pass --encoding"

        def lacks(what: str) -> Refusal:
            return Refusal("unknown_layout", f"has no {what} among its columns {listed}: {advice}")

        self.layouts = [
            b for b in self.layouts if b.layout.kind not in PRICES or b.columns.keys() & PRICES[b.layout.kind]
        ]
        readable = [bound for bound in self.layouts if bound.layout.kind in PRICES]
        if not readable:
            raise lacks(f"price, bid and ask, or open, high, low and close of the {self.format_name} format")
        for layout, _, found in readable:
            needed = [field for field in PRICES[layout.kind] if getattr(layout, field)]
            for field in (*needed, "ts", *["size"] * bool(layout.size)):
                if field not in found or (found[field] not in self.sheet.names):
                    raise lacks("time" if field == "ts" else field)
            if "symbol" not in found:
                raise Refusal("missing_field", "names no symbol: pass --symbol")


class JsonFile:
    """JSON Lines, one JSON document, or the DBN of a live session."""

    tagged, has_header = True, True

    def __init__(self, source: Source, options: InputOptions, container: str) -> None:
        self.source, self.container, self.format_name = source, container, options.format
        self.layouts: list[Bound] = []
        if formats.is_own(options):
            first = next(json_lines(source, options, _SAMPLE), [])[:20]
            found = (formats.recognise_record(line.value, options) for line in first)
            self.format_name = next(filter(None, found), options.format)
        self.options = options.model_copy(update={"format": self.format_name})

    def batches(self, rows: int, symbols: Symbols) -> Iterator[Batch]:
        reader = RecordReader(self.options, symbols)
        for lines in json_lines(self.source, self.options, rows):
            yield reader.read(lines)[0]

    def stamps(self, rows: int) -> Iterator[tuple[Ints, Ints]]:
        return stamps_of(self, rows)


class Restamped:
    """A file whose stamps are put right by a function of each symbol's name and ticks."""

    def __init__(self, file: TickFile, restamp: Callable[[str, Records], Ints]) -> None:
        self.source, self.container, self.format_name = file.source, file.container, file.format_name
        self.tagged, self.layouts, self.has_header = file.tagged, file.layouts, file.has_header
        self._file, self._restamp = file, restamp

    def batches(self, rows: int, symbols: Symbols) -> Iterator[Batch]:
        for batch in self._file.batches(rows, symbols):
            for code, own in rows_by_symbol(batch.ticks):
                batch.ticks["ts"][own] = self._restamp(symbols.names[code], pick(batch.ticks, own))
            yield batch

    def stamps(self, rows: int) -> Iterator[tuple[Ints, Ints]]:
        return stamps_of(self, rows)


def json_lines(source: Source, options: InputOptions, rows: int) -> Iterator[list[Line]]:
    """A file's records. Those of a whole document are the items of its array, numbered from 1."""
    size, is_dbn = rows * _JSON_BYTES_PER_LINE, source.container(options.encoding) == "dbn"
    blocks = dbn.blocks(source, size, "json") if is_dbn else source.blocks(options.encoding, size)
    head = next(blocks, b"")
    blocks = itertools.chain([head], blocks)
    first = [line for line in head.split(b"\n", 20)[:20] if line.strip()]
    whole = [
        line[:1] in b"[{" and line.rstrip()[-1:] in b"]}" and len(line) <= options.max_record_bytes for line in first
    ]
    if whole[:1] == [True] or (sum(whole) > len(whole) / 2 and first[0].strip() != b"["):
        number = 1
        for block in blocks:
            lines = block.split(b"\n")[:-1]
            yield [Line(line, n) for n, line in enumerate(lines, number) if line and not line.isspace()]
            number += len(lines)
    else:
        document = parse_json(b"".join(blocks), options.max_depth)
        items = document if isinstance(document, list) else [document]
        for start in range(0, len(items), rows):
            yield [Line(as_json(item), n) for n, item in enumerate(items[start : start + rows], start + 1)]


def stamps_of(file: TickFile, rows: int) -> Iterator[tuple[Ints, Ints]]:
    """`TickFile.stamps` the slow way, from the whole ticks."""
    for batch in file.batches(rows, Symbols()):
        offsets, ts = batch.ticks["offset"], batch.ticks["ts"]
        # A trade and a quote from one event are one stamp.
        new = (np.diff(offsets, prepend=-1) != 0) | (np.diff(ts, prepend=-1) != 0)
        yield offsets[new], ts[new]


def _format_name(source: Source, sheet: Sheet, options: InputOptions) -> str:
    """The format that was asked for. If that is ours, a vendor's whose header or file name is unmistakable."""
    if not formats.is_own(options):
        return options.format
    if sheet.has_header and (vendor := formats.recognise(Header(sheet.names))):
        return vendor

    def claims(format: Format) -> bool:
        # --columns takes the place of a format, but cannot say that stamps are ends.
        if options.columns and not sheet.has_header and format.stamps == "start":
            return False
        # A pattern that fits any name proves nothing.
        named = [file for file in format.files if file.pattern.search(source.name) and not file.pattern.search("x.csv")]
        return any(not sheet.has_header or all(map(Header(sheet.names).find, file.columns[:1])) for file in named)

    named = (name for name, format in formats.built_in().items() if claims(format) and "ts" not in sheet.names)
    return next(named, options.format)
