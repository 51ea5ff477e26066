"""What a fit found, as JSON for programs and as tables for people."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import orjson
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from estimators.backtests.verdict import Verdict
from estimators.diagnostics import Diagnostics
from stream.fit.trial import Cell, Trial

_UNFOLDED = 200
"""The width of tables that go to a file or a pipe."""


class Grid(NamedTuple):
    """A table to read."""

    title: str
    header: Sequence[str]
    rows: list[Sequence[Cell]]


@dataclass(slots=True)
class Findings:
    """What a fit and its backtest showed, as tables to read and as values for programs."""

    values: dict[str, Any]
    """What `--json` prints."""
    blocks: list[Text | Grid] = field(default_factory=list)
    headline: Grid | None = None
    """The table of its next forecast, which a comparison sets beside the other models'."""
    trial: Trial | None = None

    @classmethod
    def of(cls, model: str, family: str, data: str, notes: Sequence[str], fit: Diagnostics) -> "Findings":
        """The part that every family shares."""
        values = {"model": model, "family": family, "data": data, "notes": [], **asdict(fit), "backtest": None}
        findings = cls(values, [_text(f"{model} on {data}", "bold")])
        for note in notes:
            findings.note(note)
        rows = [(name, value, fit.standard_errors.get(name)) for name, value in fit.coefficients.items()]
        header = ("Coefficient", "Estimate", "Standard error")[: 3 if fit.standard_errors else 2]
        findings.table(f"Fitted to {fit.observations:,} rows", header, [row[: len(header)] for row in rows])
        if fit.selected:
            findings.say(f"Selected: {', '.join(fit.selected)}")
        findings.table("Diagnostics", ("Statistic", "Value"), fit.statistics.items())
        return findings

    def say(self, words: str, style: str = "") -> None:
        """A line for people alone."""
        self.blocks.append(_text(words, style))

    def skip_line(self) -> None:
        self.blocks.append(Text())

    def note(self, note: str) -> None:
        """A line that programs get too."""
        self.values["notes"].append(note)
        self.say(note)

    def declined(self, reasons: Iterable[str]) -> None:
        if reasons := list(reasons):
            self.note(f"{len(reasons):,} of the backtest's fits failed, the last because: {reasons[-1]}.")

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> Grid:
        """Add one, unless it has no rows."""
        grid = Grid(title, header, list(rows))
        self.blocks += [grid] if grid.rows else []
        return grid

    def show(self, as_json: bool) -> None:
        if as_json:
            # orjson writes NaN as null.
            print(orjson.dumps(self.values, option=orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY).decode())
            return
        console = Console(highlight=False)
        if not console.is_terminal:
            console.width = _UNFOLDED
        for block in self.blocks:
            if isinstance(block, Grid):
                console.print(Text("\n") + _text(block.title, "bold"), soft_wrap=True)
                console.print(_drawn(block))
            else:
                console.print(block, soft_wrap=True)


def _drawn(grid: Grid) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, header_style="dim")
    for index, name in enumerate(grid.header):
        table.add_column(_text(name), justify="right" if index else "left", overflow="fold")
    for row in grid.rows:
        table.add_row(*map(_cell, row))
    return table


def _cell(value: Cell) -> Text:
    if isinstance(value, Verdict):
        chance = "<0.001" if value.p_value < 0.001 else f"{value.p_value:.3f}"
        return Text(f"* {chance}", "red") if value.rejects else Text(chance)
    if isinstance(value, str):
        return _text(value)
    if value is None or math.isnan(value):
        return Text("-", "dim")
    return Text(f"{value:,.0f}" if value % 1 == 0 else f"{value:,.1f}" if abs(value) >= 1000 else f"{value:.4g}")


def _text(words: str, style: str = "") -> Text:
    """A column's name is neither markup nor a command to the terminal."""
    return Text("".join(letter if letter.isprintable() else "?" for letter in words), style)
