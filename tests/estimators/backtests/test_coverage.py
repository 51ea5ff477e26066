import numpy as np
import pytest
from scipy import stats

from estimators.backtests import coverage


def record(hits, n):
    return np.arange(n) < hits


@pytest.mark.parametrize("hits", [0, 1, 7, 250])
def test_kupiec_is_the_g_test_of_the_counts(hits):
    counts, expected = np.array([hits, 250 - hits]), np.array([2.5, 247.5])
    statistic, p_value = stats.power_divergence(counts, expected, lambda_="log-likelihood")
    verdict = coverage.kupiec(record(hits, 250), 0.99)
    assert (verdict.statistic, verdict.p_value) == pytest.approx((statistic, p_value))


@pytest.mark.parametrize("ends", [(False, False), (True, False), (False, True), (True, True)])
def test_independence_is_the_g_test_of_the_transitions(ends):
    breaches = np.random.default_rng(0).random(300) < 0.2
    breaches[[0, -1]] = ends
    table = stats.contingency.crosstab(breaches[:-1], breaches[1:]).count
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    verdict = coverage.independence(breaches, 0.8)
    assert (verdict.statistic, verdict.p_value) == pytest.approx((expected.statistic, expected.pvalue))
    joint = verdict.statistic + coverage.kupiec(breaches, 0.8).statistic
    assert coverage.conditional_coverage(breaches, 0.8).p_value == pytest.approx(stats.chi2.sf(joint, 2))


@pytest.mark.parametrize("hits", [0, 2, 6])
def test_the_one_sided_test_matches_its_monte_carlo_form(hits):
    rng = np.random.default_rng(0)
    simulated = rng.binomial(250, 0.01, 100_000) + rng.normal(0, 0.001, 100_000)
    p_value = coverage.too_many_breaches(record(hits, 250), 0.99).p_value
    assert p_value == pytest.approx(np.mean(simulated > hits), abs=0.005)


def test_the_traffic_light_follows_the_basel_table():
    lights = [coverage.traffic_light(record(hits, 250), 0.99) for hits in range(12)]
    assert lights == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2


@pytest.mark.parametrize("n", [0, 1, 4])
def test_a_short_clean_record_is_green_and_rejects_nothing(n):
    assert coverage.traffic_light(record(0, n), 0.99) == "green"
    for test in (coverage.kupiec, coverage.independence, coverage.conditional_coverage, coverage.too_many_breaches):
        assert test(record(0, n), 0.99).p_value > 0.5


def test_dynamic_quantile_matches_a_plain_regression():
    loss = np.random.default_rng(0).normal(0, 1e-3, 500)
    breaches = loss > 1.5e-3
    design = np.array([[1, *breaches[t - 4 : t], *loss[t - 4 : t]] for t in range(4, 500)])
    fitted = design @ np.linalg.lstsq(design, breaches[4:] - 0.05)[0]
    statistic = fitted @ fitted / (0.05 * 0.95)
    verdict = coverage.dynamic_quantile(breaches, loss, 0.95)
    assert (verdict.statistic, verdict.p_value) == pytest.approx((statistic, stats.chi2.sf(statistic, 9)))
