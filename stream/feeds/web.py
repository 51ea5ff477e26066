"""Reaching an exchange: its socket and its REST API, within its limits, and with each failure put in plain words."""

import asyncio
import contextlib
import email.utils
import itertools
import logging
import math
import time
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import urlencode

import aiohttp
import orjson
from yarl import URL

from stream.base.errors import InputError
from stream.base.version import __version__
from stream.feeds.errors import Busy, Rejected, Unavailable, Unreachable, quoted
from stream.feeds.exchange import Exchange
from stream.settings.schema import Settings

ANSWER_SECONDS = 10
FIRST_PAUSE, LONGEST_PAUSE = 0.5, 30.0
_BURST = 2


class Web:
    """Use it as an asynchronous context manager."""

    def __init__(self, exchange: Exchange, settings: Settings) -> None:
        self._exchange, self.largest = exchange, settings.max_frame_bytes
        self._socket_url = _address("--feed-url", settings.feed_url or exchange.socket_url, "wss", "ws")
        rest = _address("--candles-url", settings.candles_url or exchange.rest_url, "https", "http")
        self._rest_url = rest.with_path(rest.path.partition(exchange.rest_root)[0].rstrip("/"))
        self._turn = asyncio.Lock()
        self._due = self._barred_until = -math.inf

    @property
    def socket_host(self) -> str:
        """Without any path or password."""
        return str(self._socket_url.origin())

    async def __aenter__(self) -> "Web":
        self._socket_session, self._rest_session = _session(self._socket_url), _session(self._rest_url)
        return self

    async def __aexit__(self, *error: object) -> None:
        await asyncio.gather(self._socket_session.close(), self._rest_session.close())

    async def connect(self) -> aiohttp.ClientWebSocketResponse:
        """A new socket, whose pings are the caller's to answer."""
        with self._explained(self._socket_url, "--feed-url"):
            async with asyncio.timeout(ANSWER_SECONDS):
                return await self._socket_session.ws_connect(
                    self._socket_url,
                    autoping=False,
                    max_msg_size=self.largest,
                    timeout=aiohttp.ClientWSTimeout(ws_close=1),
                )

    async def get(self, path: str, query: Mapping[str, str | int], tries: int = 4) -> Any:
        """The reply's JSON. A request that is only told to wait is repeated for as long as the caller will."""
        failures = 0
        for attempt in itertools.count():
            pause = min(FIRST_PAUSE * 2 ** min(attempt, 10), LONGEST_PAUSE)
            try:
                return await self._get_once(path, query)
            except Busy as busy:
                if busy.wait is None:
                    self._barred_until = max(self._barred_until, time.monotonic() + 2 * pause)
            except Unreachable:
                if (failures := failures + 1) == tries:
                    raise
                await asyncio.sleep(pause)

    async def _get_once(self, path: str, query: Mapping[str, str | int]) -> Any:
        """Waits for its turn, and for any `Retry-After` to pass."""
        await self._wait_turn()
        url = self._rest_url.with_path(self._rest_url.path.rstrip("/") + path).with_query(query)
        try:
            with self._explained(url, "--candles-url"):
                async with asyncio.timeout(ANSWER_SECONDS), self._rest_session.get(url) as response:
                    body = await self._body(response)
                    if response.status not in (418, 429):
                        self._exchange.check_reply(response.status, body, f"{path}?{urlencode(query)}")
                    response.raise_for_status()
        except Busy as busy:
            if busy.wait:
                logging.info("%s asks for a pause of %.0f s in our requests", self._exchange.title, busy.wait)
                self._barred_until = max(self._barred_until, time.monotonic() + busy.wait)
            raise
        if body is None:
            raise Unavailable(f"{url.origin()} answers {path} with something other than JSON")
        return body

    def barred_for(self) -> float:
        """The seconds for which the REST API has asked to be left alone."""
        return max(self._barred_until - time.monotonic(), 0.0)

    async def _wait_turn(self) -> None:
        spacing = 1 / self._exchange.requests_a_second
        async with self._turn:
            while (wait := max(self._due - (_BURST - 1) * spacing, self._barred_until) - time.monotonic()) > 0:
                await asyncio.sleep(wait)
            self._due = max(self._due, time.monotonic()) + spacing

    async def _body(self, response: aiohttp.ClientResponse) -> Any:
        data = bytearray()
        async for chunk in response.content.iter_any():
            data += chunk
            if len(data) > self.largest:
                raise Unavailable(f"a reply is past max_frame_bytes, {self.largest}")
        try:
            return orjson.loads(data)
        except orjson.JSONDecodeError:
            return None

    @contextlib.contextmanager
    def _explained(self, url: URL, flag: str) -> Iterator[None]:
        title, host = self._exchange.title, url.origin()
        try:
            yield
        except aiohttp.ClientConnectorCertificateError as error:
            cause = getattr(error.certificate_error, "verify_message", "it cannot be verified")
            raise Rejected(
                f"the certificate of {host} is not trusted ({cause}): check {flag} and this machine's clock, "
                "or name your proxy's authority in SSL_CERT_FILE"
            ) from None
        except aiohttp.ClientResponseError as error:
            answer, wait = f"{host} answers HTTP {error.status}", _retry_after(error.headers or {})
            if error.status in (418, 429) or (wait and error.status == 503):
                raise Busy(f"{answer}, too many requests" if error.status == 429 else answer, wait) from None
            if error.status in (403, 451):
                raise Rejected(
                    f"{title} has blocked this region or address ({answer}): "
                    "give a host that serves it with --feed-url and --candles-url, or choose another exchange"
                ) from None
            if error.status >= 500:
                raise Unreachable(answer) from None
            raise Unavailable(f"{answer} at {quoted(url.path)}: check {flag}") from None
        except (aiohttp.ClientError, OSError) as error:
            cause = getattr(error, "strerror", None) or ("no answer" if isinstance(error, TimeoutError) else None)
            raise Unreachable(f"cannot reach {host} ({cause or type(error).__name__})") from None


def _address(flag: str, text: str, *schemes: str) -> URL:
    with contextlib.suppress(ValueError):
        url = URL(text)
        if url.host and url.port and url.scheme in (*schemes, "https", "http"):
            return url
    raise InputError(f"{flag} is not an address like {schemes[0]}://HOST/PATH")


def _session(url: URL) -> aiohttp.ClientSession:
    """It goes through the proxy that the environment names, unless the host is this machine."""
    local = url.host in ("localhost", "::1") or str(url.host).startswith("127.")
    return aiohttp.ClientSession(trust_env=not local, headers={"User-Agent": f"tailwatch/{__version__}"})


def _retry_after(headers: Mapping[str, str]) -> float | None:
    """The header gives seconds, or a date."""
    text = headers.get("Retry-After", "")
    try:
        wait = float(text) if text[:1].isdigit() else email.utils.parsedate_to_datetime(text).timestamp() - time.time()
    except ValueError:
        return None
    return wait if 0 < wait < math.inf else None
