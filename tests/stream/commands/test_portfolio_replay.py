# ruff: noqa: F811 (fixtures are imported)
import numpy as np
import pandas as pd
import pytest

import tailwatch
from tests.browser import page  # noqa: F401
from tests.portfolios import returns

NAME = "<b>desk"
TIMES = pd.date_range("2025-06-02", periods=400, freq="5min", tz="UTC")


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    closes = {symbol: 100 * np.cumprod(1 + changes) for symbol, changes in returns(len(TIMES)).items()}
    bars = {s: pd.DataFrame(dict.fromkeys(("open", "high", "low", "close"), own), TIMES) for s, own in closes.items()}
    rows = [("/x", "A", None, 100), ("/y", "B", None, -50), ("/x", "A", TIMES[300], 30), ("/y", "TYPO", TIMES[390], 1)]
    held = pd.DataFrame([*rows, ("/y", "C", None, "lots")], columns=["portfolio", "symbol", "ts", "quantity"])
    out, held["portfolio"] = tmp_path_factory.mktemp("out"), NAME + held["portfolio"]
    settings = {"models": ["historical"], "horizons": ["30m"], "workers": 1, "portfolios": {NAME: {"limit": 20}}}
    return tailwatch.replay(bars, positions=held, out=out, **settings), closes, out


def test_the_tables_hold_each_bars_loss_and_parts_that_sum(replayed):
    result, closes, _ = replayed
    rows = result.portfolio.query("portfolio == @NAME and level == 0.99 and horizon == 'bar'").set_index("start")
    falls = {symbol: -np.diff(own, prepend=own[0]) for symbol, own in closes.items()}
    assert list(rows.index) == list(TIMES)
    assert rows.loss[1:].tolist() == pytest.approx(
        (np.where(TIMES[300] > TIMES, 100, 30) * falls["A"] - 50 * falls["B"])[1:]
    )
    for table in (result.contributions, result.children):
        sums = table[table.portfolio == NAME].groupby("start")[["var", "es"]].sum()
        assert sums[10:].to_numpy() == pytest.approx(rows[["var", "es"]][10:].to_numpy())
    assert (rows.uncovered.iloc[389], rows.uncovered.iloc[390]) == (0, 1)
    assert set(result.summary["portfolio_backtests"][f"{NAME}/x"]) == {"bar", "30m"}
    assert "positions, line 5: quantity: 'lots' is not a number" in result.summary["warning"]
    assert "no VaR covers them: TYPO" in result.summary["warning"]


def test_the_report_shows_the_portfolio_with_its_name_as_text(replayed, page):
    page.goto((replayed[2] / "report.html").as_uri())
    text = page.inner_text("#portfolio")
    assert text.startswith(NAME)
    assert all(part in text for part in ("TYPO: it has no price", "Bars over the limit", "by child", "30m"))
    assert (page.locator("#portfolio .plot svg").count() >= 3, page.errors) == (True, [])
