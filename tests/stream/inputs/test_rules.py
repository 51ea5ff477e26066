import copy
import random

from operators.market.ticks import SECOND, Symbols
from stream.inputs import Decoder, InputOptions
from tests.stream.inputs.samples import T0, decode, joined, plain, quote, read, records, trade


def test_duplicates_are_per_symbol_and_exchange_and_ids_are_reused():
    kept = [trade(id=1), trade(id=1, symbol="B"), trade(id=1, exchange="P"), trade(id=1, ts=T0 + 86_400 * SECOND)]
    batch = decode(*kept, trade(id="1"), trade(id=0), trade(id=0), trade(id=""), trade(id=""))
    assert (len(batch.ticks), batch.skipped) == (8, {"duplicate": 1})
    assert decode(trade(id=1), trade(id=1), remembered_ids=0).ticks == decode(trade(), trade()).ticks


def test_a_garbled_copy_does_not_shut_out_the_good_one():
    assert len(decode(trade(id=1, price=-1), trade(id=1)).ticks) == 2


def test_exactly_the_latest_ids_are_remembered():
    rng, memory, expected = random.Random(0), [], []
    ids = [rng.randrange(1, 60) for _ in range(2000)]
    for number in ids:
        if number not in memory[-16:]:
            memory.append(number)
            expected.append(number)
    batch = decode(*(trade(id=number, price=number) for number in ids), remembered_ids=16)
    assert [tick[3]["price"] for tick in batch.ticks] == expected


def test_duplicates_across_overlapping_files(save):
    rows = [f"A,{T0 + n},{n},1,{n}\n" for n in range(1, 6)]
    header = "symbol,ts,price,size,id\n"
    batch = read(save(header + "".join(rows[:4]), "a.csv"), save(header + "".join(rows[2:]), "b.csv"))
    assert ([tick[3] for tick in batch.ticks], batch.skipped) == (
        [{"price": n, "size": 1} for n in range(1, 6)],
        {"duplicate": 2},
    )


def test_trades_that_share_a_time_merge_at_their_median(save):
    rows = [("A", 0, 13), ("B", 0, 50), ("A", 0, 10), ("A", 0, -1), ("A", 0, 11), ("A", 1, 20), ("A", 1, 21)]
    file = save("symbol,ts,price,size\n" + "".join(f"{name},{T0 + n},{price},2\n" for name, n, price in rows))
    batch = read(file, merge_trades=True)
    assert [tuple(tick[3].values()) for tick in batch.ticks] == [(11, 6), (50, 2), (-1, 2), (20.5, 4)]
    assert (batch.skipped, read(file).skipped) == ({"merged": 3}, {})


def test_the_best_bid_and_offer():
    def at(exchange, bid, ask, hours=0):
        return quote(exchange=exchange, bid=bid, ask=ask, bid_size=1, ask_size=2, ts=T0 + hours * 3600 * SECOND)

    steps = [
        (at("N", 10, 14), (10, 14, 1, 2)),
        (at("P", 11, 14), (11, 14, 1, 4)),  # sizes at one price add up
        (at("P", 0, 13), (10, 13, 1, 2)),  # a zero withdraws the side
        (at("Z", 20, 12), (20, 12, 1, 2)),  # crossed in itself: passed on, and kept out of the book
        (at("K", 13.5, 15), (13.5, 14, 1, 2)),  # crosses P's older offer, which goes
        (at("P", 5, 30, hours=20), (5, 30, 1, 2)),  # yesterday's quotes have lapsed
    ]
    messages, expected = zip(*steps, strict=True)
    assert tuple(tuple(tick[3].values()) for tick in decode(*messages).ticks) == expected
    assert decode(*messages, per_exchange_quotes=False).ticks[2][3]["bid"] == 0


def test_filters_are_counted_and_can_be_changed():
    messages = [trade(conditions=["@", "Z"]), trade(conditions="REGULAR"), trade(exchange="P"), trade(exchange="N")]
    assert decode(*messages, exchanges=["N"]).skipped == {"condition": 1, "other_exchange": 1}
    assert decode(*messages, condition_filter=False).skipped == {}
    assert decode(*messages[1:], drop_conditions=["REGULAR"]).skipped == {"condition": 1}
    assert decode(quote(bid_size=2), lot_size=100).ticks[0][3]["bid_size"] == 200


def test_a_restored_decoder_carries_on_as_if_never_stopped():
    rng, options = random.Random(1), InputOptions(remembered_ids=8)
    feed = records(
        *(
            rng.choice([trade(id=rng.randrange(20)), quote(exchange=rng.choice("NPZ"), bid=rng.randrange(170, 182))])
            for _ in range(300)
        )
    )
    symbols = Symbols()
    whole = Decoder(options, symbols).decode(feed)
    first = Decoder(options, symbols)
    before = first.decode(feed[:150])
    after = Decoder(options, symbols, None, copy.deepcopy(first.state)).decode(feed[150:])
    assert whole.skipped["duplicate"] > 20
    assert plain(joined([before, after]), symbols) == plain(whole, symbols)
