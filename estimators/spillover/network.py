"""Who sends volatility to whom: there is a link from j to i where (A + B)_ij is not zero."""

from typing import NamedTuple, Self

import numpy as np

from estimators.arrays import Floats


class Link(NamedTuple):
    """One member's effect on another's volatility."""

    source: str
    target: str
    weight: float
    """With the source 1% above its usual level, the target is expected this many percent higher an interval later.

    In A + B the source was also expected to be that high. In A alone it came as a surprise.
    """


class Network(NamedTuple):
    """A basket's links, and how much each member sends and receives along them."""

    members: tuple[str, ...]
    links: tuple[Link, ...]
    """The strongest first."""
    sending: Floats
    """For each member, the sum of the absolute weights of the links that leave it."""
    receiving: Floats
    """Likewise, of those that reach it."""
    pressure: Floats
    """What each member's present level adds to the others', summed, as a fraction of their usual levels."""

    @classmethod
    def of(cls, members: tuple[str, ...], persistence: Floats, excess: Floats) -> Self:
        """From A + B or A, and each member's excess over its usual level as a fraction of it."""
        weights = persistence - np.diag(persistence.diagonal())
        links = [Link(members[j], members[i], float(weights[i, j])) for i, j in np.argwhere(weights).tolist()]
        links.sort(key=lambda link: -abs(link.weight))
        strength = np.abs(weights)
        return cls(members, tuple(links), strength.sum(axis=0), strength.sum(axis=1), weights.sum(axis=0) * excess)
