"""The picture alone, from messages and a clock that are made up."""

import io
import time
from types import SimpleNamespace

import pytest
from rich.console import Console

from operators.events import MarketEvent
from stream.watch import screen
from stream.watch.subscriber import Selection, Sequence
from tests.outputs import BAR, START, night, rally, risk, spreads
from tests.singles import messages

STALE = {"status": "stale", "reason": "quotes is silent", "action": None, "restated": True, "id": "again"}


@pytest.fixture
def draw(monkeypatch):
    """Takes messages at some seconds after START, and gives the lines by their first word."""
    clock = SimpleNamespace(strftime=time.strftime, localtime=time.gmtime)
    monkeypatch.setattr(screen, "time", clock)
    heartbeat = {"phase": "live", "ready": True, "problems": []}
    source = SimpleNamespace(sequence=Sequence(), selection=Selection(), heartbeat=heartbeat, address="", silence=int)
    picture = screen.Screen(source)

    def draw(seconds, *arrivals):
        clock.time_ns, clock.monotonic = lambda: START + seconds * 10**9, lambda: seconds
        picture.take(arrivals)
        console = Console(file=io.StringIO(), width=120, color_system=None)
        console.print(picture.draw(120, None))
        return {words[0]: " ".join(words) for words in map(str.split, console.file.getvalue().splitlines()) if words}

    return draw


def message(event, **changes):
    (only,) = messages(event)
    return only | {"age": 0.3} | changes


def test_the_bar_has_a_date_unless_it_is_of_today(draw):
    start = time.gmtime(START / 1e9)
    assert time.strftime("bar of %H:%M", start) in draw(1, message(risk("A")))["Tailwatch"]
    assert time.strftime("bar of %d %b %H:%M", start) in draw(86_400)["Tailwatch"]


def test_a_stall_shows_with_its_reason_and_a_growing_age_until_it_ends(draw):
    forecast, spread = message(risk("A")), message(spreads("A", [3]))
    lines = draw(1, forecast, spread)
    assert "3 → 2.5 0.3 s recent_volatility" in lines["A"]
    assert "age 0.3 s" in lines["Tailwatch"]

    lines = draw(10, forecast | STALE | {"age": 10}, spread | STALE | {"age": 10})
    assert lines["A"].startswith("A stale 40.0")
    assert lines["A"].endswith("stale 10.0 s quotes is silent")
    assert "age 3 min" in draw(180)["Tailwatch"]

    lines = draw(200, forecast | {"restated": True, "age": 200})
    assert lines["A"].startswith("A ready 40.0")
    assert lines["A"].endswith("stale 0.3 s quotes is silent")
    assert "3 → 2.5 0.5 s" in draw(201, spread | {"time": START + 200 * 10**9, "age": 0.5})["A"]


def test_a_restated_forecast_is_not_a_new_one(draw):
    draw(0, message(risk("A")))
    assert draw(2 * BAR // 10**9 - 1, message(risk("A"), restated=True))["A"].startswith("A ready")
    assert draw(2 * BAR // 10**9 + 1)["A"].startswith("A stale")


def test_the_title_gives_the_worst_age_among_current_symbols(draw):
    assert "age" not in draw(1, message(risk("UNKNOWN"), age=None))["Tailwatch"]
    assert "age ahead" in draw(1, message(risk("FAST"), age=-500))["Tailwatch"]
    lines = draw(200, message(risk("SLOW"), age=8), message(risk("HALTED"), **STALE))
    assert "age 8.0 s" in lines["Tailwatch"]


def test_the_short_side_the_horizons_and_their_alerts_are_shown(draw):
    lines = draw(1, *map(message, rally("A")), message(risk("B")))
    assert "Short 30m overnight" in lines["Symbol"]
    assert "80.0 120/240 160/160" in lines["A"]
    assert "/" not in lines["B"]
    *_, last = map(message, rally("A"))
    last["horizons"]["overnight"]["status"] = "degraded"
    assert "120/240 ~160/160" in draw(1, last)["A"]
    assert any("A short loss of 100.0 bp, VaR 80.0 bp" in line for line in lines.values())
    later = message(night("A", -0.02), time=START + 86_400 * 10**9)
    assert any("night A short loss of 200.0 bp" in line for line in draw(2, later).values())


def test_a_market_event_is_among_the_alerts(draw):
    event = MarketEvent("A", START, "roll", "the contract has changed", 0.03)
    assert any("market A the contract has changed" in line for line in draw(1, message(event)).values())
