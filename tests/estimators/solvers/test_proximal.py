import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.linear_model import Lasso

from estimators.solvers.proximal import Expansion, lasso_step, minimise

SIZE = 12
FREE = np.full(SIZE, -np.inf), np.full(SIZE, np.inf)


def regression(seed, shared=3.0):
    """Predictors with a common factor, and a signal from the first three."""
    rng = np.random.default_rng(seed)
    x = (rng.standard_normal((300, SIZE)) + shared * rng.standard_normal((300, 1))) / np.hypot(1, shared)
    return x, x[:, :3] @ [3.0, -2.0, 1.0] + rng.logistic(size=300), rng


def assert_optimal(beta, gradient, penalties, lower, upper, tolerance):
    """No coefficient gains by moving in a direction that its bounds allow."""
    assert ((lower <= beta) & (beta <= upper)).all()
    assert (gradient + np.where(beta < 0, -penalties, penalties))[beta < upper].min() > -tolerance
    assert (gradient + np.where(beta > 0, penalties, -penalties))[beta > lower].max() < tolerance


@pytest.mark.parametrize("penalty", [0.5, 10.0, 60.0])
def test_the_step_matches_scikit_learn(penalty):
    x, y, rng = regression(0)
    weights, start = rng.uniform(0.5, 2, SIZE), rng.standard_normal(SIZE)
    ours = lasso_step(x.T @ x, x.T @ (x @ start - y), start, penalty * weights, *FREE)
    peer = Lasso(penalty / len(y), fit_intercept=False, tol=1e-12, max_iter=100_000).fit(x / weights, y).coef_ / weights
    assert_allclose(ours, peer, atol=1e-6)
    assert_array_equal(ours == 0, peer == 0)


@pytest.mark.parametrize("seed", range(10))
def test_the_step_is_optimal_with_bounds_and_singular_curvature(seed):
    x, y, rng = regression(seed, shared=30.0)
    x[:, 5], x[:, 6] = x[:, 0], 0.0
    penalties = rng.uniform(0, 0.3, SIZE) * (np.arange(SIZE) > 1)
    lower, upper = -rng.uniform(0, 3, SIZE), rng.uniform(0, 3, SIZE)
    beta = lasso_step(x.T @ x, -x.T @ y, np.zeros(SIZE), penalties, lower, upper)
    assert_optimal(beta, x.T @ (x @ beta - y), penalties, lower, upper, 1e-4)


@pytest.mark.parametrize("learning", [False, True])
def test_a_path_of_logistic_lassos_is_optimal_in_short_steps(learning):
    x, y, _ = regression(1)
    visited = []

    def loss(beta):
        visited.append(beta)
        index, chance = x @ beta, expit(x @ beta)
        value = np.logaddexp(0, index).sum() - index[y > 0].sum()
        return Expansion(beta, value, x.T @ (chance - (y > 0)), (x.T * chance * (1 - chance)) @ x)

    first_order = (lambda beta: loss(beta)[1:3]) if learning else None
    here = loss(np.zeros(SIZE))
    for penalties in np.outer([0.0, 1.0, 5.0], np.ones(SIZE)):
        here = minimise(loss, here, penalties, FREE, first_order=first_order, tolerance=1e-10)
        assert_optimal(here.point, here.gradient, penalties, *FREE, 1e-3)
    assert 0 < np.count_nonzero(here.point) < SIZE
    assert np.abs(np.diff(visited, axis=0)).max() <= 1 + 1e-12


def test_a_step_backs_away_from_where_the_loss_is_undefined():
    def loss(beta):
        value = (beta[0] - 0.2) ** 2 if beta[0] < 0.3 else np.nan
        return Expansion(beta, value, 2 * (beta - 0.2), np.array([[0.1]]))

    best = minimise(loss, loss(np.zeros(1)), np.zeros(1), (FREE[0][:1], FREE[1][:1]), tolerance=1e-10)
    assert best.point == pytest.approx([0.2], abs=1e-4)
