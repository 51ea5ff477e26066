"""The symbols that run the same spread models, stepped together: a sample of them all is one kernel call a model."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from estimators.arrays import Floats, Ints, Records
from estimators.spread.model import EXPECTED
from estimators.spread.series import OBSERVATION
from operators.events import Event, SpreadBlock, WideSpread
from operators.market.intervals import VALID, Interval
from operators.market.tick_size import GRID
from operators.market.ticks import LONG_AGO, NEVER
from operators.refits import FitReport, Refits
from operators.spread.filters import Filters
from operators.spread.samples import COLUMNS, PLACE, READING, WATCH, Places, mark_forecasts, read_samples
from operators.spread.tracker import STAGING_ROWS, SpreadTracker


class Panel:
    """Each symbol has a place, which is its row in every array. Its tracker's arrays are views of those rows."""

    def __init__(self, models: tuple[str, ...], interval: Callable[[int], Interval], refits: Refits) -> None:
        """`interval` gives the open bar of the symbol with a code."""
        self._models, self._interval, self._refits = models, interval, refits
        self._seated: dict[int, tuple[int, SpreadTracker]] = {}
        """By place, the symbol's code and tracker."""
        self._lay_out(0, 0, STAGING_ROWS)

    def seat(self, trackers: dict[int, SpreadTracker]) -> list[int]:
        """Take up trackers by code, and return their places."""
        places, bands, _ = self._arrays.bands.shape
        needed = len(self._seated) + len(trackers)
        most_bands = max(bands, *(len(each.bands) for each in trackers.values()))
        staging = max(self._arrays.staging.shape[1], *(int(each.staged[0]) for each in trackers.values()))
        if needed > places or most_bands > bands or staging > self._arrays.staging.shape[1]:
            self._lay_out(max(needed, places * 3 // 2) if needed > places else places, most_bands, staging)
        taken = [self._free.pop() for _ in trackers]
        for place, (code, tracker) in zip(taken, trackers.items(), strict=True):
            self._move_in(place, code, tracker)
        return taken

    def vacate(self, place: int) -> None:
        del self._seated[place]
        self._free.append(place)
        for filters in self._filters:
            filters.vacate(place)

    def latest(self, places: Ints) -> Floats:
        return self._arrays.watches["spread"][places]

    def step(self, places: Ints, counts: Ints, bars: Ints, samples: Records) -> Iterator[Event]:
        """Each symbol's samples are consecutive, and from inside the bar that starts at its element of `bars`."""
        self._make_room(places, counts)
        if len(turning := places[self._arrays.facts["bar"][places] != bars]):
            yield from self._begin_bars(turning)

        arrays, total = self._arrays, int(counts.sum())
        readings, rows = np.zeros(total, READING), np.empty(total, OBSERVATION)
        spans = np.empty((len(places), 3), np.int64)
        rows = rows[: read_samples(samples, places, counts, arrays, readings, rows, spans)]
        forecasts = np.full((len(self._models), len(rows), COLUMNS), math.nan)
        for filters, out in zip(self._filters, forecasts, strict=True):
            filters.update(spans, rows, out)
        episodes = mark_forecasts(readings, rows, spans, arrays.errors, arrays.watches, forecasts)

        waiting, faults = self._standings.take(places, axis=2)
        block = SpreadBlock(self._symbols[places], self._models, waiting, faults, readings, forecasts)
        yield block
        if episodes:
            yield from _wide_spreads(block)
        self._tidy(places, readings["time"][counts.cumsum() - 1])

    def _begin_bars(self, places: Ints) -> list[FitReport]:
        awaiting_fits = {key[1] for key in self._refits.flights if key[0] == "spread"}
        reports, facts = [], []
        for place in places.tolist():
            code, tracker = self._seated[place]
            bar = self._interval(code)
            due = tracker.begin_bar(bar) and tracker.symbol in awaiting_fits
            if due and (installed := tracker.install_fits(self._refits)):
                reports += installed
                self._seat_filters(place, tracker)
            closing = bar.end - tracker.config.sample_ns if bar.slot == bar.slots - 1 else NEVER
            facts.append((code, len(tracker.bands), bar.start, bar.day, closing))
        self._arrays.facts[places] = facts
        return reports

    def _make_room(self, places: Ints, counts: Ints) -> None:
        """For these samples to be staged."""
        room = self._arrays.staging.shape[1]
        if len(full := places[self._arrays.staged[places] + counts > room]):
            self._flush(full)
            if counts.max() > room:
                self._lay_out(len(self._symbols), self._arrays.bands.shape[1], int(counts.max()))

    def _tidy(self, places: Ints, last_times: Ints) -> None:
        """What can wait until the forecasts are out. The symbols take turns to be flushed, so no sample is slow."""
        self._flush(places[self._arrays.staged[places] >= self._flush_at[places]])
        for place in places[last_times > self._arrays.facts["closing"][places]].tolist():
            code, tracker = self._seated[place]
            tracker.end_day(self._interval(code).end, self._refits)

    def _flush(self, places: Ints) -> None:
        for place in places.tolist():
            self._seated[place][1].flush()

    def _lay_out(self, places: int, bands: int, staging: int) -> None:
        models = len(self._models)
        self._arrays = Places(
            facts=np.zeros(places, PLACE),
            bands=np.zeros((places, bands, 2)),
            grids=np.zeros(places, GRID),
            staging=np.zeros((places, staging), OBSERVATION),
            staged=np.zeros(places, np.int64),
            errors=np.zeros((places, models, 2)),
            watches=np.zeros(places, WATCH),
        )
        self._symbols, self._standings = np.empty(places, object), np.empty((2, models, places), object)
        self._filters = [Filters(places) for _ in range(models)]
        self._flush_at = staging - 1 - np.arange(places) % (STAGING_ROWS // 2)
        self._free = [place for place in reversed(range(places)) if place not in self._seated]
        for place, (code, tracker) in self._seated.items():
            self._move_in(place, code, tracker)

    def _move_in(self, place: int, code: int, tracker: SpreadTracker) -> None:
        arrays, own, staged = self._arrays, slice(place, place + 1), tracker.staged[0]
        self._seated[place], self._symbols[place] = (code, tracker), tracker.symbol
        arrays.facts[place], arrays.bands[place, : len(tracker.bands)] = (code, 0, LONG_AGO, 0, NEVER), tracker.bands
        arrays.staging[place, :staged], tracker.staging = tracker.staging[:staged], arrays.staging[place]
        arrays.staged[own], tracker.staged = tracker.staged, arrays.staged[own]
        arrays.grids[own], tracker.grid = tracker.grid, arrays.grids[own]
        arrays.errors[place], tracker.errors = tracker.errors, arrays.errors[place]
        arrays.watches[own], tracker.watch = tracker.watch, arrays.watches[own]
        self._seat_filters(place, tracker)

    def _seat_filters(self, place: int, tracker: SpreadTracker) -> None:
        for index, member in enumerate(tracker.filters):
            self._filters[index].seat(place, member)
            self._standings[:, index, place] = member.waiting, member.fault


def _wide_spreads(block: SpreadBlock) -> Iterator[WideSpread]:
    valid = np.flatnonzero(block.readings["state"] == VALID)
    for row in np.flatnonzero(block.readings["wide"][valid]):
        symbol, time, actual, tick = block.readings[["symbol", "time", "actual", "tick_size"]][valid[row]].item()
        yield WideSpread(block.symbols[symbol], time, actual, float(block.forecasts[0, row, EXPECTED]), tick)
