"""What holds for every model of the family."""

import dataclasses
import functools

import numpy as np
import pandas as pd
import pytest

from estimators.errors import FitError
from estimators.spillover import MODELS, Panel, spillover_model
from estimators.spillover.recursion import persistence, radius
from estimators.spillover.rolling import rolling_losses
from estimators.stored import NAMES
from tests.baskets import MEMBERS, THETA, volatilities

VALUES = volatilities(1200)
GAPPY = np.where(np.random.default_rng(1).random(VALUES.shape) < 0.2, 0.0, VALUES)

pytestmark = pytest.mark.parametrize("name", MODELS)


def fit_to(name, values, **options):
    return spillover_model(name, **options).fit(Panel(tuple("ABCD"[: values.shape[1]]), values))


@functools.cache
def fitted(name):
    return fit_to(name, GAPPY)


def test_online_equals_batch(name):
    fit = fitted(name)
    state = fit.start(GAPPY[-(fit.recent or len(GAPPY)) : -20])
    for row in GAPPY[-20:]:
        fit.update(state, row)
    np.testing.assert_array_equal(state, fit.start(GAPPY))


def test_a_fit_is_stored_immutable_and_repeatable(name):
    fit = fitted(name)
    assert {type(fit), type(spillover_model(name))} <= NAMES.keys()
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.theta = None
    assert not fit.theta.flags.writeable
    assert fit_to(name, GAPPY).diagnostics == fit.diagnostics


def test_each_member_may_have_its_own_units(name):
    units = np.array([2.0**-12, 1.0, 2.0**7])
    fit, scaled = fitted(name), fit_to(name, GAPPY * units)
    np.testing.assert_allclose(scaled.forecast(scaled.start(GAPPY * units)), units * fit.forecast(fit.start(GAPPY)))


def test_forecasts_further_ahead_follow_the_persistence_to_the_level(name):
    fit = fitted(name)
    state, gamma = fit.start(GAPPY), persistence(fit.theta)
    assert radius(gamma) < 1
    expected = 1 + np.linalg.matrix_power(gamma, 4) @ (fit.forecast(state) / fit.level - 1)
    np.testing.assert_allclose(fit.forecast(state, 5), fit.level * expected)
    np.testing.assert_allclose(fit.forecast(state, 50_000), fit.level)


def test_it_recovers_what_it_simulates(name):
    truth = THETA * np.tile(np.eye(3), 2) if name.startswith("mem") else THETA
    source = dataclasses.replace(fitted(name), theta=truth)
    options = {"bandwidth": 2000.0} if name.endswith("trend") else {}
    fit = fit_to(name, source.simulate(6000, np.random.default_rng(2)).values, **options)
    np.testing.assert_allclose(fit.theta[:, :3], truth[:, :3], atol=0.05)
    np.testing.assert_allclose(persistence(fit.theta), persistence(truth), atol=0.12)
    np.testing.assert_allclose(fit.covariance, source.covariance, atol=0.01)


def test_diagnostics_name_the_links(name):
    report = fitted(name).diagnostics
    assert ("A -> B" in report.selected) != name.startswith("mem")
    assert ("A[A -> B]" in report.coefficients) != name.startswith("mem")
    assert report.standard_errors.keys() == report.coefficients.keys()
    assert min(report.standard_errors.values()) > 0
    assert np.isfinite(list(report.statistics.values())).all()


@pytest.mark.parametrize(
    ("column", "reason"),
    [(np.nan, "has 0 of the 100"), (0.0, "has 0 of the 100"), (3.0, "never changes"), (2 * GAPPY[:, 1], "repeats B")],
)
def test_a_member_that_cannot_be_modelled_changes_nothing_else(name, column, reason):
    values = np.column_stack((GAPPY, np.broadcast_to(column, len(GAPPY))))
    fit = fit_to(name, values)
    assert reason in fit.left_out["D"]
    np.testing.assert_allclose(
        fit.forecast(fit.start(values)), [*fitted(name).forecast(fitted(name).start(GAPPY)), np.nan]
    )


def test_members_that_join_late_leave_early_or_jump_are_forecast(name):
    values = VALUES[:700].copy()
    values[:590, 0], values[300:, 1], values[400, 2] = np.nan, np.nan, 15.0
    fit = fit_to(name, values)
    mu = fit.forecast(fit.start(values))
    # A and B never overlap, so nothing pins down their links, and the full models keep them all the same.
    assert ((mu > 0.1) & (mu < (np.inf if "full" in name else 5))).all()


def test_forecasts_follow_a_level_that_has_moved(name):
    values = VALUES[:500] * np.geomspace(4, 1, 500)[:, None]
    run = rolling_losses(spillover_model(name), Panel(MEMBERS, values), 450, 50)
    assert run.qlike.mean() < 0.1  # the true model's is 0.05


def test_too_little_data_is_declined(name):
    for rows in (0, 1, 99):
        with pytest.raises(FitError, match=f"A has {rows} of the 100"):
            fit_to(name, VALUES[:rows])


def test_rolling_forecasts_do_not_see_the_future(name):
    changed = VALUES[:420].copy()
    changed[405:] *= 3
    first, second = (rolling_losses(spillover_model(name), Panel(MEMBERS, y), 400, 10) for y in (VALUES[:420], changed))
    np.testing.assert_array_equal(first.forecast[:6], second.forecast[:6])
    assert (first.forecast[6] != second.forecast[6]).any()


def test_on_real_indices_it_beats_yesterdays_value(name, market_data):
    europe = pd.read_csv(market_data / "daily" / "europe-volatility.csv", index_col=0).iloc[:1000, :4]
    run = rolling_losses(spillover_model(name), Panel(tuple(europe), europe.to_numpy()), 900, 100)
    assert np.nanmean(run.squared) < np.nanmean(np.square(europe.diff().to_numpy()[900:]))
