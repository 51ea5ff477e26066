"""The live outputs as one: an event becomes messages, which go to the board, ZeroMQ and Kafka."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Callable

from operators.events import Bar, Crossing
from operators.monitor import Event
from operators.refits import FitReport
from operators.spread import SpreadBlock
from stream.outputs.board import Board
from stream.outputs.http import serve_http
from stream.outputs.messages import Message, header, messages
from stream.outputs.vitals import Vitals
from stream.outputs.zeromq import Fanout
from stream.service import helpers
from stream.settings.resolve import Plan
from stream.settings.schema import seconds
from stream.wire import to_json

HEARTBEAT_SECONDS = 1.0
LOT, MOST_UNFILED = 64, 2_000

Rendered = list[tuple[Message, bytes]]


class Publisher:
    def __init__(self, board: Board, vitals: Vitals, fanout: Fanout, page: str) -> None:
        self.board, self.vitals, self.fanout, self.page = board, vitals, fanout, page
        self.archive: Callable[[str, bytes], None] | None = None
        """Also gets each message's symbol and JSON."""
        self._lot: list[tuple[Event, bool]] = []
        self._unfiled: list[tuple[tuple[Event, bool], Rendered | None]] = []
        self._unfiled_messages = 0

    def publish(self, event: Event, replayed: bool) -> None:
        """Queue an event, which `flush` is sure to have sent. `replayed` marks one computed long after its time.

        A boundary brings events for every symbol at once. They go out in lots, since each step is much quicker done
        many times in a row, and what nobody acts on (bars, the board, Kafka) waits until the forecasts are out.
        """
        kind = type(event)
        if self._lot and (len(self._lot) >= LOT or (kind is Bar and type(self._lot[-1][0]) is SpreadBlock)):
            self.send_lot()
        self._lot.append((event, replayed))
        if kind is Crossing:
            self.send_lot()
        elif kind is FitReport and event.outcome not in ("ok", "declined"):
            logging.warning("The %s fit of %s %r failed: %s", event.key[0], event.key[2], event.key[1], event.reason)

    def send_lot(self) -> None:
        lot, self._lot = self._lot, []
        rendered = [None if type(event) is Bar else _render(event, replayed) for event, replayed in lot]
        for sent in rendered:
            for message, body in sent or ():
                self.fanout.send(message["kind"], message["symbol"], body)
        self._unfiled += zip(lot, rendered, strict=True)
        self._unfiled_messages += sum(len(sent) for sent in rendered if sent)
        if self._unfiled_messages > MOST_UNFILED or (lot and lot[-1][1]):  # Replayed events are in no hurry.
            self._file()

    def flush(self) -> None:
        self.send_lot()
        self._file()

    def _file(self) -> None:
        unfiled, self._unfiled, self._unfiled_messages = self._unfiled, [], 0
        for (event, replayed), sent in unfiled:
            for message, body in _render(event, replayed) if sent is None else sent:
                if sent is None:
                    self.fanout.send(message["kind"], message["symbol"], body)
                self.board.note(message)
                if self.archive:
                    self.archive(message["symbol"], body)

    def recall(self, event: Event) -> None:
        """Show an event from history on the board, without sending it or counting it as an alert."""
        if type(event) is not SpreadBlock:
            for message in messages(event):
                if message["kind"] in ("bar", "risk", "fit", "spillover"):
                    self.board.note(message | {"replayed": True})

    def announce(self) -> None:
        """Send the forecasts that history has left standing."""
        for message in [*(row.latest["risk"] for row in self.board.rows.values()), *self.board.baskets.values()]:
            self.fanout.send(message["kind"], message["symbol"], to_json(message))

    def incident(self, name: str, text: str) -> None:
        """Tell of something that happened to the service, in the log, the metrics and a `status` message."""
        logging.warning("%s", text)
        self.vitals.incidents[name] += 1
        self._about_service("status", {"event": name, "reason": text})

    def forget(self, names: set[str]) -> None:
        self.fanout.forget(names)
        for name in names:
            self.board.forget(name)

    async def beat(self) -> None:
        while True:
            summary = self.vitals.summary()
            self._about_service("heartbeat", {name: value for name, value in summary.items() if name != "run"})
            await asyncio.sleep(HEARTBEAT_SECONDS)

    def _about_service(self, kind: str, fields: Message) -> None:
        """These tell of one process and not of the market, so they stay off Kafka."""
        now = time.time_ns()
        self.fanout.send(kind, "", to_json(header(kind, "", now) | {"time": now, "replayed": False} | fields))


def _render(event: Event, replayed: bool) -> Rendered:
    rendered = []
    for message in messages(event):
        message["replayed"] = replayed
        rendered.append((message, to_json(message)))
    return rendered


@contextlib.asynccontextmanager
async def live_outputs(plan: Plan) -> AsyncIterator[Publisher]:
    """Bind ZeroMQ and HTTP. If one of the tasks behind them fails, so does the caller's."""
    settings = plan.settings
    board, vitals = Board(plan.config), Vitals(seconds(settings.stall_after))
    with contextlib.closing(Fanout(settings, vitals.run)) as fanout:
        async with serve_http(settings, board, vitals) as page, helpers() as start:
            publisher = Publisher(board, vitals, fanout, page)
            for job in (fanout.greet_subscribers(), publisher.beat(), vitals.watch_loop()):
                start(job)
            yield publisher
