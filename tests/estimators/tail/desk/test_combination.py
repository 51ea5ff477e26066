from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri

from estimators.backtests.scores import quantile_score
from estimators.backtests.walk import walk_forward
from estimators.errors import FitError
from estimators.tail import LEVELS, Outlook, Series, tail_model
from estimators.tail.desk.combination import DeskTail
from estimators.tail.desk.members import scaled_series
from estimators.tail.garch.evt import GarchEvt
from estimators.tail.gpd.dynamic import DynamicGpd
from estimators.tail.quantile.alqr import Alqr
from tests.estimators.tail.desk.intraday import SLOTS, simulate_bars

SERIES, DEVIATION = simulate_bars(400)
PAST = SERIES[: 60 * SLOTS + 30]
NEXT = SERIES.observation(len(PAST))
TAILS = 1 - np.array(LEVELS)


@pytest.fixture(scope="module")
def fit():
    return DeskTail().fit(PAST)


def decline(monkeypatch, *models):
    def fit(self, series, levels):
        raise FitError("no luck")

    for model in models:
        monkeypatch.setattr(model, "fit", fit)


def step(fit, state, bar):
    fit.forecast(state, bar.outlook)
    fit.update(state, bar)


def test_it_comes_close_to_knowing_the_true_volatility():
    walk = walk_forward(DeskTail(), SERIES, window=10_000, refit_every=3000)
    loss, var, es = walk.forecasts.loss, walk.forecasts.var, walk.forecasts.es
    hits, truth = loss[:, None] > var, DEVIATION[walk.rows] * ndtri(0.99)
    assert_allclose(hits.mean(axis=0), TAILS, rtol=0.15)
    assert hits[SERIES.slot[walk.rows] < 6, 0].mean() == pytest.approx(0.05, rel=0.25)
    assert loss[hits[:, 1]].mean() == pytest.approx(es[hits[:, 1], 1].mean(), rel=0.05)
    assert quantile_score(loss, var[:, 2], 0.99).mean() < 1.07 * quantile_score(loss, truth, 0.99).mean()


def test_a_fresh_forecast_is_the_median_of_the_members(fit):
    scale_state, scales = fit.scale.start(PAST)
    views, now = scaled_series(PAST, scales), fit.scale.forecast(scale_state, NEXT.outlook)
    votes = [each.fit.forecast(each.fit.start(views[each.divisor]), NEXT.outlook) for each in fit.members]
    factors = np.array([[now[each.divisor]] for each in fit.members])
    forecast = fit.forecast(fit.start(PAST), NEXT.outlook)
    assert [each.name for each in fit.members] == ["gpd", "garch_evt", "alqr"]
    assert_allclose(forecast.var, np.median(factors * [vote.var for vote in votes], axis=0))
    assert_allclose(forecast.es, np.median(factors * [vote.es for vote in votes], axis=0))
    assert (forecast.shape, forecast.scale) == (votes[0].shape, votes[0].scale * factors[0, 0])


@pytest.mark.parametrize(("others", "guarded"), [((), False), ((Alqr,), True)])
def test_a_guarded_member_counts_unless_it_is_outvoted(monkeypatch, others, guarded):
    plain = DynamicGpd.fit
    monkeypatch.setattr(DynamicGpd, "fit", lambda *args: replace(plain(*args), guard=(5.0, 5.0)))
    decline(monkeypatch, *others)
    fit = DeskTail().fit(PAST)
    assert fit.forecast(fit.start(PAST), NEXT.outlook).guarded == guarded


def test_the_raw_threshold_does_not_reach_the_members(fit):
    state = fit.start(PAST)
    assert_allclose(
        fit.forecast(state, NEXT.outlook._replace(threshold=1e-3)).var, fit.forecast(state, NEXT.outlook).var
    )


def test_scaled_quantiles_stand_in_until_the_members_can_be_fitted():
    early = DeskTail().fit(SERIES[: DeskTail.early_bars])
    assert "historical quantiles stand in" in early.fallback()
    assert "1000 bars" in early.fallback()
    state = early.start(SERIES[: DeskTail.early_bars])
    at_open, at_noon = (early.forecast(state, Outlook(np.nan, slot, slot == 0)).var for slot in (0, 30))
    assert (at_open > 1.5 * at_noon).all()
    assert DeskTail().fit(SERIES[:1000]).fallback() is None
    assert DeskTail(full_bars=600).fit(SERIES[:600]).fallback() is None


@pytest.mark.parametrize(
    ("declining", "words"),
    [
        ([DynamicGpd], None),
        ([DynamicGpd, GarchEvt], "alqr stands alone (gpd: no luck; garch_evt: no luck)"),
        (
            [DynamicGpd, GarchEvt, Alqr],
            "scaled historical quantiles stand in (gpd: no luck; garch_evt: no luck; alqr: no luck)",
        ),
    ],
)
def test_it_carries_on_without_members_that_decline(fit, monkeypatch, declining, words):
    decline(monkeypatch, *declining)
    reduced = DeskTail().fit(PAST)
    forecast = reduced.forecast(reduced.start(PAST), NEXT.outlook)
    assert reduced.fallback() == words
    assert np.isnan(forecast.shape)
    assert_allclose(forecast.var, fit.forecast(fit.start(PAST), NEXT.outlook).var, rtol=0.2)


def test_the_calibration_outlives_a_refit(fit):
    early = DeskTail().fit(SERIES[:300])
    previous = early.start(SERIES[:300])
    for t in range(300, 307):
        step(early, previous, SERIES.observation(t)._replace(loss=1.0))
    state = fit.start(PAST)
    before = fit.forecast(state, NEXT.outlook).var
    fit.inherit(state, previous)
    assert (fit.forecast(state, NEXT.outlook).var > 1.1 * before).all()
    assert "recent_breaches" in dict(fit.drivers(state))


def test_a_breach_makes_the_far_tail_heavier_for_a_bar_or_two(fit):
    def after(fit, *losses, opening=False):
        state = fit.start(PAST)
        for loss in losses:
            step(fit, state, NEXT._replace(loss=loss))
        return np.array(fit.forecast(state, NEXT.outlook._replace(opening=opening))[:2])

    plain, full = replace(fit, shocks=()), (0.05 / TAILS) ** 0.25
    assert_allclose(after(fit, 0.02) / after(plain, 0.02), [full, full])
    assert_allclose(after(fit, 0.02, 0.0) / after(plain, 0.02, 0.0), [full**0.3, full**0.3])
    assert_allclose(after(fit, -0.02), after(plain, -0.02))
    assert_allclose(after(fit, 0.02, opening=True), after(plain, 0.02, opening=True))


def test_drivers_name_the_open_and_a_sell_off(fit):
    state = fit.start(PAST)
    fit.forecast(state, Outlook(np.nan, 0, True))
    assert fit.drivers(state)[0][0] == "time_of_day"
    for _ in range(3):
        step(fit, state, NEXT._replace(loss=0.01, span=0.01, position=0.0))
    fit.forecast(state, NEXT.outlook)
    names = [name for name, _ in fit.drivers(state)]
    assert names[0] == "recent_volatility"
    assert "falling_price" in names
    assert not {"time_of_day", "rising_price"} & set(names)


def test_a_predictor_that_foretells_losses_is_selected_and_named():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((6000, 2))
    series = Series.of(1e-3 * rng.standard_normal(6000) * np.exp(0.4 * np.roll(x[:, 1], 1)), x, ["noise", "omen"])
    fit = DeskTail().fit(series)
    assert fit.diagnostics.selected[0] == "omen"
    assert set(fit.diagnostics.selected) == {name for each in fit.members for name in each.fit.diagnostics.selected}
    state = fit.start(series)
    step(fit, state, series.observation(0)._replace(loss=0.0, x=np.float32([0, 3])))
    fit.forecast(state, series.observation(1).outlook)
    assert fit.drivers(state)[0][0] == "omen"


def test_large_ticks_and_flat_days_keep_it_calibrated():
    tick, trading = 2e-3, np.arange(len(SERIES)) // SLOTS % 10 > 0
    loss = np.diff(np.round(SERIES.loss.cumsum() / tick), prepend=0) * tick * trading
    series = replace(SERIES, loss=loss, span=np.abs(loss), position=0.5 - np.sign(loss) / 2)[:12_000]
    forecasts = walk_forward(DeskTail(), series, first=200, refit_every=2000).forecasts
    assert np.mean(series.loss == 0) > 0.5
    assert_allclose((forecasts.loss[:, None] > forecasts.var).mean(axis=0), TAILS, rtol=0.25)


@pytest.mark.parametrize(
    ("series", "reason"), [(SERIES[:50], "only 50 bars"), (Series.of(-np.abs(SERIES.loss[:300])), "fell too seldom")]
)
def test_it_declines_with_the_reason(series, reason):
    with pytest.raises(FitError, match=reason):
        DeskTail().fit(series)


def test_bad_options_are_named():
    with pytest.raises(ValueError, match="full_bars"):
        DeskTail(full_bars=0)
    with pytest.raises(ValueError, match="levels must ascend"):
        DeskTail().fit(PAST, [0.99, 0.95])


def test_on_real_daily_losses_it_beats_historical_quantiles(market_data):
    prices = pd.read_csv(market_data / "daily" / "us-stocks.csv", index_col="date").drop(columns=["vix", "ted", "epu"])
    ratios, rates = [], []
    for loss in -np.diff(np.log(prices.to_numpy()), axis=0).T:
        walks = (walk_forward(tail_model(name), Series.of(loss), refit_every=1000) for name in ("desk", "historical"))
        desk, historical = (walk.forecasts.var[:, 2] for walk in walks)
        ratios.append(
            quantile_score(loss[1000:], desk, 0.99).sum() / quantile_score(loss[1000:], historical, 0.99).sum()
        )
        rates.append(np.mean(loss[1000:] > desk))
    assert np.mean(ratios) < 0.9
    assert np.mean(rates) == pytest.approx(0.01, rel=0.2)
