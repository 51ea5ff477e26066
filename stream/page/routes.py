"""The page's routes: its files, and the views that it asks for."""

from collections.abc import Callable
from importlib import resources

from aiohttp import web
from aiohttp.typedefs import Handler

from stream.outputs.board import Board
from stream.outputs.http import json_response
from stream.outputs.vitals import Vitals
from stream.page import views

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def page_routes(board: Board, vitals: Vitals) -> dict[str, Handler]:
    """The handlers of the page and of what it reads, by path."""

    async def overview(request: web.Request) -> web.Response:
        return json_response(await views.overview(board, vitals))

    def named(view: Callable[[Board, str], views.View | None]) -> Handler:
        # The name is in the query, since a browser would resolve a symbol such as `..` in a path.
        async def answer(request: web.Request) -> web.Response:
            return json_response(view(board, request.query.get("name", "")))

        return answer

    routes: dict[str, Handler] = {
        "/page/overview": overview,
        "/page/symbol": named(views.symbol),
        "/page/portfolio": named(views.portfolio),
        "/page/basket": named(views.basket),
    }
    for file in (resources.files("stream.page") / "assets").iterdir():
        if content_type := _TYPES.get(file.name.rpartition(".")[2]):
            routes["/" if file.name == "index.html" else f"/page/{file.name}"] = _fixed(file.read_bytes(), content_type)
    return routes


def _fixed(body: bytes, content_type: str) -> Handler:
    async def answer(request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return answer
