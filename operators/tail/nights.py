"""The night: forecast with every bar of the day before it, and judged by the next day's first price."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from estimators.arrays import Floats, Ints, Records
from estimators.jit import kernel
from estimators.tail import TailForecast
from estimators.tail.horizons import overnight
from operators.config import BarConfig, TailConfig
from operators.events import STATUSES, BarBlock, ModelRisk, Night
from operators.market.actions import LIKELY_SPLIT, Action, between, holder_loss, likely_split, split_name
from operators.market.horizons import Reach, night_after
from operators.table import Table
from operators.tail.ahead import Aheads
from operators.tail.panel import TailPanel
from operators.tail.standing import DEGRADED, READY, STALE, WARMING

FEWEST_NIGHTS = 10
_SPLIT_LEVEL = 0.99
_REASONS = np.empty(len(STATUSES), object)
_REASONS[[WARMING, DEGRADED, STALE]] = (
    "the night needs three bars, with a move among them",
    f"under {FEWEST_NIGHTS} nights have been seen, so the gaps of a usual stock stand in",
    "the price has stopped",
)


class Nights:
    """By row of a table. A night has one forecast for both sides."""

    def __init__(self, table: Table, bars: BarConfig, tail: TailConfig, aheads: Aheads) -> None:
        self._calendar, self._tail, self._aheads = bars.calendar, tail, aheads
        self._shape, self._published = overnight.shape(tail.levels), table.column(aheads.diaries.rows.dtype)
        self._actions: list[Sequence[Action]] = []

    def add(self, actions: Sequence[Action]) -> None:
        """Give the table's newest row to a symbol that has declared these."""
        self._actions.append(actions)

    def forecast(self, rows: Ints, night: Reach, panel: TailPanel) -> tuple[Floats, Floats, Ints, NDArray[np.object_]]:
        """For each of `rows`: VaR and ES by level, the status and its reason."""
        aheads = self._aheads
        _forecast(rows, aheads.days.rows, aheads.nights.rows, night.days, panel.tails.rows, self._published.rows)
        scale, status = (self._published.rows[name][rows] for name in ("scale", "status"))
        return scale[:, None] * self._shape[0], scale[:, None] * self._shape[1], status, _REASONS[status]

    def judge(self, rows: Ints, closed: BarBlock) -> Iterator[Night]:
        """The nights that these bars end. The forecasts that came with them then wait in their turn.

        It must come before the running scale takes them in.
        """
        diaries, day = self._aheads.diaries.rows, closed.interval.day
        last_day, priced = diaries["day"][rows], ~np.isnan(closed.bars["price"])
        for i in np.flatnonzero(priced & (last_day != day) & diaries["waiting"][rows]).tolist():
            if night := night_after(self._calendar, int(last_day[i])):
                yield self._judge(int(rows[i]), night, closed, i)
        today = rows[priced | (last_day == day)]
        diaries["waiting"][today] = night_after(self._calendar, day) is not None
        for name in ("status", "volatility", "scale"):
            diaries[name][today] = self._published.rows[name][today]

    def _judge(self, row: int, night: Reach, closed: BarBlock, i: int) -> Night:
        diary, bar, interval, tail = self._aheads.diaries.rows[row], closed.bars[i], closed.interval, self._tail
        scale, gap, price = float(diary["scale"]), float(bar["gap"]), float(bar["open"])
        actions = between(self._actions[row], int(diary["day"]), interval.day)
        loss = holder_loss(gap, price, actions)
        split = likely_split(loss, scale * overnight.shape((_SPLIT_LEVEL,))[0, 0])
        forecast = None if math.isnan(scale) else TailForecast(*(scale * self._shape))
        risk = ModelRisk(STATUSES[diary["status"]], _REASONS[diary["status"]], forecast)
        if split:
            advice = "check the declared actions" if actions else "if it was one, declare it in the table of actions"
            risk = ModelRisk("degraded", f"{LIKELY_SPLIT} {split_name(split)} split: {advice}", forecast)
        elif math.isfinite(loss + scale):
            overnight.learn(self._aheads.nights.rows[row], float(diary["volatility"]), night.days, loss)
        return Night(
            symbol=closed.symbols[i],
            day=int(diary["day"]),
            start=night.start,
            end=self._calendar.spans(interval.day)[0][0],
            time=interval.end,
            model=closed.risk.models[0],
            levels=tail.levels,
            alert=closed.risk.alert,
            sides=tail.forecast_sides,
            watched=tail.sides,
            risk=risk,
            price=price,
            gap=gap,
            loss=loss,
            actions=actions,
            likely_split=split,
        )


@kernel
def _forecast(rows: Ints, days: Records, nights: Records, length: int, tails: Records, published: Records) -> None:
    for row in rows:
        night, out = nights[row], published[row]
        out.volatility = overnight.volatility(night, days[row])
        out.scale = overnight.scale(night, out.volatility, length)
        if tails[row, 0].status == STALE:
            out.status = STALE
        else:
            out.status = WARMING if math.isnan(out.scale) else DEGRADED if night.nights < FEWEST_NIGHTS else READY
