"""`tailwatch` itself, noting when each poll's records were read and when they were done with, in the file $POLL_LOG."""

import atexit
import json
import os
import time
from pathlib import Path

from stream.cli import main
from stream.live.session import Session
from stream.live.tick_shard import TickShard

polls = []
process = Session._process


async def timed(self: Session, polled: dict) -> None:
    read = time.monotonic()
    await process(self, polled)
    if polled:
        shards = [each.shard for each in self._roster.held.values() if isinstance(each.shard, TickShard)]
        orderings = [shard.state.monitor.ordering for shard in shards]
        latest_trade = max(ordering.lanes[-1].latest for ordering in orderings)
        polls.append((read, time.monotonic(), max(ordering.watermark for ordering in orderings), latest_trade))


Session._process = timed
atexit.register(lambda: Path(os.environ["POLL_LOG"]).write_text(json.dumps(polls)))
main()
