"""What the settings say of portfolios: currencies, multipliers and limits, and the levels and horizons to report."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from estimators.tail import LEVELS
from operators.config import BarConfig
from operators.market.actions import Action
from operators.market.horizons import Horizon

WINDOW = 6_000


class Terms(NamedTuple):
    """What holding a symbol means."""

    bars: BarConfig = BarConfig()
    multiplier: float = 1.0
    currency: str | None = None
    actions: Sequence[Action] = ()


class Rate(NamedTuple):
    """A currency's price in the home currency: `fixed` × the price of `symbol` ^ `power`."""

    symbol: str | None = None
    power: float = 1.0
    fixed: float = 1.0


@dataclass(frozen=True)
class Rules:
    """The same for every portfolio of a monitor."""

    terms: Callable[[str], Terms] = lambda symbol: Terms()
    levels: tuple[float, ...] = LEVELS
    alert_level: float = 0.99
    horizons: tuple[Horizon, ...] = ()
    window: int = WINDOW
    home: str | None = None
    """The currency that `rates` are quoted in, where it is known."""
    rates: Mapping[str, Rate] = field(default_factory=dict)
    currencies: Mapping[str, str] = field(default_factory=dict)
    limits: Mapping[str, float] = field(default_factory=dict)
    """Both by portfolio. The currency of "" is the default."""

    @property
    def alert(self) -> int:
        return self.levels.index(self.alert_level)

    def currency(self, portfolio: str) -> str | None:
        """Its own, or else its nearest ancestor's."""
        names = (*lineage(portfolio), "")
        return next((self.currencies[name] for name in names if name in self.currencies), self.home)

    def needed(self, symbols: Iterable[str]) -> set[str]:
        """The symbols whose prices move holdings of these: they and the exchange rates."""
        held = set(symbols)
        return held | {rate.symbol for rate in self.rates.values() if rate.symbol and held}

    def conversion(self, source: str | None, target: str | None) -> tuple[Rate, Rate] | str:
        """The two rates whose product turns `source` into `target`, or why there are none.

        A symbol that names no currency is in the home one, or in its portfolio's where no rate could convert it.
        """
        source = source or (self.home if target in self.rates else target)
        if source == target:
            return Rate(), Rate()
        for currency in (source, target):
            if currency != self.home and currency not in self.rates:
                return f"there is no exchange rate for {currency}: name one under [fx]"
        back = self.rates.get(target or "", Rate())
        return self.rates.get(source or "", Rate()), Rate(back.symbol, -back.power, 1.0 / back.fixed)


def lineage(portfolio: str) -> list[str]:
    """A portfolio and its ancestors, nearest first.

    >>> lineage("equities/us/tech")
    ['equities/us/tech', 'equities/us', 'equities']
    """
    parts = portfolio.split("/")
    return ["/".join(parts[:depth]) for depth in range(len(parts), 0, -1)]
