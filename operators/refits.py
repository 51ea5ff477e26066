"""Fits in flight. The core asks for one, a worker runs it, and it takes effect at a time fixed beforehand."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

from estimators.diagnostics import Diagnostics
from estimators.stored import stored
from operators.market.horizons import Side
from operators.market.ticks import NEVER

Family = Literal["tail", "spread", "spillover"]
Key = tuple[Family, str, str]
"""The family, the symbol or basket, and the model. Each has at most one fit in flight."""
SHORT = "/short"
"""Follows the model's name in the keys of the short side's fits."""


class Job(Protocol):
    """A stored dataclass with all that a worker needs."""

    def run(self) -> Any:
        """Fit, and return something stored. Raises FitError where the data cannot support the model."""


@stored("fit.request")
@dataclass(slots=True)
class FitRequest:
    """A fit that the core has asked for."""

    key: Key
    asked: int
    due: int
    """When it takes effect."""
    cause: str
    """`first`, `schedule`, `drift` or `misfit`."""
    job: Job


@stored("fit.result")
@dataclass(slots=True)
class FitResult:
    """What the job returned, or why it returned nothing."""

    value: Any = None
    outcome: Literal["ok", "declined", "error", "timeout", "killed"] = "ok"
    reason: str | None = None


class FitReport(NamedTuple):
    """The event of a fit taking effect, or failing to."""

    key: Key
    asked: int
    time: int
    cause: str
    outcome: str
    reason: str | None
    delayed: bool
    """It was not ready when it was due, so the old parameters stood for longer."""
    diagnostics: Diagnostics | None

    @property
    def model(self) -> str:
        return self.key[2].removesuffix(SHORT)

    @property
    def side(self) -> Side | None:
        """Of a tail model's fit."""
        return None if self.key[0] != "tail" else "short" if self.key[2].endswith(SHORT) else "long"


@stored("fit.flight")
@dataclass(slots=True)
class Flight:
    """A request that has yet to take effect, with its result once that has come."""

    request: FitRequest
    result: FitResult | None = None
    delayed: bool = False

    def report(self, time: int, diagnostics: Diagnostics | None) -> FitReport:
        assert self.result is not None
        request, result = self.request, self.result
        return FitReport(
            request.key, request.asked, time, request.cause, result.outcome, result.reason, self.delayed, diagnostics
        )


@stored("refits")
@dataclass
class Refits:
    """A core's fits, from being asked for to taking effect."""

    flights: dict[Key, Flight] = field(default_factory=dict)
    unsent: list[FitRequest] = field(init=False)
    """Requests that the edge has yet to take. After a restore, that is all that have no result."""

    def __post_init__(self) -> None:
        self.unsent = [flight.request for flight in self.flights.values() if flight.result is None]

    def __contains__(self, key: Key) -> bool:
        return key in self.flights

    def ask(self, request: FitRequest) -> None:
        self.flights[request.key] = Flight(request)
        self.unsent.append(request)

    def adopt(self, flights: dict[Key, Flight]) -> None:
        self.flights |= flights
        self.unsent += [flight.request for flight in flights.values() if flight.result is None]

    def cancel(self, unwanted: Callable[[Key], bool]) -> None:
        self.flights = {key: flight for key, flight in self.flights.items() if not unwanted(key)}
        self.unsent = [request for request in self.unsent if not unwanted(request.key)]

    def take_requests(self) -> list[FitRequest]:
        requests, self.unsent = self.unsent, []
        return requests

    def deliver(self, request: FitRequest, result: FitResult) -> None:
        flight = self.flights.get(request.key)
        if flight is not None and flight.request.asked == request.asked:
            flight.result = result

    def due(self, family: Family, now: int) -> list[Key]:
        """The family's fits that should be in effect by now."""
        return [key for key, flight in self.flights.items() if flight.request.due <= now and key[0] == family]

    def collect(self, key: Key, now: int) -> Flight | None:
        """The fit for `key`, if it is both due and finished. It is then no longer in flight."""
        flight = self.flights.get(key)
        if flight is None or now < flight.request.due:
            return None
        if flight.result is None:
            flight.delayed = True
            return None
        return self.flights.pop(key)

    def first_due(self) -> int:
        """When the earliest unfinished fit is due. A run that waits for fits stops short of this time."""
        return min((flight.request.due for flight in self.flights.values() if flight.result is None), default=NEVER)
