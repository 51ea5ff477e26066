import math

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from statsmodels.tools.numdiff import approx_fprime

from estimators.errors import FitError
from estimators.tail import Series, tail_model
from estimators.tail.garch.filter import MEAN, Garch, Likelihood, fit_garch, to_losses

TRUTH = Garch(mu=1e-5, phi=-0.08, omega=3e-8, alpha=0.03, gamma=0.1, beta=0.89, first_variance=1e-6)
VARIANTS = pytest.mark.parametrize(("student", "leverage"), [(False, True), (True, True), (False, False)])


def losses(bars, seed=0):
    return TRUTH.simulate(np.random.default_rng(seed).standard_t(6, bars) / math.sqrt(1.5))


def assert_reaches_arch(loss, student, leverage):
    loss = loss / loss.std()
    peer = arch_model(-loss, mean="AR", lags=1, o=int(leverage), dist="t" if student else "normal")
    ours = fit_garch(loss, student=student, leverage=leverage)
    assert ours.log_likelihood > peer.fit(disp="off", show_warning=False).loglikelihood - 0.01

    # arch takes returns, so μ changes sign. Scoring our point with it shows that the two likelihoods are one.
    point = ours.garch.theta * [-1, 1, 1, 1, 1, 1]
    point = np.r_[point if leverage else np.delete(point, 4), [ours.degrees] if student else []]
    assert peer.fix(point).loglikelihood == pytest.approx(ours.log_likelihood, abs=0.01)


@VARIANTS
def test_gradient_matches_differences(student, leverage):
    likelihood = Likelihood(1e3 * losses(500), student, leverage)
    point = np.array([0.05, -0.1, 0.06, 0.02, 0.07, 0.9, 0.2])[: 6 + student]
    numerical = approx_fprime(point, lambda p: likelihood(p)[0], epsilon=1e-6, centered=True)
    np.testing.assert_allclose(likelihood(point)[1], numerical, rtol=1e-5, atol=1e-5)


@VARIANTS
def test_reaches_archs_likelihood(student, leverage):
    assert_reaches_arch(losses(5000), student, leverage)


@VARIANTS
def test_reaches_archs_likelihood_in_march_2020(market_data, student, leverage):
    bars = pd.read_parquet(market_data / "bars" / "PETR4.bars.parquet").set_index("ts").loc[:"2020-03-31"][-5000:]
    assert_reaches_arch(np.log(bars.open / bars.close).to_numpy(), student, leverage)


def test_passes_over_a_local_maximum(market_data):
    prices = pd.read_csv(market_data / "daily" / "us-stocks.csv").BAC[:1001]
    assert_reaches_arch(-np.diff(np.log(prices)), student=False, leverage=True)


def test_recovers_simulated_parameters():
    found = fit_garch(losses(60_000), student=True)
    assert (np.abs(found.garch.theta - TRUTH.theta) < [1.2e-5, 0.015, 6e-9, 0.01, 0.015, 0.01]).all()
    assert found.degrees == pytest.approx(6, abs=0.4)


def test_a_loss_raises_the_variance_more_than_a_gain():
    after_loss, after_gain = (TRUTH.start(np.array([0.0, TRUTH.mu + move]))[1] for move in (0.01, -0.01))
    assert after_loss - after_gain == pytest.approx(TRUTH.gamma * 0.01**2)


@pytest.mark.parametrize("name", ["gjr_t", "garch_evt", "mcneil_frey"])
def test_var_outlasts_flat_days_on_a_coarse_price_grid(name):
    loss = 1e-3 * np.round(900 * losses(6000))
    loss[1000:1300] = loss[3000:3100] = loss[-200:] = 0.0
    assert np.mean(loss == 0.0) > 0.5
    series = Series.of(loss)
    fit = tail_model(name).fit(series, [0.99])
    after_flat_days = fit.forecast(fit.start(series), series.observation(0).outlook).var[0]
    assert 0.2 < after_flat_days / np.quantile(loss, 0.99) < 1.0


def test_an_expected_rebound_cannot_cancel_the_var():
    state, var, es = np.array([-0.1, 1e-4]), np.array([1.6, 2.5]), np.array([2.0, 3.0])
    assert to_losses(state, var, es)
    np.testing.assert_allclose([var, es], [[0.008, 0.017], [0.012, 0.022]])
    assert state[MEAN] == -0.1


@pytest.mark.parametrize(
    ("loss", "reason"),
    [
        (losses(50), "needs 100 losses"),
        (np.zeros(500), "too flat"),
        (np.full(500, 1e-3), "too flat"),
        (np.r_[losses(200), np.nan], "loss 200 is not a finite"),
        (np.where(np.arange(2000) % 5, 0.0, losses(2000)), "80% of the losses are zero"),
    ],
)
def test_declines_with_a_reason(loss, reason):
    with pytest.raises(FitError, match=reason):
        fit_garch(loss, student=True)
