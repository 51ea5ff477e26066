"""Files through the core: what `replay` and `run --history` share."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from operators.events import BarBlock, Dropped, Event
from operators.features.covariates import Outside
from operators.market.actions import Action
from operators.portfolio.holdings import Holding
from stream.inputs import InputOptions, Reject, read_covariates
from stream.inputs.actions import read_actions
from stream.inputs.holdings import read_holdings
from stream.runtime.pipeline import Pipeline
from stream.runtime.progress import with_progress
from stream.runtime.reading.audit import Audit
from stream.runtime.reading.files import Reading
from stream.settings.resolve import Plan
from stream.settings.schema import Settings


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


def load_holdings(plan: Plan) -> tuple[list[Holding], list[str]]:
    """Those of the settings and then those of the `positions` file, and what was wrong with the file."""
    if not plan.settings.positions:
        return plan.holdings, []
    rows = read_holdings(plan.settings.positions, plan.settings.input)
    return [*plan.holdings, *rows.holdings], rows.faults()


def load_actions(settings: Settings) -> dict[str, tuple[Action, ...]]:
    """The declared splits and dividends, by symbol."""
    return read_actions(settings.actions, settings.input) if settings.actions else {}


class Losses(NamedTuple):
    """What did not get through."""

    unreadable: list[Reject]
    """The first few rows that could not be decoded."""
    warnings: list[str]


async def feed_files(pipeline: Pipeline, reading: Reading, title: str, to_go_live: bool = False) -> Losses:
    """Run the files through the pipeline behind a progress bar."""
    rejects, emit, audit = list[Reject](), pipeline.emit, Audit(reading.plan, pipeline.monitor.symbols)
    end = 0

    def audited(event: Event) -> None:
        nonlocal end
        if type(event) is Dropped:
            audit.note_dropped(*event)
        elif type(event) is BarBlock:
            end = event.interval.end
        emit(event)

    pipeline.emit = audited
    for batch in with_progress(reading.feed(pipeline.monitor.symbols), title):
        audit.note_read(batch.ticks)
        rejects += batch.rejects[: 20 - len(rejects)]
        await pipeline.feed(batch)
    # A bar of ticks stays open for a live feed to finish. A candle is whole already.
    await pipeline.finish(close_bars=not to_go_live or pipeline.monitor.ends_on_candles())
    return Losses(rejects, [*audit.warnings(pipeline.counts()), *reading.notes, *pipeline.outside.stopped(end)])
