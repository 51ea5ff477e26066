"""A fit that has lost the market says so and is refitted, but not without end."""

from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from estimators.tail.gpd.dynamic import DynamicGpd
from estimators.tail.steps import OBSERVATION
from operators.events import STATUSES, TAIL, Risk
from operators.market.calendar import Calendar
from operators.refits import FitReport
from operators.tail import misfit
from stream.checkpoints import codec
from tests.markets import BAR, OPEN, Rig, config, trades

GUARDED, TOO_OFTEN, TOO_SELDOM = misfit.REASONS
BARS = {"calendar": Calendar(weekdays=tuple(range(7)))}
SETTINGS = config(["gpd", "historical"], bars=BARS, first_fit=400, window=400, refit_every_days=60, drift=False)
PRICES = 100 * np.exp(np.cumsum(2e-4 * np.random.default_rng(0).standard_normal(3000)))
TICKS = trades(*zip(300 * np.arange(len(PRICES)), PRICES, strict=True))


def reasons(guarded=(), breached=(), drift_at=None):
    """What is said of each forecast at 95%: None if it stays ready."""
    rows, found, var = np.zeros(1, int), np.zeros((1, 2), int), np.full((1, 1, 1), 0.5)
    bars, tails, misfits, said = np.zeros(1, OBSERVATION), np.zeros((1, 1), TAIL), np.zeros(1, misfit.MISFIT), []
    for t in range(max(len(guarded), len(breached))):
        if t == drift_at:
            misfit.put_on_trial(misfits[0])
        tails["status"], tails["guarded"] = STATUSES.index("ready"), any(guarded[t : t + 1])
        said.append(misfit.REASONS[found[0, 1]] if misfit.degrade(rows, tails, 0, misfits, found) else None)
        assert STATUSES[tails["status"].item()] == ("degraded" if said[-1] else "ready")
        bars["loss"] = any(breached[t : t + 1])
        misfit.note(rows, bars, var, tails, 0, 0.95, misfits)
    return said


def spells(values):
    return [(value, len(list(run))) for value, run in groupby(values)]


def one_in(n, bars):
    return np.arange(bars) % n == 0


def spoil(monkeypatch, fits):
    """The first `fits` are held by their guard on every bar."""
    plain, left = DynamicGpd.fit, iter(range(fits))

    def fit(*arguments):
        good = plain(*arguments)
        return good if next(left, None) is None else replace(good, guard=(-9.0, -9.0))

    monkeypatch.setattr(DynamicGpd, "fit", fit)


def asked(rig):
    return [(fit.cause, (fit.asked - OPEN) // BAR) for fit in rig.of(FitReport)]


def test_a_guard_counts_from_20_bars_in_60_until_that_is_10():
    assert spells(reasons(guarded=[True] * 30 + [False] * 100)) == [(None, 20), (GUARDED, 60), (None, 50)]
    assert not any(reasons(guarded=one_in(4, 500)))


@pytest.mark.parametrize(("every", "reason"), [(4, TOO_OFTEN), (1000, TOO_SELDOM)])
def test_wrong_breaches_count_only_after_a_drift_and_until_they_are_right_again(every, reason):
    breached = np.r_[one_in(every, 400), one_in(20, 400)]
    assert [said for said, _ in spells(reasons(breached=breached, drift_at=50))] == [None, reason, None]
    assert not any(reasons(breached=breached))


def test_a_right_model_is_hardly_ever_blamed_for_a_drift():
    rng = np.random.default_rng(0)
    assert sum(any(reasons(breached=rng.random(500) < 0.05, drift_at=0)) for _ in range(30)) == 0


def test_a_lasting_guard_degrades_that_model_until_a_refit_cures_it(monkeypatch):
    spoil(monkeypatch, 1)
    rig = Rig(SETTINGS).push(TICKS[:1000]).finish()
    assert asked(rig) == [("first", 400), ("misfit", 400 + 288)]
    gpd, historical = zip(*(risk.models.values() for risk in rig.of(Risk)[402:]), strict=True)
    expected = [(("ready", None), 20), (("degraded", GUARDED), 268), (("ready", None), 311)]
    assert spells((each.status, each.reason) for each in gpd) == expected
    assert {each.status for each in historical} == {"ready"}


def test_refits_that_cure_nothing_grow_rarer_and_a_restart_changes_nothing(monkeypatch):
    spoil(monkeypatch, 100)
    whole = Rig(SETTINGS).push(TICKS).finish()
    assert np.diff([bar for _, bar in asked(whole)]).tolist() == [288, 576, 1152]
    assert {risk.models["gpd"].reason for risk in whole.of(Risk)[422:]} == {GUARDED}

    before = Rig(SETTINGS).push(TICKS[:900])
    after = Rig(SETTINGS, state=codec.decode(codec.encode(before.monitor.state))).push(TICKS[900:1400])
    assert asked(after) == asked(whole)[2:3]
    assert {risk.models["gpd"].reason for risk in after.of(Risk)} == {GUARDED}
