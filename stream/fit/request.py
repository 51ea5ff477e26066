"""What the user asked `tailwatch fit` for."""

import dataclasses
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from estimators.backtests.walk import Scaling
from stream.base.errors import InputError

M = TypeVar("M")

TAIL_FLAGS = ("prices", "returns", "losses", "predictors", "lag", "levels", "threshold_window", "scaling")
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
    threshold_window: int | None
    spread_days: int | None
    spreads: str | None
    day_length: int | None
    members: str | None
    time: str | None
    symbol: str | None
    ticks: bool
    option: list[str] | None
    horizon: int | None
    scaling: Scaling | None
    window: int | None
    first: int | None
    refit_every: int | None
    backtest: bool
    forecasts: str | None

    def refuse(self, *names: str) -> None:
        """A flag that would be ignored is an error, lest the user think that it took effect."""
        for name in names:
            if getattr(self, name) is not None:
                raise InputError(f"--{name.replace('_', '-')} does not apply to {self.model}")

    def build(self, makers: Mapping[str, Callable[..., M]]) -> dict[str, M]:
        """The models, by name. An option goes to each that has it, or as MODEL.NAME to one, and is checked by type."""
        defaults = {model: _defaults(make()) for model, make in makers.items()}
        options: dict[str, dict[str, Any]] = {model: {} for model in makers}
        for option in sorted(self.option or (), key=lambda option: "." in option.partition("=")[0]):
            path, equals, text = option.partition("=")
            owner, _, name = path.rpartition(".")
            takers = [model for model in makers if name in defaults[model] and owner in ("", model)]
            if not equals or not takers:
                known = " ".join(f"The options of {model} are: {_spelt(own)}." for model, own in defaults.items())
                raise InputError(f"--option {option}: give NAME=VALUE. {known[:-1]}")
            for model in takers:
                options[model][name] = value = _parse(text)
                kind = type(default := defaults[model][name])
                if kind in (bool, int, float) and type(value) is not kind and (kind, type(value)) != (float, int):
                    raise InputError(f"--option {option}: {name} takes a value like {json.dumps(default)}")
        built = {}
        for model, make in makers.items():
            try:
                built[model] = make(**options[model])
            except (TypeError, ValueError) as error:
                hint = ". To set an option of one model, give MODEL.NAME=VALUE" if len(makers) > 1 else ""
                raise InputError(f"--option for {model}: {error}{hint}") from None
        return built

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


def _defaults(model: Any) -> dict[str, Any]:
    return {field.name: getattr(model, field.name) for field in dataclasses.fields(model) if field.init}


def _spelt(options: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in options.items()) or "none"


def _parse(text: str) -> Any:
    try:
        value = json.loads(text.lower() if text in ("True", "False") else text)
    except ValueError:
        return text
    return tuple(value) if isinstance(value, list) else value
