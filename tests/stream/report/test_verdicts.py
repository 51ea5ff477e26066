"""What is judged, what is counted apart, and what a reader is told first. All the data is simulated."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import stats

import tailwatch
from stream.commands.replay import _verdicts
from stream.report import backtest, write_report
from stream.report.files import Summary
from stream.report.overview import pools, rivals
from stream.report.page import Report
from stream.report.reasons import merged
from stream.report.spread_section import spread_sections
from stream.report.tail_section import tail_sections
from tests.browser import page  # noqa: F401
from tests.stream.report import replays

N, Z = 3000, stats.norm.ppf(0.99)
LOSS = 1e-3 * np.random.default_rng(1).standard_normal(N)
STAND_IN = {bar: f"quantiles stand in: {bar} of the 500 bars needed" for bar in range(100, 500)}
EARLY = np.arange(N) < 500


def sections(folder, *risk):
    replays.write(folder, {table["symbol"][0].as_py() for table in risk}, risk=risk)
    return tail_sections(folder, Summary.load(folder), 100)


def attention(folder):
    found = Report(folder, Summary.load(folder)).verdicts()["attention"]
    return {each["title"].split(":")[0]: [case["name"] for case in each["cases"]] for each in found}


@pytest.mark.parametrize(("side", "horizon"), [("long", "bar"), ("short", "bar"), ("long", "overnight")])
def test_stand_ins_are_counted_apart_and_every_row_is_somewhere(tmp_path, side, horizon):
    loss = np.where(np.arange(N) == N - 1, np.nan, LOSS)
    risk = replays.risk("A", "desk", loss, np.where(EARLY, 3e-4, 1e-3), 100, STAND_IN, side, horizon)
    record = sections(tmp_path, risk)["A"].lead
    assert (record.battery.observations, record.result.breaches) == (2499, (loss[500:] > 1e-3 * Z).sum())
    assert (record.with_lapses, record.lapses.forecasts) == (record.judged, 0)
    assert {(each.status, each.reason): (each.rows, each.tally.breaches) for each in record.apart} == {
        ("warming", ""): (100, 0),
        ("degraded", "quantiles stand in: 100–499 of the 500 bars needed"): (400, (loss[100:500] > 3e-4 * Z).sum()),
        ("ready", "no loss followed to judge it by"): (1, 0),
    }


@pytest.mark.parametrize("first", [0, 1000], ids=["from its first bar", "later"])
def test_a_model_gains_nothing_by_being_degraded_while_it_is_wrong(tmp_path, first):
    guard = dict.fromkeys(range(first, first + 1000), replays.GUARD)
    scale = np.where(np.isin(np.arange(N), list(guard)), 4e-4, 1e-3)
    risk = replays.risk("A", "desk", LOSS, np.full(N, 1.3e-3), 0), replays.risk("A", "gpd", LOSS, scale, 0, guard)
    section = sections(tmp_path, *risk)["A"]
    best, worst = section.rankings[0].standings
    assert (worst.record.model, best.bars, worst.bars) == ("gpd", 2000, 2000)
    assert worst.quantile_ratio < 1 < worst.with_lapses
    assert (worst.record.judged.traffic_light, worst.record.with_lapses.traffic_light) == ("green", "red")
    assert worst.record.with_lapses.breaches == (scale * Z < LOSS).sum()
    assert [(rival.model, rival.wins) for rival in rivals(section.rankings)] == [("desk", 1), ("gpd", 0)]
    assert attention(tmp_path)["Breached while degraded"] == ["A"]


def test_spread_models_are_judged_on_the_samples_that_all_had_ready(tmp_path):
    actual, late = np.tile([1.0, 3.0], 500), np.arange(1000) >= 800
    desk = replays.spread("A", "desk", actual, np.where(late, 6.0, 2.0), late)
    sharp = replays.spread("A", "sharp", actual, np.where(np.arange(1000) < 100, np.nan, 3.0))
    replays.write(tmp_path, ["A"], spread=[desk, sharp])
    section = spread_sections(tmp_path, Summary.load(tmp_path), 100)["A"]
    assert [(row.model, row.losses.samples, row.ratio) for row in section.standings] == [
        ("desk", 700, 0.25),
        ("sharp", 700, 0.5),
    ]
    assert [(row.warming, row.degraded, row.degraded_ratio) for row in section.counts] == [
        (0, 200, 4.25),
        (100, 0, None),
    ]


def test_breaches_are_listed_worst_first_and_those_that_overlap_once(tmp_path):
    bar, longer = np.zeros((2, 200))
    bar[[20, 21]], longer[[50, 51, 52, 90]] = [0.003, 0.006], [0.004, 0.009, 0.005, 0.0025]
    risk = [replays.risk("A", "desk", bar, np.full(200, 1e-3), 0, {20: "a doubt"})]
    risk.append(replays.risk("A", "desk", longer, np.full(200, 1e-3), 0, (), "short", "15m", 3))
    found = sections(tmp_path, *risk)["A"].breaches
    assert [(each.loss, each.side, each.horizon, each.rows, each.status) for each in found.worst] == [
        (0.009, "short", "15m", 3, "ready"),
        (0.006, "long", "bar", 1, "ready"),
        (0.003, "long", "bar", 1, "degraded"),
        (0.0025, "short", "15m", 1, "ready"),
    ]
    assert (found.judged, found.others, found.worst[0].ratio) == (5, 1, pytest.approx(9 / Z))


def test_the_warm_ups_breaches_never_crowd_out_the_models(tmp_path):
    loss = np.where(EARLY, 0.01, 0)
    loss[[600, 700]] = 0.003, 0.004
    risk = replays.risk("A", "desk", loss, np.full(N, 1e-3), 100, STAND_IN | {600: "a doubt"})
    found = sections(tmp_path, risk)["A"].breaches
    assert [each.loss for each in found.worst] == [0.004, 0.003, *[0.01] * 98]
    assert (found.judged, found.others) == (1, 401)


def test_a_model_that_was_never_ready_gives_its_last_reason(tmp_path):
    reasons = dict.fromkeys(range(200), "a first guess") | dict.fromkeys(range(200, 250), "a fit needs more")
    sections(tmp_path, replays.risk("A", "desk", LOSS[:250], np.full(250, 1e-3), 0, reasons))
    (finding,) = Report(tmp_path, Summary.load(tmp_path)).verdicts()["attention"]
    assert finding["cases"] == [{"kind": "symbol", "name": "A", "detail": "desk: a fit needs more"}]


def test_the_lights_expected_by_chance_are_those_of_basels_table(tmp_path):
    """Over 250 days at 99%, a right model is green with the chance 89.22%."""
    found = sections(tmp_path, *(replays.risk(name, "desk", LOSS[:250], np.full(250, 1e-3), 0) for name in "AB"))
    (pool,) = pools(section.records for section in found.values())
    assert pool.by_chance == pytest.approx(2 * (1 - 0.8922), abs=1e-4)


def test_a_rejection_that_chance_explains_needs_no_attention(tmp_path):
    def symbol(name, rows):
        loss = np.zeros(1000)
        loss[rows] = 2.66e-3
        return replays.risk(name, "desk", loss, np.full(1000, 1e-3), 0)

    spaced = np.arange(10) * 90
    usual = [symbol(f"S{index}", spaced) for index in range(8)]
    found = sections(tmp_path, *usual, symbol("FEW", spaced[:4]), symbol("RUN", np.arange(10)), symbol("NONE", []))
    assert found["FEW"].lead.result.tests["kupiec"].rejects
    assert attention(tmp_path) == {"Too few breaches": ["NONE"], "Breaches follow one another": ["RUN"]}


def test_reasons_merge_by_their_counts_and_never_by_symbols():
    reasons = "on 91% of 1,000 bars (of 200)", "on 9.5% of 1,000 bars (of 400)", "no price: 0700", "no price: 7203"
    texts, _ = merged(reasons)
    assert texts == ["on 9.5–91% of 1,000 bars (of 200–400)", *reasons[2:]]
    assert merged((texts[0], "on 95% of 1,000 bars (of 300)"))[0] == ["on 9.5–95% of 1,000 bars (of 200–400)"]


def test_the_first_releases_folder_has_a_report(tmp_path):
    risk = replays.risk("A", "desk", LOSS, np.full(N, 1e-3), 100, STAND_IN).drop_columns(["side", "horizon"])
    replays.write(tmp_path, ["A"], risk=[risk])
    write_report(tmp_path)
    text = (tmp_path / "report.html").read_text("utf-8")
    assert backtest(tmp_path)["A"]["desk"]["observations"] == 2500
    for part in ("2024-03-04 09:30 to 2024-04-11 13:30", "5 minutes", "Overnight moves are excluded", "not record"):
        assert part in text


@pytest.mark.parametrize(("silent", "excluded"), [(slice(30, 40), True), (slice(60, None), False)])
def test_a_pause_is_said_to_be_excluded_though_no_market_shut(tmp_path, silent, excluded):
    table = replays.risk("A", "desk", LOSS[:70], np.full(70, 1e-3), 0)
    risk = table.to_pandas()
    risk.loc[risk.start.isin(risk.start.unique()[silent]), ["loss", "status"]] = np.nan, "stale"
    replays.write(tmp_path, ["A"], risk=[pa.Table.from_pandas(risk).cast(table.schema)])
    write_report(tmp_path)
    text = (tmp_path / "report.html").read_text("utf-8")
    assert ("overnight too, is excluded" in text, "no overnight move is excluded" in text) == (excluded, not excluded)


def test_a_replay_states_what_made_it_and_no_secret(tmp_path):
    times = pd.date_range("2025-06-02", periods=500, freq="15min", tz="UTC")
    close = 100 * np.exp(-LOSS[:500].cumsum())
    bars = pd.DataFrame({"open": close, "high": close, "low": close, "close": close}, times)
    private = {"sasl_password": "hush1", "http_token": "hush2", "candles_url": "https://me:hush3@proxy.example"}
    settings = {"bar": "15m", "models": ["historical"], "alert_level": 0.975, "workers": 1, **private}
    book = pd.DataFrame({"portfolio": ["book"], "symbol": ["<i>"], "quantity": [10]})
    result = tailwatch.replay({"<i>": bars}, positions=book, out=tmp_path, **settings)
    summary, text = result.summary, (tmp_path / "report.html").read_text("utf-8")

    assert (summary["version"], summary["settings"]["bar"]) == (tailwatch.__version__, "15m")
    assert summary["period"] == {"start": "2025-06-02T00:00:00+00:00", "end": "2025-06-07T05:00:00+00:00"}
    assert [each["file"] for each in summary["inputs"]] == ["data['<i>']", "positions"]
    for part in ("15 minutes", "no overnight move is excluded", "<b>alert_level = 0.975</b>", "<li>window = 10000"):
        assert part in text
    assert "hush" not in text + json.dumps(summary)
    assert "<i>" not in text

    rows = result.risk.query("level == 0.975").dropna(subset="breach")
    ready, others = rows[rows.status == "ready"].breach, rows[rows.status != "ready"].breach
    model, portfolio, *_ = _verdicts(summary)
    assert model.startswith(f"historical, long: {ready.sum()} breaches in {len(ready)} ready 97.5% VaRs")
    assert f"Not judged: {others.sum()} in {len(others)}" in model
    assert set(result.portfolio.status) == {"warming", "degraded"}
    count = result.portfolio.query("level == 0.975").breach.sum()
    assert portfolio.startswith(f"Portfolio book: {count} breaches. Judged: no ready forecast. Not judged: {count} in")
    assert f'<small class="rejected">degraded: {result.portfolio.reason.iloc[-1]}' in text

    write_report(tmp_path)
    assert (tmp_path / "report.html").read_text("utf-8") == text


def test_many_symbols_are_sorted_searched_and_opened_on_demand(tmp_path, page):  # noqa: F811
    names = [f"S{index}" for index in range(21)] + ["W" * 90, "Z<img src=x>"]
    scales = dict.fromkeys(names, 1e-3) | {"S7": 4e-4, "S8": 2e-3}
    risk = [replays.risk(name, "desk", LOSS[:300], np.full(300, scale), 0) for name, scale in scales.items()]
    replays.write(tmp_path, [*names, *(f"no bar {index}" for index in range(477))], risk=risk)
    write_report(tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 450_000
    page.goto((tmp_path / "report.html").as_uri())
    card = page.locator("#symbols + .card")
    shown = card.locator("tbody tr:not([hidden]) th")
    assert shown.first.inner_text() == "S7"
    assert card.locator(".scroll").evaluate("box => box.scrollWidth <= box.clientWidth")
    card.get_by_role("button", name="Breach rate").dblclick()
    assert (shown.first.inner_text(), shown.nth(22).inner_text()) == ("S8", "S7")
    card.get_by_role("searchbox").fill("z<IMG green")
    assert shown.all_inner_texts() == [names[-1]]

    assert page.locator("template").count() == 10
    shown.get_by_role("button").click()
    page.locator("#symbol h2", has_text=names[-1]).wait_for()
    assert page.locator("#symbol .plot:has(.trace > *)").count() >= 3
    worst = page.locator("#breaches + .card tbody tr").first.locator("th, td").all_inner_texts()
    start = pd.Timestamp(replays.starts(300)[LOSS[:300].argmax()], tz="UTC").tz_convert("America/New_York")
    loss, var = 1e4 * LOSS[:300].max(), 4 * Z
    assert worst[:6] == ["S7", f"{start:%Y-%m-%d %H:%M}", "long", "next bar", f"{loss:.1f}", f"{var:.1f}"]
    assert (page.locator("img").count(), page.errors) == (0, [])
