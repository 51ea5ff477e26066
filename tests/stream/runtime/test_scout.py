import asyncio

import numpy as np
import pytest

from stream.checkpoints import codec
from stream.inputs import Batch
from stream.runtime import scout
from stream.runtime.pipeline import Pipeline
from stream.runtime.pool import RefitPool
from stream.runtime.simulator import Market
from stream.runtime.worker import run_job
from stream.settings.resolve import Plan
from stream.settings.schema import Settings
from tests.markets import BAR, OPEN
from tests.singles import messages

SETTINGS = Settings(models=("gpd",), spread_models=("none",), first_fit=500)


class Pool(RefitPool):
    """Fits on the spot, and notes how far the monitor had got."""

    async def _fit(self, slot, request):
        self.leads.append(request.asked - self.monitor.state.time)
        return codec.decode(run_job(codec.encode(request.job)))


def replay(scouts_settings):
    """The messages, and by how much each fit was started ahead of the monitor."""
    events, pool = [], Pool(1, 60)

    async def run():
        async with pool:
            pipeline = Pipeline(Plan(SETTINGS), pool, events.append)
            pool.monitor, pool.leads, symbols = pipeline.monitor, [], pipeline.monitor.symbols
            if scouts_settings:
                pipeline.scout = scout.Scout(Plan(scouts_settings), pool, symbols, None)
            for ticks in np.array_split(Market(symbols, OPEN, "AB", 4).until(OPEN + 1000 * BAR), 20):
                await pipeline.feed(Batch(ticks, [], {}))
            await pipeline.finish(close_bars=True)

    asyncio.run(run())
    return [repr(message) for event in events for message in messages(event)], pool.leads


@pytest.fixture(scope="module")
def alone():
    return replay(None)


@pytest.fixture(autouse=True)
def short_lead(monkeypatch):
    monkeypatch.setattr(scout, "LEAD_TICKS", 5000)


def test_fits_start_early_are_made_once_and_change_nothing(alone):
    found, leads = replay(SETTINGS)
    assert found == alone[0]
    assert len(leads) == len(alone[1]) > 3
    assert max(alone[1]) <= 0 < np.median(leads)


def test_a_fit_to_another_window_is_not_used(alone):
    assert replay(SETTINGS.model_copy(update={"covariate_bars": 20}))[0] == alone[0]


@pytest.mark.parametrize("limit", ["MOST_SYMBOLS", "MOST_TICKS_A_BAR"])
def test_it_stands_aside_where_it_would_not_pay(alone, monkeypatch, limit):
    monkeypatch.setattr(scout, limit, 1)
    found, leads = replay(SETTINGS)
    assert (found, max(leads) <= 0) == (alone[0], True)
