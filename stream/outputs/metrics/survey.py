"""The board as it stood when a scrape began, with the forecasts as columns."""

import asyncio
import functools
import itertools
import operator
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Self

from stream.messages.bundle import Bundle, Entry, gather
from stream.outputs.board import Board, Row
from stream.outputs.metrics.exposition import SLICE

Rows = list[tuple[str, Row]]


class Part(NamedTuple):
    """What lies at one path within each message of a bundle, and the labels that tell it from its siblings."""

    bundle: Bundle[Any]
    labels: tuple[object, ...] = ()
    path: tuple[str | int, ...] = ()

    @property
    def form(self) -> Any:
        return functools.reduce(operator.getitem, self.path, self.bundle.form)

    def within(self, label: object, *path: str | int) -> "Part":
        return Part(self.bundle, (*self.labels, label), self.path + path)


def samples(parts: Iterable[Part], *path: str) -> Iterator[tuple[Any, ...]]:
    """For each part and message: the symbol, the part's labels, and its field at `path`."""
    return itertools.chain.from_iterable(
        zip(bundle.symbols, *map(itertools.repeat, labels), bundle.column(*start, *path), strict=False)
        for bundle, labels, start in parts
    )


class Forecasts(NamedTuple):
    """Each symbol's latest of one kind."""

    all: list[Part]
    current: list[Part]
    """Those that are not stale."""

    @classmethod
    async def of(cls, entries: list[Entry]) -> Self:
        found = cls([], [])
        for bundle in gather(entries, SLICE):
            found.all.append(Part(bundle))
            if rows := [row for row, status in enumerate(bundle.column("status")) if status != "stale"]:
                found.current.append(Part(bundle if len(rows) == bundle.size else bundle.take(rows)))
            await asyncio.sleep(0)
        return found


class Survey(NamedTuple):
    """The symbols that have a forecast."""

    rows: Rows
    risks: Forecasts
    spreads: Forecasts

    @classmethod
    async def of(cls, board: Board) -> Self:
        rows = [(symbol, row) for symbol, row in board.rows.items() if "risk" in row.entries]
        risks, spreads = ([row.entries[kind] for _, row in rows if kind in row.entries] for kind in ("risk", "spread"))
        return cls(rows, await Forecasts.of(risks), await Forecasts.of(spreads))
