import numpy as np
import pytest
from scipy import stats

from estimators.errors import FitError
from estimators.tail import LEVELS, Series, tail_model
from estimators.tail.quantile.ladder import Ladder
from estimators.tail.quantile.rungs import Rungs

MODELS = ["alqr", "lasso_qr", "qr", "ridge_qr", "caviar", "care"]
STUDENT = stats.t(4)


def true_ladder(levels=LEVELS, errors=STUDENT, n=200_000):
    """Losses of scale z, and the true line for each rung."""
    rng, rungs = np.random.default_rng(0), Rungs.of(levels)
    z = rng.uniform(1.0, 3.0, (n, 1))
    loss = z[:, 0] * errors.ppf(rng.permutation(n) / n + 0.5 / n)
    return Ladder.of(loss, z, np.zeros(len(rungs.levels)), errors.ppf(rungs.levels)[:, None], rungs)


def normal_es(levels):
    return stats.norm.pdf(stats.norm.ppf(levels)) / (1 - np.array(levels))


def student_es(levels):
    var = STUDENT.ppf(levels)
    return (4 + var**2) / 3 * STUDENT.pdf(var) / (1 - np.array(levels))


@pytest.mark.parametrize(("errors", "exact"), [(stats.norm(), normal_es), (STUDENT, student_es)])
def test_var_and_es_match_the_closed_forms_on_the_spine_and_off_it(errors, exact):
    levels = (0.1, 0.5, 0.75, 0.9, 0.95, 0.98, 0.9873, 0.99, 0.995, 0.999)
    forecast = true_ladder(levels, errors).forecast(np.array([2.5]))
    assert forecast.var == pytest.approx(2.5 * errors.ppf(levels), rel=0.02)
    assert forecast.es == pytest.approx(2.5 * exact(levels), rel=0.03)
    assert not forecast.guarded


def test_a_predictor_that_shifts_the_losses_moves_var_and_es_alike():
    rng, levels = np.random.default_rng(0), (0.1, 0.5, 0.9, 0.99)
    x = rng.uniform(-8.0, 8.0, 8000)
    series = Series.of(np.roll(x, 1) + rng.standard_normal(8000), x)
    fit = tail_model("alqr").fit(series, levels)
    for shift in (-7.0, 0.0, 7.0):
        var, es, *_ = fit.forecast(fit.start(Series.of([0.0], [shift])), series.observation(0).outlook)
        assert var - shift == pytest.approx(stats.norm.ppf(levels), abs=0.25)
        assert es - shift == pytest.approx(normal_es(levels), abs=0.25)
    errors = fit.simulate(series, rng).loss - np.roll(x, 1)
    assert (errors.mean(), errors[1:].std()) == pytest.approx((0.0, 1.0), abs=0.05)


def test_any_levels_are_in_order_and_each_is_as_it_is_alone():
    rng = np.random.default_rng(0)
    levels = sorted({*rng.uniform(0.01, 0.99, 6).round(3), *rng.uniform(0.94, 0.9999, 10).round(4), 1 / 3, 0.99})
    loss, z = rng.standard_normal((2, 1000))

    def forecasts(asked):
        rungs = Rungs.of(asked)
        crossing = np.sin(1e3 * np.array(rungs.levels))[:, None] / 5
        ladder = Ladder.of(loss, z[:, None], stats.norm.ppf(rungs.levels), crossing, rungs)
        return np.array([ladder.forecast(np.array([value]))[:2] for value in (-9.0, -2.0, 0.0, 1.0, 30.0)])

    together = forecasts(levels)
    assert (np.diff(together) >= 0.0).all()
    assert (together[:, 1] >= together[:, 0]).all()
    assert np.concatenate([forecasts([level]) for level in levels], axis=2) == pytest.approx(together, rel=1e-12)


def test_highest_gives_a_far_level_its_own_line():
    series = Series.of(np.random.default_rng(0).standard_t(4, 3000))
    assert "pinball@0.999" not in tail_model("qr").fit(series, [0.999]).diagnostics.statistics
    assert "pinball@0.999" in tail_model("qr", highest=0.999).fit(series, [0.999]).diagnostics.statistics
    with pytest.raises(ValueError, match="highest"):
        tail_model("alqr", highest=1.0)


def test_a_short_window_serves_the_levels_that_it_reaches():
    series = Series.of(np.random.default_rng(0).standard_normal(150))
    assert tail_model("qr").fit(series, [0.05, 0.98]).ladder.spine == (0.95, 0.975)
    with pytest.raises(FitError, match=r"level 0\.01 needs 200"):
        tail_model("qr").fit(series, [0.01, 0.95])


def test_crossing_lines_are_sorted():
    rng = np.random.default_rng(0)
    loss, z = rng.standard_normal((2, 1000))
    rungs = Rungs.of((0.95, 0.99), spine=(0.95, 0.99))
    ladder = Ladder.of(loss, z[:, None], np.array([1.6, 2.3]), np.array([[0.4], [-0.2]]), rungs)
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
