"""A feed in a thread of its own, and all that it passes on."""

import asyncio
import threading

from stream.base.service import helpers
from stream.feeds.exchanges import choose
from stream.feeds.feed import Feed
from stream.feeds.items import Trade
from stream.feeds.past import Past
from stream.feeds.status import FeedStatus
from stream.feeds.web import Web
from stream.settings.schema import Settings, nanoseconds
from tests.live import wait_until


class Listener:
    full = False

    def __init__(self, venue, symbols=None, prepare=lambda feed: None, **settings):
        self.out, self.incidents, self.error, self.status = [], [], None, FeedStatus(venue.name)
        """`out` has the ticks and, as integers, the heartbeats."""
        self._settings = Settings(feed_url=venue.feed_url, candles_url=venue.candles_url, **settings)
        self._exchange, self._prepare = choose(venue.name, symbols or venue.symbols), prepare
        self._stop, self._thread = threading.Event(), threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._stop.set()
        self._thread.join()

    def take(self, tick):
        self.out.append(tick)

    def vouch(self, ts):
        self.out.append(ts)

    def of(self, kind):
        return [each for each in self.out if type(each) is kind]

    def trades(self, symbol):
        return [trade[:6] for trade in self.of(Trade) if trade.symbol == symbol]

    def told(self, name):
        return [text for incident, text in self.incidents if incident == name]

    def wait(self, condition):
        wait_until(lambda: self.error or condition(), "the feed", seconds=60)
        assert self.error is None

    def wait_for(self, deal):
        self.wait(lambda: any(trade[-1] == deal.id for trade in self.trades(deal.symbol)))

    def connected(self):
        self.wait(lambda: self.status.connected)
        return self

    def failure(self):
        return wait_until(lambda: self.error, "an error", seconds=60)

    def _run(self):
        try:
            asyncio.run(self._listen())
        except Exception as error:
            while isinstance(error, ExceptionGroup):
                error = error.exceptions[0]
            self.error = error

    async def _listen(self):
        async with Web(self._exchange, self._settings) as web:
            await Past(self._exchange, web).check_symbols()
            bar = nanoseconds(self._settings.bar)
            self.feed = Feed(self._exchange, web, self.status, lambda *incident: self.incidents.append(incident), bar)
            self._prepare(self.feed)
            async with self.feed.connected(), helpers() as start:
                start(self.feed.pass_on(self))
                while not self._stop.is_set():
                    await asyncio.sleep(0.02)
