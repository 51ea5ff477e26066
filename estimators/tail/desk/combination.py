"""The headline forecast: three tail models on locally scaled losses, combined, then calibrated online.

    VaR_t = exp(c_t + s_t) × the median over members of (scale_t × the member's VaR),    and ES likewise

Losses are positive, and VaR and ES are in their units. The scale is in `local_scale`, the members are in
`members`, c is in `calibration` and s in `aftershock`. A median ignores one member that explodes, which a mean does
not. Where there is a book, all of that is done net of the `bounce` between its quotes, which is then added back.
Last, VaR is drawn toward whole `ticks`.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import ClassVar

import numpy as np

from estimators.arrays import Floats
from estimators.diagnostics import Diagnostics
from estimators.errors import FitError
from estimators.stored import stored
from estimators.tail import ticks
from estimators.tail.desk import aftershock, bounce, calibration, coarse, kernels
from estimators.tail.desk.local_scale import LocalScale
from estimators.tail.desk.members import LOCAL, Member, fit_members, fit_stand_in, scaled_series
from estimators.tail.model import LEVELS, TailForecast, TailModel
from estimators.tail.series import Observation, Outlook, Series
from estimators.tail.steps import PackedFit, Steps

_FEWEST_BARS = 100


@stored("tail.desk.fit")
@dataclass(frozen=True, slots=True)
class DeskTailFit(PackedFit):
    """The state is that of the calibration, the local scale, each member, the bounce, the aftershock and the tick."""

    STEPS: ClassVar[Steps] = Steps(kernels.forecast_rows, kernels.update_rows, kernels.weigh_rows)

    levels: tuple[float, ...]
    diagnostics: Diagnostics
    scale: LocalScale
    members: tuple[Member, ...]
    shortcoming: str | None
    book: tuple[int, ...] = ()
    """The columns of `x` that the bounce reads, if any."""
    shocks: aftershock.Shocks = ()
    quantiles: tuple[float, ...] = ()
    """Those that the calibration judges a spell by."""
    excesses: tuple[float, ...] = ()
    """ES − VaR over the scale, where the price grid is `coarse`."""
    whole_ticks: bool = False
    packed: Floats = field(init=False, repr=False, compare=False)
    _driver_names: tuple[str, ...] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        names = [*kernels.OWN_DRIVERS, *(name for member in self.members for name in member.fit.driver_names)]
        distinct = tuple(dict.fromkeys(names))
        places = [distinct.index(name) for name in names]
        object.__setattr__(self, "_driver_names", distinct)
        parts = self.book, self.shocks, self.quantiles, self.excesses, self.whole_ticks
        object.__setattr__(self, "packed", kernels.pack_desk(self.levels, self.scale, self.members, places, *parts))

    def start(self, series: Series) -> Floats:
        """The calibration starts from nothing, since it learns only from forecasts made out of sample."""
        tick = ticks.start(series.loss) if self.whole_ticks else np.empty(0)
        series, room = bounce.net_series(series, self.book)
        scale_state, scales = self.scale.start(series)
        views = scaled_series(series, scales)
        states = [member.fit.start(views[member.divisor]) for member in self.members]
        shocks = aftershock.start(self.shocks, series.opening, series.loss / scales.local)
        return np.concatenate([calibration.start(len(self.levels)), scale_state, *states, room, shocks, tick])

    def forecast(self, state: Floats, outlook: Outlook) -> TailForecast:
        var, es = np.empty(len(self.levels)), np.empty(len(self.levels))
        return TailForecast(var, es, *kernels.forecast_step(self.packed, state, outlook.slot, outlook.opening, var, es))

    def update(self, state: Floats, observation: Observation) -> None:
        (_, slot, opening), loss, span, position, x = observation
        kernels.update_step(self.packed, state, slot, opening, loss, span, position, np.array(x, np.float32))

    def inherit(self, state: Floats, previous: Floats) -> None:
        calibration.inherit(state, previous, len(self.levels))

    def fallback(self) -> str | None:
        return self.shortcoming

    @property
    def driver_names(self) -> tuple[str, ...]:
        return self._driver_names

    def weigh_drivers(self, state: Floats, shares: Floats) -> None:
        """The scale's own causes, the calibration, and the mean over the members of each predictor's share."""
        kernels.weigh_step(self.packed, state, shares)

    def simulate(self, like: Series, rng: np.random.Generator) -> Series:
        """A member draws the scaled losses. Each takes the range of the bar of `like` that has the same rank."""
        like, _ = bounce.net_series(like, self.book)
        member = min(self.members, key=lambda member: member.divisor != LOCAL)
        view = scaled_series(like, self.scale.start(like)[1])[member.divisor]
        loss = member.fit.simulate(view, rng).loss.copy()
        twins = np.argsort(view.loss)[np.argsort(np.argsort(loss))]
        drawn = replace(like, loss=loss, span=view.span[twins], position=like.position[twins])
        state, _ = self.scale.start(like[:0])
        for t in range(len(drawn)):
            scale = self.scale.forecast(state, drawn.observation(t).outlook)[member.divisor]
            drawn.loss[t] *= scale
            drawn.span[t] *= scale
            self.scale.update(state, drawn.observation(t))
        return bounce.gross_series(drawn, self.book)


@stored("tail.desk")
@dataclass(frozen=True, slots=True)
class DeskTail(TailModel):
    """`desk`, the headline tail model. The spread model of the same name is `DeskSpread`.

    When the market turns three times as volatile, VaR follows with no refit:

    >>> size = np.repeat([0.001, 0.003], [1500, 100])
    >>> series = Series.of(size * np.random.default_rng(0).standard_normal(1600))
    >>> fit = DeskTail().fit(series[:1500], levels=[0.99])
    >>> outlook = Outlook(threshold=np.nan, slot=0, opening=False)
    >>> calm, wild = (fit.forecast(fit.start(past), outlook).var[0] for past in (series[:1500], series))
    >>> print(f"{calm:.3f}", 2 < wild / calm < 4)
    0.002 True
    """

    early_bars: ClassVar[int | None] = 200

    full_bars: int = 1000
    """With fewer bars than this, scaled historical quantiles stand in for the members."""
    whole_ticks: bool = True
    """Whether VaR is drawn toward a whole number of ticks, where it is only a few."""

    def __post_init__(self) -> None:
        if not isinstance(self.full_bars, int) or self.full_bars < 1:
            raise ValueError(f"full_bars must be a whole number of bars from 1 up, not {self.full_bars!r}")

    def fit(self, series: Series, levels: Sequence[float] = LEVELS) -> DeskTailFit:
        if not len(levels) or not all(low < high for low, high in pairwise((0.5, *levels, 1.0))):
            raise ValueError(f"levels must ascend, and lie between 0.5 and 1, but they are {tuple(levels)}")
        if len(series) < _FEWEST_BARS:
            raise FitError(f"only {len(series)} bars, and even scaled historical quantiles need {_FEWEST_BARS}")
        book = bounce.columns_of(series.names)
        series, _ = bounce.net_series(series, book)
        scale = LocalScale.of(series)
        _, scales = scale.start(series)
        members: list[Member] = []
        reasons = [f"the models need {self.full_bars} bars, and were offered {len(series)}"]
        if len(series) >= self.full_bars:
            members, reasons = fit_members(series, scales, levels)

        shortcoming = None
        if not members:
            members = [fit_stand_in(series, scales, levels)]
            shortcoming = f"scaled historical quantiles stand in ({'; '.join(reasons)})"
        elif len(members) == 1:
            shortcoming = f"{members[0].name} stands alone ({'; '.join(reasons)})"
        diagnostics, z = _diagnostics(len(series), scale, members), series.loss / scales.local
        parts = book, aftershock.fit(z, levels), calibration.fit(z), coarse.fit(z, levels, scale.unchanged)
        return DeskTailFit(tuple(levels), diagnostics, scale, tuple(members), shortcoming, *parts, self.whole_ticks)


def _diagnostics(bars: int, scale: LocalScale, members: list[Member]) -> Diagnostics:
    coefficients = {f"local_scale.{name}": share for name, share in scale.shares().items() if share}
    statistics = {"members": float(len(members)), "local_scale.unit": scale.unit, "local_scale.power": scale.power}
    errors: dict[str, float] = {}
    selected: Counter[str] = Counter()
    for member in members:
        own = member.fit.diagnostics
        coefficients |= _prefixed(member.name, own.coefficients)
        statistics |= _prefixed(member.name, own.statistics)
        errors |= _prefixed(member.name, own.standard_errors)
        selected.update(own.selected)
    return Diagnostics(bars, coefficients, tuple(name for name, _ in selected.most_common()), statistics, errors)


def _prefixed(prefix: str, values: dict[str, float]) -> dict[str, float]:
    return {f"{prefix}.{name}": value for name, value in values.items()}
