import numpy as np
import pytest
from scipy import stats

from estimators.spillover import searches
from estimators.spillover.inference import standard_errors
from estimators.spillover.likelihood import Likelihood
from estimators.spillover.recursion import FLOOR, expectations
from scripts.benchmarks.spillover import concentrated_loss, slsqp
from tests.baskets import THETA, volatilities

Y = volatilities(400)
GAPPY = np.where(np.random.default_rng(1).random(Y.shape) < 0.3, np.nan, Y)
DENSE = THETA + np.random.default_rng(2).uniform(-0.03, 0.03, THETA.shape)


def settled(y, theta=DENSE):
    likelihood = Likelihood(y)
    likelihood.settle(theta)
    return likelihood


def differences(function, theta):
    nudges = 1e-6 * np.eye(theta.size).reshape(-1, *theta.shape)
    return np.array([(function(theta + nudge) - function(theta - nudge)) / 2e-6 for nudge in nudges])


def test_losses_are_the_marginal_log_normal_densities():
    likelihood, a, b = settled(GAPPY), DENSE[:, :3], DENSE[:, 3:]
    v, mu, expected = likelihood.covariance, np.ones(3), []
    for row in GAPPY:
        seen = ~np.isnan(row)
        logs, centre = np.log(row[seen]), (np.log(mu) - v.diagonal() / 2)[seen]
        density = stats.multivariate_normal.logpdf(logs, centre, v[np.ix_(seen, seen)]) if seen.any() else 0.0
        expected.append(logs.sum() - density)
        mu = (np.eye(3) - a - b).sum(axis=1) + a @ np.where(seen, row, mu) + b @ mu
    np.testing.assert_allclose(likelihood.losses(DENSE), expected, atol=1e-10)
    assert likelihood.evaluate(DENSE)[0] == pytest.approx(np.mean(expected))


@pytest.mark.parametrize("floored", [False, True])
def test_the_adjoint_gradient_and_the_scores_match_numerical_ones(floored):
    y, theta = GAPPY.copy(), DENSE.copy()
    if floored:
        y[50, 0], theta[2, 0] = 30.0, -0.1
    assert (expectations(theta, y).min() == FLOOR) == floored
    likelihood = settled(y, theta)
    numerical = differences(likelihood.losses, theta)
    np.testing.assert_allclose(likelihood.evaluate(theta)[1].ravel(), numerical.mean(axis=1), rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(likelihood.scores(theta), -numerical.T, rtol=1e-4, atol=1e-5)


def test_the_information_is_the_variance_of_the_scores():
    likelihood = settled(volatilities(20_000), THETA)
    scores, information = likelihood.scores(THETA), likelihood.information(THETA)
    np.testing.assert_allclose(scores.T @ scores / len(scores), information, atol=0.06 * information.max())


def test_missing_members_do_not_bias_the_covariance():
    y = volatilities(20_000)
    y[np.random.default_rng(3).random(y.shape) < 0.5] = np.nan
    errors = y / expectations(THETA, y)[:-1]
    pair = np.log(errors[~np.isnan(errors[:, :2]).any(axis=1), :2])
    np.testing.assert_allclose(settled(y, THETA).covariance[:2, :2], np.cov(pair.T), atol=0.004)


def test_the_minimum_is_that_of_the_thesis_objective():
    y = Y / Y.mean(axis=0)
    for estimate in (searches.all_links(y), searches.lasso_links(y, "thesis", 10, 0.2, 0.5)):
        ours, penalties = estimate.descent.theta, estimate.penalties
        peer = slsqp(y, penalties)
        reached = [len(y) * (concentrated_loss(theta, y) + np.sum(penalties * abs(theta))) for theta in (ours, peer)]
        assert reached[0] == pytest.approx(reached[1], abs=0.05)


def test_standard_errors_match_the_spread_of_estimates():
    estimates, errors = [], []
    for seed in range(80):
        y = volatilities(1500, seed)
        descent, penalties, *_ = searches.no_links(np.ascontiguousarray(y[:, ::2] / y[:, ::2].mean(axis=0)))
        kept = descent.theta != 0
        estimates.append(descent.theta[kept])
        errors.append(standard_errors(descent.likelihood, descent.theta, penalties)[kept])
    np.testing.assert_allclose(np.mean(errors, axis=0), np.std(estimates, axis=0), rtol=0.25)
