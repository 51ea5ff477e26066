import subprocess
import sys

import numpy as np
import pytest
from river.drift import PageHinkley

from estimators.tail.steps import OBSERVATION
from operators.tail.drift import DRIFT, MEMORY, has_drifted, watch


def alarms(exceeded):
    """The bars on which it fires, and how often the detector was asked."""
    rows, bars, drifts, fired, asked = np.zeros(1, int), np.zeros(1, OBSERVATION), np.zeros(1, DRIFT), [], 0
    for t, bars["loss"] in enumerate(exceeded):
        if watch(rows, bars, drifts, rows.copy()):
            asked += 1
            fired += [t] * has_drifted(drifts[0])
    return fired, asked


def alarms_of_a_detector_fed_every_bar(exceeded):
    fired, seen = [], 0
    for t, hit in enumerate(exceeded.tolist()):
        if not seen:
            detector = PageHinkley(min_instances=100, delta=0.05, threshold=12.0, mode="up")
        detector.update(hit)
        fired += [t] * detector.drift_detected
        seen = 0 if detector.drift_detected else (seen + 1) % MEMORY
    return fired


def test_it_fires_when_the_tail_moves_and_the_detector_is_hardly_ever_asked_otherwise():
    rng = np.random.default_rng(0)
    fired, asked = alarms(rng.random(50_450) < np.repeat([0.1, 0.35], [50_300, 150]))
    assert fired[-1] > 50_300
    assert len(fired) <= 3
    assert asked < 100


@pytest.mark.parametrize("spell", [30, 150, 600])
def test_it_fires_just_when_a_detector_fed_every_bar_does(spell):
    rng = np.random.default_rng(spell)
    exceeded = rng.random(30_000) < rng.choice([0, 0.05, 0.1, 0.2, 0.4, 1], 30_000 // spell).repeat(spell)
    expected = alarms_of_a_detector_fed_every_bar(exceeded)
    assert alarms(exceeded)[0] == expected
    assert len(expected) > 10


def test_only_a_verdict_loads_rivers_drift_package():
    code = "import sys, operators.monitor; print('river.drift' in sys.modules, 'scipy.stats' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "False"]
