"""The spread forecasts of all a monitor's symbols."""

import math
from collections.abc import Iterator, Mapping
from typing import Protocol

import numpy as np

from estimators.arrays import Floats, Ints, Records
from operators.events import Event
from operators.market.intervals import Interval
from operators.refits import Refits
from operators.spread.tracker import SpreadTracker


class Sampled(Protocol):
    """What is needed of an instrument."""

    @property
    def spread(self) -> SpreadTracker | None: ...

    @property
    def interval(self) -> Interval:
        """The open bar."""


class Sampler:
    def __init__(self, instruments: Mapping[int, Sampled], refits: Refits) -> None:
        """`instruments` is by code. One may be added at any time, but `forget` it before replacing or removing it."""
        self._instruments, self._refits = instruments, refits

    def step(self, codes: Ints, counts: Ints, bars: Ints, samples: Records) -> Iterator[Event]:
        """Take each symbol's first `counts` samples, from its row of `samples`. `bars` is its open bar's start."""
        for code, count in zip(codes.tolist(), counts.tolist(), strict=True):
            instrument = self._instruments[code]
            if instrument.spread:
                yield from instrument.spread.on_samples(samples[code, :count], instrument.interval, self._refits)

    def latest(self, codes: Ints) -> Floats:
        """Each symbol's latest valid spread, in price. NaN if there has been none."""
        trackers = (self._instruments[code].spread for code in codes.tolist())
        return np.array([tracker.spread if tracker else math.nan for tracker in trackers])

    def forget(self, code: int) -> None:
        """The symbol's instrument is about to be removed or replaced."""
