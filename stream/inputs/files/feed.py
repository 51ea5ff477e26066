"""Files to one stream of ticks in order of time. `replay` and `produce` both read this, and so they agree."""

import contextlib
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from estimators.arrays import Bools, Records
from operators.market.ticks import QUOTE, Symbols, blank_ticks
from stream.base.errors import InputError
from stream.inputs.batch import Batch, Reject, pick
from stream.inputs.files.merge import Piece, Run, Spill, merge
from stream.inputs.files.sheets import LOBSTER_BOOK
from stream.inputs.files.sources import find_sources
from stream.inputs.files.survey import Survey, survey
from stream.inputs.files.ticks import TickFile, open_ticks, place
from stream.inputs.formats import formats
from stream.inputs.formats.options import InputOptions
from stream.inputs.rules import DecoderState, Rules, merge_trades

CHUNK = 32_768  # rows read at a time
LARGEST_BATCH = 262_144
SPILL_MEMORY = 1_000_000  # ticks of the spilled files that are in memory at once
MOST_OPEN = 32  # files that are read side by side
MOST_BACKLOG = 4  # chunks of one file that may wait in memory


def read_files(paths: Sequence[Path | str], options: InputOptions, symbols: Symbols) -> "FileFeed":
    """Raises InputError at once for a file that is missing, or that cannot be read without a guess."""
    return FileFeed(open_files(paths, options), options, symbols)


def open_files(paths: Sequence[Path | str], options: InputOptions) -> list[TickFile]:
    """Every file that the paths name, ready to be read."""
    formats.named(options)
    sources = [source for source in find_sources(paths) if not LOBSTER_BOOK.search(source.name)]
    if not sources:
        raise InputError("a LOBSTER order book has no times: give its message file too")
    return [open_ticks(source, options) for source in sources]


class FileFeed:
    """Batches, sorted by time across all files. Among equal times, quotes come first, then files by path, then rows.

    Each file is read twice. A survey of its times shows whether it can be merged as it is read. One that cannot,
    because it is far out of order or too many others cover the same time, goes to disk in sorted runs.
    """

    def __init__(self, files: list[TickFile], options: InputOptions, symbols: Symbols) -> None:
        self.files, self.options, self.symbols = files, options, symbols
        self.progress = 0.0
        by_format = all(formats.named(options, file.format_name).merge_trades for file in files)
        self._merges_trades = by_format if options.merge_trades is None else options.merge_trades
        self._rejects: list[Reject] = []
        self._skipped: Counter[str] = Counter()
        self._control = 0

    def __iter__(self) -> Iterator[Batch]:
        surveys = []
        for file in self.files:
            with file.source.blamed():
                surveys.append(survey(file.stamps(CHUNK)))
        rules = Rules(DecoderState(), self.symbols, self.options.remembered_ids)
        tagged = any(file.tagged for file in self.files)
        total, done = max(1, sum(found.rows for found in surveys)), 0
        for ticks in self._merged(surveys):
            batch = Batch(ticks, self._rejects, dict(self._skipped), self._control)
            self._rejects, self._skipped, self._control = [], Counter(), 0
            batch = rules.apply(batch) if tagged else batch
            batch = merge_trades(batch) if self._merges_trades else batch
            for part in _split(batch):
                done += part.read + part.control
                self.progress = min(1.0, done / total)
                yield part
        self.progress = 1.0

    def _merged(self, surveys: list[Survey]) -> Iterator[Records]:
        runs = [Run(int(found.floors[0]), self._steps(number, found)) for number, found in enumerate(surveys)]
        spilled = _to_spill(surveys)
        if not spilled.any():
            yield from merge(runs, CHUNK)
            return
        with contextlib.closing(Spill()) as spill:
            for number in np.flatnonzero(spilled):
                for pieces, _ in runs[number].steps:
                    for piece in pieces:
                        spill.add(piece)
                    yield blank_ticks(0)  # carries off the rejects so far
            yield from merge(runs + spill.runs(SPILL_MEMORY), 4 * CHUNK)

    def _steps(self, number: int, found: Survey) -> Iterator[tuple[list[Piece], int]]:
        file, spikes = self.files[number], dict(found.spikes)
        spiked, reached = np.array(list(spikes), np.int64), 0
        with file.source.blamed():
            for chunk, (ticks, rejects, skipped, control) in enumerate(file.batches(CHUNK, self.symbols)):
                reached = int(ticks["offset"][-1]) if len(ticks) else reached
                if spikes:
                    near = np.flatnonzero(np.isin(ticks["offset"], spiked))
                    rows = [row for row in near.tolist() if spikes[ticks["offset"][row]] == ticks["ts"][row]]
                    rejects += [_future(ticks[row]) for row in rows]
                    ticks = pick(ticks, np.delete(np.arange(len(ticks)), rows))
                self._rejects += [r._replace(detail=f"{place(file, r.offset)}: {r.detail}") for r in rejects]
                self._skipped.update(skipped)
                self._control += control
                # In a file that runs newest first, the later of two rows with one time is the earlier tick.
                if found.descends:
                    ticks = pick(ticks, np.arange(len(ticks))[::-1])
                yield _pieces(ticks, (number, -chunk if found.descends else chunk)), found.floor_after(reached)


def _split(batch: Batch) -> Iterator[Batch]:
    if batch.read or batch.control:
        yield batch._replace(ticks=batch.ticks[:LARGEST_BATCH])
    for start in range(LARGEST_BATCH, len(batch.ticks), LARGEST_BATCH):
        yield Batch(batch.ticks[start : start + LARGEST_BATCH], [], {})


def _future(tick: np.void) -> Reject:
    stamp = np.datetime64(int(tick["ts"]), "ns")
    return Reject("future", f"{stamp}Z is over an hour beyond the rows on both sides", int(tick["offset"]))


def _pieces(ticks: Records, rank: tuple[int, int]) -> list[Piece]:
    quotes = ticks["kind"] == QUOTE
    if quotes.all() or not quotes.any():
        parts = {int(not quotes.any()): ticks}
    else:
        parts = {0: pick(ticks, quotes), 1: pick(ticks, ~quotes)}
    pieces = []
    for precedence, part in parts.items():
        ts = part["ts"].copy()
        if (ts[1:] < ts[:-1]).any():
            order = np.argsort(ts, kind="stable")
            part, ts = pick(part, order), ts[order]
        if len(ts):
            pieces.append(Piece((precedence, *rank), part, ts))
    return pieces


def _to_spill(surveys: list[Survey]) -> Bools:
    starts = np.array([found.floors[0] for found in surveys])
    ends = np.array([found.ceilings.max(initial=0) for found in surveys])
    # The most files are open at the start of one of them.
    open_at_start = np.searchsorted(np.sort(starts), starts, "right") - np.searchsorted(np.sort(ends), starts)
    crowded = open_at_start > MOST_OPEN
    return crowded | np.array([found.backlog > MOST_BACKLOG for found in surveys])
