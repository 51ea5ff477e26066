import pytest

from operators.portfolio.rules import Rate
from stream.base.errors import InputError
from stream.settings.resolve import Plan
from stream.settings.schema import Settings


def rates(symbol_currency, portfolio_currency, **settings):
    own = {"symbols": {"X": {"currency": symbol_currency}}, "portfolios": {"p": {"currency": portfolio_currency}}}
    rules = Plan(Settings(**own, **settings)).portfolios
    return rules.conversion(rules.terms("X").currency, rules.currency("p/child"))


@pytest.mark.parametrize(
    ("source", "target", "fx", "expected"),
    [
        (None, "AED", {}, (Rate(), Rate())),
        ("USD", None, {}, (Rate(), Rate())),
        ("EUR", None, {"EUR": "EURUSD"}, (Rate("EURUSD"), Rate(None, -1))),
        ("JPY", "USD", {"JPY": "USDJPY=X"}, (Rate("USDJPY=X", -1), Rate(None, -1))),
        ("JPY", "USD", {"JPY": "1/YEN"}, (Rate("YEN", -1), Rate(None, -1))),
        (None, "EUR", {"EUR": "EUR/USD"}, (Rate(), Rate("EUR/USD", -1))),
        ("AED", "EUR", {"EUR": "EURUSD", "AED": 0.25}, (Rate(fixed=0.25), Rate("EURUSD", -1))),
        ("GBP", "EUR", {"EUR": "EURUSD"}, "there is no exchange rate for GBP: name one under [fx]"),
        ("EUR", "USD", {}, "there is no exchange rate for EUR: name one under [fx]"),
    ],
)
def test_conversions(source, target, fx, expected):
    assert rates(source, target, fx=fx) == expected


def test_rates_in_two_currencies_are_refused():
    with pytest.raises(InputError, match=r"fx\.GBP: GBPCHF seems to be a price in CHF, and all must be in USD"):
        rates("GBP", None, currency="USD", fx={"EUR": "EURUSD", "GBP": "GBPCHF"})


def test_a_position_makes_no_portfolio_and_takes_the_multiplier():
    plan = Plan(Settings(symbols={"ES": {"position": 2, "multiplier": 50}}))
    assert (plan.holdings, plan.config("ES").position) == ([], 100)
