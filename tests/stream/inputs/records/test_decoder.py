import copy
import random
from itertools import pairwise

import numpy as np
import orjson
import pytest

from operators.market.ticks import CANDLE, QUOTE, SECOND, TRADE, Symbols, blank_ticks
from stream.inputs import Decoder, InputOptions, decode_covariates, encode_ticks
from stream.inputs.formats.formats import built_in
from stream.inputs.records import scanner, tokens
from stream.inputs.records.packed import values_of
from tests.fenced import fenced
from tests.stream.inputs.samples import T0, decode, joined, quote, reasons, records, trade
from tests.stream.inputs.vendors import MESSAGES


def test_objects_and_arrays_keep_their_order():
    batch = decode(trade(side="sell"), [quote(ask=None, bid_size=200), trade(symbol="BTC/USD", size="0.5")])
    assert batch.ticks == [
        ("IBM", "trade", T0, {"price": 182.01, "size": 100, "side": -1}),
        ("IBM", "quote", T0, {"bid": 182.0, "bid_size": 200}),
        ("BTC/USD", "trade", T0, {"price": 182.01, "size": 0.5}),
    ]


@pytest.mark.parametrize(
    ("written", "after"),
    [
        (b"1381152600", 0),
        (b"1381152600123", 123_000_000),
        (b"1381152600123456", 123_456_000),
        (b"1381152600123456789", 123_456_789),
        (b'"1381152600123456789"', 123_456_789),
        (b'"2013100713300000000"', 2013100713300000000 - T0),
        (b"1381152600.123", 123_000_000),
        (b"1381152600.123456789", 123_456_789),
        (b'"2013-10-07T13:30:00.123456789Z"', 123_456_789),
        (b'"2013-10-07T13:30:00.1+00:00"', 100_000_000),
        (b'"2013-10-07 19:00:00+0530"', 0),
        (b'"2013-10-07T09:30-04"', 0),
        (b'"20131007T133000Z"', 0),
    ],
)
def test_times_lose_no_digits(written, after):
    assert decode(b'{"symbol":"A","price":1,"size":1,"ts":%b}' % written).ticks[0][2] == T0 + after


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (None, "malformed"),
        (b"\xff\xfe", "malformed"),
        (b'{"symbol": "IBM"', "malformed"),
        (b"17", "malformed"),
        ({"hello": 1}, "unknown_layout"),
        ({"ev": "T", "sym": "A", "p": 1}, "unknown_layout"),
        (trade(price=True), "bad_number"),
        (trade(price="1_0"), "bad_number"),
        (trade(size=[1]), "bad_number"),
        (trade(price="1,234"), "ambiguous"),
        (trade(price=None), "missing_field"),
        (trade(ts=None), "missing_field"),
        (trade(symbol=""), "missing_field"),
        (trade(symbol="A\nB"), "bad_symbol"),
        (trade(symbol="A" * 65), "bad_symbol"),
        (trade(symbol=True), "bad_symbol"),
        (trade(ts=0), "bad_time"),
        (trade(ts=True), "bad_time"),
        (trade(ts=34_200_000), "bad_time"),
        (trade(ts=2**63), "bad_time"),
        (trade(ts="2013-02-30T00:00:00Z"), "bad_time"),
        (trade(ts="2222-01-01T00:00:00Z"), "bad_time"),
        (trade(ts="2013-10-07T13:30:00"), "ambiguous"),
        (quote(bid="NaN"), "bad_number"),
        (quote(bid="soon"), "bad_number"),
        (b'{"symbol":"IBM","ts":1381152600,"bid":NaN,"ask":1}', "bad_number"),
        ([{str(n): 1} for n in range(300)], "too_large"),
        (b"[" * 100_000, "too_deep"),
        (b" " * (5 * 2**20), "too_large"),
        (b"[" + b"0," * 50_000 + b"0]", "too_large"),
    ],
    ids=lambda value: repr(value)[:60],
)
def test_a_bad_record_costs_only_itself(value, reason):
    batch = decode(trade(), value, trade())
    assert (len(batch.ticks), reasons(batch), batch.rejects[0].offset) == (2, [reason], 1)


def test_a_bad_item_costs_only_itself_and_is_kept_as_evidence():
    batch = decode([trade(), trade(price="x"), trade()], trade(ts="x"))
    assert len(batch.ticks) == 2
    assert [orjson.loads(reject.raw) for reject in batch.rejects] == [trade(price="x"), trade(ts="x")]


def test_brackets_inside_strings_are_not_depth():
    assert decode(trade(note='\\"' + "[{" * 50)).rejects == []


def test_symbols_are_bounded_and_rejected_ticks_take_no_room():
    batch = decode(trade(symbol="X", ts=0), *(trade(symbol=name) for name in "ABCA"), max_symbols=2)
    assert [tick[0] for tick in batch.ticks] == ["A", "B", "A"]
    assert reasons(batch) == ["bad_time", "too_many_symbols"]


def test_the_key_names_a_symbol_that_the_record_does_not():
    assert decode({"ts": T0, "price": 1, "size": 1}, key=b"BRK.B").ticks[0][0] == "BRK.B"


def test_a_trade_with_its_quote_is_one_tick_on_the_topic_of_trades():
    both = trade(bid=182.0, ask=182.03)
    assert [tick[1] for tick in decode(both).ticks] == ["quote", "trade"]
    assert [tick[1] for tick in decode(both, quote(), topic_kind="trades").ticks] == ["trade", "quote"]


def test_encoded_ticks_come_back_bit_for_bit():
    rng, count = np.random.default_rng(1), 3000
    symbols = Symbols(["IBM", 'a"b|c', "日経", "../x"])
    ticks = blank_ticks(count)
    ticks["ts"], ticks["offset"] = T0 + rng.integers(0, 10**17, count), np.arange(count)
    ticks["symbol"], ticks["kind"] = rng.integers(0, 4, count), rng.integers(0, 3, count)
    used = {TRADE: "price size", QUOTE: "bid ask bid_size ask_size", CANDLE: "price size bid ask open"}
    for kind, names in used.items():
        rows = np.flatnonzero(ticks["kind"] == kind)
        for name in names.split():
            odd = [0, -1, np.inf, -np.inf, *([] if (kind, name) == (QUOTE, "bid") else [np.nan])]
            ticks[name][rows] = np.where(
                rng.random(len(rows)) < 0.1, rng.choice(odd, len(rows)), np.exp(rng.normal(2, 6, len(rows)))
            )
    ticks["side"] = rng.integers(-1, 2, count) * (ticks["kind"] == TRADE)
    batch = Decoder(InputOptions(), symbols).decode(records(*encode_ticks(ticks, symbols)))
    assert batch.rejects == []
    assert batch.ticks.tobytes() == ticks.tobytes()


def varied(rng):
    """A record of ours, mostly plain, in the many ways that JSON can spell it."""

    def number():
        value = rng.choice([rng.uniform(0, 500), 10 ** rng.uniform(-9, 20), rng.randrange(10 ** rng.randrange(1, 21))])
        return rng.choice([repr(value), f"{value:.2f}", f"{value:.4f}", f"{value:.{rng.randrange(19)}f}", "null"])

    def time():
        ns = rng.randrange(0, 7_400_000_000 * SECOND) if rng.random() < 0.3 else T0 + rng.randrange(SECOND)
        iso = str(np.datetime64(ns, "ns"))[: rng.choice([19, 21, 23, 26, 29])] + rng.choice(["Z", "+00:00", "-04:00"])
        return rng.choice([str(ns), str(ns // 1000 ** rng.randrange(4)), f'"{iso}"'])

    def event():
        fields = {"symbol": rng.choice(['"A"', '"AB"', '"BRK.B"', f'"S{rng.randrange(300)}"']), "ts": time()}
        names = ("price", "size") if rng.random() < 0.5 else ("bid", "ask", "bid_size", "ask_size")
        fields |= {name: number() for name in names}
        extras = {
            "side": ['"buy"', '"SELL"', '"b"', "1", "null"],
            "id": [str(rng.randrange(50)), f'"{rng.randrange(50)}"', '""', '" 1"', "1.0"],
            "conditions": ["[]", '["@", "I"]', '"@ Z"', '["Z"]', "[4]", '"F"'],
            "seq": ["12", '"x"', "{}", "1.5"],
            rng.choice(["price", "bid", "Size", "exchange", "type"]): ["7"],
        }
        pairs = [*fields.items(), *((name, rng.choice(v)) for name, v in extras.items() if rng.random() < 0.15)]
        rng.shuffle(pairs)
        gap = rng.choice(["", "", " ", "\n\t"])
        return "{" + f",{gap}".join(f'"{name}":{gap}{value}' for name, value in pairs) + gap + "}"

    return (event() if rng.random() < 0.8 else f"[{event()}, {event()}]").encode()


def damaged(value, rng):
    value, place = bytearray(value), rng.randrange(len(value))
    noise = [b"", b"\0", b"\xff", b"\\", b"\\ud800", b"NaN", b"1e999", b"true", b"[]", b"{}", b"9" * 400]
    value[place : place + rng.choice([0, 1, 1, 1, 4, 500])] = rng.choice(
        [*noise, *(b"%c" % c for c in b'"{}[],:.-e019 ')]
    )
    return bytes(value)


def in_polls(decoder, feed, rng, longest):
    cuts = np.cumsum([0, *(rng.randint(1, longest) for _ in feed)])
    return joined(decoder.decode(feed[start:end]) for start, end in pairwise(cuts) if start < len(feed))


def same(one, other):
    return one.ticks.tobytes() == other.ticks.tobytes() and one[1:] == other[1:]


def test_the_scanner_and_the_general_path_agree_however_polls_split():
    rng = random.Random(0)
    feed = records(*(damaged(varied(rng), rng) if rng.random() < 0.4 else varied(rng) for _ in range(6000)))
    options = InputOptions(max_symbols=250)
    fast, general = Decoder(options, Symbols()), Decoder(options, Symbols())
    general._reader.scanner = None
    assert same(in_polls(fast, feed, rng, 300), general.decode(feed))
    assert fast._reader.symbols == general._reader.symbols
    _, counts, _ = fast._reader.scanner.scan(values_of(feed), np.arange(len(feed)))
    assert np.count_nonzero(counts) > 800


def test_the_scanner_rounds_long_decimals_as_python_does():
    rng = random.Random(1)
    words = [repr(rng.uniform(0.001, 10 ** rng.randrange(7))) for _ in range(20_000)]
    words += ["9007199254740993", "9007199254740993.1", "4503599627370496.5", "4503599627370497.5", "1.5e-7"]
    feed = records(*(b'{"symbol":"A","ts":1381152600,"price":%b}' % word.encode() for word in words))
    assert Decoder(InputOptions(), Symbols(["A"])).decode(feed).ticks["price"].tolist() == list(map(float, words))


def scrambled(value, rng):
    """Valid JSON with one value replaced by something of another type."""
    value = node = copy.deepcopy(value)
    while True:
        key = rng.choice(list(node)) if isinstance(node, dict) else rng.randrange(len(node))
        if isinstance(node[key], dict | list) and node[key] and rng.random() < 0.7:
            node = node[key]
        else:
            node[key] = rng.choice([None, True, -1, 0, 2**64 - 1, 1e308, "", "²", "nan", "1/2/3", [], [[1]], {"a": 1}])
            return value


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", built_in())
def test_fuzzed_records_never_raise_and_polls_do_not_matter(name):
    rng = random.Random(name)
    seeds = [message for format, message, _ in MESSAGES if format == name] or [trade(id=1), quote(exchange="N")]
    values = []
    for _ in range(500):
        seed = rng.choice(seeds)
        values.append(rng.choice([damaged(orjson.dumps(seed), rng), scrambled(seed, rng), seed, rng.randbytes(9)]))
    feed, options = records(*values, timestamp=T0 // 10**6), InputOptions(format=name, timezone="Europe/London")
    whole = Decoder(options, Symbols()).decode(feed)
    assert whole.rejects
    assert whole.read + whole.control >= len(feed)
    assert same(whole, in_polls(Decoder(options, Symbols()), feed, rng, 40))


def test_fuzzed_covariates_are_each_read_or_rejected():
    rng, seed = random.Random(2), {"name": "vix", "ts": "2020-03-16T20:15:00Z", "value": 82.69, "symbol": None}
    feed = records(*(rng.choice([damaged(orjson.dumps(seed), rng), scrambled(seed, rng)]) for _ in range(1000)))
    values, rejects = decode_covariates(feed)
    assert values
    assert len(values) + len(rejects) == len(feed)


def test_no_bytes_lead_the_scanner_out_of_its_record():
    rng, reader, read = random.Random(2), Decoder(InputOptions(), Symbols(["A", "AB", "BRK.B"]))._reader, 0
    values = [damaged(varied(rng), rng) if n % 4 else varied(rng) for n in range(1200)]
    values += [value[:end] for value in values[:24:4] for end in range(len(value))]
    values.append(b"[%b]" % b",".join([b'{"symbol":"A","ts":315532800,"bid":1}'] * 50))
    alone = [(values_of(records(value)), np.arange(1)) for value in values]
    compiled = [reader.scanner.scan(*each)[0] for each in alone]
    with fenced(scanner, tokens):
        for each, ticks in zip(alone, compiled, strict=True):
            assert reader.scanner.scan(*each)[0].tobytes() == ticks.tobytes()
            read += len(ticks)
    assert read > 80
