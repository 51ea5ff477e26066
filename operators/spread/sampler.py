"""The spread forecasts of all a monitor's symbols."""

import math
from collections.abc import Iterator, Mapping
from typing import Protocol

import numpy as np

from estimators.arrays import Bools, Floats, Ints, Records
from operators.events import Event
from operators.market.intervals import Interval
from operators.refits import Refits
from operators.spread.panel import Panel
from operators.spread.tracker import SpreadTracker

_UNSEATED, _NO_MODELS = -1, -2


class Sampled(Protocol):
    """What is needed of an instrument."""

    @property
    def spread(self) -> SpreadTracker | None: ...

    @property
    def interval(self) -> Interval:
        """The open bar."""


class Sampler:
    """Seats each symbol in the panel of those that run the same models at the same pace, when it is first asked for."""

    def __init__(self, instruments: Mapping[int, Sampled], refits: Refits) -> None:
        """`instruments` is by code. One may be added at any time, but `forget` it before replacing or removing it."""
        self._instruments, self._refits = instruments, refits
        self._panels: list[Panel] = []
        self._numbers: dict[tuple[tuple[str, ...], int], int] = {}
        """Each panel's index, by its models and the time between its samples."""
        self._seats = np.zeros((2, 0), np.int64)
        """By code, the panel's index and the place in it."""

    def step(self, codes: Ints, counts: Ints, bars: Ints, samples: Records) -> Iterator[Event]:
        """Take each symbol's first `counts` samples, from its row of `samples`. `bars` is its open bar's start."""
        for panel, places, own in self._by_panel(codes):
            yield from panel.step(places, counts[own], bars[own], samples)

    def latest(self, codes: Ints) -> Floats:
        """Each symbol's latest valid spread, in price. NaN if there has been none."""
        spreads = np.full(len(codes), math.nan)
        for panel, places, own in self._by_panel(codes):
            spreads[own] = panel.latest(places)
        return spreads

    def forget(self, code: int) -> None:
        """The symbol's instrument is about to be removed or replaced."""
        if code < self._seats.shape[1]:
            number, place = self._seats[:, code].tolist()
            self._seats[0, code] = _UNSEATED
            if number >= 0:
                self._panels[number].vacate(place)

    def _by_panel(self, codes: Ints) -> Iterator[tuple[Panel, Ints, Bools]]:
        """Each panel that holds some of these symbols, with their places and which they are."""
        if (more := codes.max(initial=-1) + 1 - self._seats.shape[1]) > 0:
            self._seats = np.pad(self._seats, ((0, 0), (0, more)), constant_values=_UNSEATED)
        if len(new := codes[self._seats[0, codes] == _UNSEATED]):
            self._seat(new.tolist())
        numbers, places = self._seats.take(codes, axis=1)
        for number, panel in enumerate(self._panels):
            if len(own_places := places[own := numbers == number]):
                yield panel, own_places, own

    def _seat(self, codes: list[int]) -> None:
        joining: dict[int, dict[int, SpreadTracker]] = {}
        for code in codes:
            if tracker := self._instruments[code].spread:
                joining.setdefault(self._panel_for(tracker), {})[code] = tracker
            else:
                self._seats[0, code] = _NO_MODELS
        for number, trackers in joining.items():
            self._seats[:, list(trackers)] = [number] * len(trackers), self._panels[number].seat(trackers)

    def _panel_for(self, tracker: SpreadTracker) -> int:
        models, instruments = tuple(member.name for member in tracker.filters), self._instruments
        number = self._numbers.setdefault((models, tracker.config.sample_ns), len(self._panels))
        if number == len(self._panels):
            self._panels.append(Panel(models, lambda code: instruments[code].interval, self._refits))
        return number
