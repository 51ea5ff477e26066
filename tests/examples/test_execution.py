import subprocess
import sys
from pathlib import Path

import orjson
import zmq

from stream.outputs.spread import spread_messages
from tests.spreads import Feed, day_samples

EXAMPLE = Path(__file__).parents[2] / "examples" / "execution.py"


def test_trades_once_a_round_and_only_on_live_forecasts():
    feed = Feed(models=("desk",), tick_size=0.01).day(day_samples(0, [1] * 60))
    base = next(m for block in feed.blocks for m in spread_messages(block) if m["status"] == "ready")

    def message(slot, day=0, **changes):
        fields = {"time": 1000 * day + slot + 1, "slot": slot, "remaining": 11 - slot % 12, "ask": 1000 * day + slot}
        return base | fields | {"action": "trade"} | changes

    sent = [
        message(0, status="warming"),
        message(1, status="stale"),
        message(2, replayed=True),
        message(3, cached=True),
        message(4, status="degraded", action=None),
        message(5, action="wait"),
        message(6),
        message(7),
        message(6),  # sent again
        message(11),
        message(12, status="degraded"),
        message(0, day=1),
    ]
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.rcvtimeo = 0, 60_000
        address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"
        command = [sys.executable, EXAMPLE, "A|B", "--slices", "3", "--address", address]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            try:
                assert socket.recv() == b"\x01spread|A%7CB|"
                for each in sent:
                    socket.send_multipart([b"spread|A%7CB|", orjson.dumps(each)])
                output, _ = process.communicate(timeout=60)
            finally:
                process.kill()
    assert process.returncode == 0
    assert output.splitlines() == [f"buy 100 XYZ at {price}, across 1 ticks" for price in (6, 12, 1000)]
