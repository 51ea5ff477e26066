"""A checkpoint of every format version still opens whole, and carries on."""

import asyncio
import tarfile

import numpy as np
import pytest

from operators.events import Bar, Risk
from operators.reconfigure import reconfigure
from operators.refits import FitReport
from operators.spillover import member_bar
from operators.spread import SpreadBlock
from stream.checkpoints.archive import Archive
from stream.checkpoints.envelope import VERSION
from stream.checkpoints.folder import FolderStore
from stream.settings.resolve import Plan
from tests.markets import BAR, Rig
from tests.stream.checkpoints.make_fixture import FIXTURES, SETTINGS, STOP, market


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_it_opens_and_forecasts_with_every_model(version, tmp_path):
    with tarfile.open(FIXTURES / f"v{version}.tar.xz") as fixture:
        fixture.extractall(tmp_path, filter="data")
    (*instruments, ticks), (baskets,) = (
        asyncio.run(Archive(FolderStore(tmp_path, name)).restore(pytest.fail)) for name in ("ticks-0", "baskets-0")
    )
    ticks.monitor.instruments = dict(instruments)
    assert (ticks.offsets, baskets.offsets) == ({"ticks": 123}, {"baskets": 45})
    assert not reconfigure(ticks.monitor, 1, Plan(SETTINGS).config)
    in_flight = set(ticks.monitor.refits.flights)

    feed = market()
    feed.until(STOP)
    rig = Rig(state=ticks.monitor, names=()).push(feed.until(STOP + 4 * BAR))
    models = [risk for risk in rig.of(Risk) if risk.symbol == "A"][-1].models
    assert len(models) >= 13
    too_few_bars = {"garch_evt_unpenalised": "degraded"}
    assert {name: model.status for name, model in models.items()} == dict.fromkeys(models, "ready") | too_few_bars
    assert all(1e-3 < model.forecast.var[2] < 2e-2 for model in models.values())
    assert {fit.key for fit in rig.of(FitReport) if fit.outcome == "ok"} == in_flight != set()
    assert np.isfinite(rig.of(SpreadBlock)[-1].forecasts[:, -1, 0]).all()
    assert len(baskets.monitors) >= 8
    for monitor in baskets.monitors.values():
        for bar in rig.of(Bar):
            monitor.basket.add(member_bar(bar))
        assert (list(monitor.advance())[-1].forecast.mu > 0).all()
