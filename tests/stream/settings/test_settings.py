import re

import pytest

from stream.base.errors import InputError
from stream.commands.init import template
from stream.settings.resolve import Plan
from stream.settings.schema import Settings
from stream.settings.sources import load_settings


@pytest.fixture
def plan(tmp_path):
    def load(text="", encoding="utf-8", **flags):
        (tmp_path / "t.toml").write_text(text, encoding=encoding)
        return Plan(load_settings(tmp_path / "t.toml", flags))

    return load


def test_flags_beat_variables_which_beat_the_file_and_a_symbols_own_beat_all(plan, monkeypatch):
    monkeypatch.setenv("TAILWATCH_WINDOW", "2000")
    monkeypatch.setenv("TAILWATCH_REFIT_EVERY", "7")
    monkeypatch.setenv("TAILWATCH_PORT", "tcp://set-by-kubernetes")
    text = 'window = 1000\nrefit_every = 2\nprice = "mid"\n[symbols."BRK.B"]\nwindow = 500'
    loaded = plan(text, window=3000, price=None)
    usual = loaded.config("IBM")
    assert (usual.tail.window, usual.tail.refit_every_days, usual.bars.price) == (3000, 7, "mid")
    assert (loaded.config("BRK.B").tail.window, loaded.config("BRK.B").tail.first_fit) == (500, 500)


def test_a_calendar_replaces_hours_from_an_earlier_source(plan):
    loaded = plan('hours = "10:00-14:45"\ntimezone = "Asia/Dubai"\n[symbols.X]\ncalendar = "24/5"')
    assert (loaded.config("A").bars.calendar.timezone, loaded.config("X").bars.calendar.hours) == (
        "Asia/Dubai",
        "00:00-24:00",
    )
    assert loaded.settings.input.timezone == "Asia/Dubai"


def test_desk_is_the_headline_wherever_it_is_listed(plan):
    assert list(plan(models="gpd, desk").config("A").tail.models) == ["desk", "gpd"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_as_windows_saves_it(plan, encoding):
    assert plan('[symbols."ÅB"]\r\nwindow = 500\r\n', encoding).config("ÅB").tail.window == 500


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("windwo = 5", {}, "t.toml: windwo: no such setting: did you mean window?"),
        ("window = 5", {}, "t.toml: window: input should be greater than or equal to 100, not 5"),
        ("window = ", {}, "t.toml is not valid TOML"),
        ("[input]\nwindow = 500", {}, "input.window: this setting does not belong here"),
        ("", {"price": "close"}, "--price: input should be 'last', 'median' or 'mid', not 'close'"),
        ("", {"calendar": "MOON"}, "unknown calendar 'MOON'"),
        ("", {"hours": "10:00-14:45"}, "--hours needs --timezone"),
        ("", {"hours": "10:00-14:45", "calendar": "XNYS"}, "both a calendar and hours"),
        ("", {"timezone": "Dubai"}, "--timezone: unknown time zone 'Dubai'"),
        ("", {"models": "gpd,garch"}, "unknown tail model 'garch'"),
        ("", {"bar": "5"}, "--bar: '5' is not a duration"),
        ("bar = 5", {}, "t.toml: bar: '5' is not a duration"),
        ("", {"sample": "7s"}, "must hold a whole number of samples"),
        ("levels = [0.95]", {}, "alert_level 0.99 is not among the levels"),
        ("[model.gpd]\ncriterion = 'best'", {}, "best"),
        ("[model.gpd]\nspeed = 1", {}, "model.gpd: "),
        ("[symbols.A]\nwindow = 'wide'", {}, "symbols.A: window: input should be a valid integer"),
        ("[baskets.b]\nmembers = ['A']", {}, "basket 'b'"),
        (f"[baskets.b]\nmembers = {[str(i) for i in range(200)]}", {}, "basket 'b'"),
        ("topic_pattern = '('", {}, "topic_pattern: '(' is not a regular expression"),
    ],
)
def test_a_bad_setting_is_named_in_one_line(plan, text, flags, message):
    with pytest.raises(InputError, match=re.escape(message)) as error:
        plan(text, **flags)
    assert "\n" not in str(error.value)


def test_a_secret_stays_out_of_errors_and_reprs(plan):
    assert "hunter2" not in repr(plan('sasl_password = "hunter2"').settings)
    with pytest.raises(InputError) as error:
        plan("sasl_password = 12345")
    assert "12345" not in str(error.value)


def test_the_template_has_every_setting_and_each_line_is_valid(plan, no_exchange):
    text = template()
    assert plan(text).settings == Settings(feed_url=no_exchange, candles_url=no_exchange)
    for name in Settings.model_fields:
        assert re.search(rf"^#* ?\[?{name}\b", text, re.MULTILINE), name
    everything = re.sub(r"^# (?!calendar)", "", text, flags=re.MULTILINE)
    loaded = plan(everything)
    assert (loaded.config("BRK.B").position, loaded.baskets[0].name) == (500, "gulf")
