"""A portfolio's holdings as arrays. Each is worth its units times its price and up to two exchange rates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from estimators.arrays import Floats, Ints
from estimators.jit import kernel
from estimators.stored import stored
from operators.portfolio.panel import ONE, UNKNOWN, Panel
from operators.portfolio.rules import Rules


@stored("portfolio.stake")
@dataclass(frozen=True, slots=True)
class Stake:
    """Holding h is worth units[h] × Π price[legs[h, k]] ^ powers[h, k]."""

    units: Floats
    legs: Ints
    """The panel's columns, the symbol's own first."""
    powers: Floats
    """1, or −1 for a rate that is divided by."""

    def values(self, prices: Floats) -> Floats:
        """Each holding's, at these prices by column. NaN where one is unknown."""
        found = np.empty(len(self.units))
        _values(self.units, self.legs, self.powers, np.ascontiguousarray(prices), found)
        return found


class Layout(NamedTuple):
    """A portfolio laid over the panel. It stands until its holdings change or the panel gains a symbol."""

    symbols: tuple[str, ...]
    """In order of name, so that sums never depend on the order of the columns."""
    quantities: Floats
    stake: Stake
    factors: Ints
    """The columns that it depends on, in order of name."""
    places: Ints
    """Of each leg among `factors`."""
    lots: Floats
    """The units in one of each holding."""
    faults: dict[int, str]
    """By holding, why it cannot be valued."""
    children: dict[str, Floats]
    """The part of `quantities` under each child. Empty where it has none."""
    markets: list[int]
    """Those of its factors. The one with most holdings is first."""

    @classmethod
    def of(cls, portfolio: str, by_child: Mapping[str, Mapping[str, float]], panel: Panel, rules: Rules) -> Self:
        symbols = tuple(sorted({symbol for held in by_child.values() for symbol in held}))
        children = {name: np.array([held.get(symbol, 0.0) for symbol in symbols]) for name, held in by_child.items()}
        quantities = sum(children.values(), np.zeros(len(symbols)))
        terms, currency = [rules.terms(symbol) for symbol in symbols], rules.currency(portfolio)
        faults: dict[int, str] = {}
        legs, powers = np.full((len(symbols), 3), ONE), np.ones((len(symbols), 3))
        legs[:, 0] = [panel.columns.get(symbol, UNKNOWN) for symbol in symbols]
        lots = np.array([each.multiplier for each in terms], np.float64)
        for source in {each.currency for each in terms}:
            own = [i for i, each in enumerate(terms) if each.currency == source]
            if isinstance(rates := rules.conversion(source, currency), str):
                legs[own, 1] = UNKNOWN
                faults |= dict.fromkeys(own, rates)
                continue
            for k, rate in enumerate(rates, 1):
                legs[own, k] = column = panel.columns.get(rate.symbol, UNKNOWN) if rate.symbol else ONE
                powers[own, k], lots[own] = rate.power if rate.symbol else 1.0, lots[own] * rate.fixed
                if column == UNKNOWN:
                    faults |= dict.fromkeys(own, f"its exchange rate, {rate.symbol}, has no price")
        factors = np.array(sorted({ONE, *legs.ravel().tolist()}, key=lambda c: (panel.names[c], c)), np.int64)
        places = np.zeros(len(panel.names), np.int64)
        places[factors] = range(len(factors))
        markets = panel.members["market"]
        counts = np.bincount(markets[legs[:, 0]] + 1, minlength=len(panel.markets) + 1)[1:]
        used = sorted({market for market in markets[factors].tolist() if market >= 0}, key=lambda m: (-counts[m], m))
        stake, nested = Stake(quantities * lots, legs, powers), children if set(children) - {portfolio} else {}
        return cls(symbols, quantities, stake, factors, places[legs], lots, faults, nested, used)

    def by_factor(self, values: Floats) -> Floats:
        """The money that rides on each factor, given that in each holding."""
        sums = np.bincount(self.places.ravel(), (values[:, None] * self.stake.powers).ravel(), len(self.factors))
        return sums.astype(np.float64, copy=False)

    def by_holding(self, marginals: Floats) -> Floats:
        """What a unit of money adds in each holding, given that in each factor."""
        return (marginals[self.places] * self.stake.powers).sum(axis=1)


@kernel
def worth(legs: Ints, powers: Floats, prices: Floats, holding: int) -> float:
    """Of one unit."""
    product = 1.0
    for k in range(legs.shape[1]):
        price = prices[legs[holding, k]]
        product = product * price if powers[holding, k] > 0 else product / price
    return product


@kernel
def _values(units: Floats, legs: Ints, powers: Floats, prices: Floats, found: Floats) -> None:
    for holding in range(len(units)):
        found[holding] = units[holding] * worth(legs, powers, prices, holding)
