import datetime as dt

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from operators.market.actions import Action
from stream.base.errors import InputError
from stream.inputs.actions import read_actions
from stream.inputs.formats.options import InputOptions

DAY = (dt.date(2024, 6, 14) - dt.date(1970, 1, 1)).days


def read(tmp_path, text, name="actions.csv"):
    (tmp_path / name).write_text(text)
    return read_actions(tmp_path / name, InputOptions())


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "symbol,date,split,dividend\nA,2024-06-17,,0.25\nA,2024-06-14,1.5,\n"),
        ("a.csv", "ticker,pay date,ex_date,split,dividend\nA,,2024-06-14,3-for-2,\nA,2024-07-01,2024-06-17,,0.25\n"),
        ("a.csv", "Symbol;Date;Split;Dividend\nA;14/06/2024;3:2;\nA;17/06/2024;;0,10\nA;17/06/2024;;0,15\n"),
        (
            "a.csv",
            "Date,Ticker,Dividends,Stock Splits\n2024-06-13 00:00:00+09:00,A,0.0,0.0\n"
            "2024-06-14 00:00:00+09:00,A,0.0,1.5\n2024-06-17 00:00:00+09:00,A,0.25,0.0\n",
        ),
        (
            "a.jsonl",
            '{"symbol":"A","date":"2024-06-14","split":1.5}\n{"symbol":"A","date":20240617,"dividend":0.25}\n',
        ),
    ],
)
def test_the_usual_layouts_mean_the_same(tmp_path, name, text):
    assert read(tmp_path, text, name) == {"A": (Action(DAY, 1.5), Action(DAY + 3, dividend=0.25))}


def test_parquet_and_a_table_with_no_rows_yet(tmp_path):
    table = pa.table({"symbol": ["0700"], "date": [dt.date(2024, 6, 14)], "split": [0.1]})
    pq.write_table(table, tmp_path / "a.parquet")
    assert read_actions(tmp_path / "a.parquet", InputOptions()) == {"0700": (Action(DAY, 0.1),)}
    assert read(tmp_path, "symbol,date,split\n") == {}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("symbol,date,ratio\nA,2024-06-14,2\n", "needs the columns symbol and date, and split or dividend"),
        ("symbol,date,split\nA,2024-06-14,2\nA,2024-06-17,-2\n", "line 3: split: '-2' is not a number from 0 up"),
        ("symbol,date,split\nA,2024-06-14,2:0\n", "line 2: split: '2:0' is not new shares for old"),
        ("symbol,date,dividend\nA,2024-06-14,1\nA,soon,1\n", "line 3: date"),
        ("symbol,date,split\nA,2024-06-14,2\nA,2024-06-14,2\n", "line 3: 'A' already has a split on that date"),
    ],
)
def test_a_bad_row_is_refused_with_its_place(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read(tmp_path, text)
