import datetime as dt

import pytest

from stream.base.errors import InputError
from stream.inputs import Covariate, InputOptions, decode_covariates, read_covariates, read_table, read_text
from stream.inputs.cells.times import DAY
from tests.stream.inputs.samples import T0, reasons, records

OPTIONS = InputOptions()
MIDNIGHT = T0 // DAY * DAY


@pytest.mark.parametrize(
    "content",
    [
        "date,x,0700.HK,note\n1951-12-13,1.5,,a\n1952-01-02,-2,3,b\n",
        "Prices\n\ndate;x;0700.HK;note\n02.01.1952;−2;3;b\n13.12.1951;1,5;#N/A;a\n".encode("utf-16"),
        '{"date":"1951-12-13","x":1.5,"note":"a"}\n{"date":"1952-01-02","x":-2,"0700.HK":3,"note":"b"}',
    ],
)
def test_a_table_is_typed_and_in_order_of_time(content, save):
    assert read_table(save(content), OPTIONS).to_pydict() == {
        "date": [dt.date(1951, 12, 13), dt.date(1952, 1, 2)],
        "x": [1.5, -2],
        "0700.HK": [None, 3],
        "note": ["a", "b"],
    }


def test_negatives_as_accountants_write_them(save):
    assert read_table(save("x\n1\n(1.5)\n2.5-\n"), OPTIONS)["x"].to_pylist() == [1, -1.5, -2.5]


def test_a_table_needs_no_times(save):
    assert read_table(save("loss\n0.5\n-0.25\n"), OPTIONS).to_pydict() == {"loss": [0.5, -0.25]}
    assert read_table(save(",a\n0,2\n1,3\n"), OPTIONS)["a"].to_pylist() == [2, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("date,x\n2020-01-01,1\n2020-01-02,about 2\n2020-01-03,3\n", "line 3: x: 'about 2' is not a number"),
        ("date,x\n2020-01-01,1\nTotal,1\n", "line 3: date: 'Total' is not a time"),
        ("date,x\n2020-01-01,1\n2020-01-02,1,5\n2020-01-03,1\n", "line 3: has 3 cells"),
        ("date,x\n01/02/2020,1\n", "--date-order"),
        ("date,x,x\n2020-01-01,1,2\n", "two columns named 'x'"),
        ("date,x\n", "has no rows"),
    ],
)
def test_a_cell_that_does_not_fit_is_named(content, message, save):
    with pytest.raises(InputError, match=message):
        read_table(save(content), OPTIONS)


def test_covariates_in_rows(save):
    file = save(f"name,ts,value,symbol\noi,{T0 + 1},5,A\nvix,{T0},20.5,\nvix,{T0},high,\n")
    found = read_covariates([file], OPTIONS)
    assert found.values == [Covariate("vix", T0, 20.5), Covariate("oi", T0 + 1, 5, "A")]
    assert reasons(found) == ["bad_number"]


def test_a_daily_value_is_known_at_the_end_of_its_day(save):
    file = save("DATE,vix,ted,source\n2013-10-07,19.4,.,x\n")
    assert read_covariates([file], OPTIONS) == ([Covariate("vix", MIDNIGHT + DAY - 1, 19.4)], [])
    in_new_york = read_covariates([file], InputOptions(timezone="America/New_York"))
    assert in_new_york.values[0].ts == MIDNIGHT + DAY - 1 + DAY // 6


def test_a_series_with_units_does_not_vanish(save):
    assert reasons(read_covariates([save("date,vix,ted\n2013-10-07,19.4,0.2%\n")], OPTIONS)) == ["bad_number"]


def test_covariates_from_kafka():
    good = {"name": "vix", "ts": T0, "value": 20.5}
    found = decode_covariates(
        records([good, good | {"value": True}], good | {"value": None}, b"{", good | {"name": ""})
    )
    assert found.values == [Covariate("vix", T0, 20.5)]
    assert reasons(found) == ["bad_number", "bad_number", "malformed", "missing_field"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_settings_in_any_unicode(encoding, save):
    assert read_text(save('a = "é"\r\nb = 1\r\n'.encode(encoding))) == 'a = "é"\nb = 1\n'


def test_a_code_page_may_stand_in_comments_only(save):
    assert read_text(save("a = 1 # café".encode("cp1252"))).startswith("a = 1 # caf")
    with pytest.raises(InputError, match="line 2: is not UTF-8"):
        read_text(save('a = 1\nb = "#é"'.encode("cp1252")))
