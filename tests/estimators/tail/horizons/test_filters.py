import numpy as np
import pytest
from scipy import stats

from estimators.tail.horizons import intraday, overnight
from estimators.tail.student import student_tail

SLOTS, LEVELS = 40, (0.95, 0.99)
SHAPE = intraday.shape(LEVELS)
LUNCHTIME_RUSH = 1e-3 * np.where(np.abs(np.arange(SLOTS) - 20) < 3, 3.0, 1.0)


def trained(losses, gaps=None):
    """After a row of losses for each day. The prior is that of an opening rush, which these markets do not have."""
    day, night = intraday.start(SLOTS, 5.0, True)[0], overnight.start()[0]
    for number, row in enumerate(losses):
        for slot, loss in enumerate(row.tolist()):
            overnight.observe(night, day, intraday.update(day, slot, SLOTS, slot == 0, loss, 0.0, abs(loss)))
        if gaps is not None:
            overnight.learn(night, overnight.volatility(night, day), 1, gaps[number])
    return day, night


def forecast(day, slot, bars, side=intraday.LONG, slots=SLOTS):
    own, stretched = np.empty((2, 2, len(LEVELS)))
    intraday.first_bar(day, slot, slots, side, SHAPE, *own)
    intraday.stretch(day, slot, slots, bars, side, SHAPE, *own, *stretched)
    return stretched[0]


def test_the_students_tail_is_scipys():
    var, es = student_tail(LEVELS, 3)
    assert var == pytest.approx(stats.t.ppf(LEVELS, 3))
    assert es == pytest.approx([stats.t.expect(args=(3,), lb=v, conditional=True) for v in var])


def test_a_horizon_sums_the_variance_of_the_bars_that_it_spans():
    rng = np.random.default_rng(0)
    day, _ = trained(LUNCHTIME_RUSH * np.r_[rng.standard_normal((400, SLOTS)), np.full((1, SLOTS), 0.8)])
    for slot, bars in ((0, 6), (17, 6), (10, 30), (25, 15)):
        truth = stats.norm.ppf(LEVELS) * np.linalg.norm(LUNCHTIME_RUSH[slot : slot + bars])
        assert forecast(day, slot, bars) == pytest.approx(truth, rel=0.17)


def test_a_price_that_bounces_risks_little_more_over_a_day_than_over_a_bar():
    day, _ = trained(1e-3 * np.diff(np.random.default_rng(0).standard_normal((400, SLOTS + 1))))
    assert forecast(day, 0, SLOTS)[1] < 0.5 * SLOTS**0.5 * forecast(day, 0, 1)[1]


def test_each_side_learns_its_own_tail():
    day, _ = trained(1e-3 * (np.random.default_rng(0).gamma(2, size=(200, SLOTS)) - 2))
    assert forecast(day, 5, 4)[1] > 1.4 * forecast(day, 5, 4, intraday.SHORT)[1]


def test_a_half_day_ends_on_the_usual_close():
    closing_rush = np.r_[np.ones(SLOTS - 1), 4.0]
    day, _ = trained(1e-3 * closing_rush * np.random.default_rng(0).standard_normal((100, SLOTS)))
    assert forecast(day, 19, 1, slots=20)[1] > 2.5 * forecast(day, 19, 1)[1]


def test_nothing_is_forecast_until_the_third_bar_and_a_move():
    for losses, known in (([1e-3] * 2, False), ([1e-3] * 3, True), ([0.0] * 30, False), ([0.0] * 30 + [1e-3], True)):
        assert np.isfinite(forecast(trained(np.array([losses]))[0], len(losses), 4)).all() == known


def test_the_night_learns_the_size_of_its_gaps_and_shrugs_off_one_that_is_wild():
    rng = np.random.default_rng(0)
    losses, gaps = 1e-3 * rng.choice([-1.0, 1.0], (150, SLOTS)), 0.008 * rng.choice([-1.0, 1.0], 150)
    day, night = trained(losses, gaps)
    volatility = overnight.volatility(night, day)
    before = overnight.scale(night, volatility, 1)
    assert before == pytest.approx(0.008, rel=0.1)
    assert overnight.scale(night, volatility, 3) > before
    overnight.learn(night, volatility, 1, 2.0)
    assert before < overnight.scale(night, volatility, 1) < 1.3 * before
