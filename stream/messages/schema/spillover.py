"""A basket's volatilities and links."""

from typing import Annotated, Literal, TypedDict

from stream.messages.schema.common import Header, Reason, Restated, Standing


class Member(TypedDict):
    symbol: Annotated[str, "The member"]
    mu: Annotated[float | None, "Its expected volatility over the interval"]
    actual: Annotated[float | None, "Its realised volatility"]
    missing: Annotated[str | None, "Why it gave the model nothing: `no_bar`, `no_price` or `no_move`"]
    sending: Annotated[float | None, "The sum of the absolute weights of its links to the others"]
    receiving: Annotated[float | None, "The same for theirs to it"]
    pressure: Annotated[float | None, "What its present level adds to the others'"]
    sending_response: Annotated[float | None, "The sum of the absolute `response` of its links to the others"]
    receiving_response: Annotated[float | None, "The same for theirs to it"]


class Link(TypedDict):
    source: Annotated[str, "The member that sends"]
    target: Annotated[str, "The member that receives"]
    weight: Annotated[float, "A + B: the rise in the target, for a rise in the source, each over its usual level"]
    response: Annotated[float | None, "A alone: the same in the next interval, for a rise that was not expected"]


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
