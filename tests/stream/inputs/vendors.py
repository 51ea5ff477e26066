"""Made-up messages in each vendor's layout, with what they must give: ticks, a skipped reason, or "control"."""

from tests.stream.inputs.samples import T0

MS, ISO, NS = T0 // 10**6 + 250, "2013-10-07T13:30:00.250Z", T0 + 250_000_000


def traded(symbol="XYZ", **values):
    return [(symbol, "trade", NS, {"price": 10.25, "size": 3} | values)]


def quoted(symbol="XYZ", sizes=True):
    return [(symbol, "quote", NS, {"bid": 10.0, "ask": 10.5} | ({"bid_size": 4, "ask_size": 5} if sizes else {}))]


def barred(symbol="XYZ"):
    return [(symbol, "bar", T0, {"open": 10, "ask": 11, "bid": 9, "price": 10.5, "size": 3})]


def one_sided():
    return [("XYZ", "quote", NS, {"bid": 10.0, "bid_size": 4, "ask": 0, "ask_size": 0})]


_OHLCV = {"o": 10, "h": 11, "l": 9, "c": 10.5, "v": 3}
_CRYPTO = {"participant_timestamp": NS, "price": 10.25, "size": 3}
_KRAKEN = {"symbol": "XYZ", "timestamp": ISO}
_BOOK = {"bp": 10, "ap": 10.5, "bs": 4, "as": 5}
_HEADER = {"ts_event": str(NS), "publisher_id": 1, "instrument_id": 77}
_LEVEL = {"bid_px": "10000000000", "ask_px": "10500000000", "bid_sz": 4, "ask_sz": 5}
_BINANCE = {"E": MS + 9, "s": "XYZ", "p": "10.25", "q": "3.000", "T": MS}
_ADVANCED = {"client_id": "", "timestamp": ISO, "sequence_num": 3}
_TARDIS = {"symbol": "XYZ", "exchange": "venue", "timestamp": ISO, "localTimestamp": "2013-10-07T13:30:01Z"}
_FEED = {"exchange": "VENUE", "symbol": "XYZ", "timestamp": MS / 1000, "receipt_timestamp": MS / 1000 + 1}
_DAY = {"symbol": "XYZ", "date": "2013-10-07"}

# fmt: off
MESSAGES = [
    ("polygon", [{"ev": "T", "sym": "XYZ", "x": 4, "i": "8", "p": 10.25, "s": 3, "c": [14, 37], "t": MS, "q": 9}],
     traded()),
    ("polygon", [{"ev": "T", "sym": "XYZ", "p": 10.25, "s": 3, "c": [2], "t": MS}], "condition"),
    ("polygon", [{"ev": "Q", "sym": "XYZ", "bx": 4, "ax": 7, **_BOOK, "c": 2, "t": MS}], quoted()),
    ("polygon", [{"ev": "XT", "pair": "XYZ", "p": 10.25, "s": 3, "c": [2], "t": MS, "x": 1}], traded(side=1)),
    ("polygon", [{"ev": "status", "status": "connected", "message": "hello"}], "control"),
    ("polygon", {"ticker": "XYZ", "results": [{"price": 10.25, "size": 3, "sip_timestamp": NS}]}, traded()),
    ("massive", [{"ev": "XQ", "pair": "XYZ", **_BOOK, "t": MS}], quoted()),
    ("alpaca", [{"T": "t", "S": "XYZ", "i": 8, "x": "V", "p": 10.25, "s": 3, "c": ["@", "I"], "t": ISO}], traded()),
    ("alpaca", [{"T": "t", "S": "XYZ", "p": 10.25, "s": 3, "tks": "S", "t": ISO}], traded(side=-1)),
    ("alpaca", [{"T": "t", "S": "XYZ", "p": 10.25, "s": 3, "c": ["@", "Z"], "t": ISO}], "condition"),
    ("alpaca", [{"T": "q", "S": "XYZ", "bx": "U", "ax": "Q", **_BOOK, "c": ["R"], "t": ISO}], quoted()),
    ("alpaca", [{"T": "x", "S": "XYZ", "i": 8, "p": 10.25, "s": 3, "a": "C", "t": ISO}], "cancel"),
    ("alpaca", [{"T": "c", "S": "XYZ", "oi": 8, "op": 10.25, "cp": 10.5, "t": ISO}], "correction"),
    ("alpaca", [{"T": "success", "msg": "authenticated"}], "control"),
    ("alpaca", {"symbol": "XYZ", "trades": [{"t": ISO, "x": "V", "p": 10.25, "s": 3}]}, traded()),
    ("databento", {"hd": _HEADER | {"rtype": 0}, "action": "T", "side": "A", "price": "10250000000", "size": 3},
     traded("77", side=-1)),
    ("databento", {"hd": _HEADER | {"rtype": 0, "ts_event": ISO}, "action": "T", "side": "N", "price": "10.250000000",
                   "size": 3, "symbol": "XYZ"}, traded()),
    ("databento", {"hd": _HEADER | {"rtype": 1}, "action": "T", "side": "B", "price": "10250000000", "size": 3,
                   "levels": [_LEVEL], "symbol": "XYZ"}, quoted() + traded(side=1)),
    ("databento", {"hd": _HEADER | {"rtype": 1}, "action": "C", "price": "1", "size": 3, "symbol": "XYZ",
                   "levels": [_LEVEL | {"ask_px": str(2**63 - 1), "ask_sz": 0}]},
     one_sided()),
    ("databento", {"hd": _HEADER | {"rtype": 23}, "msg": "Heartbeat"}, "control"),
    ("binance", {"e": "trade", **_BINANCE, "t": 8, "m": True, "M": True}, traded(side=-1)),
    ("binance", {"stream": "xyz@aggTrade", "data": {"e": "aggTrade", **_BINANCE, "a": 8, "f": 1, "l": 2, "m": False}},
     traded(side=1)),
    ("binance", {"u": 1, "s": "XYZ", "b": "10.0", "B": "4", "a": "10.5", "A": "5"}, quoted()),
    ("binance", {"result": None, "id": 1}, "control"),
    ("binance", {"e": "depthUpdate", "E": MS, "s": "XYZ", "b": [["1", "2"]], "a": []}, "control"),
    ("coinbase", {"type": "match", "trade_id": 8, "product_id": "XYZ", "price": "10.25", "size": "3", "side": "sell",
                  "time": ISO}, traded(side=1)),
    ("coinbase", {"type": "ticker", "product_id": "XYZ", "price": "10.25", "best_bid": "10", "best_ask": "10.5",
                  "best_bid_size": "4", "best_ask_size": "5", "time": ISO, "trade_id": 8}, quoted()),
    ("coinbase", {"channel": "market_trades", **_ADVANCED, "events": [{"type": "update", "trades": [
        {"trade_id": "8", "product_id": "XYZ", "price": "10.25", "size": "3", "side": "BUY", "time": ISO}]}]},
     traded(side=-1)),
    ("coinbase", {"channel": "ticker", **_ADVANCED, "events": [{"type": "update", "tickers": [
        {"type": "ticker", "product_id": "XYZ", "price": "10.25", "best_bid": "10", "best_ask": "10.5",
         "best_bid_quantity": "4", "best_ask_quantity": "5"}]}]}, quoted()),
    ("coinbase", {"channel": "heartbeats", **_ADVANCED, "events": [{"heartbeat_counter": 2}]}, "control"),
    ("coinbase", {"type": "heartbeat", "product_id": "XYZ", "last_trade_id": 8, "time": ISO}, "control"),
    ("cryptofeed", _FEED | {"side": "buy", "amount": 3, "price": 10.25, "id": "8", "type": None}, traded(side=1)),
    ("cryptofeed", _FEED | {"bid": 10, "ask": 10.5}, quoted(sizes=False)),
    ("tardis", _TARDIS | {"type": "trade", "id": "8", "price": 10.25, "amount": 3, "side": "sell"}, traded(side=-1)),
    ("tardis", _TARDIS | {"type": "book_ticker", "bidPrice": 10, "askPrice": 10.5, "bidAmount": 4, "askAmount": 5},
     quoted()),
    ("tardis", {"type": "disconnect", "exchange": "venue", "localTimestamp": ISO}, "control"),
    ("taq", {"DT": ISO, "EX": "N", "SYMBOL": "XYZ", "COND": "@F I", "SIZE": 3, "PRICE": 10.25, "CORR": 0}, traded()),
    ("taq", {"DT": ISO, "EX": "N", "SYMBOL": "XYZ", "COND": "TB", "SIZE": 3, "PRICE": 10.25, "CORR": 0}, "condition"),
    ("taq", {"DT": ISO, "EX": "N", "SYMBOL": "XYZ", "SIZE": 3, "PRICE": 10.25, "CORR": "08"}, "cancel"),
    ("taq", {"DATE": 20131007, "TIME_M": "9:30:00.25", "EX": "N", "SYM_ROOT": "XYZ", "SYM_SUFFIX": "B", "BID": 10,
             "BIDSIZ": 4, "ASK": 10.5, "ASKSIZ": 5}, quoted("XYZ.B")),
    ("lean", _DAY | {"time": 34_200_250, "price": 102_500, "size": 3, "conditions": "20000020"}, traded()),
    ("lean", _DAY | {"time": 34_200_250, "price": 102_500, "size": 3, "conditions": "100000"}, "condition"),
    ("lobster", _DAY | {"time": 34200.25, "type": 4, "size": 3, "price": 102_500, "direction": 1, "ask": 105_000,
                        "ask_size": 5, "bid": 100_000, "bid_size": 4}, quoted() + traded(side=-1)),
    ("bloomberg", {"security": "XYZ", "time": ISO, "type": "TRADE", "value": 10.25, "size": 3}, traded()),
    ("bloomberg", {"security": "XYZ", "time": ISO, "type": "BEST_ASK", "value": 10.5, "size": 5},
     [("XYZ", "quote", NS, {"ask": 10.5, "ask_size": 5})]),
    ("polygon", {"results": [_CRYPTO | {"sym": "XYZ", "conditions": [2]}]}, traded(side=1)),
    ("polygon", {"results": [_CRYPTO | {"sym": "XYZ", "conditions": [2], "sip_timestamp": NS}]}, "condition"),
    ("polygon", {"ticker": "XYZ", "results": [{"price": 10.25, "size": 0, "decimal_size": "0.5", "sip_timestamp": NS}]},
     traded(size=0.5)),
    ("polygon", [{"ev": "Q", "sym": "XYZ", **_BOOK, "ap": 0, "as": 0, "t": MS}], one_sided()),
    ("polygon", [{"ev": "Q", "sym": "XYZ", "bp": 10, "bs": 4, "t": MS}], one_sided()),
    ("polygon", [{"ev": "C", "p": "XYZ", "x": 48, "b": 10, "a": 10.5, "t": MS}], quoted(sizes=False)),
    ("polygon", {"ticker": "XYZ", "status": "OK", "results": [_OHLCV | {"t": T0 // 10**6}]}, barred()),
    ("polygon", {"status": "OK", "results": []}, "control"),
    ("alpaca", {"trades": {name: [{"t": ISO, "p": 10.25, "s": 3}] for name in ("XYZ", "B")}, "next_page_token": None},
     traded() + traded("B")),
    ("alpaca", {"quotes": {"XYZ": {"t": ISO, **_BOOK, "ap": 0, "as": 0}}}, one_sided()),
    ("alpaca", {"symbol": "XYZ", "quote": {"t": ISO, **_BOOK}}, quoted()),
    ("alpaca", {"bars": {"XYZ": [_OHLCV | {"t": "2013-10-07T13:30:00Z"}]}}, barred()),
    ("alpaca", {"symbol": "XYZ", "trades": None, "next_page_token": None}, "control"),
    ("alpaca", [{"T": "subscription", "trades": ["XYZ"], "quotes": ["XYZ"]}], "control"),
    *(("binance", {"e": "trade", **_BINANCE, "X": kind}, "condition") for kind in ("ADL", "INSURANCE_FUND", "NA")),
    ("binance", {"e": "trade", **_BINANCE, "X": "MARKET"}, traded()),
    ("binance", [{"symbol": "XYZ", "a": 8, "p": "10.25", "q": "3", "T": MS, "m": True}], traded(side=-1)),
    ("binance", {"symbol": "XYZ", "bidPrice": "10", "bidQty": "4", "askPrice": "0.0", "askQty": "0.0", "time": MS},
     one_sided()),
    ("coinbase", {"type": "last_match", "product_id": "XYZ", "price": "10.25", "size": "3", "time": ISO}, "snapshot"),
    ("coinbase", {"channel": "ticker_batch", **_ADVANCED, "events": [{"tickers": [
        {"type": "ticker", "product_id": "XYZ", "price": "10.25", "best_bid": "", "best_ask": ""}]}]}, "control"),
    ("cryptofeed", _FEED | {"bid": 10, "ask": None}, [("XYZ", "quote", NS, {"bid": 10, "ask": 0, "ask_size": 0})]),
    ("cryptofeed", _FEED | {"side": "buy", "quantity": 3, "price": 10.25, "status": "filled"}, "control"),
    ("tardis", _TARDIS | {"type": "book_ticker", "bidPrice": 10, "bidAmount": 4}, one_sided()),
    ("lobster", _DAY | {"time": 34200.25, "type": 3, "ask": 9999999999, "ask_size": 0, "bid": 100_000, "bid_size": 4},
     one_sided()),
    ("tardis", _TARDIS | {"type": "book_snapshot", "name": "quote_0ms", "bids": [{"price": 10, "amount": 4}],
                          "asks": [{}]}, one_sided()),
    ("lean-crypto", _DAY | {"time": 48_600_250, "price": 10.25, "size": 3}, traded()),
    ("kraken", {"channel": "trade", "type": "update", "data": [_KRAKEN | {"side": "buy", "price": 10.25, "qty": 3}]},
     traded(side=1)),
    ("kraken", {"channel": "trade", "type": "snapshot", "data": [_KRAKEN | {"price": 10.25, "qty": 3}]}, "snapshot"),
    ("kraken", {"channel": "ticker", "type": "update", "data": [
        _KRAKEN | {"bid": 10, "bid_qty": 4, "ask": 10.5, "ask_qty": 5, "last": 9, "low": 8}]}, quoted()),
    ("kraken", [7, [["10.25", "3", f"{MS / 1000}", "s", "l", ""]], "trade", "XYZ"], traded(side=-1)),
    ("kraken", [7, ["10", "10.5", f"{MS / 1000}", "4", "5"], "spread", "XYZ"], quoted()),
    ("kraken", [7, {"a": [["1", "2", "3"]]}, {"b": [["1", "2", "3"]]}, "book-10", "XYZ"], "control"),
    ("kraken", {"error": [], "result": {"XYZ": [[T0 // 10**9, "10", "11", "9", "10.5", "10.1", "3", 7]], "last": 1}},
     barred()),
]
# fmt: on
