"""What every reader hands over: ticks, and an account of what did not become one."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from estimators.arrays import Ints, Records
from operators.market.ticks import TICK

Reason = Literal[
    "malformed",
    "too_large",
    "too_deep",
    "unknown_encoding",
    "unknown_schema",
    "unknown_layout",
    "missing_field",
    "bad_number",
    "bad_time",
    "bad_symbol",
    "too_many_symbols",
    "ambiguous",
    "future",
]


class Refusal(Exception):
    """Raised for a value that cannot be read. Whoever knows where the value came from makes a `Reject` of it."""

    def __init__(self, reason: Reason, detail: str) -> None:
        self.reason, self.detail = reason, detail


Faults = dict[int, Refusal]
"""The rows of a column that could not be read."""


class Reject(NamedTuple):
    """A tick or a record that could not be decoded."""

    reason: str
    detail: str
    offset: int  # the Kafka offset, or the line or row of the file
    raw: bytes | None = None


class Batch(NamedTuple):
    """Decoded ticks, and what was refused or passed over among them."""

    ticks: Records
    rejects: list[Reject]
    skipped: dict[str, int]  # dropped on purpose by a rule, by reason
    control: int = 0  # heartbeats, subscriptions and the like, which are not ticks

    @property
    def read(self) -> int:
        return len(self.ticks) + len(self.rejects) + sum(self.skipped.values())


def pick(ticks: Records, rows: Records) -> Records:
    """`ticks[rows]` as plain bytes, since numpy copies structured arrays one field at a time."""
    blocks = ticks.view(f"V{TICK.itemsize}")
    return (blocks.compress(rows) if rows.dtype == bool else blocks.take(rows)).view(TICK)


def rows_by_symbol(ticks: Records) -> Iterator[tuple[int, Ints]]:
    """Each symbol's code, and its rows in their order."""
    order = np.argsort(ticks["symbol"], kind="stable")
    codes, starts = np.unique(ticks["symbol"][order], return_index=True)
    return zip(codes.tolist(), np.split(order, starts[1:]), strict=False)
