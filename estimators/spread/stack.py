"""The filters of many symbols, stepped in one call. This is optional: a fit that is not stackable is stepped alone."""

from abc import abstractmethod
from typing import NamedTuple

from estimators.arrays import Floats, Ints, Records
from estimators.spread.model import SpreadFit


class Stack(NamedTuple):
    """Filters of one kind. Every array has a row for each place that a symbol can take."""

    parameters: Floats
    states: Records
    sizes: Ints
    """How much of the place's row is filled, in `parameters` and in `states`. Both are 0 where it has no filter."""


class StackableFit(SpreadFit):
    """A fit whose parameters and state are each one row of numbers."""

    @abstractmethod
    def parameters(self) -> Floats:
        """All that `update_stack` needs of this fit."""

    @staticmethod
    @abstractmethod
    def update_stack(stack: Stack, spans: Ints, rows: Records, out: Floats) -> None:
        """`update` for each span whose place has a filter. A span is a place, and its first and end among `rows`."""


def is_stackable(fit: SpreadFit) -> bool:
    """An inherited `update_stack` does not count, since the subclass may have changed the equations."""
    return "update_stack" in vars(type(fit))
