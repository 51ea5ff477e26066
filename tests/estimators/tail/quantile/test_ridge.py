import numpy as np
import pytest

from estimators.tail.quantile.alqr import PlainQr
from estimators.tail.quantile.ridge import RidgeQr


@pytest.mark.parametrize("level", [0.1, 0.5])
def test_among_correlated_predictors_it_is_nearer_the_truth_than_no_penalty(level):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((300, 1)) + 0.2 * rng.standard_normal((300, 10))
    y = 0.2 * x.sum(axis=1) + rng.standard_normal(300)
    ridge, plain = (kind(screen=False).regress(x, y, level).line.slopes for kind in (RidgeQr, PlainQr))
    assert np.abs(ridge - 0.2).mean() < 0.3 * np.abs(plain - 0.2).mean()
    assert ridge.sum() == pytest.approx(2.0, rel=0.15)


def test_units_do_not_matter():
    rng = np.random.default_rng(0)
    x, units = rng.standard_normal((300, 3)), np.array([1e-6, 1.0, 1e6])
    y = 0.3 * x[:, 0] + rng.standard_normal(300)
    scaled = RidgeQr().regress(x * units, 1e-4 * y, 0.9).line.slopes
    assert 1e4 * scaled * units == pytest.approx(RidgeQr().regress(x, y, 0.9).line.slopes, rel=1e-4)
