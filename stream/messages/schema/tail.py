"""A symbol's forecasts, bars and alerts."""

from typing import Annotated, Literal, TypedDict

from stream.messages.schema.common import BarTimes, Header, Reason, Restated, Standing


class Level(TypedDict):
    level: Annotated[float, "The confidence level. At the top of a message, it is `alert_level`."]
    var: Annotated[float, "Value at risk"]
    es: Annotated[float, "Expected shortfall"]
    var_price: Annotated[float, "The price at which VaR is reached"]
    es_price: Annotated[float, "The price at which ES is reached"]


class Record(TypedDict):
    bars: Annotated[int, "The bars that it covers"]
    breach_rate: Annotated[float, "The share of them that passed the VaR at `alert_level`"]
    kupiec_p: Annotated[float, "The p-value of Kupiec's test of that rate"]
    conditional_p: Annotated[float, "That of the test of the rate and of clustering together"]
    traffic_light: Annotated[str, "The Basel zone"]


class TailAnswer(Level):
    status: Standing
    reason: Reason
    shape: Annotated[float, "The tail's k, where the model has one. Positive is heavy."]
    scale: Annotated[float, "The tail's σ, likewise"]
    guarded: Annotated[bool, "The guard against explosive forecasts acted"]
    levels: Annotated[list[Level], "Each configured level"]
    coverage: Annotated[Record | None, "The model's record over up to 1,000 bars"]


class Driver(TypedDict):
    name: Annotated[str, "The predictor or cause"]
    share: Annotated[float, "Its share of log VaR"]


class SideAnswer(TailAnswer):
    threshold: Annotated[float, "The loss at which the tail begins"]
    liquidity_var: Annotated[float, "`var` plus half the quoted spread, as a fraction of the price"]
    var_amount: Annotated[float, "`var` in currency, if a `position` is set on this side"]
    es_amount: Annotated[float, "The same for `es`"]
    liquidity_var_amount: Annotated[float, "The same for `liquidity_var`"]
    drivers: Annotated[list[Driver], "What is raising VaR, largest first. A share of 0.1 raises it by about 10%."]
    models: Annotated[dict[str, TailAnswer], "Every model by name, the headline too"]


class Sizes(TypedDict):
    level: Annotated[float, "The confidence level. Outside `levels`, it is `alert_level`."]
    var: Annotated[float, "Value at risk"]
    es: Annotated[float, "Expected shortfall"]


class HorizonSide(Sizes):
    status: Standing
    reason: Reason
    var_price: Annotated[
        float, "The price at which VaR is reached. Null while the price that it starts from is not known."
    ]
    var_amount: Annotated[float, "`var` in currency, if a `position` is set on this side"]
    levels: Annotated[list[Sizes], "Each configured level"]


class HorizonAnswer(HorizonSide):
    """The figures are the long side's."""

    start: Annotated[int, "Where the loss begins: the bar's start, or the close before a night"]
    end: Annotated[int, "Where it ends, which for all but a night is no later than the close"]
    bars: Annotated[int, "The bars of trading between the two"]
    short: Annotated[HorizonSide | None, "The short side's figures, if it is forecast"]


class RiskMessage(Header, BarTimes, SideAnswer):
    """One for each bar, at its start. The figures at the top are the long side's, for that bar."""

    kind: Literal["risk"]
    time: Annotated[int, "When it was made, or restated: at the close before, or at the symbol's first tick"]
    restated: Restated
    model: Annotated[str, "The headline model, whose figures these are"]
    reference: Annotated[float, "The price that the loss is measured from. Null where that will be the bar's first."]
    short: Annotated[
        SideAnswer | None, "The same for the short side, whose loss is the log rise. Null unless asked for."
    ]
    horizons: Annotated[dict[str, HorizonAnswer], "The headline's forecasts for each of `horizons`, shortest first"]


class BarMessage(Header, BarTimes):
    """One for each bar, at its close. With no valid price, its prices and loss are null.

    Each predictor and covariate is a further field, under its own name. So are `to_bid` and `to_ask`, the log
    distances from the price to the quotes at the close.
    """

    kind: Literal["bar"]
    price: Annotated[float, "The price chosen by the `price` setting"]
    loss: Annotated[float, "Minus the log change of that price over the bar"]
    opening: Annotated[bool, "The loss is measured from the bar's own first price"]
    gap: Annotated[float, "In such a bar, the loss from the last close to that price"]
    open: Annotated[float, "The first price"]
    high: Annotated[float, "The highest"]
    low: Annotated[float, "The lowest"]
    close: Annotated[float, "The last"]
    median: Annotated[float, "The median"]
    volume: Annotated[float, "The size traded"]
    trades: Annotated[int, "The count of trades"]
    volatility: Annotated[float, "Realised within the bar"]
    threshold: Annotated[float, "The loss at which the tail began"]


class Passing(Header, BarTimes):
    time: Annotated[int, "That of the tick, or the bar's end"]
    price: Annotated[float, "The price then"]
    reference: Annotated[float, "The price that the loss is measured from"]
    loss: Annotated[float, "The side's loss between the two"]
    side: Annotated[str, "`long`, or `short`, whose loss is the log rise"]
    model: Annotated[str, "The model whose forecast was passed"]
    status: Annotated[str, "Its standing when it made the forecast"]
    reason: Annotated[str | None, "Why it was not ready, as on a symbol's first day"]
    level: Annotated[float, "The forecast's level"]
    var: Annotated[float, "Its VaR"]
    es: Annotated[float, "Its ES"]
    var_price: Annotated[float, "The price at which that VaR was reached"]


class WarningMessage(Passing):
    """The price has crossed the VaR in the bar. Once a bar and side, ahead of the outlier filter, so provisional."""

    kind: Literal["warning"]


class BreachMessage(Passing):
    """The verdict at the close: the bar's loss passed its VaR."""

    kind: Literal["breach"]
    levels_breached: Annotated[list[float], "Every level whose VaR the loss passed"]


class OvernightMessage(Header, Sizes):
    """The verdict on a night, if that horizon is asked for. It comes with the first bar after it that has a price.

    The forecast is the last one published before the close, and is the same for both sides.
    """

    kind: Literal["overnight"]
    day: Annotated[str, "The trading date before the night"]
    start: Annotated[int, "That day's close"]
    end: Annotated[int, "The open"]
    time: Annotated[int, "The end of the bar that gave the price"]
    model: Annotated[str, "The headline model"]
    status: Standing
    reason: Reason
    levels: Annotated[list[Sizes], "Each configured level"]
    price: Annotated[float, "The first price after the night"]
    gap: Annotated[float, "The fall to it from the last price before"]
    loss: Annotated[float, "A long position's loss: `gap`, less what `split` and `dividend` explain"]
    breached: Annotated[str | None, "`long` or `short`, if that is among `sides` and lost more than `var`"]
    split: Annotated[float, "The declared new shares for each old one, or 1"]
    dividend: Annotated[float, "The declared cash for each share, or 0"]
    likely_split: Annotated[float | None, "The same as `split`, if `loss` looks like one that was not declared"]
