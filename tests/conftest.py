import os
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def market_data():
    """The folder of real market data."""
    if not os.environ.get("MARKET_DATA_DIR"):
        pytest.skip("set MARKET_DATA_DIR to run the tests on real market data")
    return Path(os.environ["MARKET_DATA_DIR"])
