"""A backtest row by row, in one form for every family, so that models can be compared and their forecasts written."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from estimators.arrays import Floats, Ints
from estimators.backtests.verdict import Verdict
from stream.fit.sheet import Sheet

Cell = str | int | float | Verdict | None


@dataclass(frozen=True, slots=True)
class Contest:
    """One thing that models are ranked on, such as the VaR at one level."""

    title: str
    scores: dict[str, Floats | None]
    """For each row, or each row and member. Less is better, and the first decides the rank."""
    figures: Callable[[Ints], dict[str, Cell]] = lambda chosen: {}
    """What else to say of the model, on those of its rows."""
    key: dict[str, Any] = field(default_factory=dict)
    """What tells it from the other contests, for programs."""


@dataclass(frozen=True, slots=True)
class Trial:
    """One model's backtest."""

    sheet: Sheet
    rows: Ints
    """The sheet's rows that were forecast, ascending."""
    columns: dict[str, Any]
    """For `--forecasts`. They broadcast to a row for each of `rows`, and a column for each level or member."""
    contests: list[Contest]
