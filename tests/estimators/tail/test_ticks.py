import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from estimators.backtests.scores import quantile_score
from estimators.tail import Series, tail_model, ticks


def losses_of(prices):
    return -np.diff(np.log(prices))


def on_a_grid(bars, tick=0.01, price=5.0, seed=0):
    """Simulated prices whose steps are normal, with a deviation of 0.8 ticks, and then rounded."""
    return price + tick * np.cumsum(np.rint(0.8 * np.random.default_rng(seed).standard_normal(bars)))


def adjusted(loss, var):
    var, es = np.array(var), np.array(var)
    ticks.adjust(ticks.start(loss), var, es)
    assert (es >= var).all()
    return var


@pytest.mark.parametrize("sign", [1, -1])
def test_var_goes_to_the_nearest_tick_of_the_last_price_and_stays_on_its_side(sign):
    prices = on_a_grid(3000)
    tick = 0.01 / prices[-1]
    found = adjusted(sign * losses_of(prices), tick * np.array([-1.3, 0.4, 0.7, 1.4, 1.6, 2.02, 3.3, 40.4]))
    assert_allclose(found / tick, [-1.3, 0.4, 0.95, 1.05, 1.95, 2.02, 3.05, 40.4], rtol=0.005)


def test_an_odd_print_is_forgiven_and_a_finer_tick_is_found():
    prices = on_a_grid(500)
    prices[-5] += 0.0037
    assert_allclose(adjusted(losses_of(prices), [0.014 / prices[-1]]), 0.0105 / prices[-1], rtol=0.005)
    finer = np.r_[prices, on_a_grid(200, 0.002, prices[-1])]
    assert_allclose(adjusted(losses_of(finer), [0.0028 / finer[-1]]), 0.0021 / finer[-1], rtol=0.005)


def test_losses_on_no_grid_are_left_alone():
    loss = np.random.default_rng(1).standard_t(4, 5000)
    for stop in range(0, len(loss), 25):
        assert_array_equal(adjusted(loss[:stop], [1.3, 2.6]), [1.3, 2.6])


def test_desk_comes_nearer_the_true_quantile_and_the_same_bars_breach():
    prices = on_a_grid(8001)
    series, first = Series.of(losses_of(prices)), 4000

    def forecasts(whole_ticks):
        fit = tail_model("desk", whole_ticks=whole_ticks).fit(series[:first], levels=[0.99])
        state = fit.start(series[:first])
        for t in range(first, len(series)):
            yield fit.forecast(state, series.observation(t).outlook).var[0]
            fit.update(state, series.observation(t))

    ours, plain = (np.array(list(forecasts(each))) for each in (True, False))
    loss, true = series.loss[first:], -np.log1p(-0.01 * np.rint(0.8 * norm.ppf(0.99)) / prices[first:-1])
    assert np.abs(ours / true - 1).mean() < 0.7 * np.abs(plain / true - 1).mean()
    assert quantile_score(loss, ours, 0.99).mean() < quantile_score(loss, plain, 0.99).mean()
    assert_array_equal(loss > ours, loss > plain)


def test_gpd_takes_whole_ticks_unless_it_keeps_to_the_paper():
    prices = on_a_grid(4001)
    series = Series.of(losses_of(prices)).with_threshold(1000)

    def from_a_tick(**options):
        fit = tail_model("gpd", **options).fit(series[:-1])
        var = fit.forecast(fit.start(series[:-1]), series.observation(len(series) - 1).outlook).var
        return np.abs((var * prices[-2] / 0.01 + 0.5) % 1 - 0.5).max()

    assert from_a_tick() < 0.06 < from_a_tick(follow=False)
