import json
from dataclasses import replace

import numpy as np
import pytest
from arch.bootstrap import optimal_block_length
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter

from estimators.backtests import extremes, scores, shortfall
from estimators.backtests.battery import Forecasts, run_battery
from scripts.validation import backtests as simulated


def test_every_test_keeps_its_size():
    rates = simulated.rejection_rates(simulated.true, 2000, 0.95, 400)
    assert 0.02 < rates.pop("dynamic_quantile") < 0.12, "its χ² limit is slow to set in, as the docs say"
    assert len(rates) == 8
    assert {name: rate for name, rate in rates.items() if not 0.02 < rate < 0.09} == {}


@pytest.mark.parametrize(
    ("scenario", "tests"),
    [
        (simulated.too_low, ["kupiec", "too_many_breaches", "conditional_coverage", "acerbi_szekely", "kratz"]),
        (simulated.static, ["independence", "dynamic_quantile"]),
        (simulated.thin_tail, ["mcneil_frey", "kratz", "kolmogorov_smirnov"]),
    ],
)
def test_every_test_catches_the_fault_that_it_is_for(scenario, tests):
    rates = simulated.rejection_rates(scenario, 4000, 0.95, 40)
    assert {name: rates[name] for name in tests if rates[name] < 0.8} == {}


@pytest.mark.filterwarnings("error")
@settings(max_examples=150)
@given(
    st.lists(st.sampled_from([-1e-3, 0.0, 1e-3, 2e-3, 0.5]), max_size=40),
    st.sampled_from([-1.0, 0.0, 5e-4, 1.0]),
    st.sampled_from([0.0, 1e-3]),
    st.sampled_from([np.nan, -0.4, 0.0, 0.3, 1.5]),
)
def test_degenerate_records_give_numbers_or_none(losses, var, room, shape):
    n = len(losses)
    limits = np.full((n, 2), var)
    battery = run_battery(Forecasts((0.95, 0.99), np.array(losses), limits, limits + room, np.full(n, shape)))
    plain = json.loads(json.dumps(battery.to_json(), allow_nan=False))
    assert [level["breaches"] for level in plain["levels"]] == [sum(loss > var for loss in losses)] * (2 if n else 0)


def test_forecasts_with_gaps_are_refused():
    with pytest.raises(ValueError, match="drop the rows"):
        Forecasts((0.99,), np.zeros(3), np.full((3, 1), np.nan), np.ones((3, 1)))


def test_overlapping_losses_do_not_count_as_clustered_breaches():
    loss = np.convolve(np.random.default_rng(0).standard_normal(5000), np.ones(10), "valid")
    var = np.full((len(loss), 1), stats.norm.ppf(0.95) * 10**0.5)
    forecasts = Forecasts((0.95,), loss, var, 1.25 * var, horizon=10)
    assert not run_battery(forecasts).levels[0].tests["independence"].rejects
    assert run_battery(replace(forecasts, horizon=1)).levels[0].tests["independence"].rejects


def test_the_true_forecast_has_the_lowest_scores():
    loss = np.random.default_rng(0).standard_normal(200_000)
    var, es = np.full_like(loss, 1.96), np.full_like(loss, 2.338)
    pinball, joint = scores.quantile_score(loss, var, 0.975).mean(), scores.joint_score(loss, var, es, 0.975).mean()
    assert (pinball, joint) == pytest.approx((2.338, 2.338**0.5), rel=0.01)
    for factor in (0.9, 1.1):
        assert scores.quantile_score(loss, factor * var, 0.975).mean() > pinball
        assert scores.joint_score(loss, var, factor * es, 0.975).mean() > joint


def test_the_block_length_is_near_that_of_arch():
    values = lfilter([1], [1, -0.6], np.random.default_rng(0).standard_normal(3000))
    assert shortfall.block_length(values) == pytest.approx(optimal_block_length(values)["circular"].item(), rel=0.2)


def test_kolmogorov_smirnov_matches_scipy_near_the_critical_value():
    transforms = np.linspace(0.01, 0.99, 40) ** 1.7
    expected, verdict = stats.kstest(transforms, "uniform"), extremes.kolmogorov_smirnov(transforms)
    assert (verdict.statistic, verdict.p_value) == pytest.approx((expected.statistic, expected.pvalue), abs=0.005)


def test_the_indices_recover_known_values():
    rng = np.random.default_rng(0)
    assert extremes.hill_index(1 + rng.pareto(4, 50_000)) == pytest.approx(0.25, abs=0.02)
    noise = rng.random(100_000)
    assert extremes.extremal_index(noise > 0.99) > 0.9
    assert extremes.extremal_index(np.maximum(noise[1:], noise[:-1]) > 0.99) == pytest.approx(0.5, abs=0.06)
