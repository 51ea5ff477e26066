"""The spread's samples and forecasts."""

from typing import Annotated, Literal, TypedDict

from stream.messages.schema.common import Header, Reason, Restated, Standing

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
