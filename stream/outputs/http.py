"""The HTTP port: metrics, health, the snapshot and what-ifs, behind the token."""

import asyncio
import base64
import contextlib
import hmac
import logging
import os
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from typing import TypeVar

import orjson
from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from stream.base.errors import ServiceError
from stream.messages.schema import VERSION
from stream.outputs.board import Board
from stream.outputs.metrics import Collector, render
from stream.outputs.vitals import Vitals
from stream.outputs.what_if import WhatIf
from stream.settings.schema import Settings
from stream.settings.sources import secret

T = TypeVar("T")

OPEN_PATHS = ("/livez", "/healthz", "/readyz")
"""Probes carry no token, and learn nothing of the market."""

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}


@contextlib.asynccontextmanager
async def serve_http(settings: Settings, board: Board, vitals: Vitals, more: dict[str, Handler]) -> AsyncIterator[str]:
    """Serve our routes and `more`, and give the page's address."""
    token = secret(settings.http_token, settings.http_token_file)
    if settings.host not in ("127.0.0.1", "localhost") and not (token and settings.zmq_key_file):
        logging.warning(
            "Anyone who can reach %s can read the forecasts: see http_token and zmq_key_file", settings.host
        )
    async with listen(settings, application(board, vitals, more, token)) as page:
        yield page


@contextlib.asynccontextmanager
async def listen(settings: Settings, app: web.Application) -> AsyncIterator[str]:
    """Serve an application on our host and port, and give its address."""
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, settings.host, settings.http_port).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise ServiceError(
                f"cannot serve on {settings.host}:{settings.http_port}: {cause}: try --http-port"
            ) from None
        yield f"http://{settings.host}:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()


def health_application(
    vitals: Vitals, scrape: Callable[[], Awaitable[bytes]], more: dict[str, Handler], token: str | None
) -> web.Application:
    """The metrics, the probes, and `more`."""

    async def metrics(request: web.Request) -> web.Response:
        return web.Response(body=await scrape(), headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    async def livez(request: web.Request) -> web.Response:
        return json_response(vitals.summary())

    async def healthz(request: web.Request) -> web.Response:
        return json_response(vitals.summary(), 200 if vitals.healthy() else 503)

    async def readyz(request: web.Request) -> web.Response:
        return json_response(vitals.summary(), 200 if vitals.ready() else 503)

    routes: dict[str, Handler] = {"/metrics": metrics, "/livez": livez, "/healthz": healthz, "/readyz": readyz}
    app = web.Application(middlewares=[_require(token)] if token else [])
    app.add_routes([web.get(path, handler) for path, handler in (routes | more).items()])
    app.on_response_prepare.append(_add_headers)
    return app


def application(board: Board, vitals: Vitals, more: dict[str, Handler], token: str | None) -> web.Application:
    """The monitor's routes: those of health, the snapshot, and `more`."""
    collector = Collector(board, vitals)

    async def snapshot(request: web.Request) -> web.Response:
        wanted = request.query.getall("symbol", board.rows)
        entries = {name: board.rows[name].entries.copy() for name in wanted if name in board.rows}
        now = {"v": VERSION, "time": time.time_ns(), "service": vitals.summary()}
        rest, symbols = {"baskets": board.baskets.copy(), "alerts": list(board.alerts)}, {}
        held = {name: row.message for name, row in board.portfolios.rows.items()}
        books = {"portfolios": held, "portfolio_alerts": list(board.portfolios.alerts)}
        async for name, own in in_turns(entries.items()):
            symbols[name] = {kind: orjson.Fragment(entry.body()) for kind, entry in own.items()}
        return json_response(now | {"symbols": symbols} | rest | books)

    app = health_application(vitals, lambda: render(collector), {"/api/snapshot": snapshot} | more, token)
    app.add_routes([web.post("/api/what-if", WhatIf(board.portfolios, by_address_only=not token).answer)])
    return app


async def in_turns(items: Iterable[T]) -> AsyncIterator[T]:
    """The items as they are now, with a turn for the event loop after every so many."""
    for count, item in enumerate(list(items), 1):
        yield item
        if count % 200 == 0:
            await asyncio.sleep(0)


def json_response(value: object, status: int = 200) -> web.Response:
    body = orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)
    return web.Response(body=body, status=status, content_type="application/json")


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)


def _require(token: str) -> Middleware:
    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path in OPEN_PATHS or hmac.compare_digest(_given_token(request), token.encode()):
            return await handler(request)
        raise web.HTTPUnauthorized(
            text="Send the token as `Authorization: Bearer TOKEN`, or as the password under any user name.",
            headers={"WWW-Authenticate": 'Basic realm="Tailwatch", charset="UTF-8"'},
        )

    return check


def _given_token(request: web.Request) -> bytes:
    """Programs send a bearer token. A browser asks its user, and sends the answer as a Basic password."""
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return value.encode(errors="replace")
    if scheme.lower() == "basic":
        with contextlib.suppress(ValueError):
            return base64.b64decode(value).partition(b":")[2]
    return b""
