"""From the settings to the portfolios' rules. A rate's name is read, since one the wrong way up costs dearly."""

import functools
import re
from collections.abc import Callable, Mapping

from operators.config import SymbolConfig
from operators.portfolio.holdings import Holding, check_name, check_quantity
from operators.portfolio.rules import Rate, Rules, Terms
from stream.base.errors import InputError
from stream.settings.schema import Settings, SymbolSettings


def portfolio_rules(
    settings: Settings, own: Mapping[str, SymbolSettings], config: Callable[[str], SymbolConfig]
) -> Rules:
    """`own` holds the settings of the symbols that have their own. Levels and horizons are the shared ones."""
    portfolios = {_name(name): each for name, each in settings.portfolios.items()}
    currencies = {name: each.currency for name, each in portfolios.items() if each.currency}
    currencies |= {"": settings.currency} if settings.currency else {}
    quoted = {currency: _rate(currency, given) for currency, given in settings.fx.items()}
    named = {each.currency for each in own.values() if each.currency}
    home = _home(settings, {quote for _, quote in quoted.values() if quote}, set(currencies.values()), named)
    for currency, (rate, quote) in quoted.items():
        if currency == home:
            raise InputError(f"fx.{currency}: the rates are prices in {home}, so it needs none: remove it")
        if quote and home and not quote.startswith(home):
            raise InputError(f"fx.{currency}: {rate.symbol} seems to be a price in {quote}, and all must be in {home}")

    @functools.lru_cache(maxsize=2**16)
    def terms(symbol: str) -> Terms:
        given, resolved = own.get(symbol, settings), config(symbol)
        return Terms(resolved.bars, given.multiplier, given.currency, resolved.actions)

    shared = config("").tail
    return Rules(
        terms=terms,
        levels=shared.levels,
        alert_level=shared.alert_level,
        horizons=shared.horizons,
        window=settings.portfolio_window,
        home=home,
        rates={currency: rate for currency, (rate, _) in quoted.items()},
        currencies=currencies,
        limits={name: each.limit for name, each in portfolios.items() if each.limit},
    )


def set_holdings(settings: Settings) -> list[Holding]:
    """Those in the settings, which hold from the start."""
    found = []
    for name, portfolio in settings.portfolios.items():
        for symbol, quantity in portfolio.holdings.items():
            try:
                found.append(Holding(_name(name), symbol, check_quantity(quantity)))
            except ValueError as error:
                raise InputError(f"portfolios.{name}.holdings.{symbol}: {quantity} {error}") from None
    return found


def _name(name: str) -> str:
    try:
        return check_name(name)
    except ValueError as error:
        raise InputError(f"portfolios: {name!r} {error}") from None


def _rate(currency: str, given: str | float) -> tuple[Rate, str | None]:
    """With the currency that it is a price in, where its name tells.

    >>> _rate("EUR", "EURUSD"), _rate("JPY", "USD/JPY")[0].power, _rate("JPY", "1/YEN")[0].power
    ((Rate(symbol='EURUSD', power=1.0, fixed=1.0), 'USD'), -1.0, -1.0)
    """
    if not isinstance(given, str):
        return Rate(fixed=given), None
    symbol = given.removeprefix("1/")
    letters, code = re.sub(r"^[A-Z]+:|=X$|[^A-Z]", "", symbol.upper()), currency.upper()
    if letters.startswith(code) and len(letters) - len(code) in (3, 4):
        return Rate(symbol, 1.0 if symbol == given else -1.0), letters.removeprefix(code)
    if letters.endswith(code) and len(letters) - len(code) in (3, 4):
        return Rate(symbol, -1.0), letters.removesuffix(code)
    return Rate(symbol, 1.0 if symbol == given else -1.0), None


def _home(settings: Settings, quotes: set[str], portfolios: set[str], symbols: set[str]) -> str | None:
    """The currency that the rates are prices in: as it is set, or as their names say, or the only one with no rate."""
    if settings.currency and settings.currency not in settings.fx:
        return settings.currency
    if quotes:
        quote = min(quotes, key=lambda quote: (len(quote), quote))
        return quote[:3] if quote[:3] in portfolios | symbols and quote not in portfolios | symbols else quote
    unpriced = portfolios - settings.fx.keys() or symbols - settings.fx.keys()
    return unpriced.pop() if len(unpriced) == 1 else None
