"""Files through the core: what `replay` and `run --history` share."""

import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from estimators.arrays import Records
from operators.features.covariates import Outside
from operators.market.ticks import CANDLE, SECOND
from stream.base.errors import InputError
from stream.inputs import FileFeed, InputOptions, Reject, read_covariates
from stream.runtime.pipeline import Pipeline
from stream.runtime.progress import with_progress
from stream.settings.resolve import Plan

ADVICE = {
    "outside_hours": "the time zone or the trading hours are probably wrong: check --timezone, --hours and --calendar",
    "late": "they come far out of order: look for a symbol that runs behind, or raise `grace` or `max_grace`",
    "future": "they are stamped ahead of the clock: check the time zone, the producer's clock and this machine's",
    "wrong_partition": 'the records are not keyed by symbol: set repartition = "auto"',
}
EXPECTED_LOSSES = ("other_exchange", "merged", "handed_over")
"""Reasons that say nothing bad of the input."""


def load_outside(files: Sequence[Path], options: InputOptions) -> tuple[Outside, list[str]]:
    """The covariates in these files, and their names."""
    outside = Outside()
    if not files:
        return outside, []
    values, rejects = read_covariates(files, options)
    if rejects:
        logging.warning("%d covariate values could not be read, the first because %s", len(rejects), rejects[0].detail)
    for value in values:
        outside.add(*value)
    return outside, [value.name for value in values]


async def feed_files(pipeline: Pipeline, feed: FileFeed, plan: Plan, title: str) -> list[Reject]:
    """Run the files through the pipeline behind a progress bar. Returns the first few rows that could not be read."""
    rejects, checked = list[Reject](), set[int]()
    for batch in with_progress(feed, title):
        _check_candles(batch.ticks, pipeline.monitor.symbols.names, plan, checked)
        rejects += batch.rejects[: 20 - len(rejects)]
        await pipeline.feed(batch)
    return rejects


def loud_warning(counts: Counter[str]) -> str | None:
    """What to say when most ticks were turned away."""
    faults = Counter({why: n for why, n in counts.items() if why not in ("accepted", "pending", *EXPECTED_LOSSES)})
    if faults.total() <= counts["accepted"] + counts["pending"]:
        return None
    reason, share = (
        faults.most_common(1)[0][0],
        faults.total() / (faults.total() + counts["accepted"] + counts["pending"]),
    )
    return f"{share:.0%} OF TICKS WERE REJECTED, most as {reason}: {advice_on(reason)}"


def advice_on(reason: str) -> str:
    """What to check when many ticks are rejected for this reason."""
    return ADVICE.get(reason, "the format is probably wrong: look at it with `tailwatch inspect`")


def _check_candles(ticks: Records, names: list[str], plan: Plan, checked: set[int]) -> None:
    """Candles longer than the bar would pass an hour's loss off as five minutes'."""
    candles = np.flatnonzero(ticks["kind"] == CANDLE)
    codes = ticks["symbol"][candles]
    for code in set(np.unique(codes).tolist()) - checked:
        steps = np.diff(np.unique(ticks["ts"][candles[codes == code]]))
        if len(steps) >= 10:
            checked.add(code)
            step, bar = int(steps.min()), plan.config(names[code]).bars.bar_ns
            if step > bar or (step >= 60 * SECOND and bar % step):
                advice = (
                    "`tailwatch fit` takes daily data" if step > 12 * 3600 * SECOND else f"add --bar {step // SECOND}s"
                )
                raise InputError(
                    f"the bars of {names[code]} are {step / SECOND:g} s apart, "
                    f"which does not fit into bars of {bar / SECOND:g} s: {advice}"
                )
