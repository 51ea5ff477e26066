"""Files that hold a table, behind one face: the names of the columns, and the rows in chunks."""

import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from stream.inputs.batch import Refusal
from stream.inputs.cells import columns, times, values
from stream.inputs.files import dbn, delimited
from stream.inputs.files.delimited import Chunk
from stream.inputs.files.sources import Source
from stream.inputs.formats.names import common, plain
from stream.inputs.formats.options import InputOptions

BYTES_PER_LINE = 40
_HEAD = 64 * 1024
LOBSTER_BOOK = re.compile(r"_\d+_\d+_orderbook_\d+\.csv")
_LOBSTER_MESSAGES = re.compile(r"(_\d+_\d+_)message(_\d+\.csv)")


class Sheet(Protocol):
    names: list[str]
    has_header: bool
    symbol: str | None
    points_may_group: bool  # whether 1.234 might be a thousand and more

    def chunks(self, rows: int, wanted: list[str]) -> Iterator[Chunk]:
        """About `rows` rows at a time, with the wanted columns under their names."""


def open_sheet(source: Source, container: str, options: InputOptions) -> Sheet:
    if container in ("parquet", "arrow"):
        return Columnar(source, container)
    if container == "dbn":
        return Dbn(source, options)
    return (Lobster if _LOBSTER_MESSAGES.search(source.name) else Delimited)(source, options)


def learn_style(
    sheet: Sheet, style: times.Style, time_columns: list[str], number_columns: list[str], rows: int = 1024
) -> times.Style:
    """Settle the decimal mark and the order of day and month from the values, where the settings do not."""
    sample = next(
        (chunk.table for chunk in sheet.chunks(rows, time_columns + number_columns) if len(chunk.table)), None
    )
    if sample is None:
        return style

    def cells(table: pa.RecordBatch, names: list[str]) -> list[str]:
        return [cell for name in names for cell in columns.cells(table[name])]

    for name in time_columns[:1]:
        times.refuse_rounded(columns.words(sample[name]))
    if style.decimal is None:
        try:
            mark = values.decimal_mark(cells(sample, number_columns), sheet.points_may_group)
        except Refusal:
            further = itertools.islice(sheet.chunks(50_000, number_columns), 4)
            found = [cell for chunk in further for cell in cells(chunk.table, number_columns)]
            mark = values.decimal_mark(found, sheet.points_may_group)
        style = style._replace(decimal=mark)
    if style.date_order is None and times.has_year_last(cells(sample, time_columns)):
        orders = (times.proven_order(cells(chunk.table, time_columns)) for chunk in sheet.chunks(50_000, time_columns))
        if (order := next(filter(None, orders), None)) is None:
            for chunk in sheet.chunks(50_000, time_columns):
                times.refuse_open_order(cells(chunk.table, time_columns))
        style = style._replace(date_order=order)
    return style


class Delimited:
    def __init__(self, source: Source, options: InputOptions) -> None:
        self.source, self.encoding = source, options.encoding
        self.dialect = delimited.sniff(next(self._blocks(_HEAD), b""))
        self.names, self.has_header, self.symbol = (
            list(self.dialect.names),
            self.dialect.has_header,
            self.dialect.symbol,
        )
        self.points_may_group = self.dialect.delimiter == ";"

    def chunks(self, rows: int, wanted: list[str]) -> Iterator[Chunk]:
        places = [self.names.index(name) for name in wanted]
        for chunk in delimited.chunks(self._blocks(rows * BYTES_PER_LINE), self.dialect):
            yield chunk._replace(table=chunk.table.select(places).rename_columns(wanted))

    def _blocks(self, size: int) -> Iterator[bytes]:
        return self.source.blocks(self.encoding, size)


class Lobster(Delimited):
    """A message file, with the top of the book from the same line of its order book file."""

    def _blocks(self, size: int) -> Iterator[bytes]:
        name = _LOBSTER_MESSAGES.sub(r"\1orderbook\2", self.source.name)
        member, path = self.source.member, self.source.path
        book = (
            replace(self.source, member=member.replace(self.source.name, name))
            if member
            else Source(path.with_name(name))
        )
        states = (line for block in book.blocks(self.encoding, size) for line in block.splitlines())
        try:
            for block in self.source.blocks(self.encoding, size):
                pairs = ((line.split(b",")[:6], next(states, b"").split(b",", 4)[:4]) for line in block.splitlines())
                yield b"".join([b",".join(message + state) + b"\n" for message, state in pairs])
            if next(states, None):
                raise Refusal("malformed", f"has fewer lines than {name}")
        except (KeyError, FileNotFoundError):
            raise Refusal("missing_field", f"needs its order book, {name}, beside it") from None


class Dbn(Delimited):
    """A DBN file whose records are of one kind."""

    def _blocks(self, size: int) -> Iterator[bytes]:
        return dbn.blocks(self.source, size, "csv")


class Columnar:
    """Parquet, or Arrow's own file format."""

    has_header, points_may_group = True, False
    symbol: str | None = None

    def __init__(self, source: Source, container: str) -> None:
        self.source, self.is_parquet = source, container == "parquet"
        with self._open() as file:
            self.schema = (
                pyarrow.parquet.ParquetFile(file).schema_arrow if self.is_parquet else pa.ipc.open_file(file).schema
            )
        self.names = self.schema.names
        # A folder that is partitioned by symbol holds it in the path alone.
        if found := re.search(r"(?:^|/)(?:symbol|ticker)=([^/]+)/", self.source.path.as_posix(), re.IGNORECASE):
            self.symbol = unquote(found[1])

    def chunks(self, rows: int, wanted: list[str]) -> Iterator[Chunk]:
        first = 1
        for table in self._batches(rows, wanted):
            yield Chunk(table, np.arange(first, first + len(table)), [])
            first += len(table)

    def _batches(self, rows: int, wanted: list[str]) -> Iterator[pa.RecordBatch]:
        with self._open() as file:
            if self.is_parquet:
                # Symbols come as codes, without a string for each row.
                coded = [name for name in wanted if plain(name) in common("symbol")]
                parquet = pyarrow.parquet.ParquetFile(file, read_dictionary=coded, buffer_size=2**18, pre_buffer=False)
                yield from parquet.iter_batches(rows, columns=wanted, use_threads=False)
            else:
                reader = pa.ipc.open_file(file)
                for table in map(reader.get_batch, range(reader.num_record_batches)):
                    yield from (table.select(wanted).slice(start, rows) for start in range(0, len(table), rows))

    def _open(self) -> pa.NativeFile:
        with self.source.open() as stream:
            if isinstance(getattr(stream, "raw", None), io.FileIO):
                return pa.OSFile(str(self.source.path))
            return pa.BufferReader(stream.read())  # reading by column needs to seek, which compression prevents
