import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtri

from estimators.tail import LEVELS
from estimators.tail.desk import calibration

TAILS, NORMAL = 1 - np.array(LEVELS), ndtri(LEVELS)


def calibrate(losses, raw):
    """The VaR and ES that a constant raw forecast becomes."""
    state, var, es = calibration.start(len(raw)), np.tile(raw, (len(losses), 1)), np.tile(raw + 0.3, (len(losses), 1))
    for t, loss in enumerate(losses):
        calibration.adjust(state, var[t], es[t])
        calibration.learn(state, TAILS, loss, raw, loss)
    return var, es


@pytest.mark.parametrize("bias", [0.7, 1.3])
def test_it_removes_a_bias(bias):
    losses = np.random.default_rng(0).standard_normal(120_000)
    var, _ = calibrate(losses, bias * NORMAL)
    assert_allclose((losses[:, None] > var)[40_000:].mean(axis=0), TAILS, rtol=0.2)


def test_it_is_bounded_and_lets_go():
    var, _ = calibrate(np.r_[np.full(3000, 100.0), np.zeros(200_000)], NORMAL)
    assert_allclose(var[2999], 2 * NORMAL)
    assert_allclose(var[-1], NORMAL / 2)


def test_levels_stay_ordered_when_their_corrections_differ():
    losses = np.random.default_rng(0).standard_normal(5000)
    var, es = calibrate(losses, np.array([2.0, 1.9, 2.1, 2.0]))
    assert (np.diff(var) >= 0).all()
    assert (np.diff(es) >= 0).all()
    assert (es >= var).all()


def test_breaches_raise_a_negative_var():
    var, _ = calibrate(np.zeros(50), NORMAL - 5)
    assert (var[-1] > var[0]).all()


def test_a_bar_that_was_not_forecast_teaches_nothing():
    state = calibration.start(4)
    calibration.adjust(state, NORMAL.copy(), NORMAL.copy())
    calibration.learn(state, TAILS, 9.0, NORMAL, 9.0)
    once = state.copy()
    calibration.learn(state, TAILS, 9.0, NORMAL, 9.0)
    assert calibration.recent(once) > 0
    assert_array_equal(state, once)
