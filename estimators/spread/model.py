"""The contract of every spread model. All of them forecast S, the spread in ticks minus one.

fit = model.fit(series)               # immutable
state = fit.start(series)             # the filter, at the end of the series
fit.forecast(state, day, slot)        # the mean of S at the next sample
fit.update(state, rows, out)          # takes any number of samples, and writes the forecasts made at each
"""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from estimators.arrays import Floats, Records
from estimators.diagnostics import Diagnostics
from estimators.errors import FitError
from estimators.spread.series import OBSERVATION, SpreadSeries

HORIZON = 12

# The columns that `update` writes.
EXPECTED = 0
"""λ of this sample, as forecast before it was seen."""
MU = 1
"""μ of the next sample: its λ over the usual level."""
AHEAD = 2
"""The first of HORIZON columns: λ of each of the samples that follow."""
WIDTH = AHEAD + HORIZON


class SpreadFit(ABC):
    """Fitted parameters: a frozen, stored dataclass. All that changes from sample to sample is in `state`."""

    diagnostics: Diagnostics

    @property
    def memory(self) -> int:
        """How many of the latest samples `start` needs."""
        return 1

    @abstractmethod
    def blank(self) -> Records:
        """The filter's state before any sample."""

    @abstractmethod
    def update(self, state: Records, rows: Records, out: Floats) -> None:
        """Move `state` on by contiguous rows of OBSERVATION. For each, fill the first WIDTH columns of `out`."""

    def run(self, state: Records, series: SpreadSeries) -> Floats:
        """`update` over a series, returning what it wrote."""
        out = np.empty((len(series), WIDTH))
        self.update(state, np.require(series.rows, requirements=["C", "W"]), out)
        return out

    def start(self, series: SpreadSeries) -> Records:
        """The filter's state at the end of `series`."""
        state = self.blank()
        self.run(state, series[-self.memory :])
        return state

    def forecast(self, state: Records, day: int, slot: int) -> float:
        """The mean of S at the next sample, if that falls on this day and slot. NaN while the filter warms up."""
        out = np.empty((1, WIDTH))
        self.update(state.copy(), np.array([(slot, 0, 0, day)], OBSERVATION), out)
        return float(out[0, EXPECTED])

    def variance(self, means: Floats) -> Floats:
        """The variance of S that the model pairs with each forecast."""
        return means

    def draw(self, mean: float, rng: np.random.Generator) -> float:
        """One value of S from the model's distribution around a forecast."""
        return rng.poisson(mean)

    def simulate(self, like: SpreadSeries, rng: np.random.Generator) -> SpreadSeries:
        """`like`, with its spreads drawn from this model wherever it has a forecast."""
        rows, state, out = like.rows.copy(), self.blank(), np.empty((1, WIDTH))
        for t, (slot, _, _, day) in enumerate(rows.tolist()):
            mean = self.forecast(state, day, slot)
            if not math.isnan(mean):
                count = self.draw(mean, rng)
                rows[t] = slot, count, count, day
            self.update(state, rows[t : t + 1], out)
        return SpreadSeries(rows, like.sample_ns)


class SpreadModel(ABC):
    """A way to fit: a frozen, stored dataclass whose fields are its options, each with a default."""

    learns_online: ClassVar[bool] = False
    """The filter does all the learning: it starts from an empty series, and is never refitted."""

    @property
    def needs(self) -> str:
        """What must come before the first forecast."""
        return "needs a fit, which follows the first day's close"

    @abstractmethod
    def fit(self, series: SpreadSeries) -> SpreadFit:
        """Raises FitError, with the reason, where the data cannot support the model."""


def require_samples(series: SpreadSeries, least: int) -> None:
    """Raise FitError unless the series has at least this many samples."""
    if len(series) < least:
        raise FitError(f"needs {least} valid samples, and has {len(series)}")


def poisson_likelihood(counts: Floats, means: Floats) -> float:
    """The log-likelihood of counts that are Poisson, each with its own mean."""
    values, repeats = np.unique(counts, return_counts=True)
    return float(counts @ np.log(means) - means.sum() - repeats @ [math.lgamma(value + 1) for value in values])
