from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss

from estimators.tail import LEVELS, Outlook, Series
from estimators.tail.quantile.alqr import Alqr, LassoQr, PlainQr
from scripts.validation.alqr import rolling, simulate, study

OUTLOOK = Outlook(np.nan, 0, False)


def driven(n=10_000, p=42, seed=0):
    """The scale of each loss is x3 of the bar before. The other columns are noise."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(0.5, 3.0, (n, p))
    return Series.of(1e-3 * np.roll(x[:, 3], 1) * rng.standard_normal(n), x)


@pytest.fixture(scope="module")
def series():
    return driven()


@pytest.fixture(scope="module")
def fit(series):
    return Alqr().fit(series)


def state_after(fit, series, value):
    state, x = fit.start(series), np.full(len(series.names), 1.75, np.float32)
    x[3] = value
    fit.update(state, series.observation(0)._replace(loss=1e-3, x=x))
    return state


def test_it_finds_the_predictor_and_the_true_var_and_es(fit, series):
    forecast = fit.forecast(state_after(fit, series, 2.5), OUTLOOK)
    var = stats.norm.ppf(LEVELS)
    assert forecast.var == pytest.approx(2.5e-3 * var, rel=0.07)
    assert forecast.es == pytest.approx(2.5e-3 * stats.norm.pdf(var) / (1 - np.array(LEVELS)), rel=0.07)
    assert "x3" in fit.diagnostics.selected
    assert len(fit.diagnostics.selected) <= 5


def test_drivers_name_what_raises_var_and_by_how_much(fit, series):
    name, share = fit.drivers(state_after(fit, series, 2.2))[0]
    assert (name, share) == ("x3", pytest.approx(np.log(2.2 / 1.75), abs=0.04))
    assert "x3" not in dict(fit.drivers(state_after(fit, series, 1.0)))


@pytest.mark.parametrize(("wild", "tame"), [(1e30, 3.0), (-1e30, 0.5), (np.nan, None), (np.inf, None)])
def test_a_wild_predictor_counts_as_its_extreme_and_a_missing_one_as_its_last(fit, series, wild, tame):
    tame = tame or series.x[-1, 3]
    first, second = (fit.forecast(state_after(fit, series, value), OUTLOOK).var for value in (wild, tame))
    assert first == pytest.approx(second, rel=0.01)


def test_updates_agree_with_a_fresh_start(fit, series):
    state = fit.start(series[:0])
    for t in range(20):
        fit.update(state, series.observation(t))
        assert state == pytest.approx(fit.start(series[: t + 1]))


@pytest.mark.parametrize("x", [None, np.full((4000, 3), np.nan)])
def test_without_predictors_it_uses_the_last_loss_and_its_size(x):
    loss = np.random.default_rng(0).standard_normal(4000)
    for t in range(1, 4000):
        loss[t] *= 0.5 + 0.8 * max(loss[t - 1], 0.0)
    assert Alqr().fit(Series.of(loss, x)).diagnostics.selected == ("last_loss", "last_loss_size")


def test_it_reads_only_the_columns_that_it_may(series):
    assert set(PlainQr().fit(replace(series, predictors=(0, 1))).design.names) == {"x0", "x1"}


def test_screening_keeps_a_short_window_from_overfitting_the_far_tail():
    def breach_rate(model, seed):
        series = driven(6000, seed=seed)
        x, y = series.x[:-1].astype(float), series.loss[1:]
        line = model.regress(x[:1000], y[:1000], 0.99).line
        return np.mean(y[1000:] > line.intercept + x[1000:] @ line.slopes)

    screened, free = (np.mean([breach_rate(m, seed) for seed in range(6)]) for m in (Alqr(), Alqr(screen=False)))
    assert screened < 0.015 < free


@pytest.mark.parametrize(("criterion", "cost"), [("bic", np.log(301)), ("gic", np.log(6) * np.log(np.log(301)))])
@pytest.mark.parametrize("kind", [Alqr, LassoQr])
def test_the_chosen_penalty_is_the_best_by_equation_12_in_scikit_learn(kind, criterion, cost):
    rng = np.random.default_rng(1)
    x = rng.standard_normal((301, 6)) * (1, 10, 0.1, 1, 1, 1)
    y = x @ (1, 0.05, 2, 0, 0, 0) + rng.standard_normal(301)
    line, penalty = kind(screen=False, criterion=criterion, refit=False).regress(x, y, 0.9)
    pilot = QuantileRegressor(quantile=0.9, alpha=0.0).fit(x, y).coef_
    sizes = np.abs(pilot) if kind is Alqr else 1.0 / x.std(axis=0)

    def peer(alpha):
        found = QuantileRegressor(quantile=0.9, alpha=alpha).fit(x * sizes, y)
        loss = mean_pinball_loss(y, found.predict(x * sizes), alpha=0.9)
        return np.log(loss) + cost / 301 * np.sum(np.abs(found.coef_) > 1e-10), found.coef_ * sizes

    value, slopes = peer(penalty)
    assert line.slopes == pytest.approx(slopes, abs=1e-8)
    assert value <= min(peer(penalty * 1e5 ** (steps / 49))[0] for steps in (-9, -3, -1, 1, 3, 9)) + 1e-12


def test_it_selects_the_six_predictors_of_the_papers_first_scenario():
    samples = [simulate(1, np.random.default_rng(seed)) for seed in range(12)]
    results = study(samples, ["ALQR, BIC", "Lasso, BIC"])
    assert 5.9 < results["ALQR, BIC"].selected.mean() < 6.5
    assert results["Lasso, BIC"].selected.mean() > 8.0


def test_a_refit_to_its_own_simulation_forecasts_alike(fit, series):
    again = Alqr().fit(fit.simulate(series, np.random.default_rng(1)))
    first, second = (f.forecast(state_after(f, series, 2.5), OUTLOOK) for f in (fit, again))
    assert second.var == pytest.approx(first.var, rel=0.1)


def test_an_unknown_criterion_is_named():
    with pytest.raises(ValueError, match="'aic'"):
        Alqr(criterion="aic")


def test_it_beats_the_unconditional_upper_quantiles_of_monthly_returns(market_data):
    results = study(rolling(pd.read_csv(market_data / "daily" / "welch-goyal-monthly.csv"), 12), ["ALQR, BIC"])
    assert (results["ALQR, BIC"].error[3:] < 0.9 * results["Unconditional"].error[3:]).all()


def test_the_screen_finds_a_weak_predictor_beside_a_strong_one_and_no_other():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((2000, 20))
    y = 30.0 * x[:, 4] + 0.5 * x[:, 7] + rng.standard_t(5, 2000)
    for level in (0.05, 0.5, 0.95):
        assert np.flatnonzero(Alqr().regress(x, y, level).line.slopes).tolist() == [4, 7]


def test_with_the_papers_options_a_fit_is_the_papers_regression():
    x, y, _ = simulate(1, np.random.default_rng(0))
    x = x.astype(np.float32).astype(float)
    model = Alqr(screen=False, past_loss=False, highest=0.95, criterion="gic")
    series, levels = Series.of(y[:-1], x[1:]), (0.05, 0.1, 0.5, 0.9, 0.95)
    fit = model.fit(series, levels)
    lines = [model.regress(x[1:-1], y[1:-1], level).line for level in levels]
    expected = [line.intercept + x[500] @ line.slopes for line in lines]
    assert fit.forecast(fit.start(series[:500]), OUTLOOK).var == pytest.approx(expected)
