import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from estimators.tail import Series

LOSS = [0.01, -0.02, 0.03]
COLUMNS = {"vix": [12.0, None, 14.0], "ted": [1, 2, None]}


@pytest.mark.parametrize("frame", [pd.DataFrame(COLUMNS), pd.DataFrame(COLUMNS).convert_dtypes(), pa.table(COLUMNS)])
def test_a_frame_gives_its_names_and_its_empty_cells(frame):
    series = Series.of(LOSS, frame)
    assert series.names == ("vix", "ted")
    assert_array_equal(series.x, [[12, 1], [np.nan, 2], [14, np.nan]])
    assert Series.of(LOSS, frame, ["a", "b"]).names == ("a", "b")


def test_a_column_gives_its_name_and_what_has_none_is_numbered():
    assert Series.of(LOSS, pd.Series(LOSS, name="vix")).names == ("vix",)
    assert Series.of(LOSS, pd.Series(LOSS)).names == ("x0",)
    assert Series.of(LOSS, pd.DataFrame(np.ones((3, 2)))).names == ("x0", "x1")


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame({"date": pd.date_range("2024-01-01", periods=3)}), "column 'date' of x holds times"),
        (pd.DataFrame({"vix": LOSS, "note": list("abc")}), "column 'note' of x must hold numbers"),
        (pd.DataFrame(np.ones((3, 2)), columns=["vix", "vix"]), "two columns named 'vix'"),
    ],
)
def test_a_column_that_is_no_predictor_is_named(frame, message):
    with pytest.raises(ValueError, match=message):
        Series.of(LOSS, frame)


def test_rows_that_begin_in_a_gap_have_the_value_from_before_it():
    x = np.array([[1, np.nan], [np.nan, np.nan], [np.inf, np.nan], [np.nan, 5], [4, 6]])
    series = Series.of(np.zeros(5), x)
    assert_array_equal(series[2:].x, [[1, np.nan], [np.nan, 5], [4, 6]])
    assert_array_equal(series.x, x)
    assert series.gaps() == {"x0": (3, 0, 0), "x1": (0, 3, 0)}


def test_a_rolling_threshold_is_the_quantile_of_earlier_losses_only():
    loss = np.random.default_rng(0).standard_normal(300)
    series, after = Series.of(loss, threshold_window=50), pd.Series(loss).rolling(50, min_periods=20).quantile(0.9)
    assert_allclose(series.threshold, after.shift())
    assert_allclose([part.outlook().threshold for part in (series, series[-5:], series[:100])], after[[299, 299, 99]])
    assert np.isnan(Series.of(loss).outlook().threshold)
    with pytest.raises(ValueError, match="at least 20 rows"):
        Series.of(loss, threshold_window=5)
