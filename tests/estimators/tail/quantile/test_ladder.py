import numpy as np
import pytest
from scipy import stats

from estimators.errors import FitError
from estimators.tail import LEVELS, Series, tail_model
from estimators.tail.quantile.ladder import Ladder

MODELS = ["alqr", "lasso_qr", "qr", "caviar", "care"]


def true_ladder(levels=LEVELS, n=200_000):
    """Losses of scale z, and the true line for each level."""
    rng = np.random.default_rng(0)
    z = rng.uniform(1.0, 3.0, (n, 1))
    loss = z[:, 0] * rng.standard_t(4, n)
    return Ladder.of(loss, z, np.zeros(len(levels)), stats.t.ppf(levels, 4)[:, None], levels)


@pytest.mark.parametrize("levels", [LEVELS, (0.99,), (0.9, 0.995)])
def test_es_is_the_mean_beyond_var(levels):
    forecast = true_ladder(levels).forecast(np.array([2.5]))
    exact = [2.5 * stats.t(4).expect(lb=stats.t.ppf(level, 4), conditional=True) for level in levels]
    assert forecast.es == pytest.approx(exact, rel=0.03)
    assert not forecast.guarded


def test_crossing_lines_are_sorted():
    rng = np.random.default_rng(0)
    loss, z = rng.standard_normal((2, 1000))
    ladder = Ladder.of(loss, z[:, None], np.array([1.6, 2.3]), np.array([[0.4], [-0.2]]), (0.95, 0.99))
    assert ladder.forecast(np.array([2.0])).var == pytest.approx([1.9, 2.4])


@pytest.mark.parametrize(("z", "like"), [(1e9, 6.0), (np.nan, 6.0), (-1e9, 0.2)])
def test_a_runaway_line_is_held_and_reported(z, like):
    forecast = true_ladder().forecast(np.array([z]))
    assert forecast.guarded
    assert forecast.var == pytest.approx(like * stats.t.ppf(LEVELS, 4), rel=0.15)
    assert (forecast.es > forecast.var).all()


@pytest.mark.parametrize("name", MODELS)
def test_data_without_a_tail_is_refused_with_the_reason(name):
    with pytest.raises(FitError, match="flat"):
        tail_model(name).fit(Series.of(np.zeros(1000)))
    with pytest.raises(FitError, match=r"only 300 bars.*needs 400"):
        tail_model(name).fit(Series.of(np.arange(300.0)))
    with pytest.raises(ValueError, match="ascend"):
        tail_model(name).fit(Series.of(np.arange(1000.0)), (0.99, 0.95))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("zeros", [0.5, 0.96])
def test_losses_of_whole_ticks_give_ordered_forecasts(name, zeros):
    rng = np.random.default_rng(0)
    loss = 1e-3 * rng.choice([-1.0, 0.0, 1.0], 2000, p=[(1 - zeros) / 2, zeros, (1 - zeros) / 2])
    series = Series.of(loss, np.column_stack([loss, loss, np.ones(2000), rng.integers(0, 2, 2000)]))
    fit = tail_model(name).fit(series)
    var, es, *_ = fit.forecast(fit.start(series), series.observation(0).outlook)
    assert (np.diff(var) >= 0.0).all()
    assert (var <= es).all()
    assert var[-1] == pytest.approx(1e-3, rel=0.1)
    assert es[-1] < 2e-3
