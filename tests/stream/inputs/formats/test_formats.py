import tomllib
import zipfile

import orjson
import pytest
from pydantic import ValidationError

from stream.base.errors import InputError
from stream.inputs import InputOptions
from tests.stream.inputs.samples import decode, read, reasons
from tests.stream.inputs.vendors import MESSAGES, MS, NS, quoted, traded


def outcome(batch):
    assert batch.rejects == []
    return batch.ticks or ("control" if batch.control else ", ".join(batch.skipped))


@pytest.mark.parametrize(("format", "message", "expected"), MESSAGES, ids=[row[0] for row in MESSAGES])
def test_a_vendors_message_from_kafka_and_from_a_file(format, message, expected, save):
    assert outcome(decode(message, format=format, timestamp=MS)) == expected
    file = save(orjson.dumps(message), "feed.jsonl")
    if "u" in message:  # Binance's book ticker has no time of its own
        with pytest.raises(InputError, match="ts: there is none"):
            read(file, format=format)
    else:
        assert outcome(read(file, format=format)) == expected


@pytest.mark.parametrize(("format", "message", "expected"), MESSAGES, ids=[row[0] for row in MESSAGES])
def test_the_default_format_never_misreads_a_vendors_message(format, message, expected):
    assert decode(message).ticks in ([], expected)


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        (
            "2013-10-07.csv",
            "ticker,conditions,correction,exchange,id,participant_timestamp,price,sip_timestamp,size\n"
            f'XYZ,"14,37",0,4,1,1,10.25,{NS},3\nXYZ,"14,2",0,4,2,1,9,{NS},3\nXYZ,,8,4,3,1,9,{NS},3\n',
            traded(),
        ),
        (
            "EQY_US_ALL_TRADE_20131007",
            "Time|Exchange|Symbol|Sale Condition|Trade Volume|Trade Price|Trade Correction Indicator\n"
            "093000250000000|N|XYZ|@  I|3|10.25|00\nEND|20131007|1||||\n",
            traded(),
        ),
        (
            "quotes.csv",
            "exchange,symbol,timestamp,local_timestamp,ask_amount,ask_price,bid_price,bid_amount\n"
            f"venue,XYZ,{NS // 1000},{NS // 1000 + 5},5,10.5,10,4\n",
            quoted(),
        ),
        (
            "mbp-1.csv",
            "ts_recv,ts_event,rtype,instrument_id,action,side,price,size,bid_px_00,ask_px_00,bid_sz_00,ask_sz_00,symbol\n"
            f"{NS + 5},{NS},1,77,T,B,10.250000000,3,10.000000000,10.500000000,4,5,XYZ\n",
            quoted() + traded(side=1),
        ),
        ("XYZ-aggTrades-2013-10-07.csv", f"8,10.25,3,1,2,{MS},True,True\n", traded(side=-1)),
        ("20131007_xyz_Trade_Tick.csv", "34200250,102500,3,P,1,0\n", traded()),
        (
            "20131007_xyz_Quote_Tick.csv",
            "34200250,100000,4,0,0,P,1,0\n",
            [("XYZ", "quote", NS, {"bid": 10.0, "bid_size": 4})],
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_vendors_file_is_recognised(name, text, expected, save):
    batch = read(save(text, name))
    assert (batch.ticks, batch.rejects) == (expected, [])


def test_lobster_pairs_messages_with_the_book(tmp_path, save):
    name, message = "XYZ_2013-10-07_34200000_57600000_{}_1.csv", "34200.25,4,11,3,102500,-1\n34201,7,0,0,-1,-1\n"
    with zipfile.ZipFile(tmp_path / "day.zip", "w") as archive:
        archive.writestr(name.format("message"), message)
        archive.writestr(name.format("orderbook"), "105000,5,100000,4\n" * 2)
        archive.writestr("ReadMe.txt", "Notes")
    batch = read(tmp_path / "day.zip")
    assert (batch.ticks, batch.control) == (quoted() + traded(side=1), 1)
    with pytest.raises(InputError, match="needs its order book"):
        read(save(message, name.format("message")))


def test_dbn(save):
    dbn = pytest.importorskip("databento_dbn")
    metadata = dbn.Metadata("TEST", NS, dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID, dbn.Schema.TRADES)
    message = dbn.TradeMsg(1, 77, NS, 10_250_000_000, 3, dbn.Action.TRADE, dbn.Side.BID, 0, NS + 5)
    data = metadata.encode() + bytes(message)
    assert read(save(data, "day.dbn")).ticks == traded("77", side=1)
    assert read(save(data, "day.dbn"), symbol="XYZ").ticks == traded(side=1)
    with pytest.raises(InputError, match="middle of a record"):
        read(save(data[:-5], "cut.dbn"))


def test_a_format_from_the_settings(save):
    settings = tomllib.loads("""
        format = "desk"
        [formats.desk]
        unwrap = "ticks"
        symbol = "ric"
        ts = "stamp.exchange"
        price_divisor = 100
        layouts = [
            { kind = "trade", when = { msg = 1 }, price = "px", size = "qty" },
            { kind = "control", when = { msg = 0 } },
        ]
    """)
    tick = {"msg": 1, "stamp": {"exchange": MS}, "px": 1025, "qty": 3}
    batch = decode({"ric": "XYZ", "ticks": [tick, {"msg": 0}, {"msg": 2}]}, **settings)
    assert (batch.ticks, batch.control, reasons(batch)) == (traded(), 1, ["unknown_layout"])
    assert read(save(f"ric,stamp.exchange,msg,px,qty\nXYZ,{MS},1,1025,3\n"), **settings).ticks == traded()


def test_mistakes_in_the_settings_are_named():
    with pytest.raises(InputError, match="no format 'bloomburg': choose one of alpaca"):
        decode(format="bloomburg")
    with pytest.raises(ValidationError, match="a trade layout must name price"):
        InputOptions(formats={"desk": {"layouts": [{"kind": "trade"}]}})
    with pytest.raises(ValidationError, match="is not a time zone"):
        InputOptions(timezone="New York")
    with pytest.raises(ValidationError, match="is not an encoding"):
        InputOptions(encoding="zip")
