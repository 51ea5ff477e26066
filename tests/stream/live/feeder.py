"""A producer on the real clock, whose faults a test turns on and off."""

import asyncio
import contextlib
import random
import threading
import time
import zlib
from collections import Counter, deque

import orjson
from aiokafka import AIOKafkaProducer

SECOND = 10**9
SETTINGS = """
bar = "2s"
sample = "1s"
models = ["historical"]
spread_models = ["desk"]
threshold_after = 20
tick_size = 0.01
workers = 1
"""


def tick(kind, symbol, ts, price):
    price = round(price + random.Random(ts).randint(-3, 3) / 100, 2)
    fields = {"price": price, "size": 1} if kind == "trades" else {"bid": price - 0.01, "ask": price + 0.01}
    return orjson.dumps({"symbol": symbol, "ts": ts, **fields})


def history(path, symbols="AB", ago=0):
    """A file of two minutes' ticks, which ends `ago` seconds before now."""
    end = time.time_ns() - ago * SECOND
    times = range(end - 120 * SECOND, end, SECOND // 4)
    path.write_bytes(
        b"\n".join(tick(kind, s, ts, 100) for ts in times for s in symbols for kind in ("quotes", "trades"))
    )
    return path


def by_crc32(key, partitions):
    """librdkafka's default partitioner. Java's, and aiokafka's, is murmur2."""
    return zlib.crc32(key) % partitions


class Feeder(contextlib.AbstractContextManager):
    """Ten quotes and ten trades a second for each symbol."""

    def __init__(self, site, symbols="AB", lag=None, place=None, commit_every=None):
        """By kind of tick, `lag` gives seconds, and `place` the key and partition for a symbol."""
        self.prices, self.holding, self.sent = dict.fromkeys(symbols, 100.0), False, Counter()
        self._site, self._lag, self._place, self._commit_every = site, lag or {}, place or {}, commit_every
        self._stopping = False
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run()))
        self._thread.start()

    def __exit__(self, *_):
        """Sends what it still holds."""
        self._stopping = True
        self._thread.join()

    async def _run(self):
        site, waiting = self._site, {"quotes": deque(), "trades": deque()}
        options = {"transactional_id": site.name} if self._commit_every else {}
        async with AIOKafkaProducer(bootstrap_servers=site.bootstrap, **options) as producer:
            while not self._stopping or any(waiting.values()):
                async with producer.transaction() if options else contextlib.nullcontext():
                    for _ in range(round(10 * (self._commit_every or 0.1))):
                        await self._step(producer, waiting)
                        await asyncio.sleep(0.1)

    async def _step(self, producer, waiting):
        now = time.time_ns()
        for kind, queue in waiting.items():
            if not self._stopping:
                queue.extend((now, symbol, tick(kind, symbol, now, price)) for symbol, price in self.prices.items())
            while (
                queue and (self._stopping or not self.holding) and queue[0][0] + self._lag.get(kind, 0) * SECOND <= now
            ):
                _, symbol, value = queue.popleft()
                key, partition = self._place.get(kind, lambda key: (key, None))(symbol.encode())
                await producer.send(getattr(self._site, kind), value, key, partition)
                self.sent[kind] += 1
