import math

import numpy as np
import pytest
from scipy.stats import genpareto

from estimators.errors import FitError
from estimators.tail.gpd.pareto import cdf, exceeds, fit_pareto, information, log_density, tail_risk, upper_quantile

SHAPES = [-0.2, 0.0, 1e-8, 0.1, 0.45]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_distribution_matches_scipy(shape):
    peer = genpareto(shape, scale=2.0)
    for excess in (0.0, 0.3, 4.0, 11.0):
        assert cdf(excess, shape, 2.0) == pytest.approx(peer.cdf(excess))
        assert log_density(excess, shape, math.log(2.0))[0] == pytest.approx(peer.logpdf(excess))
    assert upper_quantile(0.03, shape, 2.0) == pytest.approx(peer.isf(0.03))


@pytest.mark.parametrize("shape", SHAPES)
def test_var_is_a_quantile_and_es_the_mean_beyond_it(shape):
    peer = genpareto(shape, loc=5.0, scale=2.0)
    var, es = tail_risk(5.0, 0.08, shape, 2.0, 0.99)
    assert 0.08 * peer.sf(var) == pytest.approx(0.01)
    assert es == pytest.approx(peer.expect(lb=var, conditional=True), rel=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_scores_match_differences(shape):
    def value(shape, log_scale):
        return genpareto.logpdf(3.0, shape, scale=math.exp(log_scale))

    by_shape = (value(shape + 1e-5, 0.2) - value(shape - 1e-5, 0.2)) / 2e-5
    by_scale = (value(shape, 0.2 + 1e-5) - value(shape, 0.2 - 1e-5)) / 2e-5
    assert log_density(3.0, shape, 0.2)[1:] == pytest.approx((by_shape, by_scale), rel=1e-4)


def test_the_information_is_the_covariance_of_the_scores():
    excesses = genpareto.ppf((np.arange(100_000) + 0.5) / 100_000, 0.3)
    covariance = np.cov(np.array([log_density(excess, 0.3, 0.0)[1:] for excess in excesses]).T)
    assert information(0.3) == pytest.approx(covariance[np.triu_indices(2)], rel=0.01)


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.2, 0.7])
@pytest.mark.parametrize("unit", [1e-4, 1e3])
def test_the_static_fit_matches_scipy(shape, unit):
    excesses = genpareto.rvs(shape, size=2000, random_state=1)
    peer_shape, _, peer_scale = genpareto.fit(excesses, floc=0)
    fit = fit_pareto(unit * excesses)
    assert (fit.shape, fit.scale / unit) == pytest.approx((peer_shape, peer_scale), abs=2e-4)
    assert fit.log_likelihood == pytest.approx(genpareto.logpdf(unit * excesses, fit.shape, scale=fit.scale).sum())


def test_a_bounded_shape_has_the_best_scale_at_its_bound():
    excesses = genpareto.rvs(-0.3, size=1000, random_state=2)
    fit = fit_pareto(excesses, shapes=(0.05, 0.5))
    assert (fit.shape, fit.scale) == pytest.approx(genpareto.fit(excesses, 0.05, fc=0.05, floc=0)[::2], abs=2e-4)


@pytest.mark.parametrize("excesses", [np.ones(5), np.zeros(50), np.r_[np.ones(50), np.nan], np.r_[np.ones(50), -1]])
def test_unusable_excesses_are_declined(excesses):
    with pytest.raises(FitError, match="threshold"):
        fit_pareto(excesses)


def test_a_tie_but_for_rounding_does_not_exceed():
    assert exceeds(np.array([0.1 + 0.2, 0.3, 0.3001]), 0.3).tolist() == [False, False, True]
