"""A simulated exchange on 127.0.0.1. It speaks the three protocols, pages its past, and misbehaves on request."""

import asyncio
import datetime as dt
import itertools
import json
import threading
import time
from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np
from aiohttp import WSMsgType, web

SECOND, MILLISECOND = 10**9, 10**6
SYMBOLS = {"coinbase": ("BTC-USD", "ETH-USD"), "kraken": ("BTC/USD", "ETH/USD"), "binance": ("BTCUSDT", "ETHUSDT")}


class Deal(NamedTuple):
    """`side` is the taker's."""

    symbol: str
    ts: int
    price: float
    size: float
    side: str
    id: int


def now():
    return time.time_ns() // MILLISECOND * MILLISECOND


def iso(ts):
    moment = dt.datetime.fromtimestamp(ts // SECOND, dt.UTC)
    return f"{moment:%Y-%m-%dT%H:%M:%S}.{ts % SECOND // 1000:06}Z"


def ohlc(deals, step):
    """By start: open, high, low, close and volume."""
    groups = ((start, list(group)) for start, group in itertools.groupby(deals, lambda deal: deal.ts - deal.ts % step))
    return {
        start: (each[0].price, max(d.price for d in each), min(d.price for d in each), each[-1].price, volume(each))
        for start, each in groups
    }


def volume(deals):
    return sum(deal.size for deal in deals)


class Venue:
    """It runs in a thread of its own. Its public methods and attributes are for the test's thread."""

    def __init__(self, symbols=None, tls=None):
        self.symbols = symbols or SYMBOLS[self.name]
        self.deals = {symbol: [] for symbol in self.symbols}
        self.connections, self.requests, self.heard, self.pongs = [], [], [], []
        self.stalled = False
        """Open sockets get no data, though their pings are answered."""
        self.refusals = defaultdict(deque)
        """By a word of the path (`socket` for the WebSocket), the next answers, as (status, headers)."""
        self.script = None
        """Frames to play on subscribing, in place of the usual ones."""
        self.now = now
        self.page, self.beat_seconds = 1000, 0.5
        self._sockets, self._random = set(), np.random.default_rng(1)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        address = f"{'s' if tls else ''}://127.0.0.1:{self._call(self._serve(tls))}"
        self.feed_url, self.candles_url = f"ws{address}/socket", f"http{address}"
        self.flags = ["--feed-url", self.feed_url, "--candles-url", self.candles_url]

    def close(self):
        self._call(self._stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def make_past(self, seconds, every):
        """Simulated trades up to the present, `every` so many seconds on average."""
        end = self.now()
        for symbol in self.symbols:
            times = self._random.integers(-seconds * 1000, 0, int(seconds / every))
            for ts in (end + MILLISECOND * np.sort(times)).tolist():
                self._deal(symbol, ts, None, None)

    def trade(self, symbol=None, *, told=True, ts=None, price=None, size=None):
        """One that is not `told` is skipped by the socket, and still known to the REST API."""

        async def trade():
            deal = self._deal(symbol or self.symbols[0], ts or self.now(), price, size)
            if told:
                await self._send([self.trade_frame(deal), self.quote_frame(deal)])
            return deal

        return self._call(trade())

    def keep_trading(self, every=0.1):
        async def trade():
            while True:
                for symbol in self.symbols:
                    deal = self._deal(symbol, self.now(), None, None)
                    await self._send([self.trade_frame(deal), self.quote_frame(deal)])
                await asyncio.sleep(every)

        asyncio.run_coroutine_threadsafe(trade(), self._loop)

    def send(self, *frames):
        self._call(self._send(frames))

    def ping(self, payload):
        for socket in list(self._sockets):
            self._call(socket.ping(payload))

    def hang_up(self):
        for socket in list(self._sockets):
            self._sockets.discard(socket)
            asyncio.run_coroutine_threadsafe(socket.close(), self._loop)

    def beats(self):
        return []

    def _call(self, job):
        return asyncio.run_coroutine_threadsafe(job, self._loop).result(60)

    def _deal(self, symbol, ts, price, size):
        past = self.deals[symbol]
        last = past[-1] if past else Deal(symbol, 0, 2500.0, 0, "", 5000)
        price = price or round(last.price + 0.15 * float(np.clip(self._random.standard_t(4), -8, 8)), 2)
        size, side = size or int(self._random.integers(1, 99)) / 64, ("buy", "sell")[price < last.price]
        past.append(Deal(symbol, ts, price, size, side, last.id + 1))
        return past[-1]

    async def _serve(self, tls):
        app = web.Application()
        app.add_routes([web.get("/socket", self._socket), web.get("/{path:.*}", self._rest)])
        self._runner = web.AppRunner(app, shutdown_timeout=0.1)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0, ssl_context=tls).start()
        self._beating = asyncio.create_task(self._beat())
        return self._runner.addresses[0][1]

    async def _stop(self):
        await self._runner.cleanup()
        for task in (tasks := asyncio.all_tasks() - {asyncio.current_task()}):
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _beat(self):
        while True:
            await asyncio.sleep(self.beat_seconds)
            await self._send(self.beats() if self.script is None else [])

    async def _send(self, frames, sockets=None):
        for socket in sockets or ([] if self.stalled else list(self._sockets)):
            for frame in frames:
                try:
                    await socket.send_str(frame if isinstance(frame, str) else json.dumps(frame))
                except ConnectionError:
                    break

    def _refusal(self, path):
        for word, answers in list(self.refusals.items()):
            if answers and word in path.lower():
                status, headers = answers.popleft()
                return web.Response(status=status, headers=headers, text="no")
        return None

    async def _socket(self, request):
        self.connections.append(time.monotonic())
        if refusal := self._refusal("socket"):
            return refusal
        socket = web.WebSocketResponse(autoping=False, timeout=0.5)
        await socket.prepare(request)
        try:
            async for frame in socket:
                if frame.type == WSMsgType.PING:
                    await socket.pong(frame.data)
                elif frame.type == WSMsgType.PONG:
                    self.pongs.append(bytes(frame.data))
                elif frame.type == WSMsgType.TEXT:
                    self.heard.append(message := json.loads(frame.data))
                    first = socket not in self._sockets
                    self._sockets.add(socket)
                    await self._send(self.answer(message) if self.script is None else self.script * first, [socket])
        finally:
            self._sockets.discard(socket)
        return socket

    async def _rest(self, request):
        self.requests.append((time.monotonic(), request.path))
        if refusal := self._refusal(request.path):
            return refusal
        status, body = self.reply(request.path, request.query)
        return web.json_response(body, status=status)


class Coinbase(Venue):
    name, levels, _quoted = "coinbase", 3, {}

    def answer(self, message):
        if unknown := set(message["product_ids"]) - set(self.symbols):
            reason = f"{unknown.pop()} is not a valid product"
            return [{"type": "error", "message": "Failed to subscribe", "reason": reason}]
        assert set(message["channels"]) == {"matches", "level2_batch", "heartbeat"}
        frames = [{"type": "subscriptions", "channels": []}]
        for symbol in message["product_ids"]:
            bids = [[f"{1000 - n / 1000:.3f}", "1.00000000"] for n in range(self.levels)]
            asks = [[f"{9000 + n / 1000:.3f}", "2.00000000"] for n in range(self.levels)]
            frames.append(
                {"type": "snapshot", "product_id": symbol, "bids": bids, "asks": asks, "time": iso(self.now())}
            )
            frames += [self.trade_frame(deal) | {"type": "last_match"} for deal in self.deals[symbol][-1:]]
        return frames

    def trade_frame(self, deal):
        return {"type": "match", "product_id": deal.symbol, **self._row(deal)}

    def quote_frame(self, deal):
        changes = []
        for each, size in ((self._quoted.get(deal.symbol, deal), "0"), (deal, "3")):
            changes += [["buy", f"{each.price - 0.01:.2f}", size], ["sell", f"{each.price + 0.01:.2f}", size]]
        self._quoted = self._quoted | {deal.symbol: deal}
        return {"type": "l2update", "product_id": deal.symbol, "changes": changes, "time": iso(deal.ts)}

    def beats(self):
        last = {symbol: deals[-1].id if deals else 5000 for symbol, deals in self.deals.items()}
        return [
            {"type": "heartbeat", "product_id": s, "last_trade_id": n, "time": iso(self.now())} for s, n in last.items()
        ]

    def reply(self, path, query):
        _, _, symbol, route = path.split("/")
        if symbol not in self.deals:
            return 404, {"message": "NotFound"}
        if route == "trades":
            older = [deal for deal in self.deals[symbol] if deal.id < int(query.get("after", 2**62))]
            return 200, [self._row(deal) for deal in older[: -min(int(query["limit"]), self.page) - 1 : -1]]
        step = int(query["granularity"])
        start, end = (int(dt.datetime.fromisoformat(query[bound]).timestamp()) for bound in ("start", "end"))
        if (end - start) // step + 1 > 300 or step not in (60, 300, 900, 3600, 21600, 86400):
            return 400, {"message": "granularity too small for the requested time range"}
        found = ohlc([d for d in self.deals[symbol] if start <= d.ts // SECOND // step * step <= end], step * SECOND)
        return 200, [[ts // SECOND, low, high, first, *rest] for ts, (first, high, low, *rest) in found.items()][::-1]

    def _row(self, deal):
        fields = {"trade_id": deal.id, "time": iso(deal.ts), "price": str(deal.price), "size": str(deal.size)}
        return fields | {"side": "sell" if deal.side == "buy" else "buy"}


class CoinbaseAdvanced(Coinbase):
    """It only plays a script."""

    name = "coinbase-advanced"


class Kraken(Venue):
    name = "kraken"

    def answer(self, message):
        if message["method"] == "ping":
            return [{"method": "pong"}]
        channel, frames = message["params"]["channel"], []
        for symbol in message["params"]["symbol"]:
            ack = {"method": "subscribe", "success": symbol in self.symbols, "time_out": iso(self.now())}
            if symbol not in self.symbols:
                frames.append(ack | {"error": f"Currency pair not supported {symbol}", "symbol": symbol})
                continue
            frames.append(ack | {"result": {"channel": channel, "symbol": symbol}})
            if channel == "ticker":
                frames += [self.quote_frame(deal) | {"type": "snapshot"} for deal in self.deals[symbol][-1:]]
        return frames

    def trade_frame(self, deal):
        row = {"symbol": deal.symbol, "side": deal.side, "price": deal.price, "qty": deal.size, "trade_id": deal.id}
        return {"channel": "trade", "type": "update", "data": [row | {"timestamp": iso(deal.ts)}]}

    def quote_frame(self, deal):
        row = {"bid": round(deal.price - 0.01, 2), "ask": round(deal.price + 0.01, 2), "bid_qty": 3, "ask_qty": 3}
        row |= {"symbol": deal.symbol, "timestamp": iso(deal.ts)}
        return {"channel": "ticker", "type": "update", "data": [row]}

    def beats(self):
        return [{"channel": "heartbeat"}]

    def reply(self, path, query):
        pairs = {symbol.replace("BTC", "XBT").replace("/", ""): deals for symbol, deals in self.deals.items()}
        if (deals := pairs.get(query["pair"])) is None:
            return 200, {"error": ["EQuery:Unknown asset pair"]}
        if path == "/0/public/Trades":
            page = [deal for deal in deals if deal.ts > int(query["since"])][: self.page]
            rows = [[str(d.price), str(d.size), d.ts / 1e9, d.side[0], "l", "", d.id] for d in page]
            last = str(page[-1].ts) if page else query["since"]
        else:
            step, rows, price = 60 * SECOND * int(query["interval"]), [], 1.0
            found = ohlc(deals, step)
            for ts in range((self.now() // step - 720) * step, self.now(), step):
                *prices, size = found.get(ts, (price,) * 4 + (0,))
                price, last = prices[-1], (ts - step) // SECOND
                rows.append([ts // SECOND, *map(str, prices), "0.0", str(size), 1])
        return 200, {"error": [], "result": {f"X{query['pair']}": rows, "last": last}}


class Binance(Venue):
    name = "binance"

    def answer(self, message):
        return [{"result": None, "id": message["id"]}]

    def trade_frame(self, deal):
        event = {"e": "trade", "E": deal.ts // MILLISECOND, "s": deal.symbol, "t": deal.id, **self._row([deal])}
        return {"stream": f"{deal.symbol.lower()}@trade", "data": event}

    def quote_frame(self, deal):
        sides = {"b": f"{deal.price - 0.01:.2f}", "B": "3", "a": f"{deal.price + 0.01:.2f}", "A": "3"}
        return {"stream": f"{deal.symbol.lower()}@bookTicker", "data": {"u": deal.id, "s": deal.symbol, **sides}}

    def reply(self, path, query):
        if (deals := self.deals.get(query["symbol"])) is None:
            return 400, {"code": -1121, "msg": "Invalid symbol."}
        start, limit = int(query.get("startTime", 0)) * MILLISECOND, int(query["limit"])
        if path == "/api/v3/aggTrades":
            runs = enumerate(list(run) for _, run in itertools.groupby(deals, lambda deal: (deal.ts, deal.price)))
            runs = [(n, run) for n, run in runs if run[0].ts >= start and n >= int(query.get("fromId", 0))]
            return 200, [{"a": n, "f": run[0].id, "l": run[-1].id, **self._row(run)} for n, run in runs[: self.page]]
        step = int(query["interval"][:-1]) * {"m": 60, "h": 3600}[query["interval"][-1]] * SECOND
        found = [(ts, row) for ts, row in ohlc(deals, step).items() if start <= ts <= int(query["endTime"]) * 10**6]
        return 200, [[ts // MILLISECOND, *map(str, row), 0, "0", 1] for ts, row in found[:limit]]

    def _row(self, run):
        return {"p": str(run[0].price), "q": str(volume(run)), "T": run[0].ts // MILLISECOND, "m": run[0].side != "buy"}


VENUES = {venue.name: venue for venue in (Coinbase, Kraken, Binance)}
PLAYERS = {CoinbaseAdvanced.name: CoinbaseAdvanced}
