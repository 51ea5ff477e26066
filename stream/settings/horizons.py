"""The names in `horizons`, checked against a symbol's bars and hours."""

from collections.abc import Sequence

from operators.market.calendar import Calendar
from operators.market.horizons import BAR, CLOSE, OVERNIGHT, Horizon, never_closes
from stream.settings.schema import nanoseconds


def parse_horizons(names: Sequence[str], bar: str, calendar: Calendar) -> tuple[Horizon, ...]:
    """Shortest first, then `close` and `overnight`. Raises ValueError for one that cannot be served."""
    horizons = [_horizon(name, bar, calendar) for name in dict.fromkeys(names) if name not in (BAR, "none")]
    return tuple(sorted(horizons, key=lambda horizon: (horizon.overnight, horizon.bars is None, horizon.bars)))


def _horizon(name: str, bar: str, calendar: Calendar) -> Horizon:
    if name == OVERNIGHT and never_closes(calendar):
        raise ValueError(
            "the horizon overnight needs a market that closes, and this one never does: give its --calendar or "
            "--hours, or use the horizon close, which ends with its day"
        )
    if name in (CLOSE, OVERNIGHT):
        return Horizon(name)
    try:
        bars, rest = divmod(nanoseconds(name), nanoseconds(bar))
    except ValueError:
        raise ValueError(f"the horizon {name!r} is not close, overnight or a duration like 30m or 1h") from None
    if rest or not bars:
        raise ValueError(f"the horizon {name} is not a whole number of bars of {bar}: change it, or --bar")
    return Horizon(name, bars)
