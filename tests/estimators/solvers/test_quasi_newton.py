import numpy as np
import pytest
from scipy import optimize

from estimators.solvers.quasi_newton import minimise


@pytest.mark.parametrize("highest", [2.0, 0.7])
def test_reaches_scipys_minimum_of_rosenbrocks_function(highest):
    start, lower, upper = np.full(4, -0.2), np.full(4, -0.5), np.full(4, highest)
    ours = minimise(lambda x: (optimize.rosen(x), optimize.rosen_der(x)), start, lower, upper, tolerance=1e-10)
    peer = optimize.minimize(optimize.rosen, start, jac=optimize.rosen_der, bounds=np.c_[lower, upper], tol=1e-14)
    assert ours.converged
    np.testing.assert_allclose(ours.point, peer.x, atol=1e-4)


def test_backs_away_from_where_the_objective_is_undefined():
    def objective(x):
        return (x[0] - np.log(x[0]), 1 - 1 / x) if x[0] > 0 else (np.nan, np.full(1, np.nan))

    found = minimise(objective, np.array([5.0]), np.array([-10.0]), np.array([10.0]))
    assert found.point[0] == pytest.approx(1.0, abs=1e-2)


def test_admits_failure_when_the_gradient_is_wrong():
    assert not minimise(lambda x: (x @ x, -x), np.ones(2), np.full(2, -5.0), np.full(2, 5.0)).converged
