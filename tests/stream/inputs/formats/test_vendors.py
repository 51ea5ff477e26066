"""What vendors' documents say their messages mean, on made-up messages."""

import zipfile

import orjson
import pytest

from stream.base.errors import InputError
from stream.inputs import encode_ticks
from tests.stream.inputs.samples import T0, decode, quote, read, read_arrays, reasons
from tests.stream.inputs.vendors import ISO, MS, NS, barred, one_sided, quoted, traded

NO_ASK = one_sided()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            f"ticker,conditions,exchange,id,participant_timestamp,price,size\nX:A-B,2,1,8,{NS},10.25,3\n",
            traded("X:A-B", side=1),
        ),
        (f"ticker,conditions,exchange,id,participant_timestamp,price,size\nXYZ,2,1,8,{NS},10.25,3\n", []),
        (
            f"ticker,sip_timestamp,price,size,decimal_size\nXYZ,{NS},10.25,0,0.5\nXYZ,{NS},10.25,3,\n",
            traded(size=0.5) + traded(),
        ),
        (f"ticker,sip_timestamp,bid_price,bid_size,ask_price,ask_size\nXYZ,{NS},10,4,0,0\n", NO_ASK),
        (
            "exchange,symbol,timestamp,local_timestamp,ask_amount,ask_price,bid_price,bid_amount\n"
            f"venue,XYZ,{NS // 1000},{NS // 1000},,,10,4\n",
            NO_ASK,
        ),
        (
            "ts_recv,ts_event,rtype,action,bid_px_00,ask_px_00,bid_sz_00,ask_sz_00,symbol\n"
            f"1,{NS},1,C,10.0,,4,0,XYZ\n1,{NS},1,C,10000000000,{2**63 - 1},4,0,XYZ\n",
            NO_ASK * 2,
        ),
        (f"symbol,a,p,q,f,l,T,m\nXYZ,8,10.25,3,1,2,{MS},false\n", traded(side=1)),
    ],
)
def test_tables(text, expected, save):
    assert read(save(text))[:2] == (expected, [])


def test_an_emptied_side_survives_produce_and_another_exchanges_side_stands_in(save):
    tick = {"type": "book_ticker", "symbol": "XYZ", "timestamp": ISO, "bidPrice": 10, "bidAmount": 4, "exchange": "a"}
    batch, symbols = read_arrays(save(orjson.dumps(tick), "feed.jsonl"), format="tardis")
    assert decode(*encode_ticks(batch.ticks, symbols) * 2).ticks == NO_ASK * 2
    other = tick | {"exchange": "b", "bidPrice": 9, "askPrice": 10.5, "askAmount": 5}
    assert decode(other, tick, format="tardis").ticks[1:] == quoted()
    assert decode(quote(ask=None)).ticks == [("IBM", "quote", T0, {"bid": 182})]


def test_a_reconnection_to_coinbase_counts_nothing_twice_and_trades_keep_their_order():
    def frame(kind, *numbers):
        trades = [{"product_id": "XYZ", "trade_id": str(n), "price": n, "size": 1, "time": ISO} for n in numbers]
        return {"channel": "market_trades", "events": [{"type": kind, "trades": trades}]}

    frames = frame("snapshot", 8, 7), frame("update", 10, 9), frame("snapshot", 10, 9, 8), frame("update", 11)
    batch = decode(*frames, format="coinbase")
    assert ([tick[3]["price"] for tick in batch.ticks], batch.skipped) == ([9, 10, 11], {"snapshot": 5})


def test_coinbases_book_may_be_larger_than_other_records():
    book = {"type": "snapshot", "product_id": "XYZ", "bids": [["1" * 50, "2" * 50]] * 50_000}
    assert decode(book, format="coinbase")[1:] == ([], {}, 1)
    assert reasons(decode(book, format="coinbase", max_record_bytes=2**22)) == ["too_large"]


def test_databentos_live_session_names_its_instruments(save):
    dbn = pytest.importorskip("databento_dbn")
    raw, end = dbn.SType.RAW_SYMBOL, 2**64 - 1
    messages = [
        dbn.SymbolMappingMsg(0, 77, NS, raw, "XYZ", raw, "XYZ", end, end),
        dbn.SymbolMappingMsg(0, 78, NS, dbn.SType.CONTINUOUS, "AB.c.0", raw, "ABH4", end, end),
        dbn.SystemMsg(NS, "Heartbeat"),
        *(dbn.TradeMsg(1, n, NS, 10_250_000_000, 3, dbn.Action.TRADE, dbn.Side.BID, 0, NS) for n in (77, 78, 79)),
    ]
    for schema in (None, dbn.Schema.TRADES):
        data = dbn.Metadata("TEST", NS, raw, dbn.SType.INSTRUMENT_ID, schema).encode() + b"".join(map(bytes, messages))
        batch = read(save(data, "live.dbn"))
        assert ([tick[0] for tick in batch.ticks], batch.rejects, batch.control) == (["XYZ", "AB.c.0", "79"], [], 3)
        assert batch.ticks[:1] == traded(side=1)
    head = {"instrument_id": 77, "ts_event": NS}
    naming = {"hd": head | {"rtype": 22}, "stype_out_symbol": "XYZ"}
    trade = {"hd": head | {"rtype": 0}, "action": "T", "price": "10.25", "size": 3}
    assert decode(naming, trade, format="databento").ticks == traded()


@pytest.mark.parametrize(
    ("folder", "options", "hour"),
    [
        ("crypto/coinbase/minute/xyz", {"timezone": "Asia/Tokyo"}, 13),
        ("index/usa/minute/xyz", {"format": "lean"}, 8),
        ("index/hkfe/minute/xyz", {"timezone": "Asia/Hong_Kong"}, 21),
        ("loose", {"format": "lean-crypto"}, 13),
        ("loose", {"format": "lean-index"}, 8),
    ],
)
def test_leans_folders_give_the_scale_and_the_zone(folder, options, hour, tmp_path):
    (tmp_path / folder).mkdir(parents=True)
    with zipfile.ZipFile(file := tmp_path / folder / "20131007_trade.zip", "w") as archive:
        archive.writestr("20131007_xyz_minute_trade.csv", f"{(60 * hour + 30) * 60_000},10,11,9,10.5,3\n")
    assert read(file, **options).ticks == barred()


@pytest.mark.parametrize("row", ["10,11,9,10.5,3", "10,11,9,10,0.5", "10,11,9,10,0"])
def test_a_loose_lean_file_that_is_no_stocks_is_refused(row, save):
    file = save(f"0,10,11,9,10,3\n60000,{row}\n", "20131007_xyz_minute_trade.csv")
    with pytest.raises(InputError, match=r"line 2: .* --format lean-crypto, lean-index"):
        read(file, format="lean")
    with pytest.raises(InputError, match="pass --timezone"):
        read(file, format="lean-other")


@pytest.mark.parametrize("name", ["XYZ_5.csv", "XYZ_1440.csv", "XYZ.csv"])
def test_krakens_bar_files(name, save):
    assert read(save(f"{T0 // 10**9},10,11,9,10.5,3,40\n", name), format="kraken").ticks == barred()


@pytest.mark.parametrize(("date", "sides"), [("2012-06-21", [-1, -1, None]), ("2019-06-21", [-1, None, None])])
def test_lobsters_direction_is_read_only_where_it_means_something(date, sides, save):
    name = f"XYZ_{date}_34200000_57600000_{{}}_1.csv"
    save("105000,5,100000,4\n" * 3, name.format("orderbook"))
    batch = read(save("".join(f"34200.25,{kind},0,3,102500,1\n" for kind in (4, 5, 6)), name.format("message")))
    assert [tick[3].get("side") for tick in batch.ticks if tick[1] == "trade"] == sides
