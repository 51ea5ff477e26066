"""What a fit found, as JSON for programs and as tables for people."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import orjson
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from estimators.backtests.verdict import Verdict
from estimators.diagnostics import Diagnostics

Cell = str | int | float | Verdict | None


@dataclass(slots=True)
class Findings:
    """What a fit and its backtest showed, as tables to read and as values for programs."""

    values: dict[str, Any]
    """What `--json` prints."""
    blocks: list[Text | Table] = field(default_factory=list)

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
            findings.blocks.append(_text(f"Selected: {', '.join(fit.selected)}"))
        findings.table("Diagnostics", ("Statistic", "Value"), fit.statistics.items())
        return findings

    def note(self, note: str) -> None:
        self.values["notes"].append(note)
        self.blocks.append(_text(note))

    def declined(self, reasons: Iterable[str]) -> None:
        if reasons := list(reasons):
            self.note(f"{len(reasons):,} of the backtest's fits failed, the last because: {reasons[-1]}.")

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, header_style="dim")
        for index, name in enumerate(header):
            table.add_column(_text(name), justify="right" if index else "left", overflow="fold")
        for row in rows:
            table.add_row(*map(_cell, row))
        if table.rows:
            self.blocks += [Text(), _text(title, "bold"), table]

    def show(self, as_json: bool) -> None:
        if as_json:
            # orjson writes NaN as null.
            print(orjson.dumps(self.values, option=orjson.OPT_INDENT_2 | orjson.OPT_SERIALIZE_NUMPY).decode())
            return
        console = Console(highlight=False)
        for block in self.blocks:
            console.print(block, soft_wrap=isinstance(block, Text))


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
