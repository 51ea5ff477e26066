import asyncio

import orjson
import pytest
from aiokafka import AIOKafkaProducer
from typer.testing import CliRunner

from stream.base.errors import InputError
from stream.cli import app
from stream.kafka.client import admin, ensure_topic
from stream.settings.sources import load_settings
from tests.stream.inputs.samples import T0


def inspect(*arguments):
    output = CliRunner().invoke(app, ["inspect", *map(str, arguments)], catch_exceptions=False).output
    return " ".join(output.split())


@pytest.fixture
def trades(tmp_path):
    rows = [f"IBM,2013-10-07 10:00:{n:02},{182 + 0.05 * (n % 7):.2f},100" for n in range(60)]
    rows += ["IBM,2013-10-07 10:01:00,oops,100", "IBM,2013-10-07 10:01:01,0,100"]
    (file := tmp_path / "trades.csv").write_text("\n".join(["Ticker,Time,Last,Qty", *rows]))
    return file


def test_a_file(trades):
    report = inspect(trades, "--timezone", "America/New_York", "--calendar", "XNYS")
    assert "format tailwatch price from 'Last'" in report
    assert "IBM 60 0 0 2013-10-07T14:00:00Z 2013-10-07T14:00:59Z 0.05" in report
    assert "2013-10-07T14:00:01Z IBM trade 182.05 x 100" in report
    assert "Read 62 ticks. 60 pass." in report
    assert "line 62: Last: 'oops' is not a number" in report
    assert "non_positive 1" in report
    assert "WARNING" not in report


def test_a_wrong_zone_is_called_out(trades):
    report = inspect(trades, "--timezone", "UTC", "--calendar", "XNYS")
    assert "WARNING" in report
    assert "outside_hours 60" in report


def test_a_topic(broker):
    async def send():
        async with AIOKafkaProducer(bootstrap_servers=broker.bootstrap) as producer:
            for n in range(30):
                event = {"ev": "T", "sym": "XYZ", "p": 10 + n, "s": 3, "t": T0 // 10**6 + n}
                await producer.send("inspected", orjson.dumps([event]), b"XYZ")
            await producer.send("inspected", b"not JSON", b"XYZ")

    async def create():
        async with admin(load_settings(None, {"bootstrap": broker.bootstrap})) as client:
            await ensure_topic(client, "inspected", 2)

    asyncio.run(create())
    asyncio.run(send())
    report = inspect("--topic", "inspected", "--records", 11, "--bootstrap", broker.bootstrap)
    assert "`run` needs --format polygon" in report
    assert "XYZ trade 30 x 3" in report
    assert "Read 11 ticks. 10 pass. malformed 1" in report
    with pytest.raises(InputError, match="no topic absent"):
        inspect("--topic", "absent", "--bootstrap", broker.bootstrap)
