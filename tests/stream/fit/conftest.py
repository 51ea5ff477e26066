import numpy as np
import pandas as pd
import pytest

from tests.stream.fit.command import N, save


@pytest.fixture(scope="module")
def days():
    """Simulated days, on which `signal` sets the size of the next day's return."""
    rng = np.random.default_rng(0)
    signal = rng.uniform(0.2, 2, N)
    change = 0.01 * np.roll(signal, 1) * rng.standard_normal(N)
    columns = {"A": 100 * np.exp(np.cumsum(change)), "r": change, "signal": signal, "early": np.roll(signal, 1)}
    return pd.DataFrame({"date": pd.bdate_range("2015-01-01", periods=N), **columns})


@pytest.fixture(scope="module")
def daily(days, tmp_path_factory):
    return save(tmp_path_factory.mktemp("fit"), days)
