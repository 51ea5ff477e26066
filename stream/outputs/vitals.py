"""How the service itself is doing. Health is progress, not merely being alive."""

import asyncio
import secrets
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from stream.feeds.status import FeedStatus
from stream.messages.schema import Health


class FeedReport(NamedTuple):
    """One topic, as the shard `partition` sees it. Times are in seconds."""

    topic: str
    partition: int
    delay: float
    grace: float
    silence: float
    stalled: bool


@dataclass
class Vitals:
    """What the heartbeat, the health routes and the service's metrics report."""

    stall_seconds: float
    run: str = field(default_factory=lambda: secrets.token_hex(6))
    """Names this process. Sequence numbers start again with each run."""
    phase: str = "starting"
    """Then `connecting`, `restoring`, `catching up`, `live` and `stopping`."""
    progressed: float | None = None
    """When the main loop last did its job, on the monotonic clock. None while starting."""
    problems: dict[str, str] = field(default_factory=dict)
    """What is wrong now, by subject. A subject's first word is among PROBLEMS."""
    notices: list[str] = field(default_factory=list)
    """What the operator should see to, though the figures are sound."""
    feeds: list[FeedReport] = field(default_factory=list)
    ages: Callable[[], dict[str, float]] = dict
    """By kind of message."""
    losing: list[tuple[str, str, float]] = field(default_factory=list)
    """The symbols that are losing most of their trades or their quotes, with which and the share."""
    repartitioned: bool = False
    exchange: FeedStatus | None = None
    """Where the ticks come straight from one."""
    ticks: Callable[[], Counter[str]] = Counter
    """By verdict: `read`, `accepted`, `pending` or a reason."""
    refit_backlog: Callable[[], int] = int
    output_backlog: Callable[[], int] = int
    lag_records: dict[tuple[str, int], int] = field(default_factory=dict)
    lag_seconds: float = 0.0
    checkpointed: dict[str, float] = field(default_factory=dict)
    """By shard, on the monotonic clock."""
    incidents: Counter[str] = field(default_factory=Counter)
    """By name, among INCIDENTS."""
    loop_delays: deque[float] = field(default_factory=lambda: deque(maxlen=300))

    def progress(self) -> None:
        self.progressed = time.monotonic()

    def note_exchange(self) -> None:
        """Bring the exchange's entry among the problems up to date."""
        if self.exchange and self.exchange.problem:
            self.problems["exchange"] = self.exchange.problem
        else:
            self.problems.pop("exchange", None)

    def progress_age(self) -> float:
        return 0.0 if self.progressed is None else time.monotonic() - self.progressed

    def healthy(self) -> bool:
        return self.progress_age() <= self.stall_seconds

    def ready(self) -> bool:
        return self.phase == "live" and self.healthy()

    def health(self) -> Health:
        return {
            "phase": self.phase,
            "healthy": self.healthy(),
            "ready": self.ready(),
            "problems": list(self.problems.values()),
            "notices": self.notices,
        }

    def summary(self) -> dict[str, object]:
        return {"run": self.run, **self.health()}

    async def watch_loop(self) -> None:
        """Note how late the event loop wakes, over the last half minute."""
        while True:
            due = time.monotonic() + 0.1
            await asyncio.sleep(0.1)
            self.loop_delays.append(max(time.monotonic() - due, 0.0))


INCIDENTS = (
    "consumer_rebuilt",
    "rebalance",
    "offsets_lost",
    "checkpoint_failed",
    "checkpoint_damaged",
    "fenced",
    "output_retried",
    "settings_changed",
    "time_rewound",
    "feed_lost",
    "feed_gap",
    "holdings_rejected",
)
PROBLEMS = (
    "broker",
    "exchange",
    "registry",
    "checkpoint",
    "feed_stalled",
    "feed_dead",
    "feed_old",
    "rejected",
    "symbol_rejected",
    "partitions_unread",
    "positions_file",
)
