"""The rows of `risk.parquet`: each forecast beside what then happened."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from estimators.arrays import Floats, Ints, Records
from operators.events import STATUSES, BarBlock, Night
from operators.market.horizons import BAR, OVERNIGHT, SIDES, SIGNS, Side
from operators.market.ticks import NEVER
from stream.results.columns import RISK, TIME
from stream.results.tables import intervals_of, join, numbers, symbols_of


class RiskRows:
    """Makes a table of each lot of events. A horizon's rows wait for a later lot, until their loss is known."""

    def __init__(self) -> None:
        self._waiting: list[BarBlock] = []
        self._tonight: dict[str, tuple[BarBlock, int]] = {}
        """Each symbol's last bar before a night that has not been judged."""

    def table(self, events: list[BarBlock | Night]) -> pa.Table:
        """Symbols with the same models and levels come together."""
        blocks, nights = [], []
        for event in events:
            if isinstance(event, Night):
                self._tonight.pop(event.symbol, None)
                nights.append(event)
                continue
            blocks.append(event)
            if ahead := event.risk.horizons:
                self._waiting.append(event)
                if OVERNIGHT in ahead.reaches and ahead.reaches[OVERNIGHT].start == event.interval.end:
                    self._tonight |= {symbol: (event, i) for i, symbol in enumerate(event.symbols)}
        parts = [RISK.empty_table()]
        for alike in _alike(blocks):
            parts += [_bar_rows(alike, side) for side in SIDES[: 1 + bool(alike[0].risk.short)]]
        now = blocks[-1].interval.end if blocks else 0
        return pa.concat_tables([*parts, *self._horizon_rows(now), _night_rows(nights)])

    def rest(self) -> pa.Table:
        """Once the input has ended. A horizon that runs past it has no loss."""
        nights = [_unjudged(block, i) for block, i in self._tonight.values()]
        return pa.concat_tables([*self._horizon_rows(NEVER), _night_rows(nights)])

    def _horizon_rows(self, now: int) -> list[pa.Table]:
        def has_ended(block: BarBlock) -> bool:
            return max(_ends(block).values(), default=0) < now

        tables = [
            _horizon_rows(alike, list(map(has_ended, alike))) for alike in _alike(self._waiting) if _ends(alike[0])
        ]
        self._waiting = [block for block in self._waiting if not has_ended(block)]
        return tables


def _alike(blocks: list[BarBlock]) -> Iterator[list[BarBlock]]:
    groups = defaultdict(list)
    for block in blocks:
        groups[block.risk.models, block.risk.levels, bool(block.risk.short), *_ends(block)].append(block)
    return iter(groups.values())


def _ends(block: BarBlock) -> dict[str, int]:
    """Of the horizons that begin with the bar."""
    ahead = block.risk.horizons
    return {name: reach.end for name, reach in ahead.reaches.items() if reach.bars} if ahead else {}


def _bar_rows(blocks: list[BarBlock], side: Side) -> pa.Table:
    risks = [block.risk.short if side == "short" and block.risk.short else block.risk for block in blocks]
    var, es = (np.concatenate([getattr(risk, name) for risk in risks]) for name in ("var", "es"))
    bar, model, level = np.indices(var.shape).reshape(3, -1)
    each = bar * var.shape[1] + model
    basis, tails = join([risk.basis for risk in risks]), join([risk.tails for risk in risks])
    intervals, reasons = intervals_of(blocks), np.concatenate([risk.reasons for risk in risks])
    return _table(
        var.ravel(),
        SIGNS[side] * join([block.bars for block in blocks])["loss"][bar],
        symbol=symbols_of(blocks).take(bar),
        model=pa.array(risks[0].models).take(model),
        start=pa.array(intervals[0][bar], TIME),
        end=pa.array(intervals[1][bar], TIME),
        level=numbers(np.take(risks[0].levels, level)),
        es=numbers(es.ravel()),
        status=pa.array(STATUSES).take(tails["status"][each]),
        reason=pa.array(reasons.ravel(), pa.string()).take(each),
        var_price=numbers(basis["reference"][bar] * np.exp(-SIGNS[side] * var.ravel())),
        threshold=numbers(basis["threshold"][bar]),
        shape=numbers(tails["shape"][each]),
        scale=numbers(tails["scale"][each]),
        guarded=pa.array(tails["guarded"][each]),
        side=pa.repeat(side, len(bar)),
        horizon=pa.repeat(BAR, len(bar)),
    )


def _horizon_rows(blocks: list[BarBlock], wanted: list[bool]) -> pa.Table:
    """For the `wanted` blocks. The others are the bars that follow them."""
    names, first, sizes = list(_ends(blocks[0])), blocks[0].risk, [len(block.symbols) for block in blocks]
    ends = np.repeat([list(_ends(block).values()) for block in blocks], sizes, axis=0)
    symbols, intervals = symbols_of(blocks), intervals_of(blocks)
    reference = join([block.risk.basis for block in blocks])["reference"]
    codes, bars = symbols.dictionary_encode().indices.to_numpy(), join([block.bars for block in blocks])
    losses = _losses(codes.astype(np.int64), intervals[1], reference, bars, ends)

    made = [block.risk.horizons for block, want in zip(blocks, wanted, strict=True) if want]
    if not made:
        return RISK.empty_table()
    var, es, status, reasons = (
        np.concatenate([getattr(each, name)[:, : len(names)] for each in made])
        for name in ("var", "es", "status", "reasons")
    )
    row, horizon, side, level = np.indices(var.shape).reshape(4, -1)
    bar, sign, each = np.flatnonzero(np.repeat(wanted, sizes))[row], 1 - 2 * side, np.arange(var.size) // var.shape[3]
    return _table(
        var.ravel(),
        sign * losses[bar, horizon],
        symbol=symbols.take(bar),
        model=pa.repeat(first.models[0], len(bar)),
        start=pa.array(intervals[0][bar], TIME),
        end=pa.array(ends[bar, horizon], TIME),
        level=numbers(np.take(first.levels, level)),
        es=numbers(es.ravel()),
        status=pa.array(STATUSES).take(status.ravel()[each]),
        reason=pa.array(reasons.ravel(), pa.string()).take(each),
        var_price=numbers(reference[bar] * np.exp(-sign * var.ravel())),
        side=pa.array(SIDES).take(side),
        horizon=pa.array(names).take(horizon),
    )


def _losses(codes: Ints, bar_ends: Ints, reference: Floats, bars: Records, ends: Ints) -> Floats:
    """By bar and horizon: the losses of the bars up to `ends`, and the gaps across any breaks and halts among them.

    NaN where the horizon had no price, or the symbol's bars stop short of its end. Prices alone would not do, since
    they also change for reasons that cost nothing.
    """
    times = np.union1d(bar_ends, ends)
    keys, targets = (codes[:, None] * len(times) + times.searchsorted(each) for each in (bar_ends[:, None], ends))
    order = keys[:, 0].argsort()
    keys, targets, rows = keys[order, 0], targets[order], np.arange(len(order))
    loss, gap, first, price = (bars[name][order] for name in ("loss", "gap", "open", "price"))
    priced = np.isfinite(loss)
    whole = np.where(priced, np.where(np.isfinite(gap), gap + np.log(first / price), loss), 0.0)
    coming = np.minimum.accumulate(np.where(priced, rows, len(rows))[::-1])[::-1]
    # With no price to start from, a horizon starts where its first bar with one does.
    before = np.where(np.isnan(reference[order]), (whole - loss).take(coming, mode="clip"), 0.0)
    path, last = whole.cumsum(), keys.searchsorted(targets, "right") - 1
    known = (keys[last] == targets) & (coming[:, None] <= last)
    return np.where(known, path[last] - (path - whole + before)[:, None], math.nan)[order.argsort()]


def _unjudged(block: BarBlock, i: int) -> Night:
    risk = block.risk.row(i)
    night, sides = risk.horizons[-1], SIDES[: 1 + bool(risk.short)]
    return Night(
        symbol=risk.symbol,
        day=block.interval.day,
        start=night.reach.start,
        end=night.reach.end,
        time=night.reach.end,
        model=risk.headline,
        levels=risk.levels,
        alert=risk.alert,
        sides=sides,
        watched=sides,
        risk=night.sides[0],
    )


def _night_rows(nights: list[Night]) -> pa.Table:
    rows = [(night, side, k) for night in nights for side in night.sides for k in range(len(night.levels))]
    made = [(night.risk.forecast, k) for night, _, k in rows]
    return _table(
        np.array([forecast.var[k] if forecast else math.nan for forecast, k in made]),
        np.array([SIGNS[side] * night.loss for night, side, _ in rows]),
        **{name: [getattr(night, name) for night, _, _ in rows] for name in ("symbol", "model", "start", "end")},
        level=[night.levels[k] for night, _, k in rows],
        es=[forecast.es[k] if forecast else None for forecast, k in made],
        status=[night.risk.status for night, _, _ in rows],
        reason=[night.risk.reason for night, _, _ in rows],
        side=[side for _, side, _ in rows],
        horizon=[OVERNIGHT] * len(rows),
    )


def _table(var: Floats, loss: Floats, **columns: Any) -> pa.Table:
    """A column that is not given is null, but for `guarded`."""
    columns |= {"var": numbers(var), "loss": numbers(loss), "breach": pa.array(loss > var, mask=np.isnan(loss + var))}
    columns.setdefault("guarded", np.zeros(len(var), np.bool_))
    return pa.table({each.name: columns.get(each.name, pa.nulls(len(var), each.type)) for each in RISK}, RISK)
