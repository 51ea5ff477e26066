# ruff: noqa: F811 (fixtures are imported)
"""Feeds, ages and stale forecasts on the page. The monitor's answers are altered on their way to it."""

import pytest

from tests.browser import page  # noqa: F401
from tests.outputs import risk, serve, spreads  # noqa: F401
from tests.stream.page.test_page import MARKUP, expect  # noqa: F401


@pytest.fixture
def alter(page):
    """Takes a view's name, and a function that changes each of its answers in place."""
    changes = {}

    def answer(route):
        view = route.fetch().json()
        changes.get(route.request.url.partition("?")[0].rpartition("/")[2], id)(view)
        route.fulfill(json=view)

    page.route("**/page/{overview,symbol}*", answer)
    yield changes.__setitem__
    page.unroute_all(behavior="ignoreErrors")


def feed(topic, partition=0, delay=0.04, grace=0.25, silence=0.1, stalled=False):
    return dict(locals())


def test_it_lists_the_feeds_and_keeps_their_worst_for_as_long_as_it_is_open(serve, page, expect, alter):
    def answer(feeds, **ages):
        alter("overview", lambda view: view.update(feeds=feeds, ages=ages))

    def tops():
        lines = [page.locator(f"#lateness .{name}") for name in ("grace", "delay", "age", "silence")]
        return [line.evaluate("line => line.getBBox().y") for line in lines]

    answer([], risk=-500)
    page.clock.set_fixed_time(1_800_000_000)
    page.goto(serve().page)
    expect(page.locator("#ages")).to_have_text("Age: risk ahead")
    expect(page.locator("#no-feeds")).to_have_text("No feed is being read.")

    page.clock.set_fixed_time(1_800_000_010)
    answer([feed(MARKUP[1], delay=None), feed("trades", 3, 20, 10, 40, True)], spread=30, bar=0.3)
    cells = ["trades 3", "20.0 s", "10.0 s", "stalled 40.0 s", f"{MARKUP[1]} 0", "–", "0.25 s", "0.10 s"]
    expect(page.locator("#feeds tr > *")).to_have_text(cells)
    expect(page.locator("#ages")).to_have_text("Age: bar 0.30 s, spread 30.0 s")
    before = tops()
    step = before[0] - before[1]
    assert step > 0
    assert before == pytest.approx([before[0] - count * step for count in range(4)], abs=0.01)

    page.clock.set_fixed_time(1_800_000_000 + 8 * 3600)
    answer([feed("trades", delay=-2)])
    expect(page.locator("#feeds tr > *")).to_have_text(["trades 0", "−2.00 s", "0.25 s", "0.10 s"])
    expect(page.locator("#ages")).to_have_text("No events in the last 30 s")
    assert tops() == pytest.approx(before, abs=0.01)
    assert page.locator("#lateness .silence").get_attribute("d").count("M") == 2
    assert page.errors == []


def test_stale_forecasts_give_their_reason_and_a_closed_market_raises_no_banner(serve, page, expect, alter):
    outputs, banner, reason = serve(), page.locator("#banner"), f"{MARKUP[1]} is silent"
    stale, changes = {"status": "stale", "reason": reason}, {}
    outputs.publish(risk("A", 0.01), spreads("A", [2, 3]), risk("B"))

    def symbol(view):
        view["headline"] |= changes.get(view["headline"]["symbol"], {})
        if changes and view["spread"]:
            view["spread"] |= stale

    alter("overview", lambda view: [row.update(changes.get(row["symbol"], {})) for row in view["symbols"]])
    alter("symbol", symbol)
    page.goto(outputs.page)
    expect(page.locator("#name")).to_have_text("A")

    changes["A"] = stale
    expect(banner).to_have_text(f"Forecasts are stale for 1 of 2 symbols: {reason}.")
    expect(page.locator("#symbols .badge")).to_have_text(["stale", "ready"])
    expect(page.locator("#symbols .badge").first).to_have_attribute("title", reason)
    expect(page.locator("#name")).to_have_text("B")
    page.locator("#symbols tr").first.click()
    expect(page.locator("#standing")).to_contain_text(reason)
    expect(page.locator("#spread-standing")).to_have_text(f"stale {reason}")
    expect(page.locator("#spreads .ahead")).to_have_attribute("d", "")

    changes["B"] = stale | {"reason": "no price"}
    expect(banner).to_have_text("Every forecast is stale.")
    expect(page.locator("#ranking")).to_have_css("filter", "grayscale(1)")
    expect(page.locator("#timing")).to_have_css("filter", "none")

    changes.update(dict.fromkeys("AB", stale | {"closed": True}))
    expect(banner).to_be_hidden()
    assert page.errors == []
