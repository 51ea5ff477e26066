"""Every message, defined once. The tables of docs/messages.md are written from these types and their notes.

Times are nanoseconds since 1970, UTC. A number that is not known is NaN here, and null in JSON.
"""

from typing import Annotated, Literal, NotRequired, TypedDict, TypeGuard

VERSION = 1

Standing = Annotated[str, "`warming`, `ready`, `degraded` or `stale`"]
Reason = Annotated[str | None, "Why it is not ready"]
Restated = Annotated[bool, "It was sent before, and comes again because its `status` has changed"]


class Header(TypedDict):
    """The fields of every message but `rejected`."""

    v: Annotated[int, "The schema's version: 1"]
    id: Annotated[str, "The same whenever this event is computed again. Compare it, and do not parse it."]
    symbol: Annotated[str, "The symbol, basket or portfolio. Empty in messages about the monitor itself."]
    age: Annotated[float | None, "Seconds from its `time`, or else its `end`, to its sending, less `feed_delay`"]
    replayed: Annotated[bool, "Its age is over `max_age`"]
    run: NotRequired[Annotated[str, "ZeroMQ only: the process that sent it"]]
    seq: NotRequired[Annotated[int, "ZeroMQ only: the count within the topic"]]
    cached: NotRequired[Annotated[bool, "ZeroMQ only: a copy, for someone who has just joined"]]


class BarTimes(TypedDict):
    start: Annotated[int, "The bar's start"]
    end: Annotated[int, "Its end"]
    day: Annotated[str, "Its trading date"]
    slot: Annotated[int, "The bars since the open"]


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

    Each predictor and covariate is a further field, under its own name.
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


SpreadAnswer = TypedDict(
    "SpreadAnswer",
    {
        "status": Standing,
        "reason": Reason,
        "forecast": Annotated[float, "What was forecast for **this** sample, one sample earlier"],
        "lambda": Annotated[float, "The next sample's expected ticks beyond the first"],
        "mu": Annotated[float, "That over its usual level"],
        "mse": Annotated[float, "The rolling mean squared error"],
        "action": Annotated[str | None, "`trade` or `wait`, for an order that is due in this round of 12 samples"],
    },
)


class SpreadMessage(Header, SpreadAnswer):
    """One for each sample. Spreads are the whole spread in ticks, unless the name ends in `_price`."""

    kind: Literal["spread"]
    time: Annotated[int, "The sample's time"]
    restated: Restated
    slot: Annotated[int, "The samples since the open"]
    remaining: Annotated[int, "The samples left in the round"]
    quote_time: Annotated[int | None, "The time of the quote that stood then"]
    bid: Annotated[float, "Its bid"]
    ask: Annotated[float, "Its ask"]
    tick_size: Annotated[float, "The price grid there"]
    actual: Annotated[float, "Its spread. Null if the book was empty, old, one-sided, locked or crossed."]
    actual_price: Annotated[float, "The same in price"]
    ahead: Annotated[list[float] | None, "The forecasts for the **next** 12 samples"]
    ahead_price: Annotated[list[float] | None, "The same in price"]
    upper: Annotated[float, "The next sample's quantile at `spread_quantile`"]
    upper_price: Annotated[float, "The same in price"]
    model: Annotated[str, "The headline model, whose figures these are"]
    models: Annotated[dict[str, SpreadAnswer], "The other models by name"]


class Member(TypedDict):
    symbol: Annotated[str, "The member"]
    mu: Annotated[float | None, "Its expected volatility over the interval"]
    actual: Annotated[float | None, "Its realised volatility"]
    missing: Annotated[str | None, "Why it gave the model nothing: `no_bar`, `no_price` or `no_move`"]
    sending: Annotated[float | None, "The sum of the absolute weights of its links to the others"]
    receiving: Annotated[float | None, "The same for theirs to it"]
    pressure: Annotated[float | None, "What its present level adds to the others'"]


class Link(TypedDict):
    source: Annotated[str, "The member that sends"]
    target: Annotated[str, "The member that receives"]
    weight: Annotated[float, "The rise in the target, for a rise in the source, each over its usual level"]


class Coming(TypedDict):
    status: Standing
    reason: Reason
    mu: Annotated[dict[str, float | None], "Each member's expected volatility"]


class SpilloverMessage(Header):
    """One for each of a basket's intervals, at its close. `symbol` is the basket."""

    kind: Literal["spillover"]
    start: Annotated[int, "The interval's start"]
    end: Annotated[int, "Its end"]
    restated: Restated
    model: Annotated[str, "The model"]
    status: Standing
    reason: Reason
    members: Annotated[list[Member], "Each member in that interval"]
    links: Annotated[list[Link], "Strongest first. 1% more in the source is `weight`% more in the target, next."]
    next: Annotated[Coming, "The forecast for the interval to come, with `mu` by member"]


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


class FitMessage(Header):
    """A refit has taken effect, or has failed and left the last good one standing."""

    kind: Literal["fit"]
    family: Annotated[str, "`tail`, `spread` or `spillover`"]
    model: Annotated[str, "The model"]
    side: Annotated[str | None, "`long` or `short`, for a tail model"]
    asked: Annotated[int, "When it was asked for"]
    time: Annotated[int, "When it took effect"]
    cause: Annotated[str, "`first`, `schedule` or `drift`"]
    outcome: Annotated[str, "`ok`, `declined` (the data cannot support the model), `error`, `timeout` or `killed`"]
    reason: Annotated[str | None, "Why it is not `ok`"]
    delayed: Annotated[bool, "It took effect later than planned"]
    observations: Annotated[int | None, "Its size"]
    coefficients: Annotated[dict[str, float], "Those that are not zero"]
    selected: Annotated[tuple[str, ...], "What the penalty kept"]
    statistics: Annotated[dict[str, float], "Its diagnostics"]


class StatusMessage(Header):
    """Something has happened to a symbol, or to the monitor."""

    kind: Literal["status"]
    time: Annotated[int, "When"]
    event: Annotated[str, "What: see [Status events](#status-events)"]
    reason: Annotated[str | None, "A sentence on it"]
    status: NotRequired[Annotated[str, "In `forecast_status`, the new one"]]
    actual: NotRequired[Annotated[float, "In `wide_spread`, the spread in ticks"]]
    forecast: NotRequired[Annotated[float, "In `wide_spread`, what was forecast"]]
    tick_size: NotRequired[Annotated[float, "In `wide_spread`, the price grid"]]
    move: NotRequired[Annotated[float, "In a [market event](inputs.md#market-events), the log fall that it names"]]
    since: NotRequired[Annotated[int, "In `history_gap`, the end of the history's last bar"]]


class Health(TypedDict):
    phase: Annotated[str, "`starting`, `connecting`, `restoring`, `catching up`, `live` or `stopping`"]
    healthy: Annotated[bool, "It has made progress within `stall_after`"]
    ready: Annotated[bool, "It is live as well. Whether its feed is, `problems` says."]
    problems: Annotated[list[str], "What is wrong now, in sentences"]
    notices: Annotated[list[str], "What needs seeing to but spoils no figure, such as a calendar that is running out"]


class HeartbeatMessage(Header, Health):
    """Every second, on the topic `heartbeat||`."""

    kind: Literal["heartbeat"]
    time: Annotated[int, "The monitor's wall clock"]


class RejectedMessage(TypedDict):
    """Input that was turned away for a fault. It goes to `rejected_topic` alone, and has only these fields."""

    v: Annotated[int, "As in every message"]
    kind: Literal["rejected"]
    id: Annotated[str, "As in every message"]
    reason: Annotated[str, "One of the reasons of [decoding](inputs.md) or [cleaning](architecture.md#cleaning)"]
    detail: Annotated[str, "A sentence on it"]
    topic: Annotated[str, "The record's topic"]
    partition: Annotated[int, "Its partition"]
    offset: Annotated[int, "Its offset"]
    tick: NotRequired[
        Annotated[dict[str, str | float], "If decoded: `symbol`, `ts`, prices and sizes. One not finite is a string."]
    ]
    raw: NotRequired[Annotated[str, "Its first 100,000 bytes. Beside a `tick`, only if it is short and still at hand."]]
    raw_base64: NotRequired[Annotated[str, "The same, where they are not UTF-8"]]
    truncated: NotRequired[Annotated[bool, "There was more"]]


Forecasting = RiskMessage | SpreadMessage | SpilloverMessage | PortfolioMessage
Alert = WarningMessage | BreachMessage | OvernightMessage | StatusMessage
PortfolioAlert = PortfolioWarningMessage | PortfolioBreachMessage | LimitMessage
Message = Forecasting | Alert | PortfolioAlert | BarMessage | FitMessage | HeartbeatMessage


class Latest(TypedDict, total=False):
    """A symbol's latest message of each kind."""

    risk: RiskMessage
    bar: BarMessage
    warning: WarningMessage
    breach: BreachMessage
    overnight: OvernightMessage
    spread: SpreadMessage
    fit: FitMessage
    status: StatusMessage


def header(kind: str, symbol: str, *identity: object) -> Header:
    """`identity` tells this event from others of its kind and symbol, and is the same when it is computed again."""
    name = "|".join(map(str, (kind, symbol, *identity)))
    return {"v": VERSION, "id": name, "symbol": symbol, "age": None, "replayed": False}


def is_alert(message: Message) -> TypeGuard[Alert]:
    """A warning, a breach, a wide spread, a market event, or a night that breached or looks like a split."""
    if message["kind"] == "overnight":
        return bool(message["breached"] or message["likely_split"])
    return "move" in message or message.get("event", message["kind"]) in ("breach", "warning", "wide_spread")


def alert_name(alert: Alert) -> tuple[str, str]:
    """What it is called where alerts are counted and listed, and its side. One that has no side counts as `long`."""
    if alert["kind"] == "overnight":
        return ("likely_split", "long") if alert["likely_split"] else ("overnight_breach", alert["breached"] or "long")
    return (alert["event"], "long") if alert["kind"] == "status" else (alert["kind"], alert.get("side", "long"))


def is_portfolio_alert(message: Message) -> TypeGuard[PortfolioAlert]:
    """A portfolio's warning or breach, or its VaR crossing its limit."""
    return message["kind"] in ("portfolio_warning", "portfolio_breach", "limit")


def keep(latest: Latest, message: Message) -> None:
    """Make it the latest of its kind."""
    latest[message["kind"]] = message  # type: ignore[typeddict-unknown-key]
