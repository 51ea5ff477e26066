import pandas as pd
import pytest

from stream.inputs.batch import Refusal
from stream.inputs.cells import zones
from stream.inputs.cells.times import INSTANT, parse_time
from stream.inputs.cells.values import number


@pytest.mark.parametrize(
    ("written", "given", "utc"),
    [
        ("20240702  09:00:00 US/Central", None, "2024-07-02 14:00"),
        ("20240702 09:00:00 Japan", "UTC", "2024-07-02 00:00"),
        ("2024-07-02T09:00+02:00[Europe/Paris]", None, "2024-07-02 07:00"),
        ("Tue, 02 Jul 2024 09:00:00 CEST", None, "2024-07-02 07:00"),
        ("02-Jul-24 9:00 AM ET", None, "2024-07-02 13:00"),
        ("2024年7月2日 09:00 UTC+8", None, "2024-07-02 01:00"),
        ("2024-11-03 01:30 EDT", None, "2024-11-03 05:30"),
        ("2024-11-03 01:30 EST", "Asia/Tokyo", "2024-11-03 06:30"),
        ("2024-07-02 09:00 EST", "America/Toronto", "2024-07-02 13:00"),
        ("2024-07-02 09:00 EST", "Etc/GMT+5", "2024-07-02 14:00"),
        ("2024-07-02 09:00 CST", "Asia/Taipei", "2024-07-02 01:00"),
        ("2024-07-02 09:00 BST", "UTC", "2024-07-02 08:00"),
        ("2024-07-02 09:00 EDT", "America/Bogota", "2024-07-02 13:00"),
        ("2024-07-02 09:00 WIB", "Asia/Jakarta", "2024-07-02 02:00"),
    ],
)
def test_a_zone_after_the_time(written, given, utc):
    assert parse_time(written, None, given) == (pd.Timestamp(utc).value, INSTANT)


@pytest.mark.parametrize("written", ["2024-07-02 09:00 EST", "2024-01-02 09:00 CST", "2024-01-02 09:00 IST"])
def test_letters_that_leave_the_offset_open_need_the_zone(written):
    with pytest.raises(Refusal, match="--timezone"):
        parse_time(written, None, "UTC")


@pytest.mark.parametrize(
    ("header", "zone"),
    [
        ("Gmt time", "UTC"),
        ("timestampUTC", "UTC"),
        ("Time (EET)", "Europe/Athens"),
        ("Time (UTC+05:30)", "+0530"),
        ("datetime [Asia/Tokyo]", "Asia/Tokyo"),
        ("Date/Time", "Europe/Rome"),
        ("latest_market_time", "Europe/Rome"),
    ],
)
def test_a_zone_in_the_header(header, zone):
    assert zones.in_header(header, "Europe/Rome") == zone


@pytest.mark.parametrize(
    ("written", "mark", "value"),
    [
        ("$1,200.50", ".", 1200.5),
        ("-£3", None, -3),
        ("(HK$ 2.5)", None, -2.5),
        ("12,5 €", ",", 12.5),
        ("CHF 7", None, 7),
    ],
)
def test_a_currency_beside_the_number(written, mark, value):
    assert number(written, mark) == value
