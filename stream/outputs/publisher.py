"""The live outputs as one: an event becomes messages, which go to the board, ZeroMQ and Kafka."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Callable

import orjson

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

HEARTBEAT_SECONDS = 1.0


class Publisher:
    def __init__(self, board: Board, vitals: Vitals, fanout: Fanout, page: str) -> None:
        self.board, self.vitals, self.fanout, self.page = board, vitals, fanout, page
        self.archive: Callable[[str, bytes], None] | None = None
        """Also gets each message's symbol and JSON."""

    def publish(self, event: Event, replayed: bool) -> None:
        """`replayed` marks an event that is being computed long after its time."""
        for message in messages(event):
            self.send(message, replayed)
        if type(event) is FitReport and event.outcome not in ("ok", "declined"):
            logging.warning("The %s fit of %s %r failed: %s", event.key[0], event.key[2], event.key[1], event.reason)

    def send(self, message: Message, replayed: bool) -> None:
        message["replayed"] = replayed
        body = orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY)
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
            self.fanout.send(message["kind"], message["symbol"], orjson.dumps(message))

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
        self.fanout.send(kind, "", orjson.dumps(header(kind, "", now) | {"time": now, "replayed": False} | fields))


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
