import math

import numpy as np
import pytest
from scipy.optimize import linprog
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss

from estimators.solvers.quantile import QuantileSolver


def sample(seed=0, n=300, p=8):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, p)) + rng.standard_normal((n, 1))
    return x, 1.0 + x[:, 0] - 0.5 * x[:, 1] + rng.standard_t(3, n)


def objective(x, y, level, penalties, line):
    return mean_pinball_loss(y, line.intercept + x @ line.slopes, alpha=level) + np.sum(penalties * np.abs(line.slopes))


def dual_optimum(x, y, level, penalties):
    columns, limits = np.vstack([np.ones(len(y)), x.T]), len(y) * np.append(0.0, penalties)
    return -linprog(-y, np.vstack([columns, -columns]), np.tile(limits, 2), bounds=(level - 1, level)).fun / len(y)


@pytest.mark.parametrize("level", [0.05, 0.5, 0.99])
def test_a_path_in_any_order_matches_scikit_learn_with_exact_zeros(level):
    x, y = sample(n=301)
    solver = QuantileSolver(x, y, level)
    for penalty in (0.01, 0.0, 10.0, 0.002, 0.05):
        line, peer = solver.solve(penalty), QuantileRegressor(quantile=level, alpha=penalty).fit(x, y)
        assert [line.intercept, *line.slopes] == pytest.approx([peer.intercept_, *peer.coef_], abs=1e-8)
        assert np.array_equal(line.slopes == 0.0, np.abs(peer.coef_) < 1e-10)
        assert line.loss == pytest.approx(mean_pinball_loss(y, peer.predict(x), alpha=level))


COLUMNS = {
    "continuous": lambda x, rng: x,
    "whole numbers": lambda x, rng: np.round(0.5 * x),
    "rank two": lambda x, rng: x[:, :2] @ rng.integers(-2, 3, (2, x.shape[1])),
    "constant": lambda x, rng: np.full_like(x, 0.1),
    "heavy": lambda x, rng: np.exp(2.0 * x),
    "three distinct rows": lambda x, rng: x[np.arange(len(x)) % 3],
}
RESPONSES = {
    "continuous": lambda x, y: y,
    "ticks": lambda x, y: np.round(0.4 * y),
    "mostly zero": lambda x, y: np.where(y > 3.0, y, 0.0),
    "flat": lambda x, y: np.full_like(y, 2.0),
    "exact": lambda x, y: 2.0 * x[:, 0],
}


@pytest.mark.parametrize("response", RESPONSES)
@pytest.mark.parametrize("columns", COLUMNS)
def test_degenerate_data_reaches_the_linear_programmes_optimum(columns, response):
    for n, level in ((1, 0.9), (5, 0.5), (120, 0.5), (200, 0.95)):
        rng = np.random.default_rng(n)
        x, y = sample(n, n)
        x = COLUMNS[columns](x, rng)
        y = RESPONSES[response](x, y)
        solver, weights = QuantileSolver(x, y, level), rng.random(8) * (rng.random(8) < 0.8)
        for penalties in (0.05 * weights, 0.0 * weights, 0.002 * weights):
            found = objective(x, y, level, penalties, solver.solve(penalties))
            assert found == pytest.approx(dual_optimum(x, y, level, penalties), rel=1e-6, abs=1e-8)


def test_thousands_of_ties_settle_on_the_optimum():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, (10_000, 20)).astype(float)
    y = x[:, 0] + rng.choice([-1.0, 0.0, 1.0], 10_000, p=[0.1, 0.8, 0.1])
    line = QuantileSolver(x, y, 0.5).solve()
    assert (line.intercept, line.slopes[0]) == pytest.approx((0.0, 1.0), abs=1e-12)
    assert not line.slopes[1:].any()


def test_the_largest_penalty_is_where_the_first_slope_enters():
    x, y = sample(n=301)
    solver, weights = QuantileSolver(x, y, 0.9), np.linspace(0.5, 4.0, 8)
    largest = solver.largest_penalty(weights)
    assert not solver.solve(largest * weights).slopes.any()
    assert np.count_nonzero(solver.solve(0.999 * largest * weights).slopes) == 1


def test_an_infinite_penalty_leaves_a_column_out():
    x, y = sample(n=301)
    solver = QuantileSolver(x, y, 0.9)
    solver.solve()
    line = solver.solve(np.array([math.inf, *[0.0] * 7]))
    assert line.slopes[0] == 0.0
    assert line.slopes[1:] == pytest.approx(QuantileSolver(x[:, 1:], y, 0.9).solve().slopes)


def test_no_columns_give_the_sample_quantile():
    x, y = sample(n=301)
    line = QuantileSolver(x[:, :0], y, 0.9).solve()
    assert line.intercept == pytest.approx(np.quantile(y, 0.9, method="inverted_cdf"))


def test_units_do_not_matter():
    x, y = sample(n=301)
    units = np.geomspace(1e-9, 1e9, 8)
    scaled = QuantileSolver(x * units, 1e-6 * y, 0.9).solve(0.01 * units)
    assert scaled.slopes * units * 1e6 == pytest.approx(QuantileSolver(x, y, 0.9).solve(0.01).slopes)


def test_bad_input_is_named():
    x, y = sample()
    with pytest.raises(ValueError, match="level"):
        QuantileSolver(x, y, 1.0)
    with pytest.raises(ValueError, match="shapes"):
        QuantileSolver(x, y[1:], 0.5)
    with pytest.raises(ValueError, match="finite"):
        QuantileSolver(x, np.append(y[1:], np.nan), 0.5)
    with pytest.raises(ValueError, match="negative"):
        QuantileSolver(x, y, 0.5).solve(-1.0)
