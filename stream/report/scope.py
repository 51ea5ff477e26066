"""What the report covers: the period, the horizons and the settings."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from operators.market.horizons import BAR, OVERNIGHT
from stream.report.files import Summary
from stream.report.tail_section import TailSection
from stream.settings.schema import Settings

_UNITS = ((3600 * 10**9, "hour"), (60 * 10**9, "minute"), (10**9, "second"))


class Setting(NamedTuple):
    """By its dotted name."""

    name: str
    value: str
    changed: bool
    """It is not the default."""


@dataclass(frozen=True, slots=True)
class Scope:
    """All but the settings come from the forecasts themselves, so an earlier version's folder has them too."""

    period: tuple[int, int] | None
    judged_from: int | None
    bars: list[str]
    """Their lengths."""
    horizons: list[str]
    """Beyond the next bar."""
    sides: list[str]
    levels: list[float]
    headlines: list[str]
    closes: bool
    """Some market shut within the period."""
    pauses: bool
    """Some symbol's prices stopped and came back within trading hours, as a stock's do each night if none are set."""
    settings: list[Setting]

    @property
    def judges_nights(self) -> bool:
        return OVERNIGHT in self.horizons

    @classmethod
    def of(cls, summary: Summary, tails: list[TailSection]) -> "Scope":
        records = sorted((record for tail in tails for record in tail.records), key=lambda record: record.order)
        defaults = dict(_flattened(Settings().model_dump(mode="json")))
        settings = [
            Setting(name, value, value != defaults.get(name, "unset")) for name, value in _flattened(summary.settings)
        ]
        return cls(
            period=(min(tail.period[0] for tail in tails), max(tail.period[1] for tail in tails)) if tails else None,
            judged_from=min((tail.judged_from for tail in tails if tail.judged_from is not None), default=None),
            bars=[_duration(length) for length in sorted({tail.lead.length for tail in tails})],
            horizons=list(dict.fromkeys(record.horizon for record in records if record.horizon != BAR)),
            sides=sorted({record.side for record in records}),
            levels=sorted({tail.lead.level for tail in tails}),
            headlines=sorted({tail.lead.model for tail in tails}),
            closes=any(tail.closes for tail in tails),
            pauses=any(tail.pauses for tail in tails),
            settings=settings,
        )


def _flattened(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in settings.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, list):
            yield prefix + name, ", ".join(map(str, value)) or "none"
        else:
            yield prefix + name, "unset" if value is None else str(value).lower() if type(value) is bool else str(value)


def _duration(nanoseconds: int) -> str:
    size, unit = next(each for each in _UNITS if nanoseconds % each[0] == 0 or each is _UNITS[-1])
    count = nanoseconds / size
    return f"{count:g} {unit}{'' if count == 1 else 's'}"
