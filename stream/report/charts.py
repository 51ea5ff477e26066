"""What the report's charts are made of. They go into the page as JSON, and the scripts in `assets/charts` draw them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Floats32, Ints

BLUE, RED, GREY, AMBER, VIOLET, INK = "#2563a8", "#d1382c", "#a9b2bf", "#d98a0b", "#8a56b8", "#16202e"
PALETTE = (BLUE, AMBER, "#1b8a6b", VIOLET, RED, "#2aa3c4", "#7a6a53", "#d265a0", "#6b8e23", "#475569")
BASIS_POINTS = 1e4


@dataclass(frozen=True, slots=True)
class Trace:
    """Points, with NaN for a gap. Each subclass is drawn by the entry of its name in `marks.js`."""

    name: str
    """Its entry in the legend, which traces of one name share. With no name it has none."""
    x: Floats32 | Ints
    y: Floats32 | Ints
    colour: str
    panel: int = field(default=0, kw_only=True)
    hidden: bool = field(default=False, kw_only=True)
    """Until the reader clicks its name."""


@dataclass(frozen=True, slots=True)
class Line(Trace):
    """The points joined in order. `width` is in pixels."""

    width: float = 1.4
    dashed: bool = False
    dots: bool = False


@dataclass(frozen=True, slots=True)
class Dots(Trace):
    """The points alone."""


@dataclass(frozen=True, slots=True)
class Band(Trace):
    """The area that the points enclose."""


@dataclass(frozen=True, slots=True)
class Bars(Trace):
    """A bar from zero to x in each row y. The bars of several traces share the row."""


@dataclass(frozen=True, slots=True)
class Cells(Trace):
    """A grid of the columns x by the rows y."""

    percent: Ints
    """The shade of each cell, by row and column."""
    meaning: str
    """What goes before the percentage when the reader points at a cell."""


@dataclass(frozen=True, slots=True)
class Arrow(Trace):
    """A line with a head at its last point. `note` shows when the reader points at it."""

    width: float
    note: str


@dataclass(frozen=True, slots=True)
class Nodes(Trace):
    """Dots around the origin, each with a label on its outer side. `radii` are in pixels."""

    labels: tuple[str, ...]
    radii: Floats32


@dataclass(frozen=True, slots=True)
class Clock:
    """Turns x into a time: the x and the local time at which each unbroken run starts, and the seconds in a step."""

    step: int
    x: Ints
    seconds: Ints


@dataclass(frozen=True, slots=True)
class Axis:
    """A scale of numbers, unless it has `labels` or a `clock`."""

    title: str = ""
    zero: bool = False
    """It always shows zero."""
    log: bool = False
    labels: list[str] | None = None
    """The names of 0, 1, 2 and so on. On a y axis they run downward."""
    clock: Clock | None = None
    share: float = 1.0
    """A panel's height against the others'."""


@dataclass(frozen=True, slots=True)
class Chart:
    """One card of the report. Every string is shown as text, so a user's names need no escaping."""

    title: str
    caption: str
    traces: list[Trace]
    x: Axis = Axis()
    panels: tuple[Axis, ...] = (Axis(),)
    """The y axis of each panel, from the top. They share x."""
    height: int = 320
    wide: bool = False
    reach: float | None = None
    """For a drawing with no axes: it shows this far from the origin, on one scale in both directions."""


def colour_of(index: int) -> str:
    """The colour of a chart's line. Past the palette's end, colours repeat."""
    return PALETTE[index % len(PALETTE)]


def short(values: ArrayLike) -> Floats32:
    """Four significant digits, which is all that a chart shows, and half the bytes."""
    exact = np.asarray(values, np.float64)
    unit = 10.0 ** (np.floor(np.log10(np.maximum(np.abs(exact), 1e-30))) - 3)
    return np.ascontiguousarray(np.round(exact / unit) * unit, np.float32)
