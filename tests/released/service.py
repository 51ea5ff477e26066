"""The messages, routes and metrics, as a client sees them on real sockets."""

import contextlib
import json
import time
import urllib.error
from collections import Counter

import zmq
from prometheus_client.parser import text_string_to_metric_families

from estimators.tail.model import Diagnostics
from operators.events import Bar, StatusChange, WideSpread
from operators.refits import FitReport
from stream.live.dead_letters import dead_letter, describe
from tests.live import LOOPBACK
from tests.markets import Rig, quotes, trades
from tests.outputs import START, Outputs, bars, spillover, spreads
from tests.released.paths import field_paths

ROUTES = ["/", "/api/snapshot", "/healthz", "/metrics", "/readyz"]
NAMES = {"A", "B", "desk", "sharp"}


def events():
    """Made up, so that every field and metric has a value. The first is the core's own, for its predictors."""
    yield Rig(names=["B"]).push(trades((1, 100), (2, 100))).finish().of(Bar)[0]
    *past, last = bars("A", [0.001, 0.009])
    yield from past
    model = last.models["desk"]
    model = model._replace(forecast=model.forecast._replace(shape=0.2, scale=0.001))
    yield last._replace(position=10, models={"desk": model})
    block = spreads("A", [2, 3])
    twice = {name: getattr(block, name).repeat(2, axis=0) for name in ("waiting", "faults", "forecasts")}
    yield block._replace(models=("desk", "sharp"), **twice)
    yield WideSpread("A", START, 9, 2, 0.01)
    yield StatusChange("A", START, "ready", None)
    yield FitReport(("tail", "A", "desk"), 0, 1, "first", "ok", None, False, Diagnostics(100, {}, ("range",)))
    yield FitReport(("tail", "A", "desk"), 1, 2, "schedule", "timeout", "why", False, None)
    yield spillover("B", ["A", "B"])


def published(outputs):
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.rcvtimeo = 120_000  # Only turns a hang into a failure.
        socket.subscribe("")
        socket.connect(outputs.address)
        found = [json.loads(socket.recv_multipart()[1])]
        outputs.publish(*events())
        outputs.incident("settings_changed", "the last")
        while found[-1].get("reason") != "the last":
            found.append(json.loads(socket.recv_multipart()[1]))
        return found


def rejected():
    for tick, raw in ((trades((1, 100))[0], b"{"), (quotes((1, 100, 101))[0], b"\xff")):
        yield json.loads(dead_letter("late", "why", "trades", 0, 0, raw, tick=describe(tick, "A")))


def service():
    pages = {}
    with contextlib.closing(Outputs()) as outputs:
        messages = [*published(outputs), *rejected()]
        outputs.vitals.ticks = lambda: Counter(read=3, accepted=2, late=1)
        outputs.vitals.lag_records["trades", 0], outputs.vitals.checkpointed["ticks-0"] = 4, time.monotonic()
        for route in ROUTES:
            try:
                with LOOPBACK.open(outputs.page + route[1:], timeout=60) as response:
                    pages[route] = response.read().decode()
            except urllib.error.HTTPError as error:
                if error.code == 503:
                    pages[route] = error.read().decode()
    for message in messages:
        kind = "/".join(message[name] for name in ("kind", "event") if name in message)
        yield from (f"message {kind} {path}" for path in field_paths(message, NAMES))
    for route, page in pages.items():
        yield f"route {route}"
        if page.startswith("{"):
            # Deeper down are the messages again.
            yield from (f"route {route} {path}" for path in field_paths(json.loads(page), NAMES) if _shallow(path))
    for family in text_string_to_metric_families(pages["/metrics"]):
        for sample in family.samples:
            yield f"metric {sample.name} {family.type}"
            yield from (f"metric {sample.name} {{{label}}}" for label in sample.labels)


def _shallow(path):
    return path.count(".") <= {"symbols": 2, "alerts[]": 0}.get(path.partition(".")[0], 1)
