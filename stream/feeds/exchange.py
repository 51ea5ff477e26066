"""What an adapter has to say about its exchange. All else about a feed is the same for every one."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from typing import Any, ClassVar

from stream.feeds.errors import UnknownSymbol, quoted
from stream.feeds.items import Candle, Item, Mark, Trade

Get = Callable[[str, Mapping[str, str | int]], Awaitable[Any]]
"""Asks the REST API for a path and a query, within its limits, and gives the reply's JSON."""


class Exchange(ABC):
    """One exchange's protocol. It does no I/O but through `get`, and reads no clock."""

    title: ClassVar[str]
    example: ClassVar[str]
    """A symbol, as the exchange writes it."""
    socket_url: ClassVar[str]
    rest_url: ClassVar[str]
    rest_root: ClassVar[str]
    """How every path of its REST API begins."""
    requests_a_second: ClassVar[float]
    candle_seconds: ClassVar[tuple[int, ...]]
    candles_a_page: ClassVar[int]
    pages_candles: ClassVar[bool] = True
    """Otherwise it has only the latest page."""
    most_symbols: ClassVar[int] = 500
    silent_seconds: ClassVar[float] = 10
    """A socket with no sign of the market for this long is given up."""
    beats: ClassVar[bool] = True
    """It sends something each second, even when nothing trades."""
    keep_alive: ClassVar[Any] = None
    """A message that it wants now and then."""

    def __init__(self, symbols: Iterable[str]) -> None:
        self.symbols = tuple(dict.fromkeys(map(self.spelling, symbols)))

    @property
    def name(self) -> str:
        """On the command line and in metrics. It is that of its module."""
        return type(self).__module__.rpartition(".")[2].replace("_", "-")

    def spelling(self, symbol: str) -> str:
        """The symbol as the exchange's ticks name it."""
        return symbol.upper()

    @abstractmethod
    def subscribe(self) -> list[Any]:
        """The messages that open a new connection. Whatever was kept of the last one is forgotten."""

    @abstractmethod
    def read(self, message: Any, arrival: int) -> Iterable[Item]:
        """What a frame holds. Raises UnknownSymbol or Rejected for a refusal, and Unavailable to connect again."""

    @abstractmethod
    def check_reply(self, status: int, body: Any, asked: str) -> None:
        """Raise UnknownSymbol, Busy or Unavailable if a REST reply says so in the exchange's own way."""

    @abstractmethod
    async def candles(self, get: Get, symbol: str, seconds: int, start: int, end: int) -> list[Candle]:
        """One page, in any order, with those that start from `start` and before `end`. It may hold others too."""

    @abstractmethod
    def trades(self, get: Get, symbol: str, mark: Mark) -> AsyncIterator[list[Trade]]:
        """Pages of the trades that follow the mark, oldest first, up to the present. The first may begin earlier."""

    def unknown(self, words: object) -> UnknownSymbol:
        """The error for a symbol that the exchange has refused in these words."""
        return UnknownSymbol(f"unknown symbol on {self.title}: {quoted(words)}: its symbols are like {self.example}")
