"""The live outputs, bound to their ports."""

import contextlib
from collections.abc import AsyncIterator

from stream.base.service import helpers
from stream.outputs.board import Board
from stream.outputs.freshness import Freshness
from stream.outputs.http import serve_http
from stream.outputs.publisher import Publisher
from stream.outputs.vitals import Vitals
from stream.outputs.zeromq import Fanout
from stream.page.routes import page_routes
from stream.settings.resolve import Plan
from stream.settings.schema import seconds


@contextlib.asynccontextmanager
async def live_outputs(plan: Plan) -> AsyncIterator[Publisher]:
    """Bind ZeroMQ and HTTP. If one of the tasks behind them fails, so does the caller's."""
    settings, freshness = plan.settings, Freshness(plan)
    board, vitals = Board(plan, freshness.present), Vitals(seconds(settings.stall_after), ages=freshness.ages)
    with contextlib.closing(Fanout(settings, vitals.run)) as fanout:
        async with serve_http(settings, board, vitals, page_routes(board, vitals)) as page, helpers() as start:
            publisher = Publisher(board, vitals, freshness, fanout, page)
            for job in (fanout.greet_subscribers(), publisher.beat(), publisher.keep_reviewing(), vitals.watch_loop()):
                start(job)
            yield publisher
