# ruff: noqa: F811 (fixtures are imported)
import json
import urllib.error
import urllib.request

import pytest

from stream.outputs.freshness import Partial
from tests.browser import page  # noqa: F401
from tests.live import LOOPBACK, tailwatch
from tests.outputs import PORTFOLIO, publish_portfolios, risk, serve  # noqa: F401


def post(outputs, body, **headers):
    data = body if isinstance(body, bytes) else json.dumps(body).encode()
    headers = {"Content-Type": "application/json"} | {name.replace("_", "-"): value for name, value in headers.items()}
    try:
        response = LOOPBACK.open(urllib.request.Request(outputs.page + "api/what-if", data, headers), timeout=60)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        return response.status, json.load(response) if response.status != 401 else None


def test_a_what_if_answers_with_two_messages_and_the_stress(serve):
    publish_portfolios(outputs := serve())
    trades = [{"symbol": "B", "quantity": 40}, {"symbol": "B", "quantity": 10}]
    status, answer = post(outputs, {"portfolio": PORTFOLIO, "trades": trades, "shocks": {"A": -0.05}})
    standing = outputs.board.portfolios.rows[PORTFOLIO].message
    assert (status, answer["after"].keys(), answer["before"]["var"]) == (200, standing.keys(), standing["var"])
    (part,) = answer["after"]["contributions"]
    assert answer["stress"]["loss"] == pytest.approx(0.05 * part["exposure"])
    assert answer["stress"]["before"] < answer["stress"]["loss"]
    assert answer["stress"]["worst_bars"][0]["loss"] > answer["stress"]["worst_bars"][1]["loss"] > 0


def test_a_bad_question_is_refused_with_its_cause(serve):
    outputs = serve()
    assert post(outputs, {"portfolio": PORTFOLIO})[0] == 503
    publish_portfolios(outputs)
    for question, cause in [
        ({"portfolio": "other"}, "there is no portfolio 'other'"),
        ({"trades": [{"symbol": "TYPO", "quantity": 1}]}, "no bar has been seen of 'TYPO'"),
        ({"shocks": {"TYPO": 0.1}}, "no bar has been seen of 'TYPO'"),
        ({"trades": [{"symbol": "A", "quantity": float("nan")}]}, "trades.0.quantity: input should be a finite number"),
        ({"shocks": {"A": float("inf")}}, "shocks.A: input should be a finite number"),
        ({"shocks": {"A": -5}}, "shocks.A: input should be greater than or equal to -1"),
        ({"trade": []}, "trade: extra inputs are not permitted"),
        ({"trades": [{"symbol": "A", "quantity": 1}] * 1001}, "trades: list should have at most 1000 items"),
    ]:
        status, answer = post(outputs, {"portfolio": PORTFOLIO} | question)
        assert (status, answer["error"][: len(cause)]) == (400, cause)
    assert [post(outputs, body)[0] for body in (b"", b"{", b"[]", b" " * 200_000)] == [400, 400, 400, 413]


def test_only_our_own_page_and_programs_with_the_token_may_ask(serve):
    publish_portfolios(outputs := serve())
    question, own = {"portfolio": PORTFOLIO}, outputs.page.rstrip("/")
    assert post(outputs, question, Origin=own)[0] == 200
    assert post(outputs, question, Origin="http://other.example")[0] == 403
    assert post(outputs, question, Origin=own, Sec_Fetch_Site="same-site")[0] == 403
    assert post(outputs, question, Origin="http://other.example", Host="other.example")[0] == 403
    assert post(outputs, question, Content_Type="text/plain")[0] == 415

    publish_portfolios(outputs := serve(http_token="sésame"))
    assert post(outputs, question)[0] == 401
    command = "what-if", PORTFOLIO, "--trade", "A=-10", "--shock", "A=-5%", "--http-port", outputs.http_port
    assert "wants its token" in tailwatch(*command, status=2).stderr
    shown = tailwatch(*command, env={"TAILWATCH_HTTP_TOKEN": "sésame"}).stdout
    assert all(part in shown for part in (PORTFOLIO, "99% VaR", "Loss in the shock", "-5.0%", "Day of"))


def test_doubt_of_a_member_degrades_and_old_figures_are_stale_in_a_what_if_too(serve):
    publish_portfolios(outputs := serve(), bars=1010)

    def statuses():
        shown = outputs.board.portfolios.rows[PORTFOLIO].message
        return shown["status"], post(outputs, {"portfolio": PORTFOLIO})[1]["after"]["status"]

    assert statuses() == ("ready", "ready")
    outputs.supply.own_doubts = {("portfolio", PORTFOLIO): Partial("no current price: A")}
    outputs.review()
    assert statuses() == ("degraded", "degraded")
    outputs.review(seconds_later=400)
    assert statuses() == ("stale", "stale")


def test_a_symbol_that_moves_away_leaves_the_portfolio_of_its_name(serve):
    publish_portfolios(outputs := serve())
    outputs.publish(risk(PORTFOLIO))
    outputs.publisher.forget({PORTFOLIO})
    outputs.review(seconds_later=1000)
    assert outputs.board.portfolios.rows[PORTFOLIO].message["status"] == "stale"


def test_the_page_shows_a_portfolio_and_asks_what_if(serve, page):
    publish_portfolios(outputs := serve())
    page.goto(outputs.page)
    page.wait_for_selector("#parts rect.hedge")
    assert page.inner_text("#portfolio-name") == PORTFOLIO
    assert page.locator("#portfolio-losses rect.breach").count() >= 1
    assert "limit" in page.inner_text("#portfolio-alerts")
    page.fill("#trades", "B 50")
    page.fill("#shocks", "A -5%")
    page.click("#question button")
    page.wait_for_selector("#answer :text('Loss in the shock')")
    assert page.errors == []
    page.fill("#trades", "TYPO 1")
    page.click("#question button")
    page.wait_for_selector("#answer :text('no bar has been seen')")
