"""Simulated spreads, and a driver for the spread tracker."""

import functools
from types import SimpleNamespace

import numpy as np

from estimators.diagnostics import Diagnostics
from estimators.errors import FitError
from estimators.spread import SpreadSeries
from estimators.spread.sharp import SharpFit
from operators.config import SpreadConfig
from operators.events import SpreadBlock
from operators.market.intervals import SAMPLE, Interval
from operators.market.ticks import SECOND
from operators.refits import FitResult, Refits
from operators.spread.sampler import Sampler
from operators.spread.tracker import SpreadTracker

ALPHA = (0.4, 0.25, 0.2)
STEP, BAR, FIRST_DAY = 5 * SECOND, 60, 20_000


def grid(days, slots):
    return SpreadSeries.of(1, np.repeat(np.arange(days), slots), np.tile(np.arange(slots), days))


@functools.cache
def simulated(days=3, slots=600, seed=0, lags=(7, 146)):
    """From SHARP, with spreads that narrow through the day."""
    truth = SharpFit(np.linspace(5, 2, slots), Diagnostics(0, {}), ALPHA, lags)
    return truth.simulate(grid(days, slots), np.random.default_rng(seed))


def day_samples(day, ticks, states=0, tick=0.01, bid=None):
    samples = np.zeros(len(ticks), SAMPLE)
    samples["slot"], samples["state"] = np.arange(len(ticks)), states
    samples["time"] = (FIRST_DAY + day) * 86_400 * SECOND + STEP * (samples["slot"] + 1)
    samples["quote_time"] = samples["time"] - 1
    samples["bid"] = 101.01 + tick * (samples["slot"] % 7) if bid is None else bid
    samples["mean_spread"] = tick * np.asarray(ticks)
    samples["ask"] = samples["bid"] + samples["mean_spread"]
    return samples


class Feed:
    """Drives a tracker as the monitor does, and runs its fits at once."""

    def __init__(self, **settings):
        self.tracker, self.refits = SpreadTracker("XYZ", SpreadConfig(**settings)), Refits()
        self.events, self.requests = [], []
        self._instrument = self._sampler = None

    def day(self, samples, chunk=BAR, after_call=None, fit=True):
        opens, bars = int(samples["time"][0]) - STEP, len(samples) // BAR
        day, length = opens // (86_400 * SECOND), BAR * STEP
        for bar in range(bars):
            start = opens + bar * length
            interval = Interval(start, start + length, day, bar, bars, bar * length, bars * length)
            for first in range(bar * BAR, (bar + 1) * BAR, chunk):
                buffer = samples[first : min(first + chunk, (bar + 1) * BAR)].copy()
                self.events += self.step(buffer, interval)
                buffer[:] = 0
                if after_call:
                    after_call(self)
        if fit:
            self.run_fits()
        return self

    def step(self, samples, interval):
        if not self._instrument or self._instrument.spread is not self.tracker:
            self._instrument = SimpleNamespace(spread=self.tracker)
            self._sampler = Sampler({0: self._instrument}, self.refits)
        self._instrument.interval = interval
        return self._sampler.step(np.array([0]), np.array([len(samples)]), np.array([interval.start]), samples[None])

    def run_fits(self):
        for request in self.refits.take_requests():
            self.requests.append(request)
            try:
                result = FitResult(request.job.run())
            except FitError as error:
                result = FitResult(None, "declined", str(error))
            self.refits.deliver(request, result)

    def of(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    @property
    def blocks(self):
        return self.of(SpreadBlock)

    @property
    def readings(self):
        return np.concatenate([block.readings for block in self.blocks])

    @property
    def forecasts(self):
        return np.concatenate([block.forecasts for block in self.blocks], axis=1)
