from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pytest

from estimators.diagnostics import Diagnostics
from estimators.spread.model import EXPECTED
from estimators.spread.naive import RandomWalkFit
from operators.config import SpreadConfig
from operators.events import SpreadBlock, WideSpread
from operators.market.intervals import CROSSED, SAMPLE, VALID, Interval
from operators.spread.sampler import Sampler
from operators.spread.tracker import SpreadTracker
from stream.checkpoints.codec import decode, encode
from tests.singles import messages
from tests.spreads import BAR, STEP, Feed, day_samples, simulated

SETTINGS = [
    {},
    {"options": {"sharp": {"lags": (3, 20)}}},
    {"models": ("sacp", "random_walk")},
    {"tick_size": [(0, 0.001), (1, 0.01)]},
    {"options": {"sharp": {"lags": (9, 200)}}, "tick_size": 0.005},
    {"options": {"desk": {"half_life": 50}}},
]
DAYS, SLOTS = 3, 600


def days_of(code):
    ticks = simulated(DAYS, seed=code % 2).counts.reshape(DAYS, SLOTS) + 1 + code
    ticks[:, 300 + code] = 200
    states = np.random.default_rng(code).choice([VALID, CROSSED], SLOTS, p=[0.9, 0.1])
    states[300 + code] = VALID
    return [day_samples(day, ticks[day], states) for day in range(DAYS)]


def said(events, symbol):
    found = [message for event in events for message in messages(event) if message["symbol"] == symbol]
    return [repr(message) for message in found if message["kind"] != "fit"]


def test_a_symbol_gets_the_same_whoever_shares_its_panel():
    """Symbols join on different days, which moves the others to larger arrays. One is restored, and one leaves."""
    feed, instruments, days = Feed(), {}, [days_of(code) for code in range(len(SETTINGS))]
    sampler, first_days = Sampler(instruments, feed.refits), [0, 0, 0, 1, 1, 2]
    for day in range(DAYS):
        for code in np.flatnonzero(np.equal(first_days, day)).tolist():
            instruments[code] = SimpleNamespace(spread=SpreadTracker(f"S{code}", SpreadConfig(**SETTINGS[code])))
        if day == 2:
            sampler.forget(0)
            sampler.forget(1)
            instruments[0].spread = decode(encode(instruments[0].spread))
            del instruments[1]
        codes, opens = np.array(sorted(instruments)), int(days[0][day]["time"][0]) - STEP
        for first in range(0, SLOTS, 20):
            bar, length, buffer = first // BAR, BAR * STEP, np.zeros((len(SETTINGS), 20), SAMPLE)
            start, date = opens + bar * length, opens // (86_400 * 10**9)
            for code, instrument in instruments.items():
                instrument.interval = Interval(start, start + length, date, bar, 10, bar * length, 10 * length)
                buffer[code] = days[code][day][first : first + 20]
            feed.events += sampler.step(codes, np.full(len(codes), 20), np.full(len(codes), start), buffer)
        feed.run_fits()
    assert max(len(block.symbols) for block in feed.of(SpreadBlock)) == 4
    assert len({event.symbol for event in feed.of(WideSpread)}) == len(SETTINGS)
    for code, settings in enumerate(SETTINGS):
        alone = Feed(**settings)
        alone.tracker.symbol = f"S{code}"
        for samples in days[code][first_days[code] : 2 if code == 1 else DAYS]:
            alone.day(samples, 20)
        assert said(feed.events, f"S{code}") == said(alone.events, f"S{code}") != []
        if code in instruments:
            assert sampler.latest(np.array([code])) == [alone.tracker.spread]


def test_a_fit_that_overrides_update_is_stepped_by_its_own_equations():
    @dataclass(frozen=True)
    class Doubled(RandomWalkFit):
        def update(self, state, rows, out):
            super().update(state, rows, out)
            out[:, EXPECTED] *= 2

    feed = Feed(models=("random_walk",), tick_size=0.01)
    feed.tracker.filters[0].start(Doubled(np.ones(1), Diagnostics(0, {})), simulated()[:0])
    assert feed.day(day_samples(0, [4] * BAR), fit=False).forecasts[0, 1:, EXPECTED] == pytest.approx(1 + 2 * 3)


def test_a_symbol_without_spread_models_has_no_spread():
    sampler, one = Sampler({0: SimpleNamespace(spread=None)}, Feed().refits), np.array([0])
    assert not list(sampler.step(one, one + 1, one, np.zeros((1, 1), SAMPLE)))
    assert np.isnan(sampler.latest(one)).all()
