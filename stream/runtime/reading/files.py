"""The one way in for files of ticks: open them, and hold the start of each against the market's hours."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from estimators.arrays import Ints, Records
from operators.market.calendar import Calendar
from operators.market.ticks import CANDLE, SECOND, Symbols
from stream.base.errors import InputError
from stream.inputs import FileFeed, InputOptions
from stream.inputs.batch import pick, rows_by_symbol
from stream.inputs.files.feed import open_files
from stream.inputs.files.ticks import Restamped, TickFile
from stream.runtime.reading import candles, nights
from stream.settings.resolve import Plan

_SAMPLED, _FEWEST_SAMPLED, _GLANCE = 400_000, 4096, 256
_SESSIONS_OF_ONE = 5
_NIGHTS = "its night sessions seem to be dated by the next trading day"


class Reading:
    """Raises InputError at once for a file that is missing, or that cannot be decoded without a guess."""

    def __init__(self, paths: Sequence[Path | str], plan: Plan, options: InputOptions | None = None) -> None:
        self.plan, self.options = plan, options or plan.settings.input
        self.files = open_files(paths, self.options)
        self.notes: list[str] = []
        """What was assumed of the files, and which flags had nothing to act on."""
        self._steps: dict[str, tuple[int, bool]] = {}
        """For each symbol of bars: their length, and whether they keep clock time."""
        self._edges: list[dict[str, candles.Edges]] = [defaultdict(candles.Edges) for _ in range(2)]
        """By symbol: of all sessions, and of those after lunch."""
        self._has_bars = False
        rows = max(_SAMPLED // len(self.files), _FEWEST_SAMPLED)
        self.files = [self._examine(file, rows) for file in self.files]
        self.notes += [f"{flag} has no effect: {why}" for flag, why in self._idle_flags()]

    def feed(self, symbols: Symbols) -> FileFeed:
        """The ticks, in order of time."""
        return FileFeed(self.files, self.options, symbols)

    def check_stamps(self) -> None:
        """Refuse bars that would each be taken for the next."""
        suspects = []
        for edges in self._edges:
            together = sum(edges.values(), candles.Edges()).look_like_ends(1)
            suspects += [name for name, own in edges.items() if together or own.look_like_ends(_SESSIONS_OF_ONE)]
        if suspects and self.options.stamps is None:
            raise InputError(
                f"the stamps of {suspects[0]} look like the ends of its bars, with one at a session's close and none "
                "at its open: pass --stamps end, or --stamps start if they are not"
            )

    def fit_bars(self, may_realign: bool = True) -> None:
        """Make sure that each of the files' bars lies within one of ours. `plan` may change."""
        self.check_stamps()
        for name, (step, _) in self._steps.items():
            # Longer ones would pass an hour's loss off as five minutes'.
            if step > (bar := self.plan.config(name).bars.bar_ns) or (step >= 60 * SECOND and bar % step):
                daily = step > 12 * 3600 * SECOND
                advice = "`tailwatch fit` takes daily data" if daily else f"add --bar {step // SECOND}s"
                raise InputError(
                    f"the bars of {name} are {step / SECOND:g} s apart, which does not fit into bars of "
                    f"{bar / SECOND:g} s: {advice}"
                )
        on_the_clock = [name for name, (_, round_) in self._steps.items() if round_]
        if astray := [name for name in on_the_clock if not self._calendar(name).on_the_clock]:
            found = f"bars of {astray[0]} start at round times of the clock, and not from the open"
            if not may_realign or len(on_the_clock) < len(self._steps):
                raise InputError(f'the {found}: set align = "clock" in the settings, for them or for all symbols')
            settings = self.plan.settings.model_copy(update={"align": "clock"})
            self.plan = Plan(settings, self.plan.outside, self.plan.actions)
            self.notes.append(f"The {found}, so ours do too: a session's first bar is short")
        if on_the_clock:
            self.files = [Restamped(file, self._from_the_open) for file in self.files]

    def _examine(self, file: TickFile, rows: int) -> TickFile:
        """Learn from the file's first rows. Returns it, with its nights in their place if they were not."""
        glance = list(self._sample(file, _GLANCE))
        has_bars = any((own["kind"] == CANDLE).any() for _, own in glance)
        has_nights = any(nights.has_nights(self._calendar(name), int(own["ts"][0])) for name, own in glance)
        self._has_bars |= has_bars
        if self.options.dates == "trading" and glance and not has_nights:
            raise InputError(f"{file.source}: --dates trading needs a night session: give it last in --hours")
        if not (has_bars or has_nights):
            return file
        sample = list(self._sample(file, rows))
        if self._dated_by_trading_day(file, sample, has_nights):
            file = Restamped(file, self._by_the_calendar)
            sample = list(self._sample(file, rows))
        for name, own in sample:
            stamps, calendar = np.unique(own["ts"][own["kind"] == CANDLE]), self._calendar(name)
            ends = len(stamps) and bool(((stamps + 1) % SECOND == 0).all())
            stamps = stamps + ends
            if len(stamps) and (step := candles.step_of(stamps, calendar)):
                found = step, candles.keep_clock_time(stamps, step, calendar)
                self._steps[name] = min(self._steps.get(name, found), found)
                if not ends and step <= self.plan.config(name).bars.bar_ns:
                    for edges, after_lunch in zip(self._edges, (False, True), strict=True):
                        edges[name] += candles.edges_of(stamps, step, calendar, after_lunch)
        return file

    def _dated_by_trading_day(self, file: TickFile, sample: list[tuple[str, Records]], has_nights: bool) -> bool:
        if self.options.dates:
            return self.options.dates == "trading"
        back = sum(nights.steps_back(own["ts"]) for _, own in sample)
        if not has_nights:
            if back > 1 and all(nights.steps_back(own["ts"]) < len(own) / 8 for _, own in sample):
                self._note(f"time often runs back by hours. If {_NIGHTS}, give them last in --hours", file)
            return False
        moved = [(own, self._by_the_calendar(name, own)) for name, own in sample]
        if back and not any(nights.steps_back(stamps) for _, stamps in moved):
            self._note(f"{_NIGHTS}, and have been moved back: --dates calendar leaves them as they are", file)
            return True
        if 2 * sum(nights.join_up(*each) for each in moved) > len(moved):
            self._note(f"{_NIGHTS}: if so, pass --dates trading", file)
        return False

    def _idle_flags(self) -> Iterator[tuple[str, str]]:
        options = self.options
        tables = [file for file in self.files if file.container != "json"]
        used = {pair for file in tables for bound in file.layouts for pair in bound.columns.items()}
        fields, only_tables = {field for field, _ in used}, len(tables) == len(self.files)
        if options.columns and all(file.has_header for file in self.files):
            yield "--columns", "it is for files that have no header"
        if options.stamps and not self._has_bars:
            yield "--stamps", "the files hold no OHLC bars"
        if options.symbol and only_tables and ("symbol", "@symbol") not in used:
            yield "--symbol", "the files name their own symbols, and all of those are read"
        if options.exchanges and only_tables and "exchange" not in fields:
            yield "--exchange", "the files name no exchange"
        if options.time_of_day and only_tables and "date" not in fields:
            yield "--time-of-day", "the files have no date apart from their times"

    def _note(self, text: str, file: TickFile) -> None:
        if not any(note.endswith(text) for note in self.notes):
            self.notes.append(f"{file.source}: {text}")

    def _sample(self, file: TickFile, rows: int) -> Iterator[tuple[str, Records]]:
        symbols = Symbols()
        with file.source.blamed():
            ticks = next((batch.ticks for batch in file.batches(rows, symbols) if len(batch.ticks)), None)
        if ticks is not None:
            yield from ((symbols.names[code], pick(ticks, own)) for code, own in rows_by_symbol(ticks))

    def _calendar(self, symbol: str) -> Calendar:
        return self.plan.config(symbol).bars.calendar

    def _by_the_calendar(self, symbol: str, ticks: Records) -> Ints:
        return nights.by_the_calendar(ticks["ts"], self._calendar(symbol))

    def _from_the_open(self, symbol: str, ticks: Records) -> Ints:
        step, _ = self._steps.get(symbol) or min(self._steps.values())
        moved = candles.from_the_open(ticks["ts"], step, self._calendar(symbol))
        return np.where(ticks["kind"] == CANDLE, moved, ticks["ts"])
