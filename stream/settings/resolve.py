"""From settings to what the core takes. Every symbol's and basket's settings are checked at once, before any work."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

from pydantic import ValidationError

from estimators.tail import TailModel, tail_model
from operators.basket.tracker import BasketConfig
from operators.config import BarConfig, SpreadConfig, SymbolConfig, TailConfig
from operators.market.actions import Action
from operators.market.calendar import ROUND_THE_CLOCK, Calendar, exchange_timezone, parse_hours
from operators.market.horizons import SIDES
from operators.tape.ordering import Lane, Ordering
from operators.timing.feed_clock import TimeRules
from stream.base.errors import InputError
from stream.settings.horizons import parse_horizons
from stream.settings.portfolios import portfolio_rules, set_holdings
from stream.settings.schema import Settings, SymbolSettings, Weekday, nanoseconds, seconds
from stream.settings.sources import explain, overlay


class Plan:
    """The settings, checked and turned into the core's configuration for each symbol and basket.

    >>> plan = Plan(Settings(symbols={"IBM": {"bar": "1m"}}))
    >>> [plan.config(symbol).bars.bar_ns // 10**9 for symbol in ("IBM", "BAC")]
    [60, 300]
    """

    def __init__(
        self, settings: Settings, outside: Sequence[str] = (), actions: Mapping[str, tuple[Action, ...]] | None = None
    ) -> None:
        """`outside` names the covariates that were found in files, and `actions` are those in that setting's file."""
        self.settings = settings
        self.outside = settings.covariates or tuple(sorted(set(outside)))
        self.workers = settings.workers or min(os.cpu_count() or 1, 4)
        self.fit_timeout = seconds(settings.fit_timeout)
        self._default = self._resolve({}, "")
        self._own = {symbol: self._resolve(own, f"symbols.{symbol}: ") for symbol, own in settings.symbols.items()}
        self.actions = actions or {}
        self.closing_wait = nanoseconds(settings.closing_wait)
        self.baskets_topic = settings.baskets_topic or f"{settings.group}.baskets"
        named = settings.portfolios_topic
        self.portfolios_topic = f"{settings.group}.portfolios" if named is None else named
        self.symbols_topic = settings.symbols_topic or f"{settings.group}.symbols"
        self.time = TimeRules(*(nanoseconds(getattr(settings, name)) for name in TimeRules._fields))
        self.baskets = [self._basket(name) for name in settings.baskets]
        own = {symbol: self._symbol_settings(given) for symbol, given in settings.symbols.items()}
        self.portfolios, self.holdings = portfolio_rules(settings, own, self.config), set_holdings(settings)

    def config(self, symbol: str) -> SymbolConfig:
        config, actions = self._own.get(symbol, self._default), self.actions.get(symbol)
        return replace(config, actions=actions) if actions else config

    def configs(self) -> list[SymbolConfig]:
        return [self._default, *self._own.values()]

    def ordering(self, lanes: int) -> Ordering:
        return Ordering([Lane() for _ in range(lanes)], self.time.grace, self.time.max_jump)

    def _symbol_settings(self, own: dict[str, Any]) -> SymbolSettings:
        shared = {name: getattr(self.settings, name) for name in SymbolSettings.model_fields}
        return SymbolSettings(**overlay(shared, own))

    def _resolve(self, own: dict[str, Any], place: str) -> SymbolConfig:
        try:
            s = self._symbol_settings(own)
            return SymbolConfig(_bars(s, self.outside), _tail(s), _spread(s), s.position and s.position * s.multiplier)
        except ValidationError as error:
            raise InputError(f"{place}{error.errors()[0]['loc'][0]}: {explain(error)}") from None
        except (ValueError, InputError) as error:
            raise InputError(f"{place}{error}") from None

    def _basket(self, name: str) -> BasketConfig:
        b = self.settings.baskets[name]
        grids = {(self.config(member).bars.calendar, self.config(member).bars.bar_ns) for member in b.members}
        if len(grids) > 1 and b.every != "day":
            raise InputError(f'basket {name!r}: its members differ in hours or bar length, so set every = "day"')
        lag = self.settings.refit_lag * self._default.bars.bar_ns
        try:
            return BasketConfig(
                name, b.members, b.model, b.every, b.window, b.first_fit, self.settings.refit_every, lag, b.options
            )
        except ValueError as error:
            raise InputError(str(error)) from None


def _calendar(s: SymbolSettings) -> Calendar:
    overrides = tuple(sorted((date.isoformat(), hours) for date, hours in s.special_days.items()))
    for hours in (s.hours, *s.special_days.values()):
        if hours not in (None, "closed"):
            parse_hours(hours)
    if s.hours:
        if not s.timezone:
            raise ValueError("--hours needs --timezone, such as --timezone Asia/Dubai")
        return Calendar(None, s.hours, s.timezone, tuple(map(get_args(Weekday).index, s.weekdays)), overrides)
    if s.calendar in ROUND_THE_CLOCK:
        return Calendar(weekdays=ROUND_THE_CLOCK[s.calendar], overrides=overrides)
    return Calendar(s.calendar.upper(), timezone=exchange_timezone(s.calendar.upper()), overrides=overrides)


def _bars(s: SymbolSettings, outside: tuple[str, ...]) -> BarConfig:
    bar, sample = nanoseconds(s.bar), nanoseconds(s.sample)
    if not 0 < sample <= bar or bar % sample or bar // sample > 20_000:
        raise ValueError(f"a bar of {s.bar} must hold a whole number of samples of {s.sample}, from 1 to 20,000")
    stale_after = nanoseconds(s.stale_after) if s.stale_after else 0
    calendar = replace(_calendar(s), on_the_clock=s.align == "clock")
    return BarConfig(
        calendar, bar, sample, s.price, s.max_gap_bars, s.outlier_floor, stale_after, s.covariate_bars, outside
    )


def _tail(s: SymbolSettings) -> TailConfig:
    if s.alert_level not in s.levels:
        raise ValueError(f"alert_level {s.alert_level} is not among the levels: add it, or choose one of them")
    for name, given in s.model.items():
        _tail_model(name, given)
    names = sorted(dict.fromkeys(s.models), key=lambda name: name != "desk")
    first_fit = min(s.first_fit, s.window)
    options = s.model | {"desk": {"full_bars": first_fit} | s.model.get("desk", {})}
    return TailConfig(
        models={name: _tail_model(name, options.get(name, {})) for name in names},
        levels=tuple(sorted(set(s.levels))),
        alert_level=s.alert_level,
        window=s.window,
        first_fit=first_fit,
        threshold_weeks=s.threshold_weeks,
        threshold_after=s.threshold_after,
        refit_every_days=s.refit_every,
        refit_lag_ns=s.refit_lag * nanoseconds(s.bar),
        drift=s.drift,
        sides=tuple(side for side in SIDES if side in s.sides or (side == "short" and (s.position or 0) < 0)),
        horizons=parse_horizons(s.horizons, s.bar, _calendar(s)),
    )


def _tail_model(name: str, options: dict[str, Any]) -> TailModel:
    try:
        return tail_model(name, **options)
    except TypeError as error:
        raise ValueError(f"model.{name}: {error}") from None


def _spread(s: SymbolSettings) -> SpreadConfig | None:
    if s.spread_models in ((), ("none",)):
        return None
    return SpreadConfig(
        sample_ns=nanoseconds(s.sample),
        models=tuple(dict.fromkeys(s.spread_models)),
        days=s.spread_days,
        tick_size=tuple(s.tick_size) if isinstance(s.tick_size, list) else s.tick_size,
        refit_lag_ns=s.refit_lag * nanoseconds(s.bar),
        options=s.spread_model,
        quantile=s.spread_quantile,
        wide_ratio=s.wide_ratio,
    )
