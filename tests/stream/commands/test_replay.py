"""`tailwatch replay`, as a user runs it."""

import json

import numpy as np
import pandas as pd
import pytest

from operators.features import predictors
from operators.market.ticks import Symbols
from stream.inputs import encode_ticks
from stream.runtime.simulator import Market
from tests.live import tailwatch
from tests.markets import BAR, MONDAY

UAE = ("--hours", "10:00-14:45", "--timezone", "Asia/Dubai")


def replay(out, *arguments):
    done = tailwatch("replay", *arguments, "--out", out)
    summary = json.loads((out / "summary.json").read_text())
    assert summary["read"] == summary["accepted"] + sum(summary["rejected"].values())
    assert "pending" not in summary["rejected"]
    return done, summary


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    symbols, file = Symbols(), tmp_path_factory.mktemp("ticks") / "ticks.jsonl"
    ticks = Market(symbols, MONDAY, ["A", "../B"], trades_per_bar=10).until(MONDAY + 1100 * BAR)
    file.write_bytes(b"\n".join([*encode_ticks(ticks, symbols), b"{not json"]))
    return file


def test_the_files_hold_what_the_contract_says(simulated, tmp_path):
    (tmp_path / "t.toml").write_text('sample = "60s"\n[baskets.both]\nmembers = ["A", "../B"]')
    (tmp_path / "vix.csv").write_text("name,ts,value\nvix,2024-03-05T00:00:00Z,20\nted,2024-01-02T00:00:00Z,1\n")
    _, summary = replay(tmp_path, simulated, "--config", tmp_path / "t.toml", "--covariates", tmp_path / "vix.csv")
    bars, risk, spread, spillover = (
        pd.read_parquet(tmp_path / f"{n}.parquet") for n in ("bars", "risk", "spread", "spillover")
    )
    assert {"symbol", "start", "end", "day", "slot", "price", "loss", "threshold", *predictors.NAMES} <= set(bars)
    assert (len(bars), len(risk), str(bars.start.dt.tz)) == (2200, 2200 * 2 * 4, "UTC")
    assert bars.vix.isna().equals(bars.end < "2024-03-05")
    assert summary["warning"].count("The covariate") == summary["warning"].count("ted has had no value since") == 1
    assert risk["var"].isna().equals(risk.status == "warming")
    made = risk.dropna(subset="var").merge(bars, on=["symbol", "start"], suffixes=("", "_bar"))
    assert made.loss.equals(made.loss_bar)
    assert (made.breach == (made.loss > made["var"])).all()
    assert (made.es >= made["var"]).all()
    assert set(risk[risk.start == risk.start.max()].status) == {"ready"}
    assert set(spread.model) == {"desk", "sharp", "random_walk"}
    assert spillover.mu.notna().any()
    assert summary["rejected"]["malformed"] == 1
    assert summary["backtests"].keys() == {"A", "../B"}
    assert (tmp_path / "report.html").stat().st_size > 10_000


def test_ticks_mostly_outside_the_hours_are_shouted_about(simulated, tmp_path):
    done, summary = replay(tmp_path, simulated, *UAE, "--models", "historical", "--spread-models", "none")
    assert "OF TICKS WERE REJECTED, most as outside_hours" in done.stderr
    assert "--timezone" in summary["warning"]


def test_bars_longer_than_the_setting_are_refused(tmp_path):
    hourly = pd.DataFrame({"ts": MONDAY + 12 * BAR * np.arange(30), "open": 1, "high": 2, "low": 1, "close": 2})
    hourly.to_csv(tmp_path / "hourly.csv", index=False)
    arguments = tmp_path / "hourly.csv", "--symbol", "A"
    assert "add --bar 3600s" in tailwatch("replay", *arguments, "--out", tmp_path, status=2).stderr
    assert replay(tmp_path, *arguments, "--bar", "1h")[1]["bars"] == 30


def test_a_missing_file_gives_one_line_and_writes_nothing(tmp_path):
    (line,) = tailwatch("replay", tmp_path / "nowhere.csv", "--out", tmp_path / "out", status=2).stderr.splitlines()
    assert "nowhere.csv" in line
    assert not (tmp_path / "out").exists()


def test_init_never_overwrites(tmp_path):
    tailwatch("init", cwd=tmp_path)
    assert "--force" in tailwatch("init", cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize(
    ("files", "flags", "ticks"),
    [
        ("uae/SPINNEYS.*", (*UAE, "--refit-every", 40), 50_000),
        ("silver/*", ("--calendar", "24/5", "--refit-every", 40, "--sample", "60s"), 2_800_000),
        ("us/*", ("--calendar", "XNYS"), 5_800_000),
    ],
)
def test_hard_real_data_runs_and_nothing_vanishes(market_data, tmp_path, files, flags, ticks):
    _, summary = replay(tmp_path, *market_data.glob(files), *flags)
    assert summary["read"] > ticks
    assert summary["accepted"] > 0.8 * summary["read"]
    assert {fit["outcome"] for fit in summary["fits"]} <= {"ok", "declined"}
    assert 0 < pd.read_parquet(tmp_path / "risk.parquet")["var"].max() < 0.25
