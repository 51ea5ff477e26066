"""What messages share."""

from typing import Annotated, NotRequired, TypedDict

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


def header(kind: str, symbol: str, *identity: object) -> Header:
    """`identity` tells this event from others of its kind and symbol, and is the same when it is computed again."""
    name = "|".join(map(str, (kind, symbol, *identity)))
    return {"v": VERSION, "id": name, "symbol": symbol, "age": None, "replayed": False}
