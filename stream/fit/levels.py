"""`--levels`. The monitor's setting takes only levels of the tail, and `fit` also takes those under it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

from stream.base.errors import InputError
from stream.fit.request import Request, listed

ANY_LEVEL = ("alqr", "lasso_qr", "ridge_qr", "qr", "caviar", "historical")
_TAIL_BEGINS = 0.9


class Levels(NamedTuple):
    """The flag, in two parts.

    >>> Levels.of("0.5,0.99,0.1")
    Levels(central=(0.1, 0.5), rest='0.99')
    """

    central: tuple[float, ...]
    """Those up to 0.9."""
    rest: str | None
    """What is left for the settings to read and check."""

    @classmethod
    def of(cls, flag: str | None) -> Self:
        words = listed(flag or "")
        if not (central := {word: float(word) for word in words if _is_central(word)}):
            return cls((), flag)
        if (lowest := min(central.values())) <= 0.0:
            raise InputError(f"--levels: a level must lie between 0 and 1, not {lowest:g}")
        return cls(tuple(sorted(set(central.values()))), ",".join(w for w in words if w not in central) or None)

    def check(self, request: Request, models: Sequence[str]) -> None:
        """Refuse a central level that one of these tail models, or the horizon, cannot give."""
        if not self.central:
            return
        level = self.central[0]
        if others := [model for model in models if model not in ANY_LEVEL]:
            meant = f" For a VaR with {level:g} of losses beyond it, give {1 - level:g}." if level < 0.1 else ""
            raise InputError(
                f"--levels {level:g}: {others[0]} forecasts only the tail, at levels above {_TAIL_BEGINS:g}.{meant} "
                f"For any quantile, choose from {', '.join(ANY_LEVEL)}"
            )
        if (request.horizon or 1) > 1:
            raise InputError(
                f"--levels {level:g}: the square root of --horizon does not scale a level of {_TAIL_BEGINS:g} or "
                f"under. Drop --horizon, or give a table with a row for every {request.horizon}"
            )

    def among(self, settings_levels: Sequence[float]) -> tuple[float, ...]:
        """All that are to be fitted, ascending, given those of the settings once they have read `rest`."""
        return self.central if self.central and not self.rest else (*self.central, *sorted(set(settings_levels)))

    def notes(self) -> Iterator[str]:
        """On how to read a central level."""
        if not self.central:
            return
        level = self.central[0]
        yield (
            f"Levels are quantiles of the loss. The VaR at {level:g} is minus the return's {1 - level:g} quantile, "
            f"{100 * (1 - level):g}% of losses should breach it, and its ES is the mean of those."
        )


def _is_central(word: str) -> bool:
    try:
        return float(word) <= _TAIL_BEGINS
    except ValueError:
        return False
