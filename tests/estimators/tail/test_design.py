import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from estimators.tail import Series
from estimators.tail.design import Design, standardise

ROWS = 2000


def learn(transform=True, **columns):
    series = Series.of(np.zeros(ROWS), np.column_stack(list(columns.values())), list(columns))
    return Design.of(series, series.predictors, transform=transform), series.x


@pytest.fixture
def normal():
    return np.random.default_rng(0).standard_normal((4, ROWS))


def test_useless_columns_are_dropped(normal):
    row = np.arange(ROWS)
    design, _ = learn(
        constant=np.full(ROWS, 3.0),
        good=normal[0],
        rounding=1 + 1e-7 * normal[1],
        duplicate=5 - 2 * normal[0],
        rare=row < 3,
        empty=np.full(ROWS, np.nan),
        recent=np.where(row > 1100, normal[1], np.nan),
        stopped=np.where(row < ROWS - 300, normal[2], np.nan),
        late=np.where(row > 300, normal[3], np.nan),
        seldom=np.where(row % 290 == 0, normal[1], np.nan),
    )
    assert design.names == ("good", "late", "seldom")
    assert design.columns.tolist() == [1, 8, 9]


@pytest.mark.parametrize("transform", [True, False])
def test_only_a_heavy_tail_is_transformed(normal, transform):
    design, x = learn(transform, light=normal[0], heavy=np.exp(2 * normal[1]))
    heavy = np.arcsinh(2 * x[:, 1] / np.median(x[:, 1])) if transform else x[:, 1]
    plain = np.column_stack([x[:, 0], heavy]).astype(float)
    assert_allclose(design.matrix(x), (plain - plain.mean(axis=0)) / plain.std(axis=0), atol=2e-3)


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_units_do_not_matter(normal, unit):
    columns = {"size": np.exp(2 * normal[0]), "signed": normal[1] ** 3, "zeros": np.maximum(normal[2] - 1, 0) ** 2}
    design, x = learn(**columns)
    scaled, scaled_x = learn(**{name: unit * column for name, column in columns.items()})
    assert len(design) == 3
    assert_allclose(scaled.matrix(scaled_x), design.matrix(x), atol=1e-5)


def test_new_values_are_clipped_and_missing_ones_carried(normal):
    design, x = learn(light=normal[0], heavy=normal[1] ** 3)
    seen = design.matrix(x)
    new = design.matrix(np.float32([[1e30, 1e30], [-1e30, -1e30], [np.nan, np.inf]]))
    assert_allclose(new, [seen.max(axis=0), seen.min(axis=0), seen.min(axis=0)])


def test_a_gap_takes_the_value_before_it_and_never_the_one_after(normal):
    column = pd.Series(normal[0]).mask((normal[1] > 0) | (np.arange(ROWS) < 50))
    (design, x), filled = learn(a=column), column.ffill()
    assert_allclose(design.matrix(x)[:, 0], ((filled - filled.mean()) / filled.std(ddof=0)).fillna(0), atol=1e-6)


def test_a_design_that_was_stored_without_carrying_takes_the_centre(normal):
    design, _ = learn(a=normal[0])
    stored = Design(design.names, design.columns, design.constants)
    assert stored.matrix(np.float32([[1], [np.nan]])).tolist() == [design.matrix(np.float32([[1]]))[0].tolist(), [0]]


def test_one_row_equals_the_matrix_and_a_lagged_row_is_the_one_before(normal):
    design, x = learn(a=normal[0], b=normal[1] ** 3, c=normal[2])
    kept = design.keep([2, 1])
    assert [standardise(x[7], kept.packed, j, 0.0) for j in (0, 1)] == design.matrix(x)[7, [2, 1]].tolist()
    assert_array_equal(design.lagged(x), np.vstack([np.zeros(3), design.matrix(x)[:-1]]))


def test_a_table_that_is_too_narrow_is_an_error(normal):
    design, x = learn(a=normal[0], b=normal[1])
    with pytest.raises(ValueError, match="reads column 1"):
        design.matrix(x[:, :1])
