import numpy as np

from operators.events import Bar
from operators.ticks import Symbols, join_ticks
from stream.simulator import Market
from tests.markets import BAR, OPEN, Rig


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
