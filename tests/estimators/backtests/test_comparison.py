import numpy as np
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter

from estimators.backtests.comparison import diebold_mariano


@pytest.mark.parametrize("lags", [0, 1, 7])
def test_it_matches_statsmodels(lags):
    first, second = np.random.default_rng(0).exponential(1e-6, (2, 400))
    expected = sm.OLS(first - second, np.ones(400)).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
    verdict = diebold_mariano(first, second, lags)
    assert (verdict.statistic, verdict.p_value) == pytest.approx((expected.tvalues[0], expected.pvalues[0]))


def test_it_keeps_its_size_under_autocorrelation_and_has_power():
    noise = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal((400, 2000)))
    zero = np.zeros(2000)
    assert 0.03 < np.mean([diebold_mariano(row, zero).rejects for row in noise]) < 0.09
    assert np.mean([diebold_mariano(row, zero + 0.5).statistic < -1.96 for row in noise]) > 0.95


def test_differences_without_variance():
    scores = np.arange(10.0)
    assert diebold_mariano(scores, scores).p_value == 1
    assert diebold_mariano(scores, scores + 1) is None
    assert diebold_mariano(scores[:1], scores[1:2]) is None
    with pytest.raises(ValueError, match="finite"):
        diebold_mariano(scores, scores * np.nan)
