import numpy as np
import pytest
from scipy import stats

from estimators.backtests.battery import Forecasts, run_battery
from estimators.backtests.coverage import kupiec, too_many_breaches
from estimators.backtests.overlap import as_independent


def sums(rng, rows, horizon):
    return np.convolve(rng.standard_normal(rows + horizon - 1), np.ones(horizon), "valid") / horizon**0.5


@pytest.mark.parametrize(("horizon", "rows"), [(2, 3000), (10, 10_000), (78, 40_000)])
def test_the_rate_tests_keep_their_size_and_beat_one_offset_in_power(horizon, rows):
    rng, var = np.random.default_rng(0), stats.norm.ppf(0.99)
    samples = [sums(rng, rows, horizon) for _ in range(200)]
    for test in (kupiec, too_many_breaches):
        assert 0.01 <= np.mean([test(as_independent(s > var, 0.99, horizon), 0.99).rejects for s in samples]) <= 0.08
    pooled = np.mean([kupiec(as_independent(s > 0.9 * var, 0.99, horizon), 0.99).rejects for s in samples])
    assert pooled > np.mean([kupiec(s[::horizon] > 0.9 * var, 0.99).rejects for s in samples])


def test_no_verdict_depends_on_the_first_row():
    loss = np.zeros(2000)
    loss[100::200] = loss[101::400] = 3.0  # nearly all at one offset

    def judged(first):
        limit = np.ones((len(loss) - first, 1))
        result = run_battery(Forecasts((0.99,), loss[first:], limit, 3 * limit, horizon=10)).levels[0]
        return result.traffic_light, {name: test and test.p_value for name, test in result.tests.items()}

    (light, first), (other_light, other) = judged(0), judged(4)
    assert light == other_light == "green"
    assert first == pytest.approx(other, abs=0.02)
