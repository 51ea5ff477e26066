"""Ticks as the core takes them: one structured array, with symbols as codes."""

from dataclasses import dataclass, field

import numpy as np

from estimators.arrays import Records
from estimators.stored import stored

SECOND = 1_000_000_000
NEVER = np.iinfo(np.int64).max
LONG_AGO = -(2**62)

TRADE, QUOTE, CANDLE = 0, 1, 2
CLOSING_PRINT = 1.0

TICK = np.dtype(
    [
        ("ts", np.int64),  # nanoseconds, UTC; a candle's start
        ("offset", np.int64),  # the Kafka offset or file row that it came from
        ("price", np.float64),  # a trade's price; a candle's close
        ("size", np.float64),  # a trade's size; a candle's volume, or NaN; a quote's contract
        ("bid", np.float64),  # NaN leaves that side of the book as it was, and 0 of size 0 empties it; a candle's low
        ("ask", np.float64),  # likewise; a candle's high
        ("open", np.float64),  # a candle's open
        ("bid_size", np.float32),  # NaN where not given; CLOSING_PRINT for a trade of the closing auction
        ("ask_size", np.float32),  # a trade's or a candle's contract, as a whole number under 2²⁴
        ("symbol", np.int32),  # a code from Symbols
        ("kind", np.int8),  # TRADE, QUOTE or CANDLE
        ("side", np.int8),  # who took liquidity: 1 the buyer, -1 the seller, 0 unknown
        ("lane", np.int16),  # set by the core: the topic that it came from
    ]
)

_BLANK = np.array([(0, 0, *[np.nan] * 7, 0, TRADE, 0, 0)], TICK).tobytes()


def blank_ticks(count: int) -> Records:
    """Ticks to fill in, with every price and size NaN."""
    return np.frombuffer(bytearray(_BLANK) * count, TICK)


def join_ticks(parts: list[Records]) -> Records:
    """Concatenate as plain bytes, since numpy copies structured arrays one field at a time."""
    return np.concatenate([np.ascontiguousarray(part).view(np.uint8) for part in parts]).view(TICK)


@stored("symbols")
@dataclass
class Symbols:
    """The names behind the codes in a stream of ticks. Names are only ever added."""

    names: list[str] = field(default_factory=list)
    codes: dict[str, int] = field(init=False)

    def __post_init__(self) -> None:
        self.codes = {name: code for code, name in enumerate(self.names)}

    def code(self, name: str) -> int:
        if name not in self.codes:
            self.codes[name] = len(self.names)
            self.names.append(name)
        return self.codes[name]
