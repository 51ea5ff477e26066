import numpy as np
import pytest
from scipy.stats import norm

from estimators.portfolio import dependence
from estimators.portfolio.simulation import Scenarios, simulate

BARS, LEVELS = 6000, (0.95, 0.99)
CORRELATION = np.array([[1, 0.7, 0.2], [0.7, 1, -0.3], [0.2, -0.3, 1]])


def gaussian(seed, correlation=CORRELATION, bars=BARS):
    return (0.6 * np.linalg.cholesky(correlation) @ np.random.default_rng(seed).standard_normal((3, bars))).astype("f4")


def scenarios(z):
    return Scenarios(z, np.arange(len(z)), np.arange(z.shape[1]))


def measure(z, exposure, parts=None):
    parts = np.zeros(z.shape[1] + 1, np.int64) if parts is None else parts
    return simulate(scenarios(z), np.array(exposure, float), parts, LEVELS, 1)


@pytest.mark.parametrize("exposure", [(1, 1, 1), (2, -2, 0), (-1e9, 3e9, 2e9)])
def test_gaussian_members_give_the_closed_form_and_eulers_shares(exposure):
    found = [measure(gaussian(seed), exposure) for seed in range(30)]
    pull = CORRELATION @ exposure
    deviation = 0.6 * np.sqrt(pull @ exposure)
    assert np.mean([each.var for each in found], axis=0) == pytest.approx(deviation * norm.ppf(LEVELS), rel=0.08)
    assert np.mean([each.es[1] for each in found]) == pytest.approx(
        deviation * norm.pdf(norm.ppf(0.99)) / 0.01, rel=0.12
    )
    shares = np.mean([each.marginal_var * exposure / each.var[1] for each in found], axis=0)
    assert shares == pytest.approx(pull * exposure / (pull @ exposure), abs=0.03)
    assert (found[0].marginal_var @ exposure, found[0].marginal_es @ exposure) == pytest.approx(
        (found[0].var[1], found[0].es[1])
    )


def test_var_follows_a_rise_in_correlation_alone():
    apart, together = gaussian(1, np.eye(3)), gaussian(2, 0.95 + 0.05 * np.eye(3), 150)
    ratio = measure(np.hstack([apart, together]), (1, 1, 1)).var[1] / measure(apart, (1, 1, 1)).var[1]
    assert 1.25 < ratio < 3**0.5 * 1.2


def test_a_part_of_the_day_with_larger_losses_has_a_larger_var():
    parts = (np.arange(BARS + 1) % 10 == 0).astype(np.int64)
    z = gaussian(3) * (1 + parts[:-1]).astype("f4")
    calm = np.append(parts[:-1], 0)
    assert measure(z, (1, 0, 1), parts).var[1] / measure(z, (1, 0, 1), calm).var[1] == pytest.approx(2, rel=0.1)


def test_a_perfect_hedge_has_no_risk():
    z = gaussian(4)
    z[1] = z[0]
    assert not np.any(np.concatenate(measure(z, (5, -5, 0))))


def test_dependence_agrees_with_the_true_matrix():
    own, sizes = scenarios(gaussian(5)), np.array([[1.0, -2.0, 3.0]])
    assert dependence.combine(own, sizes) == pytest.approx(np.sqrt(sizes[0] @ CORRELATION @ sizes[0]), rel=0.05)
    assert dependence.correlations(own, np.array([1, 2, 0])) == pytest.approx([0.7, -0.3, 0.2], abs=0.06)
    expected = CORRELATION[:, :2] @ np.linalg.solve(CORRELATION[:2, :2], [-1, 1])
    assert dependence.follow(own, np.array([0, 1]), np.array([-1.0, 1.0])) == pytest.approx(expected, abs=0.15)
