"""The live monitor straight on an exchange's feed: the same session and shards as on Kafka, with no broker."""

import asyncio
import contextlib
import fcntl
import logging
import math
from collections.abc import Iterator

from operators.market.ticks import LONG_AGO
from stream.base.errors import InputError
from stream.base.service import helpers, loading
from stream.checkpoints.store import Fenced
from stream.feeds.exchange import Exchange
from stream.feeds.feed import Feed
from stream.feeds.items import Mark
from stream.feeds.status import FeedStatus
from stream.feeds.web import Web
from stream.inputs import InputOptions
from stream.live.candles import candle_step, warm_from_candles
from stream.live.local import Alone, LocalLog, Relay, saved_marks
from stream.live.roster import ShardName
from stream.live.runner import Runner
from stream.live.session import Session
from stream.live.shard import Services
from stream.live.tick_shard import TickShard
from stream.settings.schema import Settings


def without_kafka(settings: Settings, exchange: str) -> Settings:
    """The settings as they apply to a feed, which is one lane of ticks in our own layout."""
    if settings.state_topic:
        raise InputError("--feed keeps its checkpoints in --state-dir: leave out --state-topic")
    own = {"trades_topic": exchange, "topic_pattern": None, "repartition": "never", "start_from": "earliest"}
    unused = dict.fromkeys(
        ("quotes_topic", "events_topic", "rejected_topic", "covariates_topic", "positions_topic"), ""
    )
    return settings.model_copy(update={**own, **unused, "input": InputOptions()})


class FeedRunner(Runner):
    """One instance, which holds every shard."""

    def __init__(self, services: Services, relay: Relay, exchange: Exchange, web: Web) -> None:
        super().__init__(services, {}, {})
        self._relay, self._exchange, self._web = relay, exchange, web
        self._status = self._vitals.exchange = FeedStatus(exchange.name)
        self._folder = self._settings.state_dir / f"{self._status.exchange}-{self._settings.group}"

    @contextlib.contextmanager
    def _identity(self) -> Iterator[None]:
        """Two monitors with one folder would take its checkpoints from each other without end."""
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            lock = (self._folder / "lock").open("a")
        except OSError as error:
            cause = f"cannot keep checkpoints in {self._folder}: {error.strerror}"
            raise InputError(f"{cause}: choose another --state-dir") from None
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another monitor has {self._folder}: choose another --state-dir or --group") from None
            yield

    async def _keep_consuming(self, member: str | None) -> None:
        while True:
            with contextlib.suppress(Fenced):  # A checkpoint was damaged, so the feed goes on from the one before.
                await self._follow_feed()

    async def _follow_feed(self) -> None:
        services, vitals = self._services, self._vitals
        vitals.phase = "restoring"
        async with self._roster.busy:
            with loading():
                await self._roster.hold_only({ShardName("ticks", 0)}, 1)
            shard = self._roster.tick_shards()[0]
            self._drop_others(shard)
        vitals.phase, vitals.progressed = "connecting", None
        bar = math.gcd(*(services.plan.config(symbol).bars.bar_ns for symbol in self._exchange.symbols))
        feed = Feed(self._exchange, self._web, self._status, services.publisher.incident, bar)
        log = LocalLog(feed, self._relay, self._roster, shard.state)
        try:
            async with feed.connected(), helpers() as start:
                start(self._show_problem())
                await self._set_marks(feed, shard)
                start(feed.pass_on(log))
                await feed.under_way.wait()
                await Session(services, self._roster, self._placement, log, lambda _: Alone(self._relay)).run()
        except* Fenced as errors:
            raise Fenced(str(errors.exceptions[0])) from None

    async def _set_marks(self, feed: Feed, shard: TickShard) -> None:
        """Each symbol goes on from its checkpoint, or else from the end of its history, or else of its candles."""
        services, symbols, monitor = self._services, self._exchange.symbols, shard.state.monitor
        now = await feed.opening_time()
        self._vitals.phase = "catching up"
        held = {instrument.symbol for instrument in monitor.instruments.values()}
        feed.candle_steps = {symbol: candle_step(self._exchange, services.plan, symbol, now) for symbol in symbols}
        if held and monitor.ordering.watermark != LONG_AGO:
            feed.whole_until = monitor.ordering.watermark
            saved = saved_marks(shard.state, self._status.exchange)
            feed.marks = {symbol: saved.get(symbol, Mark(feed.whole_until)) for symbol in symbols if symbol in held}
        for symbol in set(symbols) - held:
            if warmed := services.history.symbols.get(symbol):
                feed.marks[symbol] = Mark(max(int(warmed.tape["start"][0]), int(warmed.tape["close_ts"][0]) + 1))
        if cold := [symbol for symbol in symbols if symbol not in feed.marks]:
            feed.marks |= await warm_from_candles(services, feed, cold, now)

    def _drop_others(self, shard: TickShard) -> None:
        """A symbol that is no longer fed would stay stale for days, and page someone."""
        for code, instrument in list(shard.state.monitor.instruments.items()):
            if instrument.symbol not in self._exchange.symbols:
                logging.warning("Forgetting %s, which the checkpoint has and --feed does not name", instrument.symbol)
                self._services.publisher.forget({instrument.symbol})
                shard.monitor.disown(code)

    async def _show_problem(self) -> None:
        while True:
            self._vitals.note_exchange()
            await asyncio.sleep(0.25)
