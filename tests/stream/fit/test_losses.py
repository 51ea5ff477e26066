"""Gaps in a table, and its threshold."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from estimators.tail import MODELS, Series, tail_model
from stream.base.errors import InputError
from stream.fit.tail import WITH_THRESHOLD, WITHOUT_PREDICTORS
from tests.stream.fit.command import N, run, save, values

SIGNAL = ("--returns", "r", "--predictors", "signal", "--levels", "0.95")


def notes(found):
    return "\n".join(found["notes"])


@pytest.mark.parametrize("lag", [1, 2])
def test_empty_predictors_give_what_a_table_filled_forward_gives(days, tmp_path, lag):
    """Two of the backtest's windows begin in a gap, and one gap follows a row that has no loss."""
    empty = np.isin(np.arange(N), [*range(240, 270), *range(495, 505), 801, N - 3, N - 2, N - 1])
    signal = days.signal.shift(1 - lag).fillna(1.0).mask(empty)
    table = days.assign(signal=signal, r=days.r.mask(days.index == 800))
    flags = (*SIGNAL, "--lag", lag, "--window", 750, "--refit-every", 250)
    holed = values("gpd", save(tmp_path, table), *flags)
    filled = values("gpd", save(tmp_path, table.assign(signal=signal.ffill())), *flags)
    assert holed["selected"] == ["signal"]
    assert (holed["forecast"], holed["backtest"]) == (filled["forecast"], filled["backtest"])
    as_of = str(days.date[N - 4].date())
    assert holed["empty_cells"] == {"signal": {"filled": 44, "leading": 0, "age": 4 - lag, "as_of": as_of}}
    assert "last value before them: signal 44." in notes(holed)
    assert f"old value of signal: that of {as_of}, carried over {4 - lag} rows" in notes(holed)
    assert "old value" not in notes(filled)


def test_a_predictor_that_starts_late_stops_or_is_empty_is_named(days, tmp_path):
    columns = {"late": days.early.mask(days.index < 100), "stopped": days.early.mask(days.index >= 1200) ** 2}
    file = save(tmp_path, days.assign(**columns, blank=np.nan))
    said = notes(values("alqr", file, "--returns", "r", "--predictors", "late,stopped,blank", "--no-backtest"))
    assert "on offer, lagged by 1: late." in said
    assert "count as its mean: late 100." in said
    assert "stopped has no value in the last 300 rows, and is left out" in said
    assert "blank has no value, and is left out" in said


def test_empty_prices_are_spanned_and_an_old_forecast_says_so(days, tmp_path):
    file = save(tmp_path, days.assign(A=days.A.mask(days.index.isin([10, 500, 501, 502, N - 2, N - 1]))))
    shown = run("historical", file, "--prices", "A", "--no-backtest")
    assert "Left out: 6 rows with no value of A." in shown
    assert f"The longest gap is 3 rows before {days.date[503].date()}." in shown
    assert f"Forecast for the row after {days.date[N - 3].date()}" in shown
    assert "The forecast is old: A has no value in the last 2 rows." in shown


def test_a_split_and_prices_given_as_returns_are_pointed_out(days, tmp_path):
    flags = ("historical", save(tmp_path, days.assign(raw=days.A.mask(days.index < 700, 2 * days.A))), "--no-backtest")
    assert f"split at {days.date[700].date()}." in notes(values(*flags, "--prices", "raw"))
    assert "If they are prices" in notes(values(*flags, "--returns", "A"))
    assert notes(values(*flags, "--prices", "A")) == notes(values(*flags, "--returns", "r")) == ""


@pytest.mark.parametrize(("column", "value"), [("r", np.inf), ("signal", -np.inf), ("signal", 1e300)])
def test_an_infinite_cell_is_an_error_that_names_its_place(days, tmp_path, column, value):
    file = save(tmp_path, days.assign(**{column: days[column].mask(days.index == 1, value)}))
    with pytest.raises(InputError, match=f"{column} is .* at 2015-01-02"):
        run("alqr", file, *SIGNAL)


def test_empty_volatilities_are_counted_and_an_old_forecast_says_so(days, tmp_path):
    table = pd.DataFrame({"date": days.date, "X": days.signal, "Y": days.early.mask(days.index >= N - 5)})
    table.loc[7, ["X", "Y"]], table.loc[9, "X"] = np.nan, 0.0
    said = notes(values("mem", save(tmp_path, table), "--no-backtest"))
    assert "1 row on which no member" in said
    assert "X 1, Y 5." in said
    assert "old values of Y: it has none in the last 5 rows" in said


def test_the_threshold_follows_a_market_that_has_calmed(tmp_path):
    size = np.repeat([0.03, 0.01], [1000, 2000])
    loss = size * np.random.default_rng(0).standard_normal(len(size))
    flags = ("gpd", save(tmp_path, pd.DataFrame({"loss": loss})), "--levels", "0.95", "--refit-every", 500)
    rolling, short, fixed = (values(*flags, *more) for more in [(), *(("--threshold-window", n) for n in (100, 0))])
    assert rolling["backtest"]["levels"][0]["breach_rate"] > 0.025 > 3 * fixed["backtest"]["levels"][0]["breach_rate"]
    for found, window in ((rolling, 250), (short, 100), (fixed, None)):
        series = Series.of(loss, threshold_window=window)
        fit = tail_model("gpd").fit(series, [0.95])
        assert found["forecast"][0]["var"] == pytest.approx(fit.forecast(fit.start(series), series.outlook()).var[0])


@pytest.mark.parametrize("name", MODELS)
def test_the_notes_know_which_models_read_predictors_and_thresholds(days, name):
    def var(series):
        fit = tail_model(name).fit(series, [0.95])
        return fit.forecast(fit.start(series), series.outlook()).var[0]

    loss = (days.r * days.early)[:1100]
    plain, told, rolled = Series.of(loss), Series.of(loss, days.signal[:1100]), Series.of(loss, threshold_window=100)
    expected = [name in WITHOUT_PREDICTORS, name not in WITH_THRESHOLD]
    assert_array_equal(np.equal([var(told), var(rolled)], var(plain)), expected)
