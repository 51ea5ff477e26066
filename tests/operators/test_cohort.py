"""Many symbols in one pass: each gets what it would alone, and what the one-symbol contract gives."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest

from estimators.backtests.coverage import conditional_coverage, kupiec, traffic_light
from estimators.stored import stored
from estimators.tail import TailForecast
from estimators.tail.desk.combination import DeskTailFit
from estimators.tail.gpd.dynamic import DynamicGpd, DynamicGpdFit
from operators.events import Bar, BarBlock, Risk, RiskBlock
from operators.market.calendar import Calendar
from operators.market.ticks import Symbols
from stream.checkpoints import codec
from stream.runtime.simulator import Market
from tests.markets import BAR, OPEN, Rig, config

ALWAYS = {"calendar": Calendar(weekdays=tuple(range(7)))}
DEFAULTS = config(["desk", "gpd"], bars=ALWAYS, threshold_after=200, refit_every_days=30)


@pytest.fixture(scope="module")
def ticks():
    """B starts late, and C is halted for a while."""
    ticks = Market(Symbols(), OPEN, "ABC", trades_per_bar=4).until(OPEN + 1300 * BAR)
    bar, symbol = (ticks["ts"] - OPEN) // BAR, ticks["symbol"]
    return ticks[~((symbol == 1) & (bar < 37)) & ~((symbol == 2) & (bar // 10 == 110))]


@pytest.fixture(scope="module")
def together(ticks):
    return Rig(DEFAULTS).push(ticks).finish()


def test_a_boundary_is_one_block_of_bars_and_one_of_forecasts(ticks):
    monitor = Rig(DEFAULTS).push(ticks[ticks["ts"] < OPEN + 50.5 * BAR]).monitor
    monitor.push(0, ticks[(ticks["ts"] >= OPEN + 50.5 * BAR) & (ticks["ts"] < OPEN + 51.9 * BAR)])
    blocks = [(type(event), event.symbols) for event in monitor.advance() if isinstance(event, BarBlock | RiskBlock)]
    assert blocks == [(BarBlock, ["A", "B", "C"]), (RiskBlock, ["A", "B", "C"])]


def test_a_symbol_alone_gets_the_same_messages(ticks, together):
    alone = Rig(DEFAULTS).push(ticks[ticks["symbol"] == 2]).finish()
    assert alone.messages().items() <= together.messages().items()
    assert {risk.models["desk"].status for risk in alone.of(Risk)} == {"warming", "degraded", "ready", "stale"}


def test_splits_and_restores_change_nothing(ticks, together):
    rig, found = Rig(DEFAULTS), {}
    for batch in np.split(ticks, np.sort(np.random.default_rng(0).integers(len(ticks), size=40))):
        found |= rig.push(batch).messages()
        rig = Rig(DEFAULTS, state=codec.decode(codec.encode(rig.monitor.state)))
    assert found | rig.finish().messages() == together.messages()


def test_the_one_symbol_contract_gives_the_same_messages(ticks, together, monkeypatch):
    for fit in (DeskTailFit, DynamicGpdFit):
        monkeypatch.delattr(fit, "STEPS")
    assert Rig(DEFAULTS).push(ticks).finish().messages() == together.messages()
    assert any(len(risk.drivers) > 1 for risk in together.of(Risk))


def test_symbols_with_other_settings_keep_them(ticks):
    own = {"A": config(bars=ALWAYS), "B": config(bars=ALWAYS, levels=(0.9, 0.99))}
    own["C"] = replace(own["A"], position=5.0)
    early = ticks[ticks["ts"] < OPEN + 100 * BAR]
    mixed = Rig(plan=SimpleNamespace(config=own.get)).push(early).finish().messages()
    for code, settings in enumerate(own.values()):
        assert Rig(settings).push(early[early["symbol"] == code]).finish().messages().items() <= mixed.items()


def test_the_others_carry_on_when_a_symbol_is_disowned(ticks):
    settings, first, rest = config(bars=ALWAYS), ticks[:3000], ticks[3000:6000]
    rig = Rig(settings).push(first)
    rig.monitor.disown(0)
    left, whole = rig.push(rest).of(Bar), Rig(settings).push(first).push(rest).of(Bar)
    assert [(bar.symbol, bar.loss, bar.risk.threshold) for bar in left[-20:]] == [
        (bar.symbol, bar.loss, bar.risk.threshold) for bar in whole[-30:] if bar.symbol != "A"
    ]


def test_the_threshold_and_the_coverage_are_those_of_the_last_bars(together):
    bars = [bar for bar in together.of(Bar) if bar.symbol == "A"]
    last, past = bars[-1].risk, bars[:-1]
    assert last.threshold == pytest.approx(np.quantile([bar.loss for bar in past], 0.9))
    hits = np.array([bar.loss > bar.risk.models["gpd"].forecast.var[2] for bar in past[-1000:]])
    tests = kupiec(hits, 0.99).p_value, conditional_coverage(hits, 0.99).p_value, traffic_light(hits, 0.99)
    assert last.coverage["gpd"] == (1000, hits.mean(), *tests)


@stored("test.constant.fit")
@dataclass(frozen=True)
class ConstantFit(DynamicGpdFit):
    def forecast(self, state, outlook):
        return TailForecast(np.full(4, 0.25), np.full(4, 0.5))

    def drivers(self, state):
        return [("whim", 1.0)]


@stored("test.constant")
@dataclass(frozen=True)
class Constant(DynamicGpd):
    def fit(self, series, levels):
        fit = DynamicGpd().fit(series, levels)
        return ConstantFit(*(getattr(fit, name) for name in fit.__match_args__))


def test_a_users_model_is_asked_even_if_it_extends_one_of_ours(ticks):
    settings = replace(DEFAULTS, tail=replace(DEFAULTS.tail, models={"own": Constant()}, first_fit=500))
    risk = Rig(settings).push(ticks[ticks["ts"] < OPEN + 600 * BAR]).of(Risk)[-1]
    assert (risk.models["own"].forecast.var[0], risk.drivers) == (0.25, [("whim", 1.0)])
