import subprocess
import sys

import numpy as np
import pytest
from river.drift import PageHinkley

from estimators.tail.steps import OBSERVATION
from operators.tail.drift import DRIFT, MEMORY, has_drifted, watch


def alarms(losses):
    """The bars on which it fires under a threshold of 1, and how often the detector was asked."""
    rows, bars, drifts, fired, asked = np.zeros(1, int), np.zeros(1, OBSERVATION), np.zeros(1, DRIFT), [], 0
    bars["threshold"] = 1.0
    for t, bars["loss"] in enumerate(losses):
        if watch(rows, bars, drifts, rows.copy()):
            asked += 1
            fired += [t] * has_drifted(drifts[0])
    return fired, asked


def passing(rates, bars, seed=0):
    return 2.0 * (np.random.default_rng(seed).random(sum(bars)) < np.repeat(rates, bars))


def first_alarm(losses, detector):
    return next(t for t, loss in enumerate(losses.tolist()) if detector.update(loss > 1) or detector.drift_detected)


@pytest.mark.parametrize(("rate", "bars"), [(0.35, 150), (0.005, 300)])
def test_it_fires_when_the_tail_moves_and_the_detector_is_hardly_ever_asked_otherwise(rate, bars):
    fired, asked = alarms(passing([0.1, rate], [50_300, bars]))
    assert fired[-1] > 50_300
    assert len(fired) <= asked <= 3


@pytest.mark.parametrize("seed", range(10))
def test_it_sees_a_rise_just_when_a_detector_fed_every_bar_does(seed):
    losses = passing([0.1, 0.4], [50 * seed + 200, 300], seed)
    assert alarms(losses)[0][0] == first_alarm(losses, PageHinkley(100, 0.05, 12.0, alpha=1.0, mode="up"))


@pytest.mark.parametrize("seed", range(10))
def test_it_sees_a_fall_within_16_bars_of_a_detector_fed_every_bar(seed):
    losses, detector = passing([0.1, 0.0], [50 * seed, 400], seed), PageHinkley(100, 0.04, 8.0, alpha=1.0, mode="down")
    for _ in range(1000):
        detector.update(0.1)
    assert 0 <= alarms(losses)[0][0] - first_alarm(losses, detector) < 16


@pytest.mark.parametrize("bars", range(MEMORY - 150, MEMORY + 1, 25))
def test_a_change_is_not_lost_when_the_record_fills(bars):
    assert bars < alarms(np.r_[np.resize([2.0] + [0.0] * 9, bars), np.zeros(200)])[0][0] < bars + 200


def test_losses_that_tie_with_the_threshold_are_no_fall():
    assert alarms(passing([0.15], [5000]) / 2) == ([], 0)


def test_only_a_verdict_loads_rivers_drift_package():
    code = "import sys, operators.monitor; print('river.drift' in sys.modules, 'scipy.stats' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "False"]
