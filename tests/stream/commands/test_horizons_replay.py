"""A replay's rows for sides and horizons, against a plain recomputation from its bars."""

import asyncio
import json
import math

import numpy as np
import pandas as pd
import pytest

from operators.features.covariates import Outside
from operators.market.calendar import Calendar
from stream.base.errors import InputError
from stream.commands.replay import replay_files
from stream.results import folder
from stream.results.tables import TableFile
from stream.runtime.history import load_actions
from stream.runtime.pool import RefitPool
from stream.settings.resolve import Plan
from stream.settings.schema import Settings
from tests.markets import BAR, sessions

HOURS = {"hours": "10:00-11:00,12:00-13:00", "timezone": "UTC"}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """A has every bar, and two splits. B is thin, and is held short. The input ends in the middle of a day."""
    root, frames = tmp_path_factory.mktemp("horizons"), []
    for seed, symbol in enumerate("AB"):
        ticks = sessions(12, Calendar(**HOURS), seed)[:-40]
        frame = pd.DataFrame({"symbol": symbol, "ts": pd.to_datetime(ticks["ts"], utc=True), "price": ticks["price"]})
        thin = np.random.default_rng(0).random(10_000)[ticks["ts"] // BAR % 10_000] < 0.5
        splits = 2.0 ** (frame.ts >= "2024-03-12").astype(int) * 5.0 ** (frame.ts >= "2024-03-15").astype(int)
        frames.append(frame[~thin] if symbol == "B" else frame.assign(price=frame.price / splits))
    pd.concat(frames).assign(size=1).to_parquet(root / "trades.parquet", index=False)
    (root / "actions.csv").write_text("symbol,date,split\nA,2024-03-12,2\n")
    asked = {"horizons": "overnight,close,35m", "actions": root / "actions.csv", "symbols": {"B": {"position": -5}}}
    settings = Settings(models="historical", spread_models="", levels="0.99", threshold_after=40, **HOURS, **asked)
    plan = Plan(settings, (), load_actions(settings))

    async def run():
        async with RefitPool(1, 60) as pool:
            await replay_files(plan, pool, [root / "trades.parquet"], root, Outside())

    with pytest.MonkeyPatch.context() as patch:  # Small lots, so that horizons span them.
        patch.setattr(folder, "TableFile", lambda path, build, *_, **more: TableFile(path, build, 17, **more))
        asyncio.run(run())
    return root


def read(out, name):
    return pd.read_parquet(out / f"{name}.parquet")


def test_each_bar_has_a_row_for_what_was_asked(out):
    risk, bars = read(out, "risk"), read(out, "bars").groupby("symbol").size()
    assert not risk.duplicated(["symbol", "side", "horizon", "start"]).any()
    counts = risk[risk.horizon != "overnight"].groupby(["symbol", "side", "horizon"]).size().to_dict()
    sides = [("A", "long"), ("B", "long"), ("B", "short")]
    assert counts == {(*side, name): bars[side[0]] for side in sides for name in ("bar", "35m", "close")}


def test_a_horizons_loss_is_the_whole_fall_in_price(out):
    risk, bars = read(out, "risk"), dict(list(read(out, "bars").groupby("symbol")))
    rows = risk[risk.horizon.isin(["35m", "close"]) & (risk.start > "2024-03-15")]
    for row in rows.itertuples():
        own = bars[row.symbol]
        inside = own[(own.start >= row.start) & (own.end <= row.end)]
        priced, expected = inside.dropna(subset="loss"), math.nan
        if len(priced) and inside.end.max() == row.end:
            # A gap counts unless the horizon itself begins with no price to measure from.
            gaps = priced.gap.iloc[int(inside.opening.iloc[0]) :].sum()
            expected = (priced.loss.sum() + gaps) * (1 if row.side == "long" else -1)
            assert len(inside) == 7 or row.end.hour == 13
        assert row.loss == pytest.approx(expected, nan_ok=True, abs=1e-12)
    assert 0 < rows.loss.isna().mean() < 0.4


def test_splits_are_no_loss_or_are_named_and_left_out_of_the_backtest(out):
    nights = read(out, "risk").query("symbol == 'A' and horizon == 'overnight'")
    (split,) = nights[nights.loss.abs() > 0.01].itertuples()
    assert (str(split.end), split.status) == ("2024-03-15 10:00:00+00:00", "degraded")
    assert "undeclared 5-for-1 split" in split.reason
    summary = json.loads((out / "summary.json").read_text())
    night = summary["horizon_backtests"]["A"]["long"]["overnight"]["historical"]
    assert night["observations"] == (nights.status == "ready").sum() == night["with_lapses"]["forecasts"]
    assert night["observations"] + sum(group["rows"] for group in night["not_judged"]) == len(nights)
    assert [group["rows"] for group in night["not_judged"] if group["reason"] == split.reason] == [1]
    assert list(summary["backtests"]["B"]) == list(summary["horizon_backtests"]["B"]["short"]["bar"]) == ["historical"]
    assert "The night to 2024-03-15 10:00 UTC is left out" in (out / "report.html").read_text()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"horizons": "7m"}, "7m is not a whole number of bars of 5m"),
        ({"horizons": "0m"}, "0m is not a whole number"),
        ({"horizons": "tomorrow"}, "'tomorrow' is not close, overnight or a duration"),
        ({"horizons": "overnight"}, "needs a market that closes"),
        ({"horizons": "30m", "symbols": {"X": {"bar": "1h"}}}, "symbols.X: the horizon 30m"),
    ],
)
def test_a_horizon_that_cannot_be_served_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        Plan(Settings(**settings))
