"""The holdings in the settings and the `positions` file, as they stand now. Every instance follows the file.

A file is read once it has stopped changing. Even then its writer may only have paused, so what a cut would explain
(rows gone from its end, or a last line with no end) has to stand for longer before it is believed.
"""

import asyncio
import logging
import math
import time
from pathlib import Path

from stream.base.errors import InputError
from stream.inputs.holdings import Rows, read_holdings
from stream.live.portfolio_records import Entry
from stream.live.shard import Services

POLL_SECONDS, DOUBT_SECONDS = 0.25, 30.0
_PROBLEM = "positions_file"
_TEXT = (".csv", ".tsv", ".psv", ".txt", ".dat")

Stamp = tuple[tuple[int, int, int], ...]


class Statement:
    """Keeps `services.stated` up to date."""

    def __init__(self, services: Services) -> None:
        """Raises InputError if the file cannot be used at the start."""
        self._services, self._path = services, services.plan.settings.positions
        self._set = {(row.portfolio, row.symbol, row.ts): row.quantity for row in services.plan.holdings}
        self._entries: dict[Entry, float] = {}
        """The file's, in its order."""
        self._seen = self._taken = _stamp(self._path) if self._path else ()
        self._changed, self._due, self._ended = -math.inf, 0.0, True
        self._publish()
        if self._path:
            self._take(*self._read(self._path))

    async def follow(self) -> None:
        """Runs until cancelled."""
        while self._path:
            await asyncio.sleep(POLL_SECONDS)
            await self.look(time.monotonic())

    async def look(self, now: float) -> None:
        """Read the file if it has changed, and has not since the last look."""
        assert self._path is not None
        if (stamp := _stamp(self._path)) != self._seen:
            self._seen, self._changed, self._due = stamp, now, now
        elif stamp != self._taken and now >= self._due:
            try:
                rows, ended = await asyncio.to_thread(self._read, self._path)
            except InputError as error:
                return self._hold_back(math.inf, "cannot be used", str(error))
            if _stamp(self._path) != stamp:
                return
            keys, kept = list(dict.fromkeys(entry[:2] for entry in self._entries)), {row[:2] for row in rows.holdings}
            shortened = keys and keys[-1] not in kept and keys[-1] not in rows.spoiled
            if shortened and not ended and self._ended:
                self._hold_back(
                    math.inf, "seems cut off", "it has lost its last rows, and ends in the middle of a line"
                )
            elif (shortened or (self._ended and not ended)) and now < self._changed + DOUBT_SECONDS:
                cause = f"it will be believed if it stays as it is for {DOUBT_SECONDS:g} s"
                self._hold_back(self._changed + DOUBT_SECONDS, "may be half written", cause)
            else:
                self._taken = stamp
                self._take(rows, ended)

    def _read(self, path: Path) -> tuple[Rows, bool]:
        """With whether its last line is whole."""
        rows, ended = read_holdings(path, self._services.plan.settings.input), True
        if path.suffix.lower() in _TEXT:
            try:
                ended = path.read_bytes().rstrip(b"\0").endswith((b"\n", b"\r"))
            except OSError:
                ended = False
        return rows, ended

    def _take(self, rows: Rows, ended: bool) -> None:
        """A rejected row leaves what was said of its holding standing, or of all those missing if it names none."""
        named = {row[:2] for row in rows.holdings}
        spared = {
            entry: quantity
            for entry, quantity in self._entries.items()
            if entry[:2] in rows.spoiled or (None in rows.spoiled and entry[:2] not in named)
        }
        self._entries = spared | {(row.portfolio, row.symbol, row.ts): row.quantity for row in rows.holdings}
        self._ended, publisher = ended, self._services.publisher
        self._publish()
        publisher.board.portfolios.rejected_rows += len(rows.rejects)
        publisher.vitals.problems.pop(_PROBLEM, None)
        if rows.rejects:  # Probes can read the problems, so they name no holding.
            publisher.vitals.problems[_PROBLEM] = f"The positions file has {len(rows.rejects):,} bad rows: see the log"
        for fault in rows.faults():
            publisher.incident("holdings_rejected", fault)
        logging.info("Read %s rows of holdings from %s", f"{len(rows.holdings):,}", self._path)

    def _hold_back(self, until: float, state: str, cause: str) -> None:
        self._due, publisher = until, self._services.publisher
        publisher.vitals.problems[_PROBLEM] = f"The positions file {state}, so the earlier holdings stand: see the log"
        publisher.incident("holdings_rejected", f"{self._path} {state}, so the earlier holdings stand: {cause}")

    def _publish(self) -> None:
        services = self._services
        services.stated = self._set | self._entries
        services.traced |= services.plan.portfolios.needed(symbol for _, symbol, _ in services.stated)


def _stamp(path: Path) -> Stamp:
    try:
        files = sorted(path.rglob("*")) if path.is_dir() else [path]
        return tuple((found.st_ino, found.st_size, found.st_mtime_ns) for found in map(Path.stat, files))
    except OSError:
        return ()
