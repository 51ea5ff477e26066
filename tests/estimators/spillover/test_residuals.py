import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from statsmodels.stats.diagnostic import acorr_ljungbox, lilliefors

from estimators.spillover import Panel, residuals, spillover_model
from estimators.spillover.recursion import expectations
from tests.baskets import MEMBERS, volatilities


def fit_with_errors(values):
    fit = spillover_model("mem").fit(Panel(MEMBERS, values))
    return fit, values / fit.level / expectations(fit.theta, values / fit.level)[:-1]


def test_a_fits_tests_agree_with_statsmodels_and_scipy():
    fit, errors = fit_with_errors(volatilities(500))
    standard = linalg.solve(linalg.sqrtm(fit.covariance), (np.log(errors) + 0.5 * fit.covariance.diagonal()).T)[1]
    found = fit.diagnostics.statistics
    assert found["ljung_box_p[B]"] == pytest.approx(acorr_ljungbox(errors[:, 1], [22]).lb_pvalue.item())
    assert found["jarque_bera_p[B]"] == pytest.approx(stats.jarque_bera(np.log(errors[:, 1])).pvalue)
    assert found["kolmogorov_smirnov_p[B]"] == pytest.approx(stats.kstest(standard, "norm").pvalue, abs=1e-3)
    assert found["lilliefors_p[B]"] == pytest.approx(lilliefors(standard, pvalmethod="table")[1], abs=0.02)


@pytest.mark.parametrize("rows", [100, 736])
@pytest.mark.parametrize("test", [residuals.kolmogorov_smirnov, residuals.lilliefors, residuals.anderson_darling])
def test_p_values_are_uniform_on_normal_samples_and_small_on_skewed_ones(test, rows):
    rng = np.random.default_rng(0)
    found = np.array([test(sample) for sample in rng.standard_normal((1500, rows))])
    assert stats.kstest(found, "uniform").statistic < 0.04
    assert (found < 0.05).mean() == pytest.approx(0.05, abs=0.015)
    assert test(rng.exponential(size=rows) - 1) < 0.02


def test_only_lilliefors_allows_any_mean_and_variance():
    sample = np.random.default_rng(0).standard_normal(500)
    assert residuals.lilliefors(3 + 2 * sample) == pytest.approx(residuals.lilliefors(sample))
    assert max(residuals.kolmogorov_smirnov(2 * sample), residuals.anderson_darling(2 * sample)) < 1e-6


def test_a_row_with_a_gap_is_standardised_among_the_others():
    covariance = np.array([[1.0, 0.6, 0.5], [0.6, 2.0, 0.3], [0.5, 0.3, 1.5]])
    found = residuals.standardised(np.exp([[1.0, np.nan, -2.0]]), covariance)[0]
    expected = linalg.solve(linalg.sqrtm(covariance[::2, ::2]), [1.5, -1.25])
    np.testing.assert_allclose(found, [expected[0], np.nan, expected[1]])


def test_the_correlogram_agrees_with_pandas_and_shows_a_link_that_the_model_lacks():
    values = volatilities(1500)
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    fit, errors = fit_with_errors(values)
    frame = pd.DataFrame(errors)
    expected = [[[frame[i].corr(frame[j].shift(lag)) for j in frame] for i in frame] for lag in range(23)]
    np.testing.assert_allclose(fit.correlogram, expected, atol=0.003)
    assert np.unravel_index(fit.correlogram[1:].argmax(), (22, 3, 3)) == (0, 1, 0), "from A to B, a row later"
