import pytest

from stream.feeds import connection, gaps, web
from stream.feeds.exchanges import adapters
from tests.exchange import VENUES


@pytest.fixture(params=VENUES)
def venue(request, venues):
    return venues(request.param)


@pytest.fixture
def hasty(monkeypatch):
    """In this process, pauses are short and requests are hardly limited."""
    monkeypatch.setattr(connection, "FIRST_PAUSE", 0.05)
    monkeypatch.setattr(web, "FIRST_PAUSE", 0.01)
    monkeypatch.setattr(gaps, "LAG_SECONDS", (0.01, 0.01))
    for adapter in adapters().values():
        monkeypatch.setattr(adapter, "requests_a_second", 500)
