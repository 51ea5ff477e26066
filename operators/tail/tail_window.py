"""The window of bars behind the tail models, and the job that refits one of them on it."""

from dataclasses import dataclass

import numpy as np

from estimators.arrays import Floats
from estimators.stored import stored
from estimators.tail import Observation, Series, TailFit, TailModel
from operators.features import predictors
from operators.window import View, Window


def empty_window(columns: int, size: int) -> Window:
    row = [("loss", "f8"), ("threshold", "f8"), ("span", "f8"), ("position", "f8"), ("slot", "i4"), ("opening", "?")]
    return Window.of(np.dtype([*row, ("x", "f4", (columns,))], align=True), size)


def append(window: Window, seen: Observation) -> None:
    outlook = seen.outlook
    window.append((seen.loss, outlook.threshold, seen.span, seen.position, outlook.slot, outlook.opening, seen.x))


def as_series(view: View, names: tuple[str, ...]) -> Series:
    rows, split = view.rows(), len(predictors.NAMES)
    loss, threshold, opening, span, position, x = (
        rows[name].copy() for name in ("loss", "threshold", "opening", "span", "position", "x")
    )
    slot, columns = rows["slot"].astype(np.int64), tuple(range(len(names)))
    return Series(loss, threshold, slot, opening, span, position, x, names, columns[:split], columns[split:])


@stored("tail.fitted")
@dataclass(slots=True)
class Fitted:
    """A fit, and its filter after the first `seen` bars of the symbol."""

    fit: TailFit
    state: Floats
    seen: int


@stored("tail.job")
@dataclass(slots=True)
class TailJob:
    model: TailModel
    levels: tuple[float, ...]
    window: View
    names: tuple[str, ...]
    seen: int

    def run(self) -> Fitted:
        series = as_series(self.window, self.names)
        fit = self.model.fit(series, self.levels)
        return Fitted(fit, fit.start(series), self.seen)
