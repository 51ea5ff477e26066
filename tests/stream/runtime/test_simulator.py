import numpy as np
import pytest

from estimators.spillover import Panel, spillover_model
from estimators.spillover.profile import daily_profile
from operators.events import Bar
from operators.market.calendar import Calendar
from operators.market.ticks import Symbols, join_ticks
from stream.commands.demo import BASKET
from stream.runtime.simulator import NAMES, Market
from tests.markets import BAR, OPEN, Rig, config


def test_the_market_is_the_same_however_it_is_asked_for():
    whole, stepped = Market(Symbols(), OPEN).until(OPEN + 3 * BAR), Market(Symbols(), OPEN)
    assert join_ticks([stepped.until(OPEN + i * BAR // 7) for i in range(22)]).tobytes() == whole.tobytes()
    assert (np.diff(whole["ts"]) >= 0).all()


def test_a_sell_off_is_announced_once_and_prices_fall():
    market, announced = Market(Symbols(), OPEN, "ABC"), []
    market.plan_sell_offs(lambda: announced.append(True))
    bars = Rig().push(market.until(OPEN + 12 * BAR)).finish().of(Bar)
    assert len(announced) == 1
    assert all(sum(bar.loss for bar in bars if bar.symbol == name) > 0.03 for name in "ABC")


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_planted_link_is_the_strongest_found_at_any_time_of_day(seed):
    rig = Rig(config(bars={"calendar": Calendar("24/7")}), names=NAMES)
    ticks = Market(rig.monitor.symbols, OPEN, seed=seed).until(OPEN + BASKET.first_fit * BAR)
    values = np.reshape([bar.volatility for bar in rig.push(ticks).finish().of(Bar)], (-1, len(NAMES)))
    for first_slot in range(0, 288, 96):
        slots = (first_slot + np.arange(len(values))) % 288
        panel = Panel(NAMES, values / daily_profile(values, slots)[slots])
        for options in ({}, BASKET.options):
            strongest = spillover_model("vmem", **options).fit(panel).network().links[0]
            assert (strongest.source, strongest.target) == NAMES[:2]
