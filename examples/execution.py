"""An execution algorithm on Tailwatch's spread forecasts. It needs only pyzmq.

    python examples/execution.py IBM --side buy --slices 10
    python examples/execution.py IBM --address tcp://tailwatch-0:5556 --address tcp://tailwatch-1:5556

It works an order as one slice a round, which is a minute at the default sampling. Within the round it crosses the
spread when Tailwatch says `trade`. It holds the order, and says why, while the forecast or its quote is old, or the
instance that sent it is not well. It only prints its orders: put your own gateway in `send`.
"""

import argparse
import json
import sys
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import zmq

SILENCE_SECONDS = 30


def subscribe(addresses: list[str], symbol: str) -> Iterator[dict]:
    """The symbol's spreads, from whichever instance holds it, and every instance's heartbeats."""
    # The closing bar keeps a subscription to A from also getting AAPL.
    topic = "spread|" + symbol.replace("%", "%25").replace("|", "%7C") + "|"
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger = 0
        # Without pings, a connection whose other end has vanished is never made afresh.
        socket.heartbeat_ivl, socket.heartbeat_timeout = 5_000, 30_000
        socket.subscribe("heartbeat|")
        socket.subscribe(topic)
        for address in addresses:
            socket.connect(address)
        heard = time.monotonic()
        while True:
            if socket.poll(1_000):
                message = json.loads(socket.recv_multipart()[1])
                if message["kind"] == "spread":
                    heard = time.monotonic()
                yield message
            if time.monotonic() - heard > SILENCE_SECONDS:
                print(f"nothing on {topic} from {', '.join(addresses)}: holding the order", file=sys.stderr)
                heard = time.monotonic()


@dataclass
class Guard:
    """Decides whether a forecast can be trusted now. Limits are in seconds."""

    max_age: float = 5
    max_quote_age: float = 10
    max_heartbeat_age: float = 5
    feed_delay: float = 0
    _heartbeats: dict[str, tuple[dict, float]] = field(default_factory=dict)
    """By `run`: the latest, and when it came on the monotonic clock."""

    def trusted(self, messages: Iterable[dict]) -> Iterator[dict]:
        told = None
        for message in messages:
            if message["kind"] == "heartbeat":
                self._heartbeats[message["run"]] = message, time.monotonic()
                continue
            doubt = self._about_forecast(message) or self._about_instance(message["run"])
            if doubt is None:
                yield message
            elif doubt != told:
                print(f"{doubt}: holding the order", file=sys.stderr)
            told = doubt

    def _about_forecast(self, message: dict) -> str | None:
        for flag in ("replayed", "cached"):
            if message.get(flag):
                return f"the forecast is {flag}"
        if message["status"] in ("stale", "warming") or message["action"] is None:
            return f"the forecast is {message['status']} ({message['reason']})"
        # `age` misses the time spent on the way here, and our own clock may be slow, so the greater counts.
        # Stamps that run ahead of the clock, as the demo's do, make no quote younger.
        age = max(message.get("age") or 0, time.time() - message["time"] / 1e9 - self.feed_delay, 0)
        if age > self.max_age:
            return f"the forecast is over {self.max_age:g} s old"
        if age + (message["time"] - message["quote_time"]) / 1e9 > self.max_quote_age:
            return f"the quote is over {self.max_quote_age:g} s old"
        return None

    def _about_instance(self, run: str) -> str | None:
        if run not in self._heartbeats:
            return "the monitor has sent no heartbeat"
        heartbeat, came = self._heartbeats[run]
        if max(time.monotonic() - came, time.time() - heartbeat["time"] / 1e9) > self.max_heartbeat_age:
            return f"the monitor's heartbeat is over {self.max_heartbeat_age:g} s old"
        if not heartbeat["ready"]:
            return "the monitor is not ready"
        if heartbeat["problems"]:
            return f"the monitor reports {heartbeat['problems']}"
        return None


def moments_to_trade(forecasts: Iterable[dict]) -> Iterator[dict]:
    """The first `trade` of each round. A round with none is passed over, so the order takes a round longer.

    Every instance gives a sample the same time and slot, so one that takes the symbol over repeats no round.
    """
    newest, traded = 0, None
    for forecast in forecasts:
        if forecast["time"] <= newest:
            continue
        newest = forecast["time"]
        # A later sample with an earlier slot belongs to a new day.
        done = traded and traded["slot"] < forecast["slot"] <= traded["slot"] + traded["remaining"]
        if forecast["action"] == "trade" and not done:
            traded = forecast
            yield forecast


def send(side: str, size: float, message: dict) -> None:
    price = message["ask" if side == "buy" else "bid"]
    print(f"{side} {size:g} {message['symbol']} at {price}, across {message['actual']:g} ticks", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("symbol")
    parser.add_argument("--side", choices=("buy", "sell"), default="buy")
    parser.add_argument("--size", type=float, default=100, help="of each slice")
    parser.add_argument("--slices", type=int, default=10)
    parser.add_argument("--address", action="append", help="once for each instance (default tcp://127.0.0.1:5556)")
    for flag, default, meaning in (
        ("--max-age", Guard.max_age, "hold on an older forecast"),
        ("--max-quote-age", Guard.max_quote_age, "hold on an older quote"),
        ("--max-heartbeat-age", Guard.max_heartbeat_age, "hold on an older heartbeat"),
        ("--feed-delay", Guard.feed_delay, "the feed's declared delay, which is not counted as age"),
    ):
        parser.add_argument(flag, type=float, default=default, metavar="SECONDS", help=f"{meaning} (default {default})")
    args = parser.parse_args()
    guard = Guard(args.max_age, args.max_quote_age, args.max_heartbeat_age, args.feed_delay)
    messages = subscribe(args.address or ["tcp://127.0.0.1:5556"], args.symbol)
    moments = moments_to_trade(guard.trusted(messages))
    for _ in range(args.slices):
        send(args.side, args.size, next(moments))
    moments.close()


if __name__ == "__main__":
    main()
