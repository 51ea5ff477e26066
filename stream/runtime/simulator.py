"""A simulated market, for the demo, the tutorial, the tests and the benchmarks.

Each symbol's volatility follows a multiplicative error model, with a planted spillover from the first symbol to the
second. Prices are random walks with heavy-tailed steps on a grid of 0.01, and spreads are persistent.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from estimators.arrays import Floats, Records
from operators.market.ticks import QUOTE, SECOND, TRADE, Symbols, blank_ticks, join_ticks

NAMES = ("ALPHA", "BRAVO", "CHARLIE", "DELTA", "ECHO")
BAR_NS = 300 * SECOND
HISTORY_BARS = 1_010
"""Enough for the first fit of every default model to take effect."""
TICK_SIZE, USUAL_VOLATILITY = 0.01, 0.0015
OWN, SPILL, MEMORY = 0.25, 0.3, 0.68
"""How much of expected volatility comes from the last bar, from the sender's last bar, and from its own past."""
SELL_OFF = (3.0, 5.0, 4.0, 6.0, 3.0, 2.0)
"""The fall in each bar of a sell-off, in that bar's usual deviations."""
BOOK: dict[str, dict[str, float]] = {
    "desk/long": {"ALPHA": 4_000, "BRAVO": 3_000, "CHARLIE": 3_000},
    "desk/hedge": {"DELTA": -1_500, "ECHO": -2_000},
}


class Market:
    """Simulated trades and quotes, which the seed decides.

    >>> ticks = Market(Symbols(), start=0, names=["A", "B"]).until(BAR_NS)
    >>> sorted(set(ticks["symbol"].tolist())), bool(ticks["ts"].max() < BAR_NS)
    ([0, 1], True)
    """

    def __init__(
        self,
        symbols: Symbols,
        start: int,
        names: Sequence[str] = NAMES,
        trades_per_bar: int = 40,
        seed: int = 1,
        correlation: float = 0.0,
    ) -> None:
        """There are two quotes to each trade. `start` is rounded down to a bar. `correlation` is that of the steps."""
        self.time = start - start % BAR_NS
        self._codes = np.array([symbols.code(name) for name in names])
        self._trades, self._rng = trades_per_bar, np.random.default_rng(seed)
        self.log_price = np.log(self._rng.uniform(60, 180, len(names)))
        self._expected, self._liquidity = np.ones(len(names)), np.zeros(len(names))
        self._falls: Iterator[float] = itertools.repeat(0.0)
        self._fall, self._announce = 0.0, lambda: None
        self._correlation = correlation
        self._drop: tuple[int, int, float] | None = None
        self._ahead = blank_ticks(0)
        self._made_until = self.time

    def plan_sell_offs(self, announce: Callable[[], None] = lambda: None, every_bars: int = 60) -> None:
        """Have one after a calm bar, and again and again after that."""
        self._falls = itertools.cycle([0.0, *SELL_OFF, *[0.0] * (every_bars - len(SELL_OFF) - 1)])
        self._announce = announce

    def plan_drop(self, start: int, end: int, size: float) -> None:
        """Have every log price fall by `size`, evenly between these times, which lie in bars not yet begun."""
        self._drop = start, end, size

    def until(self, time: int) -> Records:
        """The ticks from the last call up to `time`."""
        ticks = join_ticks([self._ahead, *self._bars(time)]) if self._made_until < time else self._ahead
        count = ticks["ts"].searchsorted(time)
        self._ahead, self.time = ticks[count:], time
        return ticks[:count]

    def _bars(self, time: int) -> Iterator[Records]:
        while self._made_until < time:
            calm, self._fall = not self._fall, next(self._falls)
            if calm and self._fall:
                self._announce()
            yield self._bar(self._made_until, self._fall)
            self._made_until += BAR_NS

    def _bar(self, start: int, fall: float) -> Records:
        rng, shape = self._rng, (3 * self._trades, len(self._codes))
        volatility = self._volatility(1 + fall / 4)[None, :]
        shocks = rng.standard_t(6, shape)
        if shared := self._correlation:
            shocks = np.sqrt(1 - shared) * shocks + np.sqrt(shared) * rng.standard_t(6, (shape[0], 1))
        steps = volatility * (shocks / np.sqrt(1.5 * shape[0]) - fall / shape[0])
        if self._drop:
            begins, ends, size = self._drop
            fallen = np.interp(np.linspace(0, BAR_NS, shape[0] + 1), (begins - start, ends - start), (0, size))
            steps -= np.diff(fallen)[:, None]
        path = self.log_price + steps.cumsum(axis=0)
        self.log_price = path[-1]
        self._liquidity = 0.8 * self._liquidity + 0.3 * rng.standard_normal(shape[1])
        spread = 1 + rng.poisson((1 + 2 * fall) * np.exp(self._liquidity), shape)
        bid = np.round(np.exp(path) / TICK_SIZE - spread / 2)

        ticks = blank_ticks(path.size).reshape(shape)
        # Each step has a slot of its own in the bar, and the symbols take their turns within it.
        turns = np.arange(path.size).reshape(shape) + rng.random(shape)
        ticks["ts"] = start + (turns * (BAR_NS // path.size)).astype(np.int64)
        ticks["symbol"], ticks["kind"] = self._codes, QUOTE
        for quotes in (slice(0, None, 3), slice(1, None, 3)):
            ticks["bid"][quotes], ticks["ask"][quotes] = _price(bid[quotes]), _price(bid[quotes] + spread[quotes])
            for side in ("bid_size", "ask_size"):
                ticks[side][quotes] = 100 * rng.integers(1, 20, (self._trades, shape[1]))
        trades, bought = ticks[2::3], rng.random((self._trades, shape[1])) < 0.5 - fall / 20
        trades["kind"], trades["price"] = TRADE, _price(bid[1::3] + bought * spread[1::3])
        trades["size"] = np.ceil(100 * rng.lognormal(0, 0.8, bought.shape))
        return ticks.reshape(-1)

    def _volatility(self, stress: float) -> Floats:
        realised = self._expected * self._rng.lognormal(-0.045, 0.3, len(self._codes))
        # Stress passes only in part into what is expected, or each bar of a sell-off would feed the next.
        felt = realised * stress**0.5
        expected = (1 - OWN - MEMORY) + OWN * felt + MEMORY * self._expected
        if len(expected) > 1:
            expected[1] += SPILL * (felt[0] - self._expected[1])
        self._expected = expected
        return USUAL_VOLATILITY * realised * stress


def _price(ticks: Floats) -> Floats:
    return np.round(np.maximum(ticks, 1) * TICK_SIZE, 2)
