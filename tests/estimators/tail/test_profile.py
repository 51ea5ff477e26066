import numpy as np
import pytest
from numpy.testing import assert_allclose

from estimators.tail.profile import SETTLED, fit_profile
from tests.estimators.tail.desk.intraday import SLOTS, busy_open, simulate_bars


def relative(values):
    return values / values.mean()


@pytest.mark.parametrize(("slots", "days"), [(SLOTS, 160), (288, 35)])
def test_it_recovers_a_profile_under_wandering_volatility(slots, days):
    series, _ = simulate_bars(days, slots=slots)
    table, day = fit_profile(series.span, series.slot, series.opening), np.arange(slots)
    found = table[day, np.minimum(day, SETTLED)]
    assert_allclose(relative(found), relative(busy_open(day)), rtol=0.15)
    assert np.mean(found**2) == pytest.approx(1)


def test_half_days_and_unseen_slots_do_not_bend_it():
    series, _ = simulate_bars(160)
    half_day = np.arange(len(series)) // SLOTS % 3 == 0
    kept = ~(half_day & (series.slot >= 30)) & ~np.isin(series.slot, [40, 41])
    table = fit_profile(series.span[kept], series.slot[kept], series.opening[kept])
    assert_allclose(relative(table[20:, SETTLED]), 1, atol=0.1)


def test_a_wild_opening_is_found_whatever_its_slot():
    series, _ = simulate_bars(160, profile=np.ones_like)
    first = np.random.default_rng(1).integers(0, 10, 160).repeat(SLOTS)
    kept, opening = series.slot >= first, series.slot == first
    table = fit_profile((series.span * np.where(opening, 3, 1))[kept], series.slot[kept], opening[kept])
    assert_allclose(table[:, 0] / table[:, SETTLED], 3, rtol=0.1)
    assert_allclose(relative(table[2:, SETTLED]), 1, atol=0.1)


def test_with_no_time_of_day_it_is_one():
    size = np.random.default_rng(0).exponential(size=500)
    assert fit_profile(size, np.zeros(500, np.int64), np.zeros(500, bool))[0, SETTLED] == pytest.approx(1)
