from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from estimators.errors import FitError
from estimators.tail import Outlook, Series
from estimators.tail.desk.local_scale import LocalScale
from tests.estimators.tail.desk.intraday import SLOTS, simulate_bars

FITTED = 100 * SLOTS
SERIES, DEVIATION = simulate_bars(150)
NOON = Outlook(np.nan, 30, False)


@pytest.fixture(scope="module")
def scale():
    return LocalScale.of(SERIES[:FITTED])


def stretched(series, factor):
    return replace(series, loss=series.loss * factor, span=series.span * factor)


@pytest.mark.parametrize(("ranges", "tolerance"), [(True, 0.14), (False, 0.19)])
def test_it_follows_the_true_volatility_out_of_sample(ranges, tolerance):
    series = SERIES if ranges else replace(SERIES, span=SERIES.span * np.nan, position=SERIES.position * np.nan)
    _, scales = LocalScale.of(series[:FITTED]).start(series)
    assert np.log(DEVIATION[FITTED:]).std() > 0.4
    assert np.log(scales.local / DEVIATION)[FITTED:].std() < tolerance


def test_the_weights_are_shares(scale):
    assert min(scale.shares().values()) >= 0
    assert sum(scale.shares().values()) == pytest.approx(1)


def test_bar_by_bar_equals_the_whole_series(scale):
    state, _ = scale.start(SERIES[:100])
    stepped = [scale.update(state, SERIES.observation(t)) for t in range(100, 400)]
    end, scales = scale.start(SERIES[:400])
    assert_array_equal(np.transpose(stepped), np.array(scales)[:, 100:])
    assert_array_equal(state, end)


def test_the_range_reaches_back_to_the_previous_close(scale):
    """A fall from 100 to one trade at 99 is as wide as one that traded all the way down."""
    bar = SERIES.observation(500)._replace(loss=0.01)
    jumped, slid = scale.start(SERIES[:500])[0], scale.start(SERIES[:500])[0]
    scale.update(jumped, bar._replace(span=0.0, position=0.5))
    scale.update(slid, bar._replace(span=0.01, position=0.0))
    assert_array_equal(jumped, slid)


def test_a_slot_later_than_any_seen_takes_the_last(scale):
    state, _ = scale.start(SERIES[:500])
    assert scale.forecast(state, NOON._replace(slot=5000)) == scale.forecast(state, NOON._replace(slot=SLOTS - 1))


def test_flat_days_do_not_wear_the_scale_away(scale):
    bars = np.arange(len(SERIES))
    flat = stretched(SERIES, bars < 1000)
    soon, late = (scale.forecast(scale.start(flat[:stop])[0], NOON) for stop in (1020, 3000))
    assert soon == late

    with_flat_days = stretched(SERIES, bars // SLOTS % 4 > 0)[:FITTED]
    assert LocalScale.of(with_flat_days).unit == pytest.approx(scale.unit, rel=0.1)


def test_one_bad_print_is_forgotten_in_three_days(scale):
    spoiled = stretched(SERIES, np.where(np.arange(len(SERIES)) == 1000, 1e4, 1))
    later = slice(1000 + 3 * SLOTS, None)
    assert_allclose(scale.start(spoiled)[1].local[later], scale.start(SERIES)[1].local[later], rtol=0.2)


def test_the_echo_follows_a_profile_that_moves():
    series, _ = simulate_bars(160, wander=0.0)
    busy_hour = np.where(np.arange(len(series)) // (20 * SLOTS) % 2, 20, 40)
    busy = (series.slot >= busy_hour) & (series.slot < busy_hour + 6)
    series = stretched(series, np.where(busy, 2.5, 1))
    local = LocalScale.of(series).start(series)[1].local.reshape(160, SLOTS)
    # At the first bar of the hour, nothing in the same day can have given it away.
    assert local[150:, 20].mean() > 1.1 * local[130:140, 20].mean()


def test_a_round_the_clock_state_stays_small():
    series, _ = simulate_bars(3, slots=1440)
    assert len(LocalScale.of(series).start(series)[0]) < 200


@pytest.mark.parametrize(
    ("loss", "reason"), [(np.zeros(500), "moved in only 0 of 500"), (np.r_[np.ones(300), np.inf], "loss 300")]
)
def test_it_declines_with_the_reason(loss, reason):
    with pytest.raises(FitError, match=reason):
        LocalScale.of(replace(Series.of(np.zeros(len(loss))), loss=loss))


def test_it_varies_less_where_prices_move_in_whole_ticks(scale):
    loss = np.diff(np.round(SERIES.loss.cumsum() / 2e-3), prepend=0) * 2e-3
    coarse = LocalScale.of(replace(SERIES, loss=loss))
    assert scale.power == 1
    assert coarse.power == pytest.approx(1 - np.mean(loss == 0) / 2)
    flattened, plain = (each.start(SERIES)[1].local / coarse.unit for each in (coarse, replace(coarse, power=1.0)))
    assert_allclose(flattened, plain**coarse.power)
