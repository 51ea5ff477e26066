"""The live outputs on real sockets, fed made-up events. Import the `serve` fixture into a test module to use it."""

import asyncio
import contextlib
import math
import time
from concurrent.futures import Future, ThreadPoolExecutor, as_completed

import numpy as np
import pytest
import uvloop
import zmq.auth

from estimators.spillover.network import Network
from estimators.tail import TailForecast
from operators.events import (
    Bar,
    Breach,
    Coverage,
    Crossing,
    Forecast,
    HorizonRisk,
    ModelRisk,
    Night,
    Risk,
    Spillover,
    SpreadBlock,
)
from operators.market.calendar import DAY
from operators.market.horizons import SIDES, Horizon, Reach
from operators.market.intervals import Interval
from operators.spread.samples import COLUMNS, READING
from stream.live.outputs import live_outputs
from stream.outputs.freshness import Supply
from stream.settings.resolve import Plan
from stream.settings.schema import Settings
from tests.portfolios import Books, returns
from tests.singles import as_sent, messages

BAR = 300 * 10**9
START = time.time_ns() // BAR * BAR
EVERYTHING = {"sides": "long,short", "horizons": "30m,overnight", "calendar": "24/5"}
AWKWARD = ["A|B", "A%7CB", "100%", 'it\'s "so"', "..", "../x", "a&name=b#c", "__proto__", "日経"]


def interval(bar):
    return Interval(START + bar * BAR, START + (bar + 1) * BAR, START // DAY, bar, 288, bar * BAR, DAY)


def risk(symbol, var=0.004, bar=0):
    """With no `var`, it is warming."""
    model = ModelRisk("warming", "3 of the 200 bars", None)
    if var:
        forecast = TailForecast(np.array([var / 2, var]), np.array([var, 1.5 * var]))
        model = ModelRisk("ready", None, forecast)
    drivers = [("recent_volatility", math.log(1.5))] if var else []
    coverage = {"desk": Coverage(500, 0.012, 0.6, 0.7, "green")} if var else {}
    forecasts = "desk", {"desk": model}, drivers, coverage
    return Risk(symbol, interval(bar), (0.95, 0.99), 1, 0.001, *forecasts, 100, 100, 0.02, None, START + bar * BAR)


def both_sides(forecast):
    """With a short side of twice the VaR, a half hour of three times and a night of four."""

    def times(factor, model=forecast.models["desk"]):
        return model._replace(forecast=TailForecast(factor * model.forecast.var, factor * model.forecast.es))

    start = forecast.interval.start
    half_hour = HorizonRisk("30m", Reach(6, start, start + 6 * BAR), (times(3), times(6)))
    overnight = HorizonRisk("overnight", Reach(0, start + 9 * BAR, start + 99 * BAR), (times(4), times(4)))
    short = forecast._replace(side="short", models={"desk": times(2)})
    return forecast._replace(short=short, horizons=(half_hour, overnight))


def rally(symbol, rise=0.01):
    """A bar in which the short side breaches, and then the next forecast."""
    first = both_sides(risk(symbol))
    yield from (
        first,
        Crossing(first.short, START + 1, 100 * math.exp(rise), 100),
        Breach(closed(first, -rise), "short"),
    )
    yield from (closed(first, -rise), both_sides(risk(symbol, bar=1)))


def night(symbol, loss, likely_split=None):
    made = risk(symbol).models["desk"]._replace(reason=likely_split and "it looks like a split")
    when = START // DAY, START - 99 * BAR, START, START + BAR
    return Night(symbol, *when, "desk", (0.95, 0.99), 1, SIDES, SIDES, made, 100, loss, loss, (), likely_split)


def closed(forecast, loss):
    price = 100 * math.exp(-loss)
    known = {"symbol": forecast.symbol, "interval": forecast.interval, "price": price, "loss": loss, "risk": forecast}
    return Bar(**dict.fromkeys(Bar._fields, 1.0) | known | {"opening": False, "names": (), "x": np.zeros(0)})


def bars(symbol, losses, var=0.004):
    """The events of these bars in the order that the core gives them, and then the next forecast."""
    for number, loss in enumerate(losses):
        yield (forecast := risk(symbol, var, number))
        if loss > var:
            yield Crossing(forecast, forecast.interval.start + BAR // 2, 100 * math.exp(-loss), 100)
            yield Breach(closed(forecast, loss))
        yield closed(forecast, loss)
    yield risk(symbol, var, len(losses))


def spreads(symbol, actual, forecast=2.5, bar=0):
    readings = np.zeros(len(actual), READING)
    readings["time"] = START + bar * BAR + 5 * 10**9 * np.arange(len(actual))
    readings["actual"], readings["tick_size"], readings["upper"] = actual, 0.01, 6
    symbols, waiting, faults = (np.array(values, object) for values in ([symbol], [[""]], [[None]]))
    return SpreadBlock(symbols, ("desk",), waiting, faults, readings, np.full((1, len(actual), COLUMNS), forecast))


def spillover(basket, members):
    """The first member sends to the second."""
    size = len(members)
    weights, forecast = np.zeros((size, size)), Forecast("ready", None, np.full(size, 0.002))
    weights[1, 0] = 0.3
    links = (Network.of(tuple(members), share * weights, np.zeros(size)) for share in (1.0, 0.5))
    return Spillover(
        basket, "vmem", members, START - BAR, START, forecast, forecast.mu, [None] * size, forecast, *links
    )


PORTFOLIO = '<b>"a|b'


def publish_portfolios(outputs, bars=260):
    """A long-short book with a child and a horizon, whose last bar passed its VaR and took that over its limit."""
    books = Books(start=START - (bars + 1) * BAR, limits={PORTFOLIO: 60.0}, horizons=(Horizon("30m", 6),))
    books.run(returns(bars)).events.clear()
    books.hold(f"{PORTFOLIO}/long", A=100).hold(PORTFOLIO, B=-50).tick(1, A=-0.03)
    books.close(dict.fromkeys(returns(1), -0.001) | {"A": -0.03})
    outputs.board.portfolios.monitor = books.monitor
    outputs.publish(*books.events)


def make_keys(folder, name):
    """The paths of the public key and the secret one."""
    folder.mkdir(exist_ok=True)
    return zmq.auth.create_certificates(folder, name)


class Outputs:
    """A publisher whose event loop has a thread to itself."""

    def __init__(self, **settings):
        plan, bound = Plan(Settings(**{"http_port": 0, "zmq_port": 0} | settings)), Future()

        async def hold():
            self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
            async with live_outputs(plan) as publisher:
                bound.set_result(publisher)
                await self._stop.wait()

        threads = ThreadPoolExecutor(1)
        self._life = threads.submit(uvloop.run, hold())
        threads.shutdown(wait=False)
        self.publisher = publisher = next(as_completed([bound, self._life])).result()
        self.board, self.vitals, self.page = publisher.board, publisher.vitals, publisher.page
        self.freshness, self.supply, self.now = publisher.freshness, Supply(), START
        self.freshness.clock = lambda: self.now
        self.address, self.vitals.phase = publisher.fanout.address, "live"
        self.http_port, self.zmq_port = (int(url.strip("/").rpartition(":")[2]) for url in (self.page, self.address))

    def publish(self, *events, replayed=False):
        """Each at its own time by the publisher's clock, or with `replayed` two minutes after it."""

        def publish():
            for event in events:
                times = [message.get("time") or message["end"] for message in messages(event)]
                self.now = max(times, default=self.now) + replayed * 120 * 10**9
                self.publisher.publish(as_sent(event), self.supply)
                self.publisher.flush()

        self._call(publish)

    def incident(self, name, text):
        self._call(lambda: self.publisher.incident(name, text))

    def review(self, seconds_later=0):
        self.now += seconds_later * 10**9
        self._call(self.publisher.review)

    def _call(self, function):
        async def call():
            function()

        # The limit only turns a hang into a failure.
        asyncio.run_coroutine_threadsafe(call(), self._loop).result(120)

    def close(self):
        if not self._life.done():
            self._loop.call_soon_threadsafe(self._stop.set)
        self._life.result()


@pytest.fixture
def serve():
    """Takes settings, and gives `Outputs` that last until the end of the test."""
    with contextlib.ExitStack() as stack:
        yield lambda **settings: stack.enter_context(contextlib.closing(Outputs(**settings)))
