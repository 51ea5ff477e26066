import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from stream.report import backtest, files, write_report
from stream.report.files import Summary
from stream.report.spillover_section import spillover_sections
from stream.report.spread_section import spread_sections
from stream.report.tail_section import tail_sections
from stream.report.timeline import Timeline, local_seconds, thin
from tests.browser import page  # noqa: F401
from tests.stream.report import replays

HOSTILE = '</script><script>window.hacked = 1</script><a href="x">&amp;'
N = 6000
RNG = np.random.default_rng(0)
SCALE = 1e-3 * (1.5 + np.sin(np.arange(N) / 40))
LOSS = np.where(RNG.random(N) < 0.01, np.nan, SCALE * RNG.standard_normal(N))
SPREAD = 1.0 + RNG.poisson(4, N)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """`desk` is the truth. `COLD` never leaves warming, and nor does `gpd`."""
    folder = tmp_path_factory.mktemp("replay")
    models = {"flat": (1.5e-3, 1000), "desk": (SCALE, 200), "gpd": (SCALE, N)}
    risk = [replays.risk(HOSTILE, model, LOSS, *how) for model, how in models.items()]
    risk.append(replays.risk("COLD", "desk", LOSS[:50], SCALE[:50], 50))
    spread = [
        replays.spread(HOSTILE, "desk", SPREAD, np.full(N, 5.0)),
        replays.spread(HOSTILE, "random_walk", SPREAD, np.roll(SPREAD, 1)),
        replays.spread("COLD", "desk", SPREAD[:5], np.full(5, np.nan)),
    ]
    coefficients = {f"A[{HOSTILE} -> COLD]": 0.25, f"B[{HOSTILE} -> COLD]": -0.05, "A[COLD]": 0.3}
    fits = [
        replays.fit("tail", HOSTILE, "desk", selected=["rv_6", HOSTILE]),
        replays.fit("tail", HOSTILE, "gpd", outcome="declined", reason=HOSTILE),
        replays.fit("spillover", HOSTILE, "vmem", coefficients=coefficients),
    ]
    spillover = [replays.spillover(HOSTILE, ["COLD", HOSTILE], 300), replays.spillover("new", ["A", "B"], 3)]
    replays.write(folder, [HOSTILE, "COLD"], fits, risk=risk, spread=spread, spillover=spillover)
    write_report(folder)
    return folder


def breaches():
    return (SCALE * stats.norm.ppf(0.99) < LOSS)[200:]


def test_the_backtests_count_the_bars_with_a_forecast_and_a_loss(folder):
    results = json.loads(json.dumps(backtest(folder), allow_nan=False))
    desk = results[HOSTILE]["desk"]
    assert desk["observations"] == np.isfinite(LOSS[200:]).sum()
    assert (desk["levels"][2]["level"], desk["levels"][2]["breaches"]) == (0.99, breaches().sum())
    assert results["COLD"]["desk"]["levels"] == results[HOSTILE]["gpd"]["levels"] == []


def test_reading_in_several_passes_changes_nothing(folder, monkeypatch):
    at_once = backtest(folder)
    monkeypatch.setattr(files, "ROWS_AT_ONCE", 25_000)
    assert backtest(folder) == at_once


def test_the_true_model_ranks_first(folder):
    section = tail_sections(folder, Summary.load(folder), 200)[HOSTILE]
    best, worst = section.rankings[0].standings
    assert (best.record.model, best.quantile_ratio) == ("desk", 1)
    assert best.bars == worst.bars == np.isfinite(LOSS[1000:]).sum()
    assert worst.quantile_ratio > 1.2
    assert worst.difference.rejects


def test_the_mean_halves_the_random_walks_error_on_independent_spreads(folder):
    desk, walk = spread_sections(folder, Summary.load(folder), 200)[HOSTILE].standings
    assert (desk.ratio, walk.ratio) == pytest.approx((0.5, 1), abs=0.03)
    assert desk.saving.mean > 0.05


def test_thin_lines_keep_every_breach_and_the_extremes(folder):
    loss, _, var, marks = tail_sections(folder, Summary.load(folder), 100)[HOSTILE].losses.traces
    assert len(loss.y) <= 102 + breaches().sum()
    assert (var.y[np.isin(var.x, marks.x)] <= marks.y).all()
    extremes = 1e4 * np.nanmin(LOSS[200:]), 1e4 * np.nanmax(LOSS[200:])
    assert (loss.y.min(), loss.y.max()) == pytest.approx(extremes, rel=1e-3)
    assert marks.y == pytest.approx(1e4 * LOSS[200:][breaches()], rel=1e-3)


@pytest.mark.parametrize("n", [101, 150, 199, 1001])
def test_thinning_stays_inside_the_series(n):
    rows = thin(np.r_[np.full(20, np.nan), np.arange(n - 20.0)], 100)
    assert (rows[0], rows[-1]) == (0, n - 1)


def test_the_time_of_day_follows_daylight_saving():
    times = np.array(["2024-03-08T14:30", "2024-03-08T14:35", "2024-03-11T13:30"], "datetime64[ns]").view(np.int64)
    timeline = Timeline(times, "America/New_York")
    assert timeline.parts_of_day(30)[0] == ["09:30"]
    assert timeline.x.tolist() == [0, 1, 2]


def test_local_time_changes_in_the_half_hour_that_the_clocks_do():
    times = pd.date_range("2024-04-05", "2024-04-08", freq="10min", tz="UTC", unit="ns")
    local = times.tz_convert("Australia/Lord_Howe").tz_localize(None)
    assert local_seconds(times.asi8, "Australia/Lord_Howe").tolist() == (local.asi8 // 10**9).tolist()


def test_a_basket_counts_its_degraded_forecasts_apart(folder):
    section = spillover_sections(folder, Summary.load(folder), 100)[HOSTILE]
    ready, degraded = section.accuracy
    assert (ready.rows, ready.qlike, degraded.rows, degraded.reason) == (540, 0, 60, "the last refit failed")
    assert degraded.qlike == pytest.approx(1 - np.log(2))


def test_the_marked_breaches_are_bounded_and_are_the_worst(folder):
    chart = tail_sections(folder, Summary.load(folder), 20)[HOSTILE].losses
    ratios = (LOSS / SCALE)[200:]
    worst = np.sort(np.argsort(-np.nan_to_num(ratios))[:20])
    assert chart.traces[-1].y == pytest.approx(1e4 * LOSS[200:][worst], rel=1e-3)
    assert f"the 20 worst of {breaches().sum()} breaches" in chart.caption


def test_an_empty_replay_has_a_report(tmp_path):
    replays.write(tmp_path, [], risk=[replays.risk("A", "desk", LOSS, SCALE, 0).slice(0, 0)])
    write_report(tmp_path)
    assert backtest(tmp_path) == {}
    assert "No symbol had a tick" in (tmp_path / "report.html").read_text("utf-8")


def test_in_a_browser_it_draws_offline_and_names_stay_text(folder, page):  # noqa: F811
    address = (folder / "report.html").as_uri()
    page.goto(address)
    assert HOSTILE in page.inner_text(".findings")
    assert page.locator("script:not([type])").count() == 1
    for view in ("symbol", "basket"):
        page.wait_for_selector(f"#{view}[aria-busy=false]")
        assert HOSTILE in page.inner_text(f"#{view} h2")
        assert HOSTILE in page.locator(f"#{view} svg text").all_text_contents()
    assert page.locator(".plot").count() == page.locator(".plot:has(.trace > *)").count() == 11
    assert page.locator("#symbol .plot").first.locator(".trace .point").count() == breaches().sum()
    assert page.locator("#symbol .xtick").first.text_content() == "2024-03-06"

    page.get_by_role("table").get_by_role("button", name="COLD").click()
    assert "desk was never ready" in page.inner_text("#symbol")
    page.select_option("select[name=basket]", label="new")
    assert "never left warming" in page.inner_text("#basket")
    assert page.evaluate("window.hacked") is None
    assert (page.errors, page.urls) == ([], [address])


def test_the_page_is_light(folder):
    assert (folder / "report.html").stat().st_size < 250_000


def open_chart(page, folder, title):  # noqa: F811
    page.goto((folder / "report.html").as_uri())
    chart = page.locator("figure", has=page.get_by_role("heading", name=title))
    chart.evaluate("figure => figure.scrollIntoView({block: 'center'})")
    return chart


def point_at(page, element, across=0.5, down=0.5):  # noqa: F811
    box = element.evaluate("element => element.getBoundingClientRect().toJSON()")
    page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"])


def drag(page, chart, start, end):  # noqa: F811
    picture = chart.get_by_role("img", name=chart.locator("h3").inner_text())
    point_at(page, picture, *start)
    page.mouse.down()
    point_at(page, picture, *end)
    page.mouse.up()


def ticks(chart):
    return chart.locator(".xtick").all_text_contents(), chart.locator(".ytick").all_text_contents()


def test_pointing_at_a_breach_gives_its_time_and_loss(folder, page):  # noqa: F811
    chart = open_chart(page, folder, "Losses against VaR")
    worst = np.argmax(LOSS[200:][breaches()])
    point_at(page, chart.locator(".trace .point").nth(int(worst)))
    name, time, loss = chart.get_by_role("tooltip").inner_text().splitlines()
    start = pd.Timestamp(replays.starts(N)[200:][breaches()][worst], tz="UTC").tz_convert("America/New_York")
    assert (name, time) == ("Breach", f"{start:%Y-%m-%d %H:%M}")
    assert float(loss) == pytest.approx(1e4 * LOSS[200:][breaches()][worst], rel=1e-3)


@pytest.mark.parametrize(
    ("title", "mark", "tip"),
    [
        ("Predictors chosen by desk", "rect", f"{HOSTILE}\n2024-03-05 21:10\nkept by 100%"),
        ("The network", ".head", f"{HOSTILE} → COLD: 0.200 (A alone: 0.250)"),
        ("Senders and receivers", "rect", "Receives\nCOLD\n0.2"),
    ],
    ids=["cell", "arrow", "bar"],
)
def test_pointing_at_a_mark_describes_it_in_text(folder, page, title, mark, tip):  # noqa: F811
    chart = open_chart(page, folder, title)
    point_at(page, chart.locator(f".trace {mark}").last)
    assert chart.get_by_role("tooltip").inner_text() == tip


def test_a_drag_zooms_or_pans_and_a_double_click_goes_back(folder, page):  # noqa: F811
    chart = open_chart(page, folder, "Losses against VaR")
    days, values = ticks(chart)
    drag(page, chart, (0.5, 0.5), (0.7, 0.5))
    zoomed, same = ticks(chart)
    assert days[2] < zoomed[0] < zoomed[-1] < days[-1]
    assert same == values

    chart.get_by_role("button", name="Pan").click()
    drag(page, chart, (0.8, 0.5), (0.3, 0.5))
    assert ticks(chart)[0][0] > zoomed[1]

    chart.get_by_role("button", name="Zoom").click()
    drag(page, chart, (0.5, 0.2), (0.52, 0.4))
    times, closer = ticks(chart)
    assert re.fullmatch(r"\d\d:\d\d", times[0])
    assert "0" in set(values) - set(closer)

    chart.get_by_role("img", name="Losses against VaR").dblclick()
    assert (ticks(chart), page.errors) == ((days, values), [])


def test_the_legend_hides_shows_and_isolates(folder, page):  # noqa: F811
    chart = open_chart(page, folder, "Losses against VaR")
    traces, counts = chart.locator(".trace"), []
    for name, clicks in [("99% ES", 1), ("Loss", 1), ("Breach", 2), ("Breach", 2)]:
        chart.get_by_role("button", name=name).click(click_count=clicks)
        counts.append(traces.count())
    assert counts == [4, 3, 1, 4]


def test_a_chart_follows_the_window_and_saves_as_a_picture(folder, page):  # noqa: F811
    chart = open_chart(page, folder, "Expected volatility")
    page.set_viewport_size({"width": 400, "height": 800})
    chart.locator(".plot > svg[viewBox^='0 0 3']").wait_for()
    with page.expect_download() as saved:
        chart.get_by_role("button", name="Save").click()
    assert saved.value.suggested_filename == "Expected volatility.png"
    assert saved.value.path().read_bytes().startswith(b"\x89PNG")
    assert page.errors == []
