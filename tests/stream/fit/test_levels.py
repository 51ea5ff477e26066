import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import mean_pinball_loss

from stream.fit.levels import ANY_LEVEL
from tests.stream.fit.command import N, run, save, values

LEVELS = (0.1, 0.5, 0.95)


@pytest.fixture(scope="module")
def shifting(tmp_path_factory):
    """Simulated: y is the row before's x plus a normal error, both of unit variance. The last row is ones."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal(N)
    table = pd.DataFrame({"y": np.roll(x, 1) + rng.standard_normal(N), "x": x})
    table.iloc[-1] = 1.0
    return save(tmp_path_factory.mktemp("levels"), table)


@pytest.mark.parametrize("model", ANY_LEVEL)
def test_any_quantile_and_its_r_squared_match_the_closed_forms(shifting, model):
    found = values(
        model, shifting, "--losses", "y", "--predictors", "x", "--levels", "0.5,0.95,0.1", "--refit-every", N
    )
    mean, deviation = (1.0, 1.0) if model.endswith("qr") else (0.0, 2**0.5)
    assert [row["level"] for row in found["forecast"]] == list(LEVELS)
    assert [row["var"] for row in found["forecast"]] == pytest.approx(stats.norm.ppf(LEVELS, mean, deviation), abs=0.25)
    assert found["forecast"][1]["es"] == pytest.approx(mean + deviation * (2 / np.pi) ** 0.5, abs=0.15)
    results = found["backtest"]["levels"]
    assert [each["r_squared"] for each in results] == pytest.approx([1 - deviation / 2**0.5] * 3, abs=0.06)
    assert (results[0]["shortfall_ratio"], results[0]["tests"]["acerbi_szekely"]) == (None, None)


@pytest.mark.parametrize(("level", "horizon"), [(0.5, 1), (0.95, 3)])
def test_r_squared_is_against_the_quantile_of_each_refits_window(days, daily, tmp_path, level, horizon):
    flags = ("--returns", "r", "--levels", level, "--horizon", horizon, "--window", 300, "--refit-every", 250)
    found = values("historical,qr", daily, *flags, "--forecasts", tmp_path / "out.csv")
    starts = np.arange(300, N - horizon + 1)
    starts -= (starts - 300) % 250
    quantiles = (-days.r).rolling(horizon).sum().rolling(301 - horizon).quantile(level).to_numpy()[starts - 1]
    standings = {each["model"]: each for each in found["comparison"]["rankings"][0]["models"]}
    for own in found["models"]:
        made = pd.read_csv(tmp_path / "out.csv").query(f"model == '{own['model']}'")
        ours, theirs = (mean_pinball_loss(made.loss, each, alpha=level) for each in (made["var"], quantiles))
        assert own["backtest"]["levels"][0]["r_squared"] == pytest.approx(1 - ours / theirs)
        assert standings[own["model"]]["r_squared"] == pytest.approx(1 - ours / theirs)


def test_a_window_shorter_than_the_horizon_gives_no_r_squared(daily):
    found = values("historical", daily, "--returns", "r", "--levels", 0.95, "--window", 20, "--horizon", 21)
    assert found["backtest"]["levels"][0]["r_squared"] is None


def test_a_low_level_is_not_mistaken_for_a_tail_probability(daily):
    shown = run("historical", daily, "--returns", "r", "--levels", 0.05)
    assert "minus the return's 0.95 quantile, 95% of losses should breach it" in shown
    assert "Out-of-sample R²" in shown
