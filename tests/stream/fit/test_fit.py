import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from estimators.spillover import Panel, spillover_model
from estimators.spread import SpreadSeries, spread_model
from stream.base.errors import InputError
from stream.fit.run import FITTERS
from tests.stream.fit.command import N, run, save, values

DOCS = (Path(__file__).parents[3] / "docs/fit.md").read_text("utf-8")


def test_prices_returns_and_newest_first_give_the_same_forecast(days, daily, tmp_path):
    backwards = save(tmp_path, days[::-1].rename(columns={"A": "Close"}))
    odd_dates = save(tmp_path, days[::-1].rename(columns={"date": "fixing"}), "odd.csv")
    choices = [(daily, "--prices", "a"), (daily, "--returns", "r"), (backwards,)]
    for choice in [*choices, (odd_dates, "--time", "fixing", "--prices", "A")]:
        found = values("historical", *choice, "--levels", "0.99", "--option", "window=500", "--horizon", 4)
        assert found["forecast"][0]["var"] == pytest.approx(2 * np.quantile(-days.r[-500:], 0.99))


def test_simulated_paths_serve_the_forecast_and_the_backtest(daily):
    flags = ("--returns", "r", "--levels", "0.99", "--horizon", 9, "--first", N - 40, "--refit-every", 40)
    root, paths = (values("gjr_t", daily, *flags, "--scaling", rule) for rule in ("root", "simulated"))
    # Nine heavy-tailed days add up to something nearer the normal, which the square root overstates.
    assert 0.75 < paths["forecast"][0]["var"] / root["forecast"][0]["var"] < 0.99
    assert paths["backtest"]["levels"][0]["quantile_score"] != root["backtest"]["levels"][0]["quantile_score"]
    assert {"aic", "residual_hill_index", "residual_extremal_index"} <= set(paths["statistics"])


def test_the_backtest_matches_a_rolling_quantile(days, daily):
    flags = ("--returns", "r", "--levels", "0.95", "--option", "window=250", "--first", 300)
    backtest = values("historical", daily, *flags)["backtest"]
    breaches = (-days.r > (-days.r).rolling(250).quantile(0.95).shift())[300:]
    assert (backtest["observations"], backtest["levels"][0]["breaches"]) == (N - 300, breaches.sum())
    assert backtest["start"] == str(days.date[300].date())


@pytest.mark.parametrize(("lag", "chosen"), [(1, "signal"), (0, "early")])
def test_the_lag_lines_predictors_up_with_losses(daily, lag, chosen):
    flags = ("--returns", "r", "--predictors", "signal,early", "--levels", "0.95", "--no-backtest")
    found = values("alqr", daily, *flags, "--lag", lag)
    assert {"signal", "early"} & set(found["selected"]) == {chosen}


def test_a_backtest_that_cannot_run_leaves_the_fit(daily):
    found = values("historical", daily, "--prices", "A", "--first", N)
    assert (found["backtest"], found["observations"]) == (None, N - 1)
    assert "No backtest" in found["notes"][-1]


def test_names_reach_the_terminal_as_text(days, tmp_path):
    file = save(tmp_path, days.rename(columns={"A": "[/red]\x1b[2J"}))
    shown = run("historical", file, "--prices", "[/red]\x1b[2J")
    assert "[/red]?[2J" in shown
    assert "kupiec" in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nope", "unknown model 'nope'.*gpd.*sharp.*vmem"),
        ("historical", "--prices, --returns or --losses, from A, r"),
        ("historical --prices B", "--prices B: no such column"),
        ("historical --prices A --returns r", "only one of"),
        ("historical --prices A --horizon 5 --scaling simulated", "not apply to historical, only to gjr_t"),
        ("historical --prices r", "must be positive: for returns, give --returns"),
        ("historical --prices date", "must hold numbers"),
        ("historical --prices A --predictors x", "--predictors x: no such column"),
        ("historical --prices A --levels 99", "--levels"),
        ("historical --prices A --levels 0.5,99", "--levels: .*less than 1"),
        ("historical --prices A --levels 0.5,half", "--levels: .*'half'"),
        ("historical --prices A --levels 0,0.5", "between 0 and 1, not 0"),
        ("alqr,gpd --prices A --levels 0.5,0.99", "--levels 0.5: gpd forecasts only the tail.*choose from alqr"),
        ("care --prices A --levels 0.01", "care forecasts only the tail.*give 0.99"),
        ("qr --prices A --levels 0.5 --horizon 5", "square root of --horizon does not scale"),
        ("sharp --levels 0.5", "--levels does not apply"),
        ("historical --prices A --option size=3", "options of historical are: window="),
        ("historical --prices A --option window=wide", "takes a value like"),
        ("historical --prices A --option window=3", "at least"),
        ("historical --prices A --window 3", "cannot be fitted"),
        ("historical --prices A --symbol A", "no column of symbols"),
        ("historical --prices A --members A", "--members does not apply"),
        ("gpd --prices A --threshold-window 5", "at least 20 rows.*0 for a fixed"),
        ("gpd,nope", "unknown model 'nope'"),
        ("sharp,desk", "name one family.*spread_desk"),
        ("gpd,historical --option gpd.window=30", "options of gpd are: .*options of historical are: window="),
        ("gpd,alqr --option criterion=aic", "--option for alqr: .*MODEL.NAME"),
        ("gpd,historical --prices A --window 3", "gpd cannot be fitted: .*; historical cannot be fitted"),
        ("historical --forecasts out.xlsx", "must end in .csv or .parquet"),
        ("historical --forecasts nowhere/out.csv", "no folder nowhere"),
        ("historical --forecasts out.csv --no-backtest", "drop --no-backtest"),
        ("historical --prices A --first 5000 --forecasts out.csv", "there are none. No backtest"),
        ("sharp --threshold-window 50", "--threshold-window does not apply"),
        ("sharp", "--spreads"),
        ("sharp --spreads signal", "--tick-size"),
        ("sharp --horizon 2", "--horizon does not apply"),
        ("vmem", "r is -.* at 2015-01-0.*--members"),
        ("vmem --members A", "from 2 to"),
    ],
)
def test_a_mistake_is_named(daily, arguments, message):
    model, *flags = arguments.split()
    with pytest.raises(InputError, match=message):
        run(model, daily, *flags)


def test_bars_pass_through_the_core(tmp_path):
    starts = [
        day + pd.Timedelta(minutes=600 + 5 * slot)
        for day in pd.bdate_range("2024-01-01", periods=9)
        for slot in range(36)
    ]
    change = np.random.default_rng(0).normal(0, 1e-3, len(starts))
    opens = np.repeat(100.0 + 10 * np.arange(9), 36) * np.exp(np.cumsum(change) - change)
    closes = opens * np.exp(change)
    bars = pd.DataFrame(
        {"ts": starts, "open": opens, "high": np.maximum(opens, closes), "low": np.minimum(opens, closes)}
    )
    file = save(tmp_path, pd.concat([bars.assign(close=closes, symbol=symbol) for symbol in "AB"]))
    hours = ("--hours", "10:00-13:00", "--timezone", "Asia/Dubai")
    with pytest.raises(InputError, match="--symbol, from A, B"):
        run("historical", file, *hours)
    found = values("historical", file, *hours, "--symbol", "B", "--levels", "0.95")
    assert found["observations"] == len(change)
    assert list(found["coefficients"].values()) == pytest.approx([np.quantile(-change, 0.95)]), "no gap is a loss"


def test_quotes_and_columns_of_spreads_give_the_estimators_own_fit(tmp_path):
    rng = np.random.default_rng(0)
    day, slot = np.divmod(np.arange(3 * 720), 720)
    ticks = 1 + rng.poisson(np.repeat(rng.uniform(1, 5, len(day) // 20), 20))
    times = pd.Timestamp("2024-01-02 10:00:01", tz="UTC") + pd.to_timedelta(86_400 * day + 5 * slot, "s")
    expected = spread_model("sharp").fit(SpreadSeries.of(ticks, day, slot)).diagnostics.coefficients
    quotes = save(tmp_path, pd.DataFrame({"ts": times, "bid": 500.0, "ask": (500 + ticks / 100).round(2)}), "Q.csv")
    hours = ("--hours", "10:00-11:00", "--timezone", "UTC", "--tick-size", 0.01)
    timed = save(tmp_path, pd.DataFrame({"time": times, "gap": ticks / 100}), "timed.csv")
    bare = save(tmp_path, pd.DataFrame({"spread": ticks, "other": 1}), "bare.csv")
    savings = []
    for choice in [(quotes, *hours), (timed, "--spreads", "gap", "--tick-size", 0.01), (bare, "--day-length", 720)]:
        found = values("sharp", *choice)
        assert found["coefficients"] == pytest.approx(expected, abs=1e-6)
        assert found["backtest"]["samples"] == 1440
        savings.append(found["backtest"]["execution_saving"])
    assert savings == pytest.approx([savings[0]] * 3)
    assert values("midas_sharp", quotes, *hours)["backtest"]["mse_over_random_walk"] < 1
    with pytest.raises(InputError, match="--day-length"):
        run("sharp", bare)


def test_wide_and_long_tables_give_the_estimators_own_spillovers(days, tmp_path):
    noise = np.exp(np.random.default_rng(0).normal(0, 0.2, N))
    wide = pd.DataFrame({"date": days.date, "X": days.signal, "Y": (1 + 0.5 * days.early) * noise})
    expected = spillover_model("vmem").fit(Panel(("X", "Y"), wide[["X", "Y"]].to_numpy())).diagnostics.coefficients
    for frame in (wide, wide.melt("date", var_name="symbol", value_name="volatility")):
        found = values("vmem", save(tmp_path, frame), "--refit-every", N)
        assert found["coefficients"] == pytest.approx(expected, abs=1e-4)
        assert (found["links"][0]["source"], found["links"][0]["target"]) == ("X", "Y")
        assert [member["observations"] for member in found["backtest"]["members"]] == [N // 2] * 2


def test_a_spillover_fit_shows_its_responses_residuals_and_dated_trend(days, tmp_path):
    noise = np.exp(np.random.default_rng(0).normal(0, 0.2, N))
    wide = pd.DataFrame({"date": days.date, "X": days.signal, "Y": (1 + 0.5 * days.early) * noise, "Z": 1.0})
    wide.loc[N - 10, ["X", "Y", "Z"]] = 0.0
    fitted = wide.drop(N - 10).set_index("date")[-400:]
    fit = spillover_model("vmem_full_trend").fit(Panel(tuple(fitted), fitted.to_numpy()))
    command = ("vmem_full_trend", save(tmp_path, wide), "--window", 400, "--no-backtest")
    found, shown = values(*command), run(*command)
    assert [point["time"] for point in found["trend"]] == list(fitted.index.strftime("%F"))
    assert [point["value"] for point in found["trend"]] == pytest.approx(fit.trend, abs=1e-4)
    pairs = {(pair["source"], pair["target"]): pair["correlations"] for pair in found["correlogram"]}
    assert pairs["X", "Y"] == pytest.approx(fit.correlogram[:, 1, 0], abs=1e-3)
    assert pairs["X", "Z"] == [None] * 23
    for link in found["links"]:
        assert link["response"] == found["coefficients"][f"A[{link['source']} -> {link['target']}]"]
    assert f"{found['statistics']['lilliefors_p[Y]']:.4g}" in shown
    assert f"{pairs['X', 'Y'][1]:+.3f}" in shown


def test_the_real_daily_files(market_data):
    stocks = values("garch_evt", market_data / "daily/us-stocks.csv", "--prices", "XOM", "--predictors", "vix,ted")
    assert 0.005 < stocks["backtest"]["levels"][2]["breach_rate"] < 0.02
    europe = values("vmem", market_data / "daily/europe-volatility.csv", "--no-backtest")
    assert len(europe["forecast"]) == 6


def test_the_example_in_the_docs():
    names = {}
    exec(re.search(r"```python\n(.*?)```", DOCS, re.S)[1], names)
    assert names["forecast"].var[0] == pytest.approx(0.03365, rel=0.15), "the 99% quantile of t(5), over 100"
    assert names["result"].breach_rate == pytest.approx(0.01, abs=0.005)


def test_the_docs_name_every_model():
    assert [name for name in FITTERS if f"`{name.removesuffix('_trend')}`" not in DOCS] == []
