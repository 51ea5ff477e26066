import math

import numpy as np
import pytest

from estimators.spread import MODELS, spread_model
from estimators.spread.evaluation import walk_forward
from estimators.spread.model import AHEAD, EXPECTED
from operators.config import SpreadConfig
from operators.events import WideSpread
from operators.market.intervals import CROSSED, NO_QUOTE, OLD_QUOTE, VALID
from operators.refits import FitReport, FitResult
from operators.spread.samples import MSE, TRADE
from stream.checkpoints.codec import decode, encode
from tests.spreads import STEP, Feed, day_samples, simulated

TICKS = simulated(4).counts.reshape(4, -1) + 1


def awkward_days():
    """A day with gaps and a spike, an unlisted holiday, a half day, and a whole one."""
    states = np.random.default_rng(0).choice([VALID, CROSSED, OLD_QUOTE], 600, p=[0.9, 0.05, 0.05])
    spiked = np.where(np.arange(600) // 3 == 100, 90, TICKS[0])
    return [
        day_samples(0, spiked, states),
        day_samples(1, TICKS[1], NO_QUOTE),
        day_samples(2, TICKS[2, :300]),
        day_samples(3, TICKS[3], states),
    ]


def run(days, /, chunk=60, after_call=None, **settings):
    feed = Feed(**settings)
    for samples in days:
        feed.day(samples, chunk, after_call)
    return feed


def assert_same(first, second):
    assert first.readings.tobytes() == second.readings.tobytes()
    np.testing.assert_array_equal(first.forecasts, second.forecasts)
    assert first.of(FitReport) == second.of(FitReport) != []
    assert first.of(WideSpread) == second.of(WideSpread) != []


@pytest.mark.parametrize("chunk", [1, 7])
def test_results_do_not_depend_on_how_samples_are_split(chunk):
    assert_same(run(awkward_days(), chunk, models=tuple(MODELS)), run(awkward_days(), models=tuple(MODELS)))


def test_a_restored_tracker_equals_an_uninterrupted_one():
    def restore(feed):
        feed.tracker, feed.refits = decode(encode((feed.tracker, feed.refits)))

    assert_same(run(awkward_days(), 23, restore), run(awkward_days()))


def test_the_tracker_equals_walking_forward():
    feed = run([day_samples(day, ticks) for day, ticks in enumerate(TICKS)], days=2, tick_size=0.01)
    for name, forecasts in zip(("desk", "sharp", "random_walk"), feed.forecasts, strict=True):
        walked = walk_forward(spread_model(name), simulated(4), 2)
        np.testing.assert_allclose(forecasts[:, EXPECTED], walked.forecast)
        np.testing.assert_array_equal(forecasts[:, TRADE], walked.trade)
        errors = (walked.forecast - walked.actual) ** 2
        assert forecasts[700, MSE] == pytest.approx(np.nanmean(errors[:701]))


def test_a_fit_follows_each_day_that_had_samples():
    days = awkward_days()
    feed = run(days, models=("sharp", "desk"))
    assert [(request.key[2], request.asked, request.cause) for request in feed.requests] == [
        ("sharp", days[0]["time"][-1], "first"),
        ("sharp", days[2]["time"][-1], "schedule"),
        ("sharp", days[3]["time"][-1], "schedule"),
    ]
    assert [report.time for report in feed.of(FitReport)] == [days[1]["time"][0] - STEP, days[3]["time"][0] - STEP]
    assert feed.blocks[0].models == ("desk", "sharp")


def test_a_late_fit_is_counted_and_a_failed_one_leaves_the_old():
    feed = Feed(models=("sharp",)).day(day_samples(0, TICKS[0]), fit=False).day(day_samples(1, TICKS[1]))
    assert np.isnan(feed.forecasts[0, :, AHEAD]).all()
    feed.day(day_samples(2, TICKS[2]), fit=False)
    feed.refits.deliver(*feed.refits.take_requests(), FitResult(None, "timeout", "it took too long"))
    feed.day(day_samples(3, TICKS[3]))
    assert [(report.outcome, report.delayed) for report in feed.of(FitReport)] == [("ok", True), ("timeout", False)]
    assert np.isfinite(feed.forecasts[0, 1200:]).all()
    assert "it took too long" in feed.blocks[-1].faults[0, 0]


def test_samples_that_are_not_valid_feed_nothing():
    feed = Feed().day(day_samples(0, TICKS[0], OLD_QUOTE))
    assert math.isnan(feed.tracker.spread)
    assert feed.forecasts.shape[1] == len(feed.requests) == 0
    feed.day(day_samples(1, [3] * 59 + [50], [VALID] * 59 + [CROSSED]))
    assert feed.tracker.spread == pytest.approx(0.03)


def test_a_wide_spread_is_reported_once_unless_it_widens_again():
    ticks = np.full(600, 2)
    ticks[100:200], ticks[150:160], ticks[205:210], ticks[500] = 12, 40, 12, 12
    samples = day_samples(0, ticks)
    events = Feed(tick_size=0.01).day(samples).of(WideSpread)
    assert [(event.time, event.actual) for event in events] == [(samples["time"][t], ticks[t]) for t in (100, 150, 500)]
    assert events[0].forecast == pytest.approx(2)


def test_a_finer_tick_is_not_a_wide_spread():
    samples = day_samples(0, [1] * 120, bid=np.repeat([1.0, 0.99], 60))
    feed = Feed(tick_size=[(0, 0.001), (1, 0.01)]).day(samples)
    assert feed.readings["actual"].tolist() == [1] * 60 + [10] * 60
    assert not feed.of(WideSpread)


@pytest.mark.parametrize("quantile", [0.9, 0.99])
def test_the_upper_quantile_covers_spreads_that_are_far_from_poisson(quantile):
    ticks = 30 + np.rint(np.random.default_rng(0).lognormal(1, 0.8, 12_000))
    readings = Feed(quantile=quantile, tick_size=0.01).day(day_samples(0, ticks)).readings[2000:]
    assert np.mean(readings["actual"][1:] <= readings["upper"][:-1]) == pytest.approx(quantile, abs=0.005)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"models": ()}, "at least one"),
        ({"models": ("garch",)}, "unknown spread model 'garch'"),
        ({"options": {"sharp": {"lag": 3}}}, "bad option for the spread model 'sharp'"),
        ({"days": 0}, "days"),
        ({"quantile": 95}, "quantile"),
        ({"tick_size": 0}, "tick_size"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(ValueError, match=cause):
        SpreadConfig(**settings)
