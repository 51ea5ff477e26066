"""`tailwatch` of either tree, with a line for each poll in the file $POLL_LOG. See `Poll` in ../bench.py."""

import os
import time
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from operators.monitor import Monitor
from stream.cli import main

has_live = (Path(find_spec("stream").origin).parent / "live").is_dir()
Session = import_module("stream.live.session" if has_live else "stream.kafka.session").Session
process, construct, orderings = Session._process, Monitor.__init__, []
log = os.open(os.environ["POLL_LOG"], os.O_WRONLY | os.O_CREAT | os.O_TRUNC)


def noted(self: Monitor, *arguments: object, **options: object) -> None:
    construct(self, *arguments, **options)
    if "claim" in options:  # A shard's, and not the warm-up's.
        orderings.append(self.state.ordering)


async def timed(self: object, polled: dict) -> None:
    read = time.monotonic()
    records = sum(len(own) for source, own in polled.items() if not source.topic.endswith((".symbols", ".portfolios")))
    await process(self, polled)
    note(read, records)


async def followed(self: object, *arguments: object) -> None:
    """Noted as an empty poll, so that the wait for the first records is counted."""
    await follow(self, *arguments)
    note(time.monotonic(), 0)


def note(read: float, records: int) -> None:
    if fed := [ordering for ordering in orderings if ordering.lanes]:
        watermark, trade = min(each.watermark for each in fed), max(each.lanes[-1].latest for each in fed)
        os.write(log, f"{read} {time.monotonic()} {records} {watermark} {trade} {time.process_time_ns()}\n".encode())


Session._process, Monitor.__init__ = timed, noted
if follow := getattr(Session, "_follow", None):
    Session._follow = followed
main()
