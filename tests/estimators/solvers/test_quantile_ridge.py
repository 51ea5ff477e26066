import numpy as np
import pytest
from scipy.optimize import minimize
from sklearn.svm import SVR

from estimators.solvers.quantile import QuantileSolver
from estimators.solvers.quantile_ridge import solve_ridge
from tests.estimators.solvers.test_quantile import COLUMNS, RESPONSES, sample


def objective(line, penalties):
    return line.loss + np.sum(penalties * line.slopes**2)


@pytest.mark.parametrize("penalty", [1e-3, 0.1, 10.0])
def test_the_median_is_libsvms_regression_with_no_tube(penalty):
    x, y = sample(n=101)
    peer = SVR(kernel="linear", epsilon=0.0, C=1 / (4 * 101 * penalty), tol=1e-8).fit(x, y)
    line = solve_ridge(x, y, 0.5, penalty)
    assert [line.intercept, *line.slopes] == pytest.approx([*peer.intercept_, *peer.coef_[0]], abs=1e-4)


@pytest.mark.parametrize("level", [0.05, 0.9, 0.99])
def test_any_level_reaches_the_optimum_of_the_dual_programme(level):
    x, y = sample(n=61, p=4)
    penalties = np.array([0.01, 0.1, 0.02, 1.0])

    def slopes(multipliers):
        return multipliers @ x / (2 * 61 * penalties)

    dual = minimize(
        lambda a: (61 * penalties @ slopes(a) ** 2 - a @ y, x @ slopes(a) - y),
        np.zeros(61),
        jac=True,
        bounds=[(level - 1, level)] * 61,
        constraints={"type": "eq", "fun": np.sum, "jac": np.ones_like},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    line = solve_ridge(x, y, level, penalties)
    assert objective(line, penalties) == pytest.approx(-dual.fun / 61, rel=1e-6)
    assert line.slopes == pytest.approx(slopes(dual.x), abs=1e-4)


@pytest.mark.parametrize("response", RESPONSES)
@pytest.mark.parametrize("columns", COLUMNS)
def test_on_degenerate_data_it_does_as_well_as_the_lines_at_either_extreme(columns, response):
    for n, level, penalty in ((1, 0.9, 1.0), (5, 0.5, 1e-3), (120, 0.5, 1e-7), (400, 0.995, 1e-5)):
        x, y = sample(n, n)
        x = COLUMNS[columns](x, np.random.default_rng(n))
        y = RESPONSES[response](x, y)
        rivals = [objective(QuantileSolver(x, y, level).solve(each), penalty) for each in (0.0, np.inf)]
        assert objective(solve_ridge(x, y, level, penalty), penalty) <= min(rivals) + 1e-7 * (1 + np.ptp(y))


def test_a_penalty_must_be_positive():
    with pytest.raises(ValueError, match="positive"):
        solve_ridge(*sample(), 0.5, 0.0)
