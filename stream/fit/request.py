"""What the user asked `tailwatch fit` for."""

import dataclasses
import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from stream.base.errors import InputError

M = TypeVar("M")

TAIL_FLAGS = ("prices", "returns", "losses", "predictors", "lag", "levels")
SPREAD_FLAGS = ("spreads", "spread_days", "day_length")


@dataclass(frozen=True, slots=True)
class Request:
    """Each field is the flag of the same name. None was not given."""

    model: str
    file: str
    prices: str | None
    returns: str | None
    losses: str | None
    predictors: str | None
    lag: int | None
    levels: str | None
    spread_days: int | None
    spreads: str | None
    day_length: int | None
    members: str | None
    time: str | None
    symbol: str | None
    ticks: bool
    option: list[str] | None
    horizon: int | None
    window: int | None
    first: int | None
    refit_every: int | None
    backtest: bool

    def refuse(self, *names: str) -> None:
        """A flag that would be ignored is an error, lest the user think that it took effect."""
        for name in names:
            if getattr(self, name) is not None:
                raise InputError(f"--{name.replace('_', '-')} does not apply to {self.model}")

    def build(self, make: Callable[..., M]) -> M:
        """The model with its options, each checked against the type of its default."""
        plain: Any = make()
        defaults = {field.name: getattr(plain, field.name) for field in dataclasses.fields(plain) if field.init}
        options = {}
        for option in self.option or ():
            name, equals, text = option.partition("=")
            if not equals or name not in defaults:
                known = ", ".join(f"{name}={default}" for name, default in defaults.items()) or "none"
                raise InputError(f"--option {option}: give NAME=VALUE. The options of {self.model} are: {known}")
            options[name] = value = _parse(text)
            kind = type(defaults[name])
            if kind in (bool, int, float) and type(value) is not kind and (kind, type(value)) != (float, int):
                raise InputError(f"--option {option}: {name} takes a value like {json.dumps(defaults[name])}")
        try:
            return make(**options)
        except (TypeError, ValueError) as error:
            raise InputError(f"--option: {error}") from None

    def schedule(self, rows: int, window: int) -> "Schedule":
        """By default the backtest forecasts at least the later half of the rows, from twenty fits."""
        window = self.window or window
        first = self.first or max(1, min(window, rows // 2) if self.window is None or window >= rows else window)
        return Schedule(min(window, rows), first, self.refit_every or max(1, -((first - rows) // 20)))


@dataclass(frozen=True, slots=True)
class Schedule:
    """Of a rolling backtest, in rows."""

    window: int
    first: int
    refit_every: int

    def __str__(self) -> str:
        return f"refitted every {self.refit_every:,} rows on at most the last {self.window:,}"


def listed(names: str) -> list[str]:
    """The names in a flag's list.

    >>> listed("vix, ted,")
    ['vix', 'ted']
    """
    return [name.strip() for name in names.split(",") if name.strip()]


def _parse(text: str) -> Any:
    try:
        value = json.loads(text.lower() if text in ("True", "False") else text)
    except ValueError:
        return text
    return tuple(value) if isinstance(value, list) else value
