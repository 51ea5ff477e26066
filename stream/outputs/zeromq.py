"""Fan-out over ZeroMQ. Each message is two frames: the topic `KIND|SYMBOL|`, and JSON.

A send never waits. A subscriber whose queue is full misses messages, and sees the gap in `seq`. Each new subscription
is answered with the current value of the topics that it matches, marked `cached`. A kind of message that nobody has
subscribed to is counted and kept, but not rendered.
"""

import asyncio
import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from socket import gethostbyname
from typing import cast

import zmq
from zmq.auth import CURVE_ALLOW_ANY
from zmq.auth.thread import ThreadAuthenticator

from stream.base.errors import InputError, ServiceError
from stream.base.zeromq import read_key, read_key_pair, topic
from stream.messages.bundle import Bundle
from stream.messages.schema import Message
from stream.settings.schema import Settings

_MORE, _NOW = int(zmq.SNDMORE | zmq.NOBLOCK), int(zmq.NOBLOCK)
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)
_MOST_PREFIXES, _MOST_KINDS = 10_000, 100
_send = zmq.backend.Socket.send  # zmq.Socket.send wraps this with options that we do not use, at twice the cost.


@dataclass(slots=True)
class _Topic:
    name: bytes
    seq: int = 0
    bundle: Bundle[Message] | None = None
    row: int = 0
    """With `bundle`, its current value."""


class Fanout:
    """The publishing socket, with each topic's sequence number and latest message."""

    def __init__(self, settings: Settings, run: str) -> None:
        self._context = zmq.Context()
        self._socket = socket = self._context.socket(zmq.XPUB)
        socket.xpub_verbose, socket.linger, socket.sndhwm, socket.maxmsgsize = 1, 500, settings.zmq_queue, 4096
        self._tail = b',"run":"' + run.encode() + b'","seq":%d,"cached":%s}'
        self._topics: dict[str, dict[str, _Topic]] = {}
        """By kind and symbol."""
        self._wanted: set[bytes] = set()
        """The kinds that have been subscribed to, each with its `|`, or the starts of their names.

        None is ever taken out, since ZeroMQ may pass on one client's cancellation of what another still reads.
        """
        self._ungreeted: set[bytes] = set()
        self._closing = contextlib.ExitStack()
        self._closing.callback(self._context.destroy)
        try:
            self._secure(settings)
            socket.bind(f"tcp://{_interface(settings.host)}:{settings.zmq_port or '*'}")
        except BaseException as error:
            self.close()
            if isinstance(error, zmq.ZMQError):
                place, cause = f"{settings.host}:{settings.zmq_port}", zmq.strerror(error.errno or 0)
                raise ServiceError(f"cannot publish on {place}: {cause}: try --zmq-port") from None
            raise
        self.address = socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def send(self, bundle: Bundle[Message]) -> None:
        """Each message, with `run`, `seq` and `cached` added."""
        self._listen()
        socket, tail, kind = self._socket, self._tail, f"{bundle.kind}|".encode()
        topics = self._topics.setdefault(bundle.kind, {})
        bodies = bundle.bodies if any(map(kind.startswith, self._wanted)) else None
        for row, symbol in enumerate(bundle.symbols):
            own = topics.get(symbol) or topics.setdefault(symbol, _Topic(topic(bundle.kind, symbol)))
            own.seq, own.bundle, own.row = own.seq + 1, bundle, row
            if bodies:
                _send(socket, own.name, _MORE)
                _send(socket, bodies[row][:-1] + tail % (own.seq, b"false"), _NOW)

    def forget(self, symbols: set[str], of_kind: Callable[[str], bool] = lambda kind: True) -> None:
        for kind, topics in self._topics.items():
            for symbol in symbols & topics.keys() if of_kind(kind) else ():
                topics[symbol].bundle = None

    async def greet_subscribers(self) -> None:
        while True:
            await asyncio.sleep(0.02)
            self._listen()
            wanted, self._ungreeted = tuple(self._ungreeted), set()
            known = [own for topics in self._topics.values() for own in topics.values()] if wanted else []
            for count, own in enumerate(known, 1):
                if own.bundle and own.name.startswith(wanted):
                    body = own.bundle.bodies[own.row][:-1] + self._tail % (own.seq, b"true")
                    self._socket.send_multipart([own.name, body], _NOW)
                if count % 200 == 0:
                    await asyncio.sleep(0)

    def close(self) -> None:
        self._closing.close()

    def _listen(self) -> None:
        """Note the new subscriptions."""
        for _ in range(_MOST_PREFIXES):
            if not cast(int, self._socket.get(_EVENTS)) & _READABLE:
                return
            if (notice := self._socket.recv())[:1] == b"\1":
                kind, bar = notice[1:].partition(b"|")[:2]
                self._ungreeted.add(notice[1:])
                self._wanted.add(kind + bar if len(self._wanted) < _MOST_KINDS else b"")

    def _secure(self, settings: Settings) -> None:
        if not settings.zmq_key_file:
            if settings.zmq_clients_dir:
                raise InputError("zmq_clients_dir needs zmq_key_file, since only CURVE can tell clients apart")
            return
        public, secret = read_key_pair(settings.zmq_key_file)
        # The authenticator would turn every client away, and say little, for an empty folder or one damaged key.
        if (clients := settings.zmq_clients_dir) and not [read_key(file) for file in clients.glob("*.key")]:
            raise InputError(f"zmq_clients_dir: {clients} is not a folder with .key files in it")
        authenticator = ThreadAuthenticator(self._context)
        authenticator.start()
        self._closing.callback(authenticator.stop)
        authenticator.configure_curve("*", str(clients or CURVE_ALLOW_ANY))
        self._socket.curve_publickey, self._socket.curve_secretkey, self._socket.curve_server = public, secret, True


def _interface(host: str) -> str:
    """ZeroMQ binds to addresses, and not to names such as localhost."""
    try:
        return gethostbyname(host)
    except (OSError, UnicodeError):
        raise InputError(f"host: {host!r} is neither an IPv4 address nor a name that has one") from None
