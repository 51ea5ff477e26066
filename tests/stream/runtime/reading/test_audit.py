import re
from pathlib import Path

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import stream
from stream.cli import app
from tests.stream.saved import clock, replay, walk

WEEKS = walk(clock("2025-02-03", 10, step="30min"))


def warnings(table, folder, **flags):
    table.to_csv(folder / "bars.csv", index=False)
    return replay(folder / "bars.csv", bar="30m", **flags).warnings


def test_a_few_bad_rows_draw_no_warning(tmp_path):
    assert warnings(WEEKS.assign(high=WEEKS.high.mask(WEEKS.index % 20 == 0, 1)), tmp_path, calendar="XNYS") == ""


def test_a_tenth_of_the_ticks(tmp_path):
    said = warnings(WEEKS, tmp_path, hours="09:30-15:00", timezone="America/New_York")
    assert said.startswith("15% OF TICKS WERE REJECTED, most as outside_hours")


def test_one_day(tmp_path):
    said = warnings(WEEKS[:130].assign(high=WEEKS.high.mask(WEEKS.ts.dt.day == 5, 1)), tmp_path, calendar="XNYS")
    assert "The ticks of Wednesday 2025-02-05 were rejected as bad_bar" in said


def test_one_symbol(tmp_path):
    said = warnings(pd.concat([WEEKS, WEEKS[:5].assign(symbol="BAD", low=0)]), tmp_path, calendar="24/7")
    assert said.startswith("Rejected, most as non_positive: 100% of BAD's prices")


def follow(advice):
    return dict(re.findall(r"--(hours|timezone) ([\w:,/-]+)", advice))


def test_the_hours_that_are_advised_for_sunday_evening_keep_it(tmp_path):
    bars = walk(pd.date_range("2025-06-01 21:00", "2025-06-06 20:30", freq="30min", tz="UTC"))
    said = warnings(bars, tmp_path, calendar="24/5")
    assert "Sunday 2025-06-01" in said
    assert warnings(bars, tmp_path, **follow(said)) == ""


def test_the_hours_that_are_advised_for_friday_night_keep_it(tmp_path):
    bars, zone = walk(clock("2025-02-13", 3, "09:00-15:00,21:00-25:00", "Asia/Shanghai", "30min")), "Asia/Shanghai"
    said = warnings(bars, tmp_path, hours="21:00-01:00,09:00-15:00", timezone=zone).splitlines()[-1]
    assert warnings(bars, tmp_path, timezone=zone, **follow(said)) == ""


def test_inspect_and_the_report_say_it_too(tmp_path):
    walk(pd.date_range("2091-01-05", periods=80, freq="30min", tz="UTC")).to_csv(file := tmp_path / "<b>.csv")
    flags = [str(file), "--calendar", "XSES", "--bar", "30m"]
    shown = CliRunner().invoke(app, ["inspect", *flags], catch_exceptions=False).output
    CliRunner().invoke(app, ["replay", *flags, "--models", "historical", "--out", tmp_path], catch_exceptions=False)
    for text in (shown, (tmp_path / "report.html").read_text("utf-8")):
        assert "Saturday 2091-01-06" in text
        assert "The holidays of XSES are known only" in text


@pytest.mark.parametrize("command", ["replay", "fit", "inspect", "produce", "run"])
def test_every_flag_that_advice_names_is_on_every_command_that_reads_files(command):
    root = Path(stream.__file__).parent
    folders = ("inputs/files", "inputs/cells", "inputs/formats", "runtime/reading")
    text = "".join(file.read_text("utf-8") for folder in folders for file in (root / folder).glob("*.py"))
    has = {
        name
        for each in typer.main.get_command(app).commands[command].params
        for name in each.opts + each.secondary_opts
    }
    # `produce` sends bars of any length, and so never advises --bar.
    assert set(re.findall(r"--[a-z][a-z-]+", text)) - has == ({"--bar"} if command == "produce" else set())
