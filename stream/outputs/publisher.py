"""The live outputs as one: an event becomes messages, which go to the board, ZeroMQ and Kafka."""

import asyncio
import dataclasses
import logging
import time
from collections.abc import Callable, Iterable

from operators.events import BarBlock, Event, MarketLoss
from operators.refits import FitReport
from stream.messages import render
from stream.messages.bundle import Bundle, gather
from stream.messages.schema import Message, header
from stream.outputs import portfolios
from stream.outputs.board import Board
from stream.outputs.freshness import Freshness, Supply
from stream.outputs.vitals import Vitals
from stream.outputs.zeromq import Fanout

HEARTBEAT_SECONDS, REVIEW_SECONDS = 1.0, 0.5
PART = 512
"""The most messages rendered at once, so that subscribers can be reading the first while the rest are made."""
MOST_UNFILED = 20_000


class Publisher:
    """Sends what is acted on at once. The rest (bars, the board, Kafka) waits until a boundary's forecasts are out."""

    def __init__(self, board: Board, vitals: Vitals, freshness: Freshness, fanout: Fanout, page: str) -> None:
        self.board, self.vitals, self.freshness, self.fanout, self.page = board, vitals, freshness, fanout, page
        self.archive: Callable[[str, bytes], None] | None = None
        """Also gets each message's symbol and JSON."""
        self._unfiled: list[Bundle[Message] | tuple[Event, Supply]] = []
        """In order, what has been sent and the bars that have not."""
        self._unfiled_messages = 0

    def publish(self, event: Event, supply: Supply) -> None:
        """Take an event, which is on every surface after `flush`. `supply` tells of the input behind it."""
        if isinstance(event, BarBlock):
            self._unfiled.append((event, supply))
            return
        if type(event) is MarketLoss and self.freshness.present() - event.end <= self.board.plan.time.max_age:
            self.board.portfolios.note_market(event)
        if type(event) is FitReport and event.outcome not in ("ok", "declined"):
            logging.warning("The %s fit of %s %r failed: %s", event.key[0], event.key[2], event.key[1], event.reason)
        self._unfiled += (sent := self._send(event, supply))
        self._unfiled_messages += sum(bundle.size for bundle in sent)
        # Old events are in no hurry.
        if self._unfiled_messages > MOST_UNFILED or (sent and sent[-1].column("replayed")[-1]):
            self.flush()

    def flush(self) -> None:
        unfiled, self._unfiled, self._unfiled_messages = self._unfiled, [], 0
        for waiting in unfiled:
            for bundle in self._send(*waiting) if isinstance(waiting, tuple) else (waiting,):
                self._file(bundle)

    def review(self) -> None:
        """Tell every surface of the forecasts that are no longer current, or are so again."""
        self.flush()
        for bundle in list(self.freshness.review()):
            self.fanout.send(bundle)
            self._file(bundle, archive=not self.freshness.repeatable)

    def adopt(self, history: Board, names: Iterable[str], supply: Supply | None = None) -> None:
        """Show and send the forecasts that history has left standing for these, unless something is shown already."""
        standing: list[Bundle[Message]] = []
        risks = []
        for name in names:
            if name in history.rows and name not in self.board.rows:
                row = history.rows[name]
                self.board.rows[name] = dataclasses.replace(row, entries=row.entries.copy())
                risks.append(row.entries["risk"])
            elif name in history.baskets and name not in self.board.baskets:
                standing.append(Bundle(history.baskets[name].copy()))
        supply = supply or Supply()
        for bundle in (*gather(risks, PART), *standing):
            for sent in self.freshness.stamp(bundle, supply):
                self.fanout.send(sent)
                self.board.show(sent)

    def incident(self, name: str, text: str) -> None:
        """Tell of something that happened to the service, in the log, the metrics and a `status` message."""
        logging.warning("%s", text)
        self.vitals.incidents[name] += 1
        now = time.time_ns()
        self._about_service({**header("status", "", now), "kind": "status", "time": now, "event": name, "reason": text})

    def forget(self, names: set[str]) -> None:
        if names:
            self.flush()
            self.fanout.forget(names, lambda kind: kind not in portfolios.KINDS)
            self.freshness.forget(names)
        for name in names:
            self.board.forget(name)

    def forget_portfolios(self) -> None:
        """They have moved to another instance."""
        self.flush()
        names = set(self.board.portfolios.rows)
        self.fanout.forget(names, lambda kind: kind in portfolios.KINDS)
        self.freshness.forget(names, portfolios=True)
        self.board.portfolios.clear()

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

    def _send(self, event: Event, supply: Supply) -> list[Bundle[Message]]:
        whole, sent = render.bundle(event), []
        for part in whole.parts(PART) if whole else ():
            for bundle in self.freshness.stamp(part, supply):
                self.fanout.send(bundle)
                sent.append(bundle)
        return sent

    def _file(self, bundle: Bundle[Message], archive: bool = True) -> None:
        self.board.note(bundle)
        if archive and self.archive:
            for symbol, body in zip(bundle.symbols, bundle.bodies, strict=True):
                self.archive(symbol, body)

    def _about_service(self, message: Message) -> None:
        """These tell of one process and not of the market, so they stay off Kafka."""
        message["age"] = 0.0
        self.fanout.send(Bundle(message))
