import asyncio
import contextlib
import json
import re
import time
from types import SimpleNamespace

import pytest

from operators.market.ticks import SECOND, Symbols
from stream.commands import produce
from stream.commands.produce import Sender, shift_to_now
from stream.inputs import read_files
from stream.settings.schema import Settings
from tests.live import Site

BAR, THEN, NOW = 300 * SECOND, 1_500_000_000 * SECOND + 7, 1_800_000_123 * SECOND + SECOND // 2


@pytest.mark.parametrize(("seconds", "unit"), [(0, SECOND), (3599, SECOND), (3600, BAR), (23_400, BAR)])
@pytest.mark.parametrize("speed", [0, 0.5, 1, 1.5, 60])
def test_the_shift_is_the_greatest_whole_one_that_puts_no_tick_ahead(seconds, unit, speed):
    span = seconds * SECOND
    shift = shift_to_now(THEN, THEN + span, NOW, speed, BAR)
    ends = [(THEN, NOW), (THEN + span, NOW + (int(span / speed) if speed else 0))]
    assert shift % unit == 0
    assert 0 <= min(sent - (stamp + shift) for stamp, sent in ends) < unit


class Enough(Exception):
    pass


@pytest.fixture
def rig(monkeypatch):
    """A clock that only sleeping and sending move, and an outbox that notes each tick's stamp and when it was put."""
    rig = SimpleNamespace(now=NOW, sent=[], size=0, confirmations=0, until=NOW + 10**6 * SECOND)

    async def sleep(seconds):
        rig.now += int(seconds * 1e9)
        if rig.now > rig.until:
            raise Enough

    def put(topic, key, value):
        rig.now += SECOND // 1000
        rig.sent.append((json.loads(value)["ts"], rig.now))

    rig.put = put
    monkeypatch.setattr(produce, "time", SimpleNamespace(time_ns=lambda: rig.now, monotonic=lambda: rig.now / 1e9))
    monkeypatch.setattr(produce, "asyncio", SimpleNamespace(sleep=sleep))
    return rig


def write_trades(folder, stamps):
    (folder / "t.jsonl").write_text("".join(json.dumps({"symbol": "A", "ts": ts, "price": 9}) + "\n" for ts in stamps))
    return folder / "t.jsonl"


@pytest.mark.parametrize(("speed", "takes"), [(0, 0), (0.5, 8000), (1, 3877), (10, 400)])
def test_a_file_keeps_its_gaps_and_no_tick_goes_before_its_stamp(rig, tmp_path, capsys, speed, takes):
    stamps, settings, symbols = range(THEN, THEN + 4001 * SECOND, 20 * SECOND), Settings(), Symbols()
    feed = read_files([write_trades(tmp_path, stamps)], settings.input, symbols)
    asyncio.run(Sender(settings, symbols).send_now(rig, feed, (stamps[0], stamps[-1]), speed))
    shift = int(re.fullmatch(r"Shifting the stamps by (\d+) s\.\n", capsys.readouterr().out)[1]) * SECOND
    assert [stamp - shift for stamp, _ in rig.sent] == list(stamps)
    assert all(stamp <= sent for stamp, sent in rig.sent)
    assert (rig.now - NOW) / 1e9 == pytest.approx(takes, abs=1)
    if speed == 1:  # What the rounding put in the past is sent at once, and the rest is on time.
        assert all(sent - max(stamp, NOW) < SECOND for stamp, sent in rig.sent)


@pytest.mark.parametrize("speed", [1, 20])
def test_the_simulated_market_reaches_the_present_and_stays_there(rig, monkeypatch, speed):
    monkeypatch.setattr(produce, "HISTORY_BARS", 10)
    rig.until = NOW + 200 * SECOND
    with pytest.raises(Enough):
        asyncio.run(Sender(Settings(), Symbols()).simulate(rig, speed))
    assert all(stamp <= sent for stamp, sent in rig.sent)
    assert max(sent - stamp for stamp, sent in rig.sent if sent > NOW + 80 * SECOND) < SECOND // 10
    early = [stamp for stamp, sent in rig.sent if 20 * SECOND < sent - NOW < 40 * SECOND]
    assert (early[-1] - early[0]) / 1e9 == pytest.approx(20 * speed, rel=0.1)


def test_the_command_shifts_only_with_now(broker, tmp_path):
    stamps = [THEN, THEN + SECOND // 2]
    file = write_trades(tmp_path, stamps)
    with contextlib.closing(Site(broker.bootstrap, tmp_path)) as site:
        assert site.produce(file).stdout.startswith("Sent 2 ticks")
        before = time.time_ns()
        shift = int(re.match(r"Shifting the stamps by (\d+) s", site.produce(file, "--now").stdout)[1]) * SECOND
        assert before - SECOND < THEN + shift < stamps[1] + shift <= time.time_ns()
        assert [tick["ts"] for tick in site.read(site.trades)] == stamps + [stamp + shift for stamp in stamps]
