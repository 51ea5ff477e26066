"""An execution algorithm on Tailwatch's spread forecasts. It needs only pyzmq.

    python examples/execution.py IBM --side buy --slices 10

It works an order as one slice a round, which is a minute at the default sampling. Within the round it crosses the
spread when Tailwatch says `trade`. It only prints its orders: put your own gateway in `send`.
"""

import argparse
import json
import sys
from collections.abc import Iterable, Iterator

import zmq

SILENCE_MS = 30_000


def spread_messages(address: str, symbol: str) -> Iterator[dict]:
    # The closing bar keeps a subscription to A from also getting AAPL.
    topic = "spread|" + symbol.replace("%", "%25").replace("|", "%7C") + "|"
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger = 0
        socket.subscribe(topic)
        socket.connect(address)
        while True:
            if socket.poll(SILENCE_MS):
                yield json.loads(socket.recv_multipart()[1])
            else:
                print(f"nothing on {topic} from {address}: holding the order", file=sys.stderr)


def is_actionable(message: dict) -> bool:
    """Replayed and cached messages describe the past. The others without an action have no forecast behind them."""
    if message.get("replayed") or message.get("cached") or message["status"] in ("stale", "warming"):
        return False
    return message["action"] is not None


def moments_to_trade(messages: Iterable[dict]) -> Iterator[dict]:
    """The first `trade` of each round. A round with none is passed over, so the order takes a round longer."""
    last_time, last_slot, traded_until = 0, -1, -1
    for message in messages:
        if message["time"] <= last_time:
            continue
        if message["slot"] <= last_slot:  # a new day
            traded_until = -1
        last_time, last_slot = message["time"], message["slot"]
        if is_actionable(message) and message["action"] == "trade" and message["slot"] > traded_until:
            traded_until = message["slot"] + message["remaining"]
            yield message


def send(side: str, size: float, message: dict) -> None:
    price = message["ask" if side == "buy" else "bid"]
    print(f"{side} {size:g} {message['symbol']} at {price}, across {message['actual']:g} ticks", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("symbol")
    parser.add_argument("--side", choices=("buy", "sell"), default="buy")
    parser.add_argument("--size", type=float, default=100, help="of each slice")
    parser.add_argument("--slices", type=int, default=10)
    parser.add_argument("--address", default="tcp://127.0.0.1:5556")
    args = parser.parse_args()
    moments = moments_to_trade(spread_messages(args.address, args.symbol))
    for _ in range(args.slices):
        send(args.side, args.size, next(moments))
    moments.close()


if __name__ == "__main__":
    main()
