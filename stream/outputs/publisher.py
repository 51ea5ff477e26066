"""The live outputs as one: an event becomes messages, which go to the board, ZeroMQ and Kafka."""

import asyncio
import dataclasses
import logging
import time
from collections.abc import Callable, Iterable

from operators.events import Bar, Crossing, Event, SpreadBlock
from operators.refits import FitReport
from stream.base.wire import to_json
from stream.messages.render import messages
from stream.messages.schema import Message, header
from stream.outputs.board import Board
from stream.outputs.freshness import Freshness, Supply
from stream.outputs.vitals import Vitals
from stream.outputs.zeromq import Fanout

HEARTBEAT_SECONDS, REVIEW_SECONDS = 1.0, 0.5
LOT, MOST_UNFILED = 64, 2_000

Rendered = list[tuple[Message, bytes]]


class Publisher:
    def __init__(self, board: Board, vitals: Vitals, freshness: Freshness, fanout: Fanout, page: str) -> None:
        self.board, self.vitals, self.freshness, self.fanout, self.page = board, vitals, freshness, fanout, page
        self.archive: Callable[[str, bytes], None] | None = None
        """Also gets each message's symbol and JSON."""
        self._lot: list[tuple[Event, Supply]] = []
        self._unfiled: list[tuple[tuple[Event, Supply], Rendered | None]] = []
        self._unfiled_messages = 0

    def publish(self, event: Event, supply: Supply) -> None:
        """Queue an event, which `flush` is sure to have sent. `supply` tells of the input behind it.

        A boundary brings events for every symbol at once. They go out in lots, since each step is much quicker done
        many times in a row, and what nobody acts on (bars, the board, Kafka) waits until the forecasts are out.
        """
        kind = type(event)
        if self._lot and (len(self._lot) >= LOT or (kind is Bar and type(self._lot[-1][0]) is SpreadBlock)):
            self.send_lot()
        self._lot.append((event, supply))
        if kind is Crossing:
            self.send_lot()
        elif type(event) is FitReport and event.outcome not in ("ok", "declined"):
            logging.warning("The %s fit of %s %r failed: %s", event.key[0], event.key[2], event.key[1], event.reason)

    def send_lot(self) -> None:
        lot, self._lot, present = self._lot, [], self.freshness.present()
        rendered = [None if type(event) is Bar else self._render(event, supply, present) for event, supply in lot]
        old = False
        for sent in rendered:
            for message, body in sent or ():
                self.fanout.send(message["kind"], message["symbol"], body)
                old = message["replayed"]
        self._unfiled += zip(lot, rendered, strict=True)
        self._unfiled_messages += sum(len(sent) for sent in rendered if sent)
        if self._unfiled_messages > MOST_UNFILED or old:  # Old events are in no hurry.
            self._file()

    def flush(self) -> None:
        self.send_lot()
        self._file()

    def review(self) -> None:
        """Tell every surface of the forecasts that are no longer current, or are so again."""
        if self._lot or self._unfiled:
            self.flush()
        for message in list(self.freshness.review()):
            self.fanout.send(message["kind"], message["symbol"], body := to_json(message))
            self.board.note(message)
            if self.archive and not self.freshness.repeatable:
                self.archive(message["symbol"], body)

    def adopt(self, history: Board, names: Iterable[str]) -> None:
        """Show and send the forecasts that history has left standing for these, unless something is shown already."""
        standing: Message
        for name in names:
            if name in history.rows and name not in self.board.rows:
                row = history.rows[name]
                self.board.rows[name] = dataclasses.replace(row, latest=row.latest.copy())
                standing = row.latest["risk"].copy()
            elif name in history.baskets and name not in self.board.baskets:
                standing = history.baskets[name].copy()
            else:
                continue
            for message in self.freshness.stamp(standing, Supply(), self.freshness.present()):
                self.fanout.send(message["kind"], name, to_json(message))
                self.board.show(message)

    def incident(self, name: str, text: str) -> None:
        """Tell of something that happened to the service, in the log, the metrics and a `status` message."""
        logging.warning("%s", text)
        self.vitals.incidents[name] += 1
        now = time.time_ns()
        self._about_service({**header("status", "", now), "kind": "status", "time": now, "event": name, "reason": text})

    def forget(self, names: set[str]) -> None:
        if names:
            self.flush()
            self.fanout.forget(names)
            self.freshness.forget(names)
        for name in names:
            self.board.forget(name)

    async def beat(self) -> None:
        while True:
            now = time.time_ns()
            self._about_service(
                {**header("heartbeat", "", now), "kind": "heartbeat", "time": now, **self.vitals.health()}
            )
            await asyncio.sleep(HEARTBEAT_SECONDS)

    async def keep_reviewing(self) -> None:
        while True:
            await asyncio.sleep(REVIEW_SECONDS)
            self.review()

    def _file(self) -> None:
        unfiled, self._unfiled, self._unfiled_messages = self._unfiled, [], 0
        for (event, supply), sent in unfiled:
            for message, body in self._render(event, supply, self.freshness.present()) if sent is None else sent:
                if sent is None:
                    self.fanout.send(message["kind"], message["symbol"], body)
                self.board.note(message)
                if self.archive:
                    self.archive(message["symbol"], body)

    def _render(self, event: Event, supply: Supply, present: int) -> Rendered:
        stamp = self.freshness.stamp
        return [(sent, to_json(sent)) for message in messages(event) for sent in stamp(message, supply, present)]

    def _about_service(self, message: Message) -> None:
        """These tell of one process and not of the market, so they stay off Kafka."""
        message["age"] = 0.0
        self.fanout.send(message["kind"], "", to_json(message))
