"""How a feed is doing, for the health routes and the metrics."""

import time
from collections import Counter
from dataclasses import dataclass, field


@dataclass
class FeedStatus:
    """Counts are since the process started."""

    exchange: str
    connected: bool = False
    problem: str | None = None
    """Why no ticks are being passed on."""
    whole_at: int = 0
    """When the last message came that has been passed on with all before it, on the wall clock."""
    reconnections: int = 0
    ticks: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Passed on, by symbol and kind."""
    repeats: int = 0
    filled: int = 0
    """Trades fetched over REST."""
    gaps: Counter[str] = field(default_factory=Counter)
    """By outcome: `filled`, or `unfilled` in whole or part."""
    lost: int = 0
    """Trades that their ids show to be missing for good."""
    refused: Counter[str] = field(default_factory=Counter)
    """Frames, by reason: `malformed` or `too_large`."""

    def silence(self) -> float | None:
        """The seconds since `whole_at`, if there has been such a time."""
        return max(time.time_ns() - self.whole_at, 0) / 1e9 if self.whole_at else None
