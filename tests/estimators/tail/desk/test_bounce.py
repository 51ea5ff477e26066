from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtri

from estimators.backtests.scores import quantile_score
from estimators.backtests.walk import walk_forward
from estimators.tail import Outlook, Series
from estimators.tail.desk import bounce
from estimators.tail.desk.combination import DeskTail
from estimators.tail.series import BOOK
from tests.estimators.tail.desk.intraday import simulate_bars

SPREAD, DEVIATION = 3e-3, 1e-3
NOON = Outlook(np.nan, 0, False)


def rolls_model(count):
    """A random walk, traded at its bid or its ask by the toss of a coin. Also whether each bar ends at the ask."""
    rng = np.random.default_rng(0)
    at_ask = rng.random(count + 1) < 0.5
    loss = -np.diff(DEVIATION * rng.standard_normal(count + 1).cumsum() + SPREAD * at_ask)
    series = Series.of(loss, SPREAD * np.c_[at_ask, ~at_ask][1:], BOOK)
    return replace(series, predictors=(), covariates=()), at_ask[1:]


SERIES, AT_ASK = rolls_model(8000)


@pytest.fixture(scope="module")
def fit():
    return DeskTail().fit(SERIES[:4000])


def test_it_comes_close_to_the_true_quantile_of_rolls_model():
    blind = replace(SERIES, names=("a", "b"))
    seeing, blind = (walk_forward(DeskTail(), each, first=2000, refit_every=6000).forecasts for each in (SERIES, blind))
    # From the ask, half the bars end at the bid, and those make nearly all of the tail. From the bid, half stay there.
    truth = SPREAD * AT_ASK[1999:-1] + DEVIATION * ndtri(0.98)
    scores = [quantile_score(seeing.loss, var, 0.99).mean() for var in (truth, seeing.var[:, 2], blind.var[:, 2])]
    assert scores[1] < 1.15 * scores[0]
    assert scores[2] > 1.1 * scores[1]
    assert np.mean(seeing.loss > seeing.var[:, 2]) == pytest.approx(0.01, rel=0.25)


def test_bar_by_bar_equals_the_whole_series(fit):
    state = fit.start(SERIES[:4000])
    for t in range(4000, 4050):
        fit.update(state, SERIES.observation(t))  # With no forecast, the calibration learns nothing.
    assert_allclose(fit.forecast(state, NOON).var, fit.forecast(fit.start(SERIES[:4050]), NOON).var, rtol=1e-6)


@pytest.mark.parametrize("room", [np.nan, np.inf, -1.0])
def test_there_is_no_room_without_a_book_or_at_an_opening(fit, room):
    def forecast(to_bid, outlook=NOON):
        state = fit.start(SERIES[:4000])
        fit.update(state, SERIES.observation(4000)._replace(x=np.float32([to_bid, 0])))
        return np.array(fit.forecast(state, outlook)[:2])

    assert_array_equal(forecast(room), forecast(0.0))
    assert_allclose(forecast(0.01) - forecast(0.0), 0.007, rtol=1e-6)
    assert_array_equal(*(forecast(to_bid, NOON._replace(opening=True)) for to_bid in (0.0, 0.01)))


def test_a_fall_to_the_bid_and_back_is_mostly_no_move():
    loss, span, position = bounce.net_bar(np.array([0.007, 0.0]), False, 0.0, 0.01, 1.0)
    assert (loss, span, position) == pytest.approx((0.0, 0.003, 1.0))


def test_netting_undoes_the_bounce_that_a_simulation_adds():
    bars, _ = simulate_bars(5)
    net = replace(bars, x=SERIES.x[: len(bars)], names=BOOK)
    gross = bounce.gross_series(net, (0, 1))
    again, _ = bounce.net_series(gross, (0, 1))
    assert gross.span.mean() > net.span.mean() + 0.5 * SPREAD
    for name in ("loss", "span", "position"):
        assert_allclose(getattr(again, name), getattr(net, name), atol=1e-9)
