"""A ZeroMQ subscriber that gives each message once, and knows what it has missed."""

import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import cast

import orjson
import zmq

from stream.base.errors import InputError, ServiceError
from stream.base.zeromq import read_key, read_key_pair, topic
from stream.messages.schema import HeartbeatMessage, Message

KINDS = (
    "bar",
    "risk",
    "warning",
    "breach",
    "overnight",
    "spread",
    "spillover",
    "fit",
    "status",
    "heartbeat",
    "portfolio",
    "portfolio_warning",
    "portfolio_breach",
    "limit",
)
SILENCE_SECONDS = 5
"""Heartbeats come every second."""
_BATCH = 2_000


@dataclass(frozen=True)
class Selection:
    """An empty set stands for all."""

    symbols: frozenset[str] = frozenset()
    kinds: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        if unknown := sorted(self.kinds.difference(KINDS)):
            raise InputError(f"--kind: {unknown[0]!r} is no kind of message: choose from {', '.join(KINDS)}")

    def prefixes(self) -> set[bytes]:
        """Heartbeats are always among them, since they tell a quiet market from a dead monitor."""
        kinds = self.kinds or KINDS
        if self.symbols:
            return {topic(kind, symbol) for kind in kinds for symbol in self.symbols} | {topic("heartbeat", "")}
        return {f"{kind}|".encode() for kind in kinds} | {topic("heartbeat", "")}

    @property
    def has_heartbeats(self) -> bool:
        return "heartbeat" in self.kinds or not (self.kinds or self.symbols)


@dataclass
class Sequence:
    """Follows `run` and each topic's `seq`."""

    missed: int = 0
    restarts: int = 0
    _run: str | None = None
    _last: dict[bytes, int] = field(default_factory=dict)

    def is_new(self, name: bytes, run: str, seq: int) -> bool:
        if run != self._run:
            self.restarts += self._run is not None
            self._run, self._last = run, {}
        last = self._last.get(name, seq - 1)
        if seq <= last:
            return False
        self.missed += seq - last - 1
        self._last[name] = seq
        return True


class Subscriber:
    """A ZeroMQ subscription to a monitor, which keeps track of its heartbeat and of gaps."""

    def __init__(
        self, address: str, selection: Selection, server_key: Path | None = None, client_key: Path | None = None
    ) -> None:
        if client_key and not server_key:
            raise InputError("--client-key needs --server-key, the monitor's public key")
        self.address, self.selection, self.sequence = address, selection, Sequence()
        self.heartbeat: HeartbeatMessage | None = None
        self._heard = time.monotonic()
        server = server_key and read_key(server_key)
        own = read_key_pair(client_key) if client_key else zmq.curve_keypair()
        self._context = zmq.Context()
        self._socket = socket = self._context.socket(zmq.SUB)
        # Subscriptions travel in the send queue, which would drop all but the first thousand.
        socket.linger, socket.sndhwm = 0, 0
        # Without pings, a connection whose other end has vanished is never made afresh.
        socket.heartbeat_ivl, socket.heartbeat_timeout = 5_000, 30_000
        if server:
            socket.curve_serverkey, (socket.curve_publickey, socket.curve_secretkey) = server, own
        for prefix in selection.prefixes():
            socket.subscribe(prefix)
        try:
            socket.connect(address)
        except zmq.ZMQError:
            self.close()
            raise InputError(f"{address} is no address: give --host a name or an IPv4 address alone") from None

    def receive(self, wait_seconds: float) -> list[Message]:
        """The selected messages that are waiting, or that are the first to come in that time."""
        messages = []
        for count in range(_BATCH):
            if not self._socket.poll(0 if count else int(1000 * wait_seconds)):
                break
            name, message = self._read()
            if not self.sequence.is_new(name, message["run"], message["seq"]):
                continue
            if message["kind"] == "heartbeat":
                self.heartbeat, self._heard = message, time.monotonic()
            if message["kind"] != "heartbeat" or self.selection.has_heartbeats:
                messages.append(message)
        return messages

    def silence(self) -> float:
        """Seconds without a heartbeat, once that is worth telling. Until then, 0."""
        quiet = time.monotonic() - self._heard
        return quiet if quiet > SILENCE_SECONDS else 0.0

    def close(self) -> None:
        self._context.destroy()

    def _read(self) -> tuple[bytes, Message]:
        frames = self._socket.recv_multipart()
        try:
            message = orjson.loads(frames[-1])
        except orjson.JSONDecodeError:
            message = None
        match message:
            case {"v": 1, "kind": str(), "run": str(), "seq": int()}:
                return frames[0], cast(Message, message)
        raise ServiceError(f"{self.address} does not send version 1 of Tailwatch's messages: check --zmq-port")
