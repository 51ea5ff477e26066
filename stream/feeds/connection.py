"""Keeping a socket to the exchange open, and giving it up as soon as it is open but silent."""

import asyncio
import contextlib
import logging
import random
import time
from collections import deque
from collections.abc import Awaitable, Callable
from typing import NamedTuple

import aiohttp
import orjson
from aiohttp import WSCloseCode, WSMsgType

from stream.base.errors import ServiceError
from stream.base.service import helpers
from stream.feeds.errors import UNREADABLE, Busy, Rejected, Unavailable, UnknownSymbol, quoted
from stream.feeds.exchange import Exchange
from stream.feeds.items import Item, Pulse, Subscribed
from stream.feeds.status import FeedStatus
from stream.feeds.web import Web

FIRST_PAUSE, LONGEST_PAUSE, SOUND_SECONDS = 1.0, 30.0, 30.0
"""The pause before a new connection doubles, until one has lasted `SOUND_SECONDS`."""
FIRST_CONTACT_SECONDS = 20.0
"""An exchange that has never answered is given up after this long."""
KEEP_ALIVE_SECONDS = 20.0
PROBE_SECONDS, NO_DATA_SECONDS = 1.0, 30.0
"""Where there are no heartbeats: the silence after which it is checked, and after which it is doubted all the same."""
MOST_WAITING = 500_000
_LOOK_SECONDS = 0.25


class Arrived(NamedTuple):
    """An item with the wall clock's time when it came. `first` marks a new connection."""

    item: Item
    wall: int
    first: bool


class Connection:
    """Reads into `inbox` whatever its taker is doing, so that pings are answered while a gap is being filled."""

    def __init__(
        self,
        exchange: Exchange,
        web: Web,
        status: FeedStatus,
        tell: Callable[[str, str], None],
        is_quiet: Callable[[], Awaitable[bool]],
    ) -> None:
        """`tell` takes an incident's name and text. `is_quiet` asks the REST API whether nothing has traded."""
        self.inbox: deque[Arrived] = deque()
        self.news = asyncio.Event()
        self._exchange, self._web, self._status, self._tell, self._is_quiet = exchange, web, status, tell, is_quiet
        self._symbols = frozenset(exchange.symbols)
        self._pong = asyncio.Event()
        self._proven = self._fresh = False
        self._idle = self._dataless = 0.0
        """Seconds for which we have listened in vain: for any sign of the market, and for its data."""
        self._patience, self._heard = NO_DATA_SECONDS, 0

    async def keep_open(self) -> None:
        """Ends only by an exception. A refusal is one only until a connection has worked."""
        started, pause, told = time.monotonic(), FIRST_PAUSE, None
        while True:
            began, self._fresh, wait = time.monotonic(), True, 0.0
            try:
                await self._listen()
            except (Rejected, UnknownSymbol) as error:
                if not self._proven:
                    raise
                cause = str(error)
            except Busy as busy:
                cause, wait, started = str(busy), busy.wait or 0.0, time.monotonic() + (busy.wait or 0.0)
            except Unavailable as error:
                cause = str(error)
            finally:
                self._status.connected = False
            self._proven |= not self._fresh
            if not self._proven and time.monotonic() - started > FIRST_CONTACT_SECONDS:
                raise ServiceError(f"no feed from {self._exchange.title}: {cause}")
            if not self._fresh and time.monotonic() - began > SOUND_SECONDS:
                pause = FIRST_PAUSE
            self._status.problem = f"No feed from {self._exchange.title}: {cause}"
            if cause != told or not self._fresh:
                self._tell("feed_lost", f"{self._status.problem}. Connecting again.")
            await asyncio.sleep(max(wait, pause * random.uniform(0.75, 1)))
            while len(self.inbox) > MOST_WAITING // 2:
                await asyncio.sleep(_LOOK_SECONDS)
            pause, told = min(2 * pause, LONGEST_PAUSE), cause
            self._status.reconnections += 1

    async def _listen(self) -> None:
        socket = await self._web.connect()
        self._idle = self._dataless = 0.0
        try:
            for message in self._exchange.subscribe():
                await socket.send_str(orjson.dumps(message).decode())
            async with helpers() as start:
                start(self._watch(socket))
                if not self._exchange.beats:
                    start(self._probe(socket))
                while True:
                    await self._receive(socket)
        except* (Unavailable, Rejected, UnknownSymbol) as errors:
            raise errors.exceptions[0] from None
        except* (aiohttp.ClientError, OSError):
            raise Unavailable("the connection broke") from None
        finally:
            await socket.close()

    async def _receive(self, socket: aiohttp.ClientWebSocketResponse) -> None:
        frame = await socket.receive()
        if frame.type in (WSMsgType.TEXT, WSMsgType.BINARY):
            self._read(frame.data, time.time_ns())
        elif frame.type == WSMsgType.PING:
            await socket.pong(frame.data)
        elif frame.type == WSMsgType.PONG:
            self._pong.set()
        elif getattr(frame.data, "code", None) == WSCloseCode.MESSAGE_TOO_BIG:
            self._status.refused["too_large"] += 1
            raise Unavailable(f"a frame was refused as too large, being past max_frame_bytes, {self._web.largest}")
        else:
            reason = f", saying {quoted(frame.extra)}" if frame.type == WSMsgType.CLOSE and frame.extra else ""
            raise Unavailable(f"it closed the connection{reason}")
        if len(self.inbox) > MOST_WAITING:
            raise Unavailable(f"we hung up, since {MOST_WAITING:,} of its messages are waiting to be passed on")

    def _read(self, data: str | bytes, wall: int) -> None:
        try:
            items = [self._if_ours(item) for item in self._exchange.read(orjson.loads(data), wall)]
        except UNREADABLE as error:
            self._status.refused["malformed"] += 1
            if (count := self._status.refused["malformed"]).bit_count() == 1:
                title, kind = self._exchange.title, type(error).__name__
                logging.warning("Cannot read a frame of %s (%s), %d so far: %s", title, kind, count, quoted(data))
            return
        for item in items:
            if type(item) is not Subscribed:
                self._idle = self._dataless = 0.0
            self._put(item, wall)

    def _if_ours(self, item: Item) -> Item:
        return item if isinstance(item, Pulse | Subscribed) or item.symbol in self._symbols else Pulse(item.ts)

    def _put(self, item: Item, wall: int) -> None:
        if self._fresh:
            logging.info("Connected to %s at %s", self._exchange.title, self._web.socket_host)
            self._status.connected, self._status.problem = True, None
        self.inbox.append(Arrived(item, wall, self._fresh))
        self._fresh, self._heard = False, wall
        self.news.set()

    async def _watch(self, socket: aiohttp.ClientWebSocketResponse) -> None:
        """Silence is counted in looks, so that time for which this process was held up is not the exchange's."""
        alive = time.monotonic()
        while self._idle < self._exchange.silent_seconds and self._dataless < self._patience:
            await asyncio.sleep(_LOOK_SECONDS)
            self._idle, self._dataless = self._idle + _LOOK_SECONDS, self._dataless + _LOOK_SECONDS
            if self._exchange.keep_alive and time.monotonic() - alive > KEEP_ALIVE_SECONDS:
                alive = time.monotonic()
                await socket.send_str(orjson.dumps(self._exchange.keep_alive).decode())
        if self._dataless >= self._patience:  # It may just be a thin market, which should not be pestered.
            self._patience = min(2 * self._patience, 10 * NO_DATA_SECONDS)
        raise Unavailable(f"the socket is open, but has been silent for {self._dataless:.0f} s")

    async def _probe(self, socket: aiohttp.ClientWebSocketResponse) -> None:
        """A pong shows only that the socket is open. It takes the REST API to show that the market is quiet."""
        while True:
            await asyncio.sleep(PROBE_SECONDS)
            if self._dataless >= PROBE_SECONDS and not self._fresh:
                asked, heard = time.time_ns(), self._heard
                self._pong.clear()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(self._exchange.silent_seconds / 2):
                        await socket.ping()
                        await self._pong.wait()
                        if await self._is_quiet() and heard == self._heard:
                            self._idle = 0.0
                            self._put(Pulse(), asked)
