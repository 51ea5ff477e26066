from types import SimpleNamespace

import pytest

from operators.portfolio.holdings import Holding
from stream.base.errors import InputError
from stream.inputs import InputOptions
from stream.inputs.holdings import decode_holdings, read_holdings
from tests.markets import MONDAY, OPEN


def read(tmp_path, text, **options):
    (file := tmp_path / "held.csv").write_text(text)
    return read_holdings(file, InputOptions(**options))


def test_a_row_with_no_time_holds_from_the_start(tmp_path):
    rows = read(tmp_path, "portfolio,symbol,ts,quantity\na / b,X,,-5\na,Y,2024-03-04T10:00:00Z,1.5\na,Z,2024-03-04,0\n")
    assert rows.holdings == [Holding("a/b", "X", -5), Holding("a", "Y", 1.5, OPEN), Holding("a", "Z", 0, MONDAY)]
    assert rows.faults() == []


def test_a_spreadsheet_as_a_desk_saves_it(tmp_path):
    rows = read(tmp_path, 'Ticker,Shares,Side,Currency\nX,"1,200.5",Short,USD\nY,(300),,USD\nY,7,long,USD\n')
    assert rows.holdings == [Holding("book", "X", -1200.5), Holding("book", "Y", -300), Holding("book", "Y", 7)]
    assert ["'Currency' is not read" in rows.notes[0], "2 rows give 'Y'" in rows.notes[1]] == [True, True]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a,X,,lots", "quantity: 'lots' is not a number"),
        ("a,X,,nan", "quantity: 'nan' is not a finite"),
        ("a,X,,", "quantity: there is none"),
        ("a//b,X,,1", "portfolio: 'a//b' has an empty part"),
        ("a,,,1", "symbol: there is none"),
        ("a,X,2024-03-04 10:00,1", "ts: states no zone"),
        ("a,X", "has 2 cells"),
    ],
)
def test_a_bad_row_is_rejected_with_its_place_and_cause(tmp_path, row, cause):
    rows = read(tmp_path, f"portfolio,symbol,ts,quantity\na,Y,,1\n{row}\na,Z,,2\n")
    assert [each.symbol for each in rows.holdings] == ["Y", "Z"]
    assert f"held.csv, line 3: {cause}" in rows.rejects[0].detail


@pytest.mark.parametrize("text", ["", "portfolio,symbol,quantity\n", "symbol,price\nX,1\n"])
def test_a_table_with_no_holdings_is_no_empty_book(tmp_path, text):
    with pytest.raises(InputError, match=r"held\.csv"):
        read(tmp_path, text)


def test_records():
    good = b'{"portfolio": "a", "symbol": "X", "quantity": -1}'
    values = [
        good,
        b"{",
        b'{"symbol": "X", "quantity": 1}',
        good.replace(b"-1", b"NaN"),
        None,
        good.replace(b"-1", b"true"),
    ]
    values.append(b'[%b, {"portfolio": "a", "symbol": 7, "quantity": "2", "ts": %d}]' % (good, OPEN))
    rows = decode_holdings([SimpleNamespace(value=v, offset=i) for i, v in enumerate(values)], InputOptions())
    assert rows.holdings == [Holding("a", "X", -1), Holding("a", "X", -1), Holding("a", "7", 2, OPEN)]
    assert (rows.offsets, [reject.offset for reject in rows.rejects]) == ([0, 6, 6], [1, 2, 3, 4, 5])
