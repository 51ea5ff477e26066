import bz2
import contextlib
import gzip
import io
import random
import re
import zipfile
from decimal import Decimal

import orjson
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

from operators.market.ticks import SECOND, Symbols
from stream.base.errors import InputError
from stream.inputs import InputOptions, read_files
from tests.stream.inputs.samples import T0, read, reasons

CLEAN = """symbol,ts,price,size
NESN,2013-10-17T13:30:00Z,1182.5,100
NESN,2013-10-17T13:30:00Z,1182.25,2000
NA,2013-10-17T13:30:01.5Z,9.75,3
"""
START = T0 + 10 * 86_400 * SECOND
TICKS = [
    ("NESN", "trade", START, {"price": 1182.5, "size": 100}),
    ("NESN", "trade", START, {"price": 1182.25, "size": 2000}),
    ("NA", "trade", START + 1_500_000_000, {"price": 9.75, "size": 3}),
]
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
OBJECTS = [{"symbol": symbol, "ts": ts, **values} for symbol, _, ts, values in TICKS]


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("ticks.csv", content)
        archive.writestr("__MACOSX/._ticks.csv", b"\0")
    return buffer.getvalue()


def dated(date):
    return CLEAN.replace("ts", "Date,Time").replace("2013-10-17T13", f"{date},09").replace("Z", "")


FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.replace("price", "Preço").encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "bars between cells": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", ", "),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "decimal comma": EUROPEAN,
    "thousands points": EUROPEAN.replace("1182", "1.182").replace("2000", "2.000"),
    "thousands commas": re.sub(r"1(182[.\d]+)", r'"1,\1"', CLEAN).replace("2000", '"2,000"'),
    "common names": CLEAN.replace(HEADER, "Ticker,TIMESTAMP,Trade Price (USD),Qty\n"),
    "titles": "sep=,\nTrades, as exported\nDate,2013-10-18,,\n\n" + CLEAN,
    "units": CLEAN.replace(HEADER, HEADER + ",UTC,USD,shares\n"),
    "empty rows": CLEAN.replace("100\n", "100\n\n,,,\n") + ",,,\n",
    "trailing separator": HEADER + "".join(ROWS).replace("\n", ",\n"),
    "a note of two lines": CLEAN.replace("\n", ",x\n").replace("100,x", '100,"two\nlines"'),
    "newest first": HEADER + "".join(reversed(ROWS)),
    "day first": dated("17/10/2013"),
    "month first": dated("10/17/2013"),
    "month name": dated("17 Oct 2013"),
    "compact date": dated("20131017"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped(CLEAN),
    "json lines": b"\n\n".join(map(orjson.dumps, OBJECTS)),
    "json document": orjson.dumps(OBJECTS, option=orjson.OPT_INDENT_2),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_files_ticks(form, save):
    batch = read(save(FORMS[form]), timezone="America/New_York")
    assert (batch.ticks, batch.rejects) == (TICKS, [])


@pytest.mark.parametrize("write", [pq.write_table, pyarrow.feather.write_feather])
def test_typed_columns(write, tmp_path):
    table = {
        "symbol": pa.array(["A"]).dictionary_encode(),
        "ts": pa.array([T0 // 10**6], pa.timestamp("ms", "Asia/Tokyo")),
        "price": pa.array([182.01], pa.float32()),
        "size": pa.array([Decimal("0.10")]),
    }
    write(pa.table(table), tmp_path / "ticks")
    assert read(tmp_path / "ticks").ticks == [("A", "trade", T0, {"price": 182.01, "size": 0.1})]


def test_null_is_an_absent_side_and_nan_is_not(tmp_path):
    table = {"symbol": ["A"] * 3, "ts": [T0] * 3, "bid": [None, float("nan"), None], "ask": [2.0, 2.0, None]}
    pq.write_table(pa.table(table), tmp_path / "quotes.parquet")
    batch = read(tmp_path / "quotes.parquet")
    assert (batch.ticks, reasons(batch)) == ([("A", "quote", T0, {"ask": 2})], ["bad_number", "missing_field"])


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (CLEAN.replace("Z", ""), "line 2: ts: states no zone: pass --timezone", {"timezone": "UTC"}),
        (CLEAN.replace("2013-10-17", "07/10/2013"), "--date-order", {"date_order": "dmy"}),
        (CLEAN.replace("2013-10-17", "17/10/13"), "--date-order", {"date_order": "dmy"}),
        (f"symbol;ts;price;size\nA;{T0};1,234;5\n", "--decimal", {"decimal": ","}),
        (f"symbol;ts;price;size\nA;{T0};1.234;5\n", "--decimal", {"decimal": "."}),
        (f"ts,price,size\n{T0},1,1\n", "pass --symbol", {"symbol": "{name}"}),
        ("".join(ROWS), "--columns", {"columns": "symbol,ts,price,size"}),
        (f"symbol,ts,price,size\nÉ,{T0},1,1\n".encode("cp1252"), "--encoding", {"encoding": "cp1252"}),
        (
            "symbol,date,time,price,size\nA,2013-10-07,34200,1,1\n",
            "--time-of-day",
            {"time_of_day": "seconds", "timezone": "UTC"},
        ),
        (CLEAN.replace("price", "rate"), "has no price", None),
        (CLEAN.replace("size", "lots"), "has no size", None),
        (CLEAN.replace("ts", "when"), "has no time", None),
        (CLEAN.replace("price", "bid"), "has no ask", None),
        (CLEAN.replace("size", "PRICE").replace("price", "Price"), "name the same thing", None),
        ("", "is empty", None),
        (b"\x89PNG\0\0\0", "is not CSV", None),
        (b"\xd0\xcf\x11\xe0\0\0\0", "cannot be read as a spreadsheet", None),
        (gzip.compress(CLEAN.encode())[:-12], "cannot be read", None),
        (b"PAR1 cut short", "cannot be read", None),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_would_be_a_guess_is_an_error_before_any_work(content, message, remedy, save):
    with pytest.raises(InputError, match=message):
        read_files([save(content)], InputOptions(), Symbols())
    if remedy:
        batch = read(save(content), **remedy)
        assert (bool(batch.ticks), batch.rejects) == (True, [])


def test_a_late_row_settles_the_order_of_day_and_month(save):
    rows = "A,07/10/2013 13:30Z,1,1\n" * 5000 + "A,17/10/2013 13:30Z,1,1\n"
    assert {tick[2] for tick in read(save(HEADER + rows)).ticks} == {T0, START}


def test_local_times_that_the_clock_change_repeats_or_skips_are_rejected(save):
    times = ["03-10 01:59", "03-10 02:30", "03-10 03:00", "11-03 01:30"]
    batch = read(save(HEADER + "".join(f"A,2013-{time},1,1\n" for time in times)), timezone="America/New_York")
    assert batch.ticks[1][2] - batch.ticks[0][2] == 60 * SECOND
    assert [(reject.reason, reject.offset) for reject in batch.rejects] == [("ambiguous", 3), ("ambiguous", 5)]


@pytest.mark.parametrize("row", [f"A,{T0},oops,1", f"A,{T0},1", f"A,{T0},1,5,1", f'A,"{T0},1,1', "Total,,3,3"])
def test_a_bad_row_costs_only_itself_and_is_placed(row, save):
    batch = read(save(HEADER + ROWS[0] + row + "\n" + ROWS[1] + ROWS[2]))
    assert batch.ticks == TICKS
    assert ["ticks.csv, line 3: " in reject.detail for reject in batch.rejects] == [True]


def test_bars_under_yfinances_three_header_lines(save):
    text = (
        "Price,Close,High,Low,Open,Volume\nTicker,^X,^X,^X,^X,^X\nDatetime,,,,,\n2013-10-07 13:30:00+00:00,3,4,1,2,9\n"
    )
    assert read(save(text)).ticks == [("^X", "bar", T0, {"price": 3, "size": 9, "bid": 1, "ask": 4, "open": 2})]


def test_folders_and_globs(save, tmp_path):
    save(HEADER + ROWS[0] + ROWS[1], "day/a.csv")
    save(HEADER + ROWS[2], "day/more/b.csv")
    save("Notes", "day/README.txt")
    assert read(tmp_path / "day").ticks == read(tmp_path / "**/*.csv", tmp_path / "day/a.csv").ticks == TICKS
    with pytest.raises(InputError, match="no such file"):
        read(tmp_path / "*.parquet")


@pytest.mark.parametrize(
    "form", ["clean", "utf-16", "titles", "decimal comma", "day first", "zstd", "zip", "json document"]
)
def test_damaged_files_give_ticks_or_an_input_error(form, save):
    rng, outcomes = random.Random(form), 0
    for _ in range(60):
        data = bytearray(FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form])
        for _ in range(rng.randint(1, 3)):
            place = rng.randrange(len(data) + 1)
            data[place : place + rng.choice([0, 1, 1, 30])] = bytes([rng.choice(b'\n",;#\0\xff.0/ a')])
        with contextlib.suppress(InputError):
            read(save(bytes(data)), timezone="UTC")
            outcomes += 1
    assert outcomes < 60
