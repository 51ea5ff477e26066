# ruff: noqa: F811 (fixtures are imported)
import re

import pytest

from operators.events import WideSpread
from tests.browser import page  # noqa: F401
from tests.outputs import AWKWARD, EVERYTHING, START, bars, night, rally, risk, serve, spillover, spreads  # noqa: F401

MARKUP = ["<script>", "<img src=x onerror=alert(1)>"]


@pytest.fixture
def expect():
    expect = pytest.importorskip("playwright.sync_api").expect
    # The limit only turns a hang into a failure.
    expect.set_options(timeout=60_000)
    return expect


def test_it_shows_the_market_and_follows_it(serve, page, expect):
    outputs = serve()
    page.goto(outputs.page)
    expect(page.locator("#no-symbols")).to_have_text("Waiting for the first ticks.")
    outputs.publish(*bars("CALM", [0.005], var=0.001), replayed=True)
    outputs.publish(risk("NEW", None), *bars("HOT", [0.01, -0.01, float("nan"), 0.03], var=0.02))
    outputs.publish(spreads("HOT", [2, 4, 3]), WideSpread("HOT", START, 20, 2.5, 0.01))
    outputs.publish(spillover("desk", ["HOT", "CALM", "NEW"]))

    expect(page.locator("#symbols th")).to_have_text(["HOT", "CALM", "NEW"])
    expect(page.locator("#symbols .selected td")).to_have_text(["breach", "200.0", "300.0", "300.0", "3"])
    expect(page.locator("#figures dd")).to_have_text(["200.0bp", "300.0bp", "300.0bp", "98.020from 100.00", "201.0bp"])
    expect(page.locator("#spread-standing")).to_have_text("3 now, 2.5 next, up to 6")
    expect(page.locator("#drivers li")).to_have_text(["recent volatility×1.50"])
    expect(page.locator("#network .link title")).to_have_text(["HOT to CALM: 0.30 (A alone: 0.15)"])
    expect(page.locator("#alerts li > .badge")).to_have_text(["wide", "breach", "warning", "breach", "warning"])
    expect(page.locator("#alerts li.replayed a")).to_have_text(["CALM", "CALM"])

    # The losses of 100 and 300 bp stand on one baseline, with the VaR of 200 bp midway between their tops.
    box = "mark => { const { y, height } = mark.getBBox(); return [y, y + height]; }"
    small, large, var = (page.locator(f"#losses {mark}").evaluate(box) for mark in ("rect.loss", "rect.breach", ".var"))
    assert small[1] == pytest.approx(large[1], abs=0.01)
    assert large[1] - large[0] == pytest.approx(3 * (small[1] - small[0]), abs=0.01)
    assert var[0] == pytest.approx((small[0] + large[0]) / 2, abs=0.01)

    outputs.publish(risk("CALM", 0.05, bar=1))
    expect(page.locator("#name")).to_have_text("CALM")
    page.locator("#symbols tr", has_text="NEW").click()
    expect(page.locator("#standing")).to_contain_text("3 of the 200 bars")
    expect(page.locator("#figures dd")).to_have_text(["–"] * 5)
    page.get_by_text("Follow the riskiest").click()
    expect(page.locator("#name")).to_have_text("CALM")
    assert page.errors == []
    assert all(url.startswith(outputs.page) for url in page.urls)


def test_it_draws_var_against_the_horizon_on_both_sides(serve, page, expect):
    outputs = serve(symbols={"BOTH": EVERYTHING})
    outputs.publish(*rally("BOTH"), night("BOTH", -0.1), night("BOTH", 0.7, 2.0), risk("PLAIN", 0.001))
    page.goto(outputs.page)
    expect(page.locator("#horizons g.long text")).to_have_text(["40", "120", "160"])
    expect(page.locator("#horizons g.short text")).to_have_text(["80", "240", "160"])
    heights = page.locator("#horizons rect").evaluate_all("marks => marks.map(mark => mark.getBBox().height)")
    assert [height / heights[0] for height in heights] == pytest.approx([1, 2, 3, 6, 4, 4], rel=1e-3)
    expect(page.locator("#losses circle.breach")).to_have_count(1)
    expect(page.locator("#alerts li > .badge")).to_have_text(["split", "night", "breach", "warning"])
    expect(page.locator("#alerts li").nth(2)).to_contain_text("short 100.0 bp, VaR 80.0")
    page.locator("#symbols tr", has_text="PLAIN").click()
    expect(page.locator("#ahead")).to_be_hidden()
    assert page.errors == []


def test_symbols_stay_text_and_500_stay_usable_behind_a_token(serve, page, expect):
    outputs, odd = serve(http_token="sesame"), [*MARKUP, *AWKWARD]
    outputs.publish(*(risk(f"S{number}", 1e-5 * (number + 1)) for number in range(500)))
    outputs.publish(*(event for name in odd for event in bars(name, [0.1], var=0.01)), spillover("<script>", odd))
    context = page.context.browser.new_context(http_credentials={"username": "me", "password": "sesame"})
    tab, errors, urls = context.new_page(), [], []
    tab.on("pageerror", errors.append)
    tab.on("console", lambda message: errors.append(message.text))
    tab.on("request", lambda request: urls.append(request.url))
    tab.goto(outputs.page)

    expect(tab.locator("#symbols tr")).to_have_count(500 + len(odd))
    for name in odd:
        tab.locator("#symbols").get_by_text(name, exact=True).dispatch_event("click")
        expect(tab.locator("#name")).to_have_text(name)
        expect(tab.locator("#figures dd").first).to_have_text("100.0bp")
    for place in ("#alerts a", "#network text", "#basket option"):
        assert "<script>" in tab.locator(place).all_text_contents()
    expect(tab.locator("body script, main img")).to_have_count(0)

    tab.locator("#search").fill("s49")
    by_risk = [*(f"S{number}" for number in range(499, 489, -1)), "S49"]
    expect(tab.locator("#symbols th")).to_have_text(by_risk)
    tab.get_by_role("button", name="Symbol").click()
    expect(tab.locator("#symbols th")).to_have_text(by_risk[::-1])
    tab.locator("#search").fill("breach")
    expect(tab.locator("#symbols tr")).to_have_count(len(odd))

    tab.set_viewport_size({"width": 375, "height": 700})
    assert tab.evaluate("document.documentElement.scrollWidth") <= 375
    assert errors == []
    assert not any("sesame" in url for url in urls)


def test_it_says_when_its_figures_are_not_current(serve, page, expect):
    outputs, banner, main = serve(), page.locator("#banner"), page.locator("main")
    outputs.publish(risk("A", 0.01), risk("B"))
    page.goto(outputs.page)
    expect(page.locator("#phase")).to_have_text("live")
    expect(banner).to_be_hidden()

    outputs.vitals.phase = "catching up"
    expect(banner).to_contain_text("The monitor is catching up")
    expect(main).to_have_css("filter", "grayscale(1)")

    outputs.vitals.phase = "live"
    outputs.vitals.problems["checkpoint"] = "The disk is full"
    expect(banner).to_have_text("The disk is full")
    expect(main).to_have_css("filter", "none")
    assert page.errors == []

    outputs.close()
    expect(banner).to_have_text(re.compile(r"No answer from the monitor\. These figures are from \d\d:"))
    expect(page).to_have_title("STALE · Tailwatch")

    serve(http_port=outputs.http_port).publish(risk("C"))
    expect(page.locator("#symbols th")).to_have_text(["C"])
    expect(banner).to_be_hidden()
    expect(main).to_have_css("filter", "none")

    page.route("**/overview*", lambda route: None)
    expect(banner).to_contain_text("No answer from the monitor")
