"""Stored fits under other settings, on a simulated market."""

from dataclasses import replace

import numpy as np
import pytest

from estimators.spread import spread_model
from estimators.tail import tail_model
from operators.basket.monitor import BasketMonitor
from operators.basket.tracker import Basket
from operators.config import SpreadConfig
from operators.events import Risk, SpreadBlock
from operators.market.calendar import Calendar
from operators.market.ticks import NEVER, Symbols
from operators.reconfigure import reconfigure, reconfigure_basket
from operators.refits import FitReport
from stream.checkpoints import codec
from stream.runtime.simulator import Market
from tests import baskets
from tests.markets import BAR, MINUTE, MONDAY, Rig, config

SPREAD = SpreadConfig(MINUTE, ("desk", "seasonal"), refit_lag_ns=2 * BAR)
BARS = {"calendar": Calendar(weekdays=tuple(range(7))), "sample_ns": MINUTE}
OLD = config(["gpd"], SPREAD, BARS, first_fit=575, threshold_after=200, drift=False, refit_every_days=9)
TICKS = Market(Symbols(), MONDAY, "A", trades_per_bar=6).until(MONDAY + 600 * BAR)
IN_FLIGHT, SETTLED = 576.5, 585.5
AIC = tail_model("gpd", criterion="aic")


def between(first, last):
    return TICKS[(TICKS["ts"] >= MONDAY + first * BAR) & (TICKS["ts"] < MONDAY + last * BAR)]


@pytest.fixture(scope="module")
def stored():
    rig = Rig(OLD, names="A")
    spans = ((0, IN_FLIGHT), (IN_FLIGHT, SETTLED))
    return {last: codec.encode(rig.push(between(first, last)).monitor.state) for first, last in spans}


def resume(stored, stop, new, bars=6, edit=lambda instrument: None):
    state = codec.decode(stored[stop])
    edit(state.instruments[0])
    changed = reconfigure(state, 0, lambda symbol: new)
    return changed, Rig(new, state=state, names=()).push(between(stop, stop + bars))


def landed(rig, family):
    return [(fit.time - MONDAY) // BAR for fit in rig.of(FitReport) if fit.key[0] == family and fit.outcome == "ok"]


def var(rig):
    return [risk.models["gpd"].forecast.var.tolist() for risk in rig.of(Risk)]


def spreads(rig):
    return np.concatenate([block.forecasts for block in rig.of(SpreadBlock)], axis=1)


@pytest.mark.parametrize(("stop", "fits"), [(SETTLED, [588]), (IN_FLIGHT, [577, 579])])
def test_a_tail_fit_serves_until_one_with_the_new_options_lands(stored, stop, fits):
    new = replace(OLD, tail=replace(OLD.tail, models={"gpd": AIC}))
    (changed, rig), (_, unchanged) = resume(stored, stop, new), resume(stored, stop, OLD)
    assert (changed, landed(rig, "tail"), landed(unchanged, "tail")) == (["tail"], fits, fits[:-1])
    assert var(rig)[:2] == var(unchanged)[:2]
    assert var(rig)[2] != var(unchanged)[2]


def test_other_levels_discard_a_tail_fit(stored):
    _, rig = resume(stored, SETTLED, replace(OLD, tail=replace(OLD.tail, levels=(0.96, 0.99))))
    assert [risk.models["gpd"].status for risk in rig.of(Risk)][1:3] == ["degraded", "ready"]


@pytest.mark.parametrize(("stop", "fits"), [(SETTLED, [588]), (IN_FLIGHT, [578, 580])])
def test_a_spread_fit_serves_until_one_with_the_new_options_lands(stored, stop, fits):
    new = replace(OLD, spread=replace(SPREAD, options={"seasonal": {"span": 3}}))
    (changed, rig), (_, unchanged) = resume(stored, stop, new), resume(stored, stop, OLD)
    assert (changed, landed(rig, "spread"), landed(unchanged, "spread")) == (["spread"], fits, fits[:-1])
    np.testing.assert_array_equal(spreads(rig)[:, :10], spreads(unchanged)[:, :10])
    assert not np.allclose(spreads(rig)[1, -1], spreads(unchanged)[1, -1])


def test_spread_models_take_up_new_defaults(stored):
    def older_defaults(instrument):
        desk, seasonal = instrument.spread.filters
        desk.model, desk.fit = spread_model("desk", half_life=1), replace(desk.fit, decay=0.5)
        seasonal.model = spread_model("seasonal", span=3)

    changed, rig = resume(stored, SETTLED, OLD, edit=older_defaults)
    assert (changed, landed(rig, "spread")) == (["spread"], [588])
    np.testing.assert_array_equal(spreads(rig)[0], spreads(resume(stored, SETTLED, OLD)[1])[0])
    assert reconfigure(rig.monitor.state, 0, lambda symbol: OLD) == []


def test_a_new_spread_model_fits_from_the_kept_window(stored):
    _, rig = resume(stored, SETTLED, replace(OLD, spread=replace(SPREAD, models=("random_walk", "seasonal"))))
    np.testing.assert_array_equal(spreads(rig)[1], spreads(resume(stored, SETTLED, OLD)[1])[1])
    assert np.isfinite(spreads(rig)[0, -1]).all()


def test_another_tick_size_discards_the_spread_fits(stored):
    _, rig = resume(stored, IN_FLIGHT, replace(OLD, spread=replace(SPREAD, tick_size=0.005)))
    assert landed(rig, "spread") == []
    assert np.isnan(spreads(rig)[1, :, 0]).all()


def run_basket(monitor, first, last):
    for bar in baskets.bars_of(baskets.volatilities(200))[3 * first : 3 * last]:
        monitor.basket.add(bar)
    return baskets.advance(monitor.basket, monitor.refits, NEVER)


@pytest.mark.parametrize(("stop", "fits"), [(130, 1), (120, 2)])
def test_a_basket_fit_serves_until_one_with_the_new_options_lands(stop, fits):
    old = baskets.config(model="vmem_gts", refit_days=9)
    monitor = BasketMonitor(Basket(old))
    run_basket(monitor, 0, stop)
    unchanged = baskets.intervals(run_basket(codec.decode(codec.encode(monitor)), stop, stop + 4))
    for other in (replace(old, members=("A", "B")), replace(old, every=2), replace(old, model="mem"), None):
        assert not reconfigure_basket(monitor, other)
    assert reconfigure_basket(monitor, replace(old, options={"significance": 0.5}))
    events = run_basket(monitor, stop, stop + 4)
    found = baskets.intervals(events)
    assert len(events) - len(found) == fits
    assert found[0].next.mu.tolist() == unchanged[0].next.mu.tolist()
    assert found[-1].network.links != unchanged[-1].network.links
