import numpy as np
import pytest
from scipy.stats import genpareto
from statsmodels.tools.numdiff import approx_fprime

from estimators.errors import FitError
from estimators.tail.garch.scale_regression import Problem, cross_validate, fit_relaxed_lasso, fit_unpenalised

SLOPES = np.array([0.5, -0.4, 0.0, 0.0, 0.0, 0.0])


def sample(count, seed=0):
    rng = np.random.default_rng(seed)
    z = rng.standard_normal((count, len(SLOPES))) + 0.5
    return genpareto.rvs(0.2, scale=np.exp(-0.5 + z @ SLOPES), random_state=rng), z


def scipy_gradient(excesses, z, point):
    def loss(p):
        return -genpareto.logpdf(excesses, p[0], scale=np.exp(p[1] + (z - z.mean(axis=0)) @ p[2:])).sum()

    return approx_fprime(point, loss, epsilon=1e-6, centered=True)


def test_gradient_matches_differences_of_scipys_density():
    excesses, z = sample(200)
    point = np.r_[0.3, -0.2, np.linspace(-0.2, 0.3, 6)]
    np.testing.assert_allclose(Problem(excesses, z)(point).gradient, scipy_gradient(excesses, z, point), rtol=1e-5)


def test_each_point_of_the_path_and_its_refit_are_optimal():
    excesses, z = sample(300)
    problem = Problem(excesses, z)
    penalties = problem.largest_penalty() * np.geomspace(1.01, 0.01, 12)
    path = [(lasso.point, refit.point) for lasso, refit in problem.path(penalties)]
    assert not path[0][0][2:].any()
    assert path[1][0][2:].any()
    for penalty, (lasso, refit) in zip(penalties, path, strict=True):
        active, slope = lasso[2:] != 0, scipy_gradient(excesses, z, lasso)[2:]
        np.testing.assert_allclose(slope[active], -penalty * np.sign(lasso[2:][active]), atol=0.3)
        assert (np.abs(slope[~active]) < penalty + 0.3).all()
        np.testing.assert_allclose(scipy_gradient(excesses, z, refit)[np.r_[True, True, active]], 0, atol=0.3)
        assert not refit[2:][~active].any()


@pytest.mark.parametrize("validation", ["uniformity", "likelihood"])
@pytest.mark.parametrize(("row", "column"), [(0, 50), (10, 0), (40, 30), (99, 99)])
def test_cross_validation_matches_a_plain_version(validation, row, column):
    excesses, z = sample(200)
    penalties, errors = cross_validate(excesses, z, validation)
    assert errors.shape == (100, 100)
    relaxation, expected = (column + 1) / 100, []
    for held in np.split(np.arange(200), 5):
        problem = Problem(np.delete(excesses, held), np.delete(z, held, axis=0))
        lasso = problem.lasso(problem.constant, penalties[row]).point
        refit = problem.refit(problem.constant, lasso[2:] != 0).point
        slopes = relaxation * lasso[2:] + (1 - relaxation) * refit[2:]
        law = genpareto(lasso[0], scale=np.exp(lasso[1] + (z[held] - problem.centre) @ slopes))
        distance = np.sqrt(np.mean((np.sort(law.cdf(excesses[held])) - (np.arange(40) + 0.5) / 40) ** 2))
        expected.append(distance if validation == "uniformity" else -law.logpdf(excesses[held]).mean())
    assert errors[row, column] == pytest.approx(np.mean(expected), abs=3e-4)


@pytest.mark.parametrize(("count", "seed"), [(60, 0), (100, 1), (100, 2), (300, 3)])
def test_the_default_is_the_least_extended_bic_of_the_whole_path(count, seed):
    excesses, z = sample(count, seed)
    problem = Problem(excesses, z)
    path = problem.path(problem.largest_penalty() * np.geomspace(1.001, 0.005, 100))
    fits = [problem.result(refit.point, refit.point[2:]) for _, refit in path]

    def criterion(fit):
        likelihood = genpareto.logpdf(excesses, fit.shape, scale=np.exp(fit.intercept + z @ fit.slopes)).sum()
        return -2 * likelihood + np.count_nonzero(fit.slopes) * np.log(count * 6)

    assert criterion(fit_relaxed_lasso(excesses, z)) == pytest.approx(min(map(criterion, fits)), abs=0.01)


@pytest.mark.parametrize("fit", [fit_unpenalised, fit_relaxed_lasso, lambda *a: fit_relaxed_lasso(*a, "likelihood")])
def test_recovers_simulated_parameters(fit):
    found = fit(*sample(4000))
    np.testing.assert_allclose([found.shape, found.intercept, *found.slopes], [0.2, -0.5, *SLOPES], atol=0.1)


def test_a_column_that_is_the_sum_of_two_others_changes_no_scale():
    excesses, z = sample(400)
    wider = np.column_stack([z, z[:, 0] + z[:, 1]])
    plain, collinear = fit_unpenalised(excesses, z), fit_unpenalised(excesses, wider)
    np.testing.assert_allclose(
        collinear.intercept + wider @ collinear.slopes, plain.intercept + z @ plain.slopes, atol=0.01
    )


def test_with_few_excesses_the_lasso_keeps_nothing_and_the_plain_fit_declines():
    excesses, z = sample(25)
    assert not fit_relaxed_lasso(excesses, z).slopes.any()
    with pytest.raises(FitError, match="6 covariates need 32"):
        fit_unpenalised(excesses, z)


@pytest.mark.parametrize("validation", ["ebic", "uniformity"])
def test_covariates_that_never_vary_on_the_excesses_are_not_kept(validation):
    excesses, z = sample(200)
    assert not fit_relaxed_lasso(excesses, np.full_like(z, 0.3), validation).slopes.any()


def test_more_candidates_than_excesses_still_give_the_strong_one():
    rng = np.random.default_rng(0)
    z = rng.standard_normal((60, 100))
    found = fit_relaxed_lasso(genpareto.rvs(0.1, scale=np.exp(z[:, 7]), random_state=rng), z)
    assert np.flatnonzero(found.slopes).tolist() == [7]
