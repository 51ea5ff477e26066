"""`tailwatch feed`: an exchange's trades and best quotes into Kafka."""

import asyncio
import contextlib
import logging
import time

import orjson

from stream.base.errors import InputError, ServiceError
from stream.base.service import helpers, serve
from stream.feeds import items
from stream.feeds.errors import UNREADABLE
from stream.feeds.exchange import Exchange
from stream.feeds.exchanges import choose
from stream.feeds.feed import Feed
from stream.feeds.items import Mark, Quote, Tick
from stream.feeds.past import Past
from stream.feeds.status import FeedStatus
from stream.feeds.web import Web
from stream.kafka import client
from stream.kafka.cursor import Source
from stream.kafka.outbox import Outbox
from stream.kafka.reader import Bounds, Reader
from stream.outputs.http import health_application, listen
from stream.outputs.metrics import exchange as exchange_metrics
from stream.outputs.metrics.exposition import Family, expose, gauge
from stream.outputs.vitals import Vitals
from stream.settings.schema import Settings, nanoseconds, seconds
from stream.settings.sources import secret

HTTP_PORT = 9465
"""Unless one is set, so that a monitor can run on the same machine."""
LOOKED_BACK = 20_000
"""Records at the end of each partition, among which a symbol's last trade is looked for."""
LIVE_SECONDS, FLUSH_SECONDS = 5, 15


def feed(settings: Settings, name: str, symbols: list[str]) -> None:
    """Send the exchange's ticks until stopped."""
    exchange = choose(name, symbols)
    if not settings.trades_topic:
        raise InputError("trades_topic is empty, so the trades have nowhere to go: name it")
    if "http_port" not in settings.model_fields_set:
        settings = settings.model_copy(update={"http_port": HTTP_PORT})
    serve(lambda: _feed(settings, exchange, FeedStatus(exchange.name)))


class Topics:
    """A feed's sink. Ticks are keyed by symbol, and each partition that gets ticks gets the heartbeats."""

    def __init__(self, settings: Settings, outbox: Outbox, partitions: int, symbols: tuple[str, ...]) -> None:
        self._outbox, self._trades, self._quotes = outbox, settings.trades_topic, settings.quotes_topic
        self.keys = {client.partition_of(symbol.encode(), partitions): symbol.encode() for symbol in symbols}
        """One for each of those partitions."""

    @property
    def full(self) -> bool:
        return self._outbox.full

    def take(self, tick: Tick) -> None:
        if topic := self._quotes if isinstance(tick, Quote) else self._trades:
            self._outbox.put(topic, tick.symbol.encode(), items.record(tick))

    def vouch(self, ts: int) -> None:
        for topic in filter(None, {self._trades, self._quotes}):
            for key in self.keys.values():
                self._outbox.put(topic, key, items.heartbeat(ts))


async def _feed(settings: Settings, exchange: Exchange, status: FeedStatus) -> None:
    vitals = Vitals(seconds(settings.stall_after), exchange=status)

    def tell(incident: str, text: str) -> None:
        logging.warning("%s", text)

    async with Web(exchange, settings) as web:
        await Past(exchange, web).check_symbols()
        async with client.admin(settings) as admin:
            partitions = await client.ensure_tick_topics(admin, settings)
        outbox = Outbox(client.connection(settings), partitions, logging.warning, linger_seconds=0.005)
        topics = Topics(settings, outbox, partitions[settings.trades_topic], exchange.symbols)
        source = Feed(exchange, web, status, tell, nanoseconds(settings.bar))
        source.marks, source.whole_until = await _last_sent(settings, exchange.symbols, list(topics.keys))
        token = secret(settings.http_token, settings.http_token_file)
        app = health_application(vitals, lambda: expose(families(vitals, status, outbox.size)), {}, token)
        async with listen(settings, app) as page, helpers() as start:
            logging.info("Sending to %s. Health and metrics are at %s", settings.bootstrap, page)
            start(outbox.deliver())
            start(_review(vitals, status, outbox))
            try:
                async with source.connected():
                    await source.pass_on(topics)
            finally:
                await _flush(outbox)


async def _flush(outbox: Outbox) -> None:
    try:
        await asyncio.wait_for(outbox.flush(), FLUSH_SECONDS)
    except TimeoutError:
        logging.warning("Kafka has not confirmed the last %d bytes. The next start fetches their trades.", outbox.size)


async def _last_sent(
    settings: Settings, symbols: tuple[str, ...], partitions: list[int]
) -> tuple[dict[str, Mark], int | None]:
    """The topic is this command's only state: each symbol's last trade there, and the time that all had reached."""
    reader, marks = Reader(client.connection(settings)), dict[str, Mark]()
    keys, beats = {symbol.encode(): symbol for symbol in symbols}, dict[int, int]()
    try:
        await reader.start()
        bounds = await reader.bounds(Source(settings.trades_topic, number) for number in partitions)
        reader.read({source: Bounds(max(first, end - LOOKED_BACK), end) for source, (first, end) in bounds.items()})
        async with asyncio.timeout(4 * client.CONNECT_SECONDS):
            while any(cursor.offset < bounds[source].end for source, cursor in reader.cursors.items()):
                for source, records in (await reader.poll()).items():
                    for record in records:
                        with contextlib.suppress(*UNREADABLE):
                            symbol, sent = keys[record.key or b""], orjson.loads(record.value or b"")
                            if "heartbeat" in sent:
                                beats[source.partition] = items.stamp(sent["heartbeat"])
                            else:
                                marks[symbol] = items.mark_after(marks.get(symbol), items.Trade(**sent))
    except (client.KafkaError, OSError) as error:
        raise ServiceError(client.unreachable(settings, error)) from None
    finally:
        await reader.stop()
    return marks, min(beats.values(), default=None)


async def _review(vitals: Vitals, status: FeedStatus, outbox: Outbox) -> None:
    """Progress is that of the slower: the feed's being whole, or Kafka's taking it."""
    started = taken = time.monotonic()
    confirmations = 0
    while True:
        now, silence = time.monotonic(), status.silence()
        if outbox.confirmations != confirmations or not outbox.size:
            confirmations, taken = outbox.confirmations, now
        vitals.progressed = min(taken, started if silence is None else now - silence)
        live = silence is not None and status.connected and now - vitals.progressed < LIVE_SECONDS
        vitals.phase = "live" if live else "catching up" if status.connected else "connecting"
        vitals.note_exchange()
        if now - taken > LIVE_SECONDS:
            vitals.problems["broker"] = f"Kafka has confirmed nothing for {now - taken:.0f} s"
        else:
            vitals.problems.pop("broker", None)
        await asyncio.sleep(0.25)


def families(vitals: Vitals, status: FeedStatus, backlog: int) -> list[Family]:
    """Our metrics. They all begin `exchange_`, lest the monitor's rules take this process for a monitor."""
    labels, name = "exchange", status.exchange
    return [
        *exchange_metrics.families(status),
        gauge("exchange_ready", "1 while whole ticks are reaching Kafka.", labels, [(name, vitals.ready())]),
        gauge("exchange_backlog_bytes", "Ticks that Kafka has yet to confirm.", labels, [(name, backlog)]),
    ]
