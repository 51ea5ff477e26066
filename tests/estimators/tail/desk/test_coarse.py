import numpy as np
import pytest

import tailwatch
from estimators.tail.desk import coarse


def test_an_exponential_tail_has_one_mean_excess_even_beyond_the_sample():
    z = np.random.default_rng(0).exponential(3.0, 20_000)
    assert coarse.fit(z, [0.95, 0.99], unchanged=0.6) == pytest.approx([3, 3], rel=0.1)
    assert coarse.fit(z, [0.99999], unchanged=0.6) == pytest.approx([3], rel=0.5)
    assert coarse.fit(z, [0.95, 0.99], unchanged=0.4) == ()


def test_es_is_right_on_a_real_stock_whose_tick_is_most_of_a_percent(market_data):
    files, hours = sorted(market_data.glob("uae/TALABAT.*")), {"hours": "10:00-14:45", "timezone": "Asia/Dubai"}
    risk = tailwatch.replay(files, **hours, models="desk", spread_models="none", refit_every=40).risk
    beyond = risk.query("status == 'ready' and level == 0.975 and loss > var")
    assert beyond.loss.mean() == pytest.approx(beyond.es.mean(), rel=0.12)
