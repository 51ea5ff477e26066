"""What each portfolio holds now, and the changes that are yet to take effect."""

import bisect
from collections.abc import Iterable
from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple

from estimators.stored import stored
from operators.market.ticks import LONG_AGO, NEVER
from operators.portfolio.rules import lineage

LONGEST_NAME, DEEPEST, LARGEST_QUANTITY = 200, 10, 1e15
_TIME = itemgetter(0)


class Holding(NamedTuple):
    """From `ts` on, the portfolio holds this quantity of the symbol. Negative is short."""

    portfolio: str
    symbol: str
    quantity: float
    ts: int = LONG_AGO


@stored("portfolio.holdings")
@dataclass
class Holdings:
    """Rows take effect in order of time, and then of arrival."""

    held: dict[str, dict[str, float]] = field(default_factory=dict)
    """By portfolio and symbol, leaving out its children's. A portfolio that has sold everything stays."""
    stamps: dict[tuple[str, str], int] = field(default_factory=dict)
    """The `ts` of each holding's row, where it had one."""
    waiting: list[tuple[int, str, str, float, int]] = field(default_factory=list)
    """When a row takes effect, and then the row."""

    def add(self, rows: Iterable[Holding], now: int) -> None:
        """Queue rows. What has been published stands, so none takes effect before `now`."""
        self.waiting += [(max(row.ts, now), *row) for row in rows]
        self.waiting.sort(key=_TIME)

    def withdraw(self, rows: set[tuple[str, str, int]]) -> None:
        """Forget the rows with these portfolios, symbols and times, so that they hold back none that is older."""
        self.waiting = [row for row in self.waiting if (row[1], row[2], row[4]) not in rows]
        self.stamps = {key: ts for key, ts in self.stamps.items() if (*key, ts) not in rows}

    def next_change(self) -> int:
        return self.waiting[0][0] if self.waiting else NEVER

    def take_effect(self, now: int) -> set[str]:
        """Apply the rows that are due. Returns the portfolios that they have changed, ancestors too."""
        count = bisect.bisect_right(self.waiting, now, key=_TIME)
        before: dict[str, dict[str, float] | None] = {}
        for _, portfolio, symbol, quantity, ts in self.waiting[:count]:
            if LONG_AGO < ts < self.stamps.get((portfolio, symbol), LONG_AGO):
                continue  # It came late, and a newer row has replaced it already.
            if ts > LONG_AGO:
                self.stamps[portfolio, symbol] = ts
            if portfolio not in before:
                before[portfolio] = self.held.get(portfolio)
                self.held[portfolio] = dict(before[portfolio] or {})
            self.held[portfolio][symbol] = quantity
            if not quantity:
                del self.held[portfolio][symbol]
        del self.waiting[:count]
        return {name for own, old in before.items() if self.held[own] != old for name in lineage(own)}

    def by_child(self, portfolio: str) -> dict[str, dict[str, float]]:
        """All that it holds, under each of its children. What it holds itself is under its own name."""
        found: dict[str, dict[str, float]] = {}
        for name in sorted(name for name in self.held if f"{name}/".startswith(f"{portfolio}/")):
            child = found.setdefault("/".join(name.split("/")[: portfolio.count("/") + 2]), {})
            for symbol, quantity in self.held[name].items():
                child[symbol] = child.get(symbol, 0.0) + quantity
        return found


def check_name(portfolio: str) -> str:
    """The name with no spaces around its parts. The ValueError's text follows on from the name.

    >>> check_name("equities / tech")
    'equities/tech'
    """
    parts = [part.strip() for part in portfolio.split("/")]
    for holds, problem in (
        (len(portfolio) <= LONGEST_NAME, f"is longer than {LONGEST_NAME} characters"),
        (portfolio.isprintable(), "holds a control character"),
        (all(parts), "has an empty part: name a child like equities/tech"),
        (len(parts) <= DEEPEST, f"is nested more than {DEEPEST} deep"),
    ):
        if not holds:
            raise ValueError(problem)
    return "/".join(parts)


def check_quantity(quantity: float) -> float:
    """The ValueError's text follows on from the number."""
    if not abs(quantity) <= LARGEST_QUANTITY:
        raise ValueError(f"is not a finite number within ±{LARGEST_QUANTITY:g}")
    return float(quantity)
