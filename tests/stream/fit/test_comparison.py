"""Several models in one `fit`, and the file of their forecasts."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from estimators.backtests.comparison import diebold_mariano
from stream.base.errors import InputError
from tests.stream.fit.command import N, run, save, values

FLAGS = ("--returns", "r", "--predictors", "signal", "--levels", "0.95,0.99", "--refit-every", 400)


def read(path):
    return pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)


@pytest.mark.parametrize("name", ["out.csv", "out.parquet"])
def test_the_file_has_each_forecast_under_the_date_of_its_first_loss(days, daily, tmp_path, name):
    flags = ("--prices", "A", "--levels", "0.95,0.99", "--option", "window=250", "--first", 300, "--horizon", 4)
    run("historical", daily, *flags, "--forecasts", tmp_path / name)
    table, loss = read(tmp_path / name), -days.r
    assert list(table) == ["date", "model", "horizon", "level", "loss", "var", "es", "breach"]
    for level, own in table.groupby("level"):
        assert_array_equal(own.date.astype(str), days.date[301:-3].astype(str))
        assert_allclose(own.loss, loss.rolling(4).sum()[304:], atol=1e-12)
        assert_allclose(own["var"], 2 * loss.rolling(250).quantile(level)[300:-4])
    assert_array_equal(table.breach, table.loss > table["var"])


def test_the_input_is_not_overwritten(daily):
    with pytest.raises(InputError, match="the file to be fitted"):
        run("historical", daily, "--prices", "A", "--forecasts", daily)


def test_models_are_scored_on_the_rows_that_all_forecast(daily, tmp_path):
    """From 100 rows `gpd` cannot be fitted, so it starts a refit later."""
    found = values("historical,gpd", daily, *FLAGS, "--first", 100, "--forecasts", tmp_path / "out.csv")
    assert found["models"][1] == values("gpd", daily, *FLAGS, "--first", 100)
    assert found["comparison"]["observations"] == N - 500
    assert "400 rows are left out for want of a forecast from gpd." in found["notes"]
    table = read(tmp_path / "out.csv").query("level == 0.95")
    table["score"] = np.maximum(table.loss - table["var"], 0) / 0.05 - (table.loss - table["var"])
    scores, breaches = (
        table.pivot(index="date", columns="model", values=name).dropna() for name in ("score", "breach")
    )
    best, other = found["comparison"]["rankings"][0]["models"]
    assert (best["model"], best["quantile_score"]["rank"], other["quantile_score"]["rank"]) == ("gpd", 1, 2)
    assert other["breach_rate"] == pytest.approx(breaches.historical.mean())
    assert other["quantile_score"]["mean"] == pytest.approx(scores.historical.mean())
    assert other["quantile_score"]["over_best"] == pytest.approx(scores.historical.mean() / scores.gpd.mean())
    verdict = diebold_mariano(scores.historical, scores.gpd)
    assert other["quantile_score"]["diebold_mariano"] == {"gpd": pytest.approx(asdict(verdict))}


def test_one_that_declines_does_not_lose_the_others(daily):
    flags = ("--returns", "r", "--levels", "0.95", "--window", 120, "--refit-every", N)
    found = values("gpd,historical,desk", daily, *flags)
    assert (list(found["declined"]), [each["model"] for each in found["models"]]) == (["gpd"], ["historical", "desk"])
    assert "Rank" in run("gpd,historical,desk", daily, *flags)
    alone = run("gpd,historical", daily, *flags)
    assert "gpd cannot be fitted, and is left out" in alone
    assert "kupiec" in alone


def test_an_option_goes_to_the_models_that_have_it_or_to_the_one_named(daily):
    flags = (daily, *FLAGS, "--no-backtest")
    found = values("historical,gpd,alqr", *flags, "--option", "window=300", "--option", "gpd.criterion=aic")
    assert found["models"][0]["observations"] == 300
    assert found["models"][1:] == [values("gpd", *flags, "--option", "criterion=aic"), values("alqr", *flags)]


def test_spread_models_are_ranked_by_squared_error(tmp_path):
    rng = np.random.default_rng(0)
    ticks = pd.Series(1.0 + rng.poisson(np.repeat(rng.uniform(1, 5, 60), 20))).mask(lambda each: each.index == 900)
    file = save(tmp_path, pd.DataFrame({"spread": ticks, "other": 1}))
    found = values("random_walk,sharp", file, "--day-length", 400, "--forecasts", tmp_path / "out.csv")
    assert "Left out: 1 row with no spread." in found["notes"]
    best, other = found["comparison"]["rankings"][0]["models"]
    assert best["model"] == "sharp"
    table = read(tmp_path / "out.csv")
    assert_array_equal(table.actual, ticks[table.row - 1])
    errors = ((table.actual - table.forecast) ** 2).groupby([table.row, table.model]).sum().unstack().dropna()
    assert [best["mse"]["mean"], other["mse"]["mean"]] == pytest.approx(
        errors.mean()[["sharp", "random_walk"]].tolist()
    )


def test_spillover_models_are_ranked_by_qlike_and_their_file_is_in_the_tables_units(days, tmp_path):
    noise, slot = np.exp(np.random.default_rng(0).normal(0, 0.2, N)), np.arange(N) % 10
    times = pd.date_range("2024-01-01", periods=N, freq="5min", tz="UTC")
    wide = pd.DataFrame({"X": days.signal, "Y": (1 + 0.5 * days.early) * noise}).mul(1 + slot, axis=0)
    wide.loc[1000, "Y"] = np.nan
    long = wide.assign(ts=times, slot=slot).melt(["ts", "slot"], var_name="symbol", value_name="volatility")
    found = values("mem,vmem", save(tmp_path, long), "--refit-every", N, "--forecasts", tmp_path / "out.parquet")
    table = read(tmp_path / "out.parquet").query("model == 'vmem'")
    assert_array_equal(table.ts[::2], times[N // 2 :])
    assert_allclose(table.actual, wide[N // 2 :].to_numpy().ravel())
    ratio, (best, _) = table.actual / table.forecast, found["comparison"]["rankings"][0]["models"]
    assert (best["model"], best["qlike"]["mean"]) == ("vmem", pytest.approx((ratio - np.log(ratio) - 1).mean()))
