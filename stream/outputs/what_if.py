"""`POST /api/what-if`. Questions are answered one at a time, and never take over half of the event loop's time."""

import asyncio
import ipaddress
import time

from aiohttp import web

from operators.portfolio.what_if import what_if
from stream.base.wire import to_json
from stream.messages.what_if import MOST_BYTES, answer_message, read_question
from stream.outputs.portfolios import PortfolioBoard

MOST_WAITING, READ_SECONDS, BUSY_SECONDS = 16, 5.0, 1.0


class WhatIf:
    """The route's handler. A refusal is JSON too, with its cause under `error`."""

    def __init__(self, board: PortfolioBoard, by_address_only: bool) -> None:
        """With no token, a site that points its own name at this address would pass for our page. Hence the flag."""
        self._board, self._by_address_only = board, by_address_only
        self._turn, self._waiting, self._rested = asyncio.Lock(), 0, 0.0

    async def answer(self, request: web.Request) -> web.Response:
        if cause := self._from_elsewhere(request):
            return _refusal(403, cause)
        if request.content_type != "application/json":
            return _refusal(415, "send the question with `Content-Type: application/json`")
        try:
            async with asyncio.timeout(READ_SECONDS):
                body = await request.clone(client_max_size=MOST_BYTES).read()
        except web.HTTPRequestEntityTooLarge:
            return _refusal(413, f"a question may have at most {MOST_BYTES:,} bytes")
        except TimeoutError:
            return _refusal(408, "the question did not arrive in time")
        if self._waiting >= MOST_WAITING:
            return _refusal(429, f"{MOST_WAITING} questions are waiting already: ask again in a moment")
        self._waiting += 1
        try:
            async with self._turn:
                await asyncio.sleep(self._rested - time.monotonic())
                patience = time.monotonic() + BUSY_SECONDS
                while self._board.busy() and time.monotonic() < patience:
                    await asyncio.sleep(0.002)
                started = time.monotonic()
                response = self._work_out(body)
                self._rested = 2 * time.monotonic() - started
                return response
        finally:
            self._waiting -= 1

    def _work_out(self, body: bytes) -> web.Response:
        try:
            question = read_question(body)
            if (monitor := self._board.monitor) is None:
                return _refusal(503, "this instance does not hold the portfolios: ask another of its group")
            answer = answer_message(what_if(monitor, question.portfolio, question.net_trades(), question.shocks))
        except ValueError as error:
            return _refusal(400, str(error))
        if row := self._board.rows.get(question.portfolio):
            # The figures are as old as the forecast that stands, and in the same doubt.
            doubted = row.message["reason"] != answer["before"]["reason"] and row.message["status"] != "ready"
            for side in (answer["before"], answer["after"]):
                side |= {name: row.message.get(name) for name in ("age", "replayed")}
                if doubted and (row.message["status"] == "stale" or side["status"] == "ready"):
                    side |= {name: row.message.get(name) for name in ("status", "reason")}
        return web.Response(body=to_json(answer), content_type="application/json")

    def _from_elsewhere(self, request: web.Request) -> str | None:
        """Browsers say where a request comes from, and programs do not."""
        site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
        if site != "same-origin" and (site or (origin and origin.partition("://")[2] != request.host)):
            return "a page on another site may not ask"
        if origin and self._by_address_only and not _is_address(request.url.host or ""):
            return "a page that was opened by a host name may ask only where `http_token` is set"
        return None


def _is_address(host: str) -> bool:
    try:
        return host == "localhost" or bool(ipaddress.ip_address(host))
    except ValueError:
        return False


def _refusal(status: int, cause: str) -> web.Response:
    return web.Response(body=to_json({"error": cause}), status=status, content_type="application/json")
