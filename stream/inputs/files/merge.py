"""A stable merge of runs of ticks, in bounded memory."""

import heapq
import os
import tempfile
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from estimators.arrays import Ints, Records
from operators.market.ticks import NEVER, TICK, blank_ticks
from stream.base.errors import InputError

_BLOCK = np.dtype(f"V{TICK.itemsize}")  # numpy copies these whole, and structured rows a field at a time


class Piece(NamedTuple):
    """Ticks in order of time. Among equal times, the piece of lower rank goes first."""

    rank: tuple[int, ...]
    ticks: Records
    ts: Ints


class Run(NamedTuple):
    floor: int
    """No tick of the run is earlier."""
    steps: Iterator[tuple[list[Piece], int]]
    """Pieces, each time with the floor of those still to come: NEVER at the end."""


def merge(runs: list[Run], size: int) -> Iterator[Records]:
    """The ticks in order of time, then rank, then place in their piece, in batches of about `size`."""
    waiting = [(run.floor, number) for number, run in enumerate(runs)]
    heapq.heapify(waiting)
    held: list[Piece] = []
    while waiting:
        # Reading on in whichever run is furthest behind is what lets time advance.
        loaded = 0
        while waiting and loaded < size:
            floor, number = heapq.heappop(waiting)
            if (step := next(runs[number].steps, None)) is not None:
                held += step[0]
                loaded += sum(len(piece.ts) for piece in step[0]) or size
                # A run that has no more ticks is seen to its end at once, which closes its file.
                heapq.heappush(waiting, (floor if step[1] == NEVER else step[1], number))
        horizon = waiting[0][0] if waiting else NEVER
        held.sort(key=lambda piece: piece.rank)
        cuts = [(piece, piece.ts.searchsorted(horizon)) for piece in held]
        held = [Piece(rank, ticks[cut:], ts[cut:]) for (rank, ticks, ts), cut in cuts if cut < len(ts)]
        yield _interleave([Piece(rank, ticks[:cut], ts[:cut]) for (rank, ticks, ts), cut in cuts if cut])


def _interleave(pieces: list[Piece]) -> Records:
    if len(pieces) < 2:
        return pieces[0].ticks if pieces else blank_ticks(0)
    order = np.argsort(np.concatenate([piece.ts for piece in pieces]), kind="stable")
    return np.concatenate([piece.ticks.view(_BLOCK) for piece in pieces]).take(order).view(TICK)


class Spill:
    """Pieces that wait on disk, in a file that has no name and so cannot be left behind."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        self._spans: list[tuple[tuple[int, ...], int, int, int]] = []

    def add(self, piece: Piece) -> None:
        self._spans.append((piece.rank, int(piece.ts[0]), self._file.seek(0, os.SEEK_END), len(piece.ts)))
        data = piece.ticks.view(np.uint8).data
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            folder = tempfile.gettempdir()
            raise InputError(f"{folder}: cannot hold the ticks to be sorted ({error.strerror}): set TMPDIR") from None

    def runs(self, memory: int) -> list[Run]:
        """Runs that hold about `memory` ticks between them."""
        block = max(64, memory // max(1, len(self._spans)))
        return [Run(floor, self._steps(rank, start, count, block)) for rank, floor, start, count in self._spans]

    def close(self) -> None:
        self._file.close()

    def _steps(self, rank: tuple[int, ...], start: int, count: int, block: int) -> Iterator[tuple[list[Piece], int]]:
        for done in range(0, count, block):
            self._file.seek(start + done * TICK.itemsize)
            ticks = np.fromfile(self._file, TICK, min(block + 1, count - done))
            ts = ticks["ts"].copy()
            yield [Piece((*rank, done), ticks[:block], ts[:block])], int(ts[block]) if len(ts) > block else NEVER
