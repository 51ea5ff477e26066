import os
import signal
import socket
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
# A shell's background job ignores Ctrl-C, and so would the commands that the tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)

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


@pytest.fixture(scope="session", autouse=True)
def no_exchange():
    """Every exchange's own addresses become a port of ours that nothing listens on, here and in any command started."""
    from stream.feeds.exchanges import adapters

    with socket.socket() as held, pytest.MonkeyPatch.context() as patch:
        held.bind(("127.0.0.1", 0))
        nowhere = f"http://127.0.0.1:{held.getsockname()[1]}"
        patch.setenv("TAILWATCH_FEED_URL", nowhere)
        patch.setenv("TAILWATCH_CANDLES_URL", nowhere)
        for adapter in adapters().values():
            patch.setattr(adapter, "socket_url", nowhere)
            patch.setattr(adapter, "rest_url", nowhere)
        yield nowhere


@pytest.fixture
def venues():
    """Makes simulated exchanges, and closes them afterwards."""
    from tests.exchange import PLAYERS, VENUES

    made = []

    def make(name, **options):
        made.append((VENUES | PLAYERS)[name](**options))
        return made[-1]

    yield make
    for venue in made:
        venue.close()


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    """Apache Kafka, shared by the tests. Each uses topics of its own."""
    from scripts.broker import Broker, missing_tools

    if reason := missing_tools():
        pytest.skip(reason)
    broker = Broker(tmp_path_factory.mktemp("kafka"), **{"log.cleaner.backoff.ms": "500"})
    broker.start()
    yield broker
    broker.stop()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """CI has everything that the tests need, so there a skip is a failure. Only the market data may be absent."""
    report = yield
    excused = "market_data" in item.fixturenames and not os.environ.get("MARKET_DATA_DIR")
    if os.environ.get("TESTS_MUST_RUN") and report.skipped and not excused:
        report.outcome, report.longrepr = "failed", f"skipped where every test must run: {report.longrepr}"
    return report
