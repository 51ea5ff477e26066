import numpy as np
import pytest
from arch import arch_model
from scipy.stats import genpareto

from estimators.tail import Series, tail_model
from estimators.tail.garch.filter import fit_garch
from estimators.tail.garch.inference import standard_errors
from estimators.tail.garch.scale_regression import fit_relaxed_lasso, fit_unpenalised, tail_errors
from tests.estimators.tail.garch.test_filter import VARIANTS, losses


def peer(loss, student, leverage, kind="robust"):
    model = arch_model(-loss, mean="AR", lags=1, o=int(leverage), dist="t" if student else "normal")
    return model.fit(disp="off", cov_type=kind)


@VARIANTS
@pytest.mark.parametrize("kind", ["classic", "robust"])
def test_standard_errors_are_archs(student, leverage, kind):
    loss = 2000 * losses(3000)
    ours = standard_errors(fit_garch(loss, student=student, leverage=leverage), robust=kind == "robust")
    np.testing.assert_allclose(list(ours.values()), peer(loss, student, leverage, kind).std_err, rtol=0.02)


@pytest.mark.parametrize(
    ("name", "prefix", "student", "leverage"),
    [("gjr_t", "", True, True), ("garch_evt", "garch_", False, True), ("mcneil_frey", "garch_", False, False)],
)
def test_every_garch_fit_reports_archs_criteria_and_an_error_for_each_coefficient(name, prefix, student, leverage):
    loss = 2000 * losses(3000)
    found, expected = tail_model(name).fit(Series.of(loss)).diagnostics, peer(loss, student, leverage)
    criteria = [found.statistics[prefix + criterion] for criterion in ("aic", "bic")]
    assert criteria == pytest.approx([expected.aic, expected.bic], abs=0.02)
    assert list(found.standard_errors) == list(found.coefficients)
    assert found.standard_errors["beta"] == pytest.approx(expected.std_err["beta[1]"], rel=0.02)


def test_without_clustering_errors_are_finite_and_an_idle_beta_has_none():
    samples = [Series.of(np.random.default_rng(seed).standard_normal(500)) for seed in range(12)]
    fits = [tail_model("gjr_t").fit(series).diagnostics for series in samples]
    for found in fits:
        assert found.standard_errors["mu"] == pytest.approx(500**-0.5, rel=0.25)
        assert all(0 < error < np.inf for error in found.standard_errors.values())
        assert ("nu" in found.standard_errors) == (found.coefficients["nu"] < 499)
    idle = [found for found in fits if not {"alpha", "gamma"} & set(found.coefficients)]
    assert idle
    assert not any("beta" in found.standard_errors for found in idle)


def test_the_tails_errors_are_the_spread_of_its_estimates():
    rng = np.random.default_rng(0)
    z = rng.standard_normal((400, 2)) + 0.7
    draws = genpareto.rvs(0.25, scale=np.exp(z @ [0.5, -0.4]), size=(300, 400), random_state=rng)
    fits = [fit_unpenalised(excesses, z) for excesses in draws]
    spread = np.std([[fit.shape, fit.intercept, *fit.slopes] for fit in fits], axis=0)
    np.testing.assert_allclose(np.mean([tail_errors(fit, z) for fit in fits], axis=0), spread, rtol=0.15)
    assert tail_errors(fit_relaxed_lasso(draws[0], z, "likelihood"), z) == []
    assert tail_errors(fits[0], z[:, [0, 0]]) == []


def test_the_filter_takes_the_clusters_out_and_leaves_the_shocks_tail():
    found = tail_model("gjr_t").fit(Series.of(losses(20_000))).diagnostics.statistics
    shocks = np.sort(np.random.default_rng(0).standard_t(6, 20_000))[::-1]
    assert found["residual_hill_index"] == pytest.approx(np.log(shocks[:2000] / shocks[2000]).mean(), abs=0.01)
    assert found["loss_extremal_index"] < 0.8 < 0.95 < found["residual_extremal_index"]
