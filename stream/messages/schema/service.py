"""What the monitor says of its fits, its input and itself."""

from typing import Annotated, Literal, NotRequired, TypedDict

from stream.messages.schema.common import Header


class FitMessage(Header):
    """A refit has taken effect, or has failed and left the last good one standing."""

    kind: Literal["fit"]
    family: Annotated[str, "`tail`, `spread` or `spillover`"]
    model: Annotated[str, "The model"]
    side: Annotated[str | None, "`long` or `short`, for a tail model"]
    asked: Annotated[int, "When it was asked for"]
    time: Annotated[int, "When it took effect"]
    cause: Annotated[str, "`first`, `schedule`, `drift` or `misfit`"]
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
