"""Stepping the filters of many symbols in one call, which the default models can do.

Such a fit packs its parameters into one flat array, and its step kernels take that array and a state. The fit's own
methods call them for one symbol, and its `Steps` for each row of two tables. Any other fit needs none of this.
"""

from collections.abc import Callable
from itertools import accumulate
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimators.arrays import Floats, Floats32, Ints, Records
from estimators.jit import kernel
from estimators.tail.model import TailFit

OBSERVATION = np.dtype(
    [("loss", "f8"), ("threshold", "f8"), ("span", "f8"), ("position", "f8"), ("slot", "i8"), ("opening", "?")],
    align=True,
)
"""An `Observation` without its `x`. A forecast reads only the fields of the `Outlook`."""


class Steps(NamedTuple):
    """Kernels that take the rows to work on, and then tables by row: the packed fits, their states, and the lengths of
    those states.
    """

    forecast: Callable[[Ints, Floats, Floats, Ints, Records, Floats, Floats, Floats], None]
    """Then the OBSERVATIONs, and to be filled in: VaR, ES, and the shape, the scale and whether a guard acted."""
    update: Callable[[Ints, Floats, Floats, Ints, Records, Floats32], None]
    """Then the OBSERVATIONs and their `x`."""
    weigh: Callable[[Ints, Floats, Floats, Ints, Floats], None]
    """Then the drivers' shares, to be filled in."""


class PackedFit(TailFit):
    """A fit whose kernels need only `packed`."""

    packed: Floats
    STEPS: ClassVar[Steps]


def steps_of(fit: TailFit) -> Steps | None:
    """A subclass does not inherit them, since it may forecast in another way."""
    return vars(type(fit)).get("STEPS") if isinstance(fit, PackedFit) else None


def pack(*parts: ArrayLike) -> Floats:
    """Several arrays as one, behind the places at which each starts.

    >>> part(pack([1.0, 2.0], [], [[3.0], [4.0]]), 2).tolist()
    [3.0, 4.0]
    """
    flat = [np.asarray(each, np.float64).ravel() for each in parts]
    return np.concatenate([list(accumulate(map(len, flat), initial=len(flat) + 1)), *flat])


@kernel
def part(packed: Floats, index: int) -> Floats:
    """One of the arrays that were packed, flattened."""
    return packed[int(packed[index]) : int(packed[index + 1])]
