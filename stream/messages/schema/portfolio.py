"""A portfolio's forecasts and alerts."""

from typing import Annotated, Literal, TypedDict

from stream.messages.schema.common import BarTimes, Header, Reason, Restated, Standing


class MoneyLevel(TypedDict):
    """A portfolio's figures at one level."""

    level: Annotated[float, "The confidence level. At the top of a message, it is `alert_level`."]
    var: Annotated[float, "Value at risk, in the portfolio's currency"]
    es: Annotated[float, "Expected shortfall, likewise"]


class PortfolioHorizon(MoneyLevel):
    """A portfolio's figures beyond the next bar."""

    start: Annotated[int, "Where the loss begins"]
    end: Annotated[int, "Where it ends"]
    levels: Annotated[list[MoneyLevel], "Each configured level"]


class Contribution(TypedDict):
    """A holding's part in a portfolio, at the alert level."""

    symbol: Annotated[str, "The symbol"]
    quantity: Annotated[float, "What is held, children's holdings included. Negative is short."]
    exposure: Annotated[float, "Its value at the last close"]
    var: Annotated[float, "Its part of the VaR. The parts sum to it, and a hedge's is negative."]
    es: Annotated[float, "The same for the ES"]
    standalone: Annotated[float, "Its VaR if it were held alone"]


class Child(TypedDict):
    """A child's part in its parent, in the parent's currency. What the parent holds itself is under its own name."""

    portfolio: Annotated[str, "The child"]
    exposure: Annotated[float, "The net value of its covered holdings"]
    var: Annotated[float, "Its part of the parent's VaR"]
    es: Annotated[float, "Its part of the parent's ES"]


class PreviousBar(TypedDict):
    """How a portfolio's last closed bar turned out."""

    start: Annotated[int, "Its start"]
    var: Annotated[float, "The VaR of the holdings then"]
    es: Annotated[float, "Their ES"]
    loss: Annotated[float, "What they lost in it"]
    breach: Annotated[bool, "That passed the VaR"]


class AboutPortfolio(Header, BarTimes, MoneyLevel):
    """The fields of every message about a portfolio."""

    portfolio: Annotated[str, "The same as `symbol`"]
    currency: Annotated[str | None, "That of every sum of money, if the settings name one"]


class PortfolioMessage(AboutPortfolio):
    """One for each of a portfolio's bars, at the close before, and one more whenever its holdings change."""

    kind: Literal["portfolio"]
    time: Annotated[int, "When it was made"]
    revision: Annotated[int, "The messages for this bar before it. The bar is judged by the last made by `start`."]
    restated: Restated
    status: Standing
    reason: Reason
    horizon: Annotated[str, "That of `var` and `es`: `bar`"]
    levels: Annotated[list[MoneyLevel], "Each configured level"]
    horizons: Annotated[dict[str, PortfolioHorizon], "Those that the settings ask for"]
    gross: Annotated[float, "The sum of the holdings' absolute values"]
    net: Annotated[float, "The sum of their values"]
    limit: Annotated[float | None, "The most that `var` should be"]
    loss: Annotated[float, "The running loss at `time`, on the holdings at the bar's start"]
    breach: Annotated[bool, "The running loss has passed their VaR. The verdict is the next bar's `previous`."]
    previous: Annotated[PreviousBar | None, "The last closed bar"]
    uncovered: Annotated[list[str], "The holdings that cannot be measured, and so are **not** in `var` and `es`"]
    notes: Annotated[dict[str, str], "By symbol, why it is uncovered or is measured by a stand-in"]
    contributions: Annotated[list[Contribution], "Each holding that is not uncovered"]
    children: Annotated[list[Child], "Each child, if it has any"]


class PortfolioPassing(AboutPortfolio):
    """A portfolio's loss has passed its VaR."""

    time: Annotated[int, "That of the tick, or the bar's end"]
    loss: Annotated[float, "The loss by then, on the holdings at the bar's start"]
    status: Annotated[str, "The standing of the forecast that was passed"]


class PortfolioWarningMessage(PortfolioPassing):
    """The running loss has passed the VaR inside the bar. Once a bar, ahead of the outlier filter, so provisional."""

    kind: Literal["portfolio_warning"]


class PortfolioBreachMessage(PortfolioPassing):
    """The verdict at the close: the portfolio's loss passed its VaR."""

    kind: Literal["portfolio_breach"]
    levels_breached: Annotated[list[float], "Every level whose VaR the loss passed"]


class LimitMessage(AboutPortfolio):
    """A portfolio's VaR has passed its limit, or has come back under it with no holding uncovered."""

    kind: Literal["limit"]
    time: Annotated[int, "That of the forecast"]
    over: Annotated[bool, "`var` is now over the limit"]
    limit: Annotated[float | None, "The limit"]
    status: Annotated[str, "The forecast's standing"]
