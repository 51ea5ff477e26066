import numpy as np
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox

from estimators.errors import FitError
from estimators.spread import spread_model
from estimators.spread.evaluation import ljung_box, losses, walk_forward
from estimators.spread.execution import execution_saving, should_trade
from estimators.spread.model import AHEAD, WIDTH
from tests.spreads import simulated


def test_losses_skip_samples_without_a_forecast():
    assert losses(np.array([np.nan, 2.5, 1.25]), np.array([9.0, 3, 3])) == ((0.5**2 + 1.75**2) / 2, 1, 2)


def test_ljung_box_matches_statsmodels():
    values = np.random.default_rng(0).normal(size=500)
    assert ljung_box(values, 10) == pytest.approx(tuple(acorr_ljungbox(values, [10]).iloc[0]))
    assert np.isnan(ljung_box(np.ones(50), 10)).all()


def test_only_the_true_model_leaves_white_residuals():
    true, wrong = (walk_forward(spread_model(name), simulated(6, 2000)) for name in ("sharp", "seasonal"))
    assert ljung_box(true.residual, 10).p_value > 0.001
    assert ljung_box(wrong.residual, 10).p_value < 1e-100
    assert np.nanvar(true.residual) == pytest.approx(1, abs=0.05)


def test_walking_forward_fits_only_the_days_before():
    series = simulated(4)
    fit = spread_model("seasonal").fit(series[600:1800])
    np.testing.assert_array_equal(walk_forward(spread_model("seasonal"), series, 2).forecast[1800:], fit.profile + 1)
    with pytest.raises(FitError, match="two days"):
        walk_forward(spread_model("sharp"), series[:600])


def test_the_rule_looks_only_to_the_end_of_the_round():
    forecasts = np.full((1, WIDTH), 3.0)
    forecasts[0, AHEAD + 4] = 1
    assert [should_trade(3.0, slot, forecasts, 0) for slot in (6, 7, 11, 12)] == [False, True, True, False]
    assert should_trade(9.0, 11, forecasts, 0)
    assert not should_trade(0.0, 11, forecasts * np.nan, 0)


def test_the_saving_by_hand():
    # The first round trades at its second sample. The second never says trade, so it takes its last.
    day, slot = np.array([0, 0, 0, 1, 1]), np.array([9, 10, 11, 10, 11])
    bid, ask = np.array([10.0, 10, 10, 10, 8]), np.array([14.0, 11, 11, 12, 12])
    trade = np.array([False, True, True, False, False])
    saving = execution_saving(day, slot, bid, ask, trade)
    assert (saving.buy, saving.sell, saving.rounds) == pytest.approx((1 / 2 / 2, -1 / 3 / 2, 2))
    assert execution_saving(day, slot, bid, ask, trade, against=np.ones(5, bool)).buy == pytest.approx(3 / 2 / 2)
