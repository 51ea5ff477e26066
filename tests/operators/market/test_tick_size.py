import numpy as np
import pytest

from operators.market.tick_size import blank_grid, tick_at, tick_bands


def ticks_of(bids, asks, tick_size=None):
    bands, grid = tick_bands(tick_size), blank_grid()
    return [tick_at(bands, grid[0], float(bid), float(ask)) for bid, ask in zip(bids, asks, strict=True)]


def walk(price, tick, count=300, seed=0):
    rng = np.random.default_rng(seed)
    steps = round(price / tick) + rng.integers(-8, 9, count)
    return steps * tick, (steps + rng.integers(1, 4, count)) * tick


@pytest.mark.parametrize(
    ("price", "tick"),
    [(182, 0.01), (13, 0.02), (4500, 0.25), (110, 1 / 64), (1.1, 1e-5), (97_000, 0.01), (2e-5, 1e-8), (38_000, 5)],
)
def test_the_tick_is_inferred(price, tick):
    assert set(ticks_of(*walk(price, tick))[20:]) == {tick}


def test_prices_that_were_float32_keep_their_tick():
    assert set(ticks_of(*np.float32(walk(182, 0.01)))[20:]) == {0.01}


def test_a_stray_quote_changes_nothing():
    bids, asks = walk(182, 0.01)
    bids[150] += 0.0003
    assert set(ticks_of(bids, asks)[20:]) == {0.01}


def test_each_side_of_a_round_price_keeps_its_own_tick():
    above, below = walk(1.1, 0.01, 50), walk(0.98, 0.001, 50)
    ticks = ticks_of(*np.concatenate([above, below, above, below], axis=1))
    assert set(ticks[55:100]) == set(ticks[150:]) == {0.001}
    assert set(ticks[10:50]) == set(ticks[100:150]) == {0.01}


def test_a_coarser_tick_is_found_in_time():
    assert ticks_of(*np.concatenate([walk(30, 0.01), walk(30, 0.05)], axis=1))[400:] == [0.05] * 200


def test_a_set_tick_follows_the_bid_s_band():
    assert ticks_of([0.05, 0.999, 1, 10], [11] * 4, [(0.1, 0.001), (1, 0.01), (10, 0.02)]) == [0.001, 0.001, 0.01, 0.02]
    assert ticks_of([3.14], [4], 0.5) == [0.5]


@pytest.mark.parametrize("bad", [0, -1, float("nan"), "cent", [], [(0, 0.01, 2)], [(1, 0.01), (1, 0.02)]])
def test_a_bad_tick_size_is_refused(bad):
    with pytest.raises(ValueError, match="tick_size"):
        tick_bands(bad)


@pytest.mark.parametrize(("tick", "steps"), [(1e-9, 9_000), (1e-10, 120_000), (1e-12, 4_000), (5e-14, 700)])
def test_the_ticks_of_tiny_prices(tick, steps):
    grid, bands = blank_grid()[0], tick_bands(None)
    bids = steps + np.random.default_rng(0).integers(-30, 30, 100)
    assert [tick_at(bands, grid, bid * tick, (bid + 1) * tick) for bid in bids][-1] == tick
