import math

import numpy as np
import pytest
from scipy import stats

from estimators.diagnostics import Diagnostics
from estimators.tail import LEVELS, Outlook, Series
from estimators.tail.garch.filter import Garch
from estimators.tail.garch.gjr_t import GjrT, GjrTFit

TRUTH = GjrTFit(LEVELS, Diagnostics(0, {}), Garch(0.0, 0.05, 4e-8, 0.04, 0.06, 0.89, 1e-6), degrees=5.0)


def test_var_and_es_are_those_of_a_t_with_the_filters_mean_and_variance():
    forecast = TRUTH.forecast(np.array([0.1, 4.0]), Outlook(math.nan, 0, False))
    law = stats.t(5, loc=0.1, scale=2 / stats.t.std(5))
    np.testing.assert_allclose(forecast.var, law.ppf(LEVELS))
    np.testing.assert_allclose(forecast.es, [law.expect(lb=var, conditional=True) for var in forecast.var], rtol=1e-6)


def test_recovers_its_own_simulation():
    fit = GjrT().fit(TRUTH.simulate(Series.of(np.zeros(40_000)), np.random.default_rng(0)))
    assert fit.diagnostics.coefficients["nu"] == pytest.approx(5, abs=0.4)
    np.testing.assert_allclose(fit.garch.theta[2:], TRUTH.garch.theta[2:], rtol=0.25)
