"""The main job, and the things that go wrong around it."""

import asyncio
import time

import numpy as np
import orjson
import pandas as pd
import zmq
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import RecordsToDelete

from scripts.broker import free_port
from scripts.validation.kafka import UAE, differences, first_days
from tests.live import tailwatch, wait_until
from tests.stream.live import feeds

SIMPLE = 'models = ["historical"]\nspread_models = []\nworkers = 1\n'


def trade(symbol, ts, price=10.0):
    return orjson.dumps({"symbol": symbol, "ts": ts, "price": price, "size": 1})


def test_real_ticks_through_kafka_give_the_forecasts_of_replay(desks, market_data, tmp_path):
    files = first_days(market_data / "uae", tmp_path / "uae", days=26)
    desk = desks('sample = "60s"\nrefit_every = 3\n' + UAE, partitions=4)
    desk.produce(files)
    service = desk.run("--deterministic")
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.linger, subscriber.rcvhwm = 0, 0
        subscriber.connect(f"tcp://127.0.0.1:{service.zmq_port}")
        for kind in ("risk", "breach"):
            subscriber.subscribe(f"{kind}|ADIB|")
        desk.drain(service)
        heard = [orjson.loads(subscriber.recv_multipart()[1]) for _ in iter(lambda: subscriber.poll(1000), 0)]
    assert {message["kind"] for message in heard if message["status"] == "ready"} == {"risk", "breach"}
    assert 0 < service.metric("var", 'level="0.99",model="gpd",symbol="ADIB"') < 0.1
    assert service.metric("breaches_total", "ADIB") == sum(m["kind"] == "breach" and not m["cached"] for m in heard)
    service.stop()

    tailwatch("replay", files, "--config", desk.config, "--out", tmp_path / "out")
    for kind, (compared, different, missing) in differences(desk, tmp_path / "out").items():
        assert (kind, different) == (kind, 0)
        assert compared > 100 * missing


def test_history_covariates_and_a_restart_with_other_settings(desks, tmp_path):
    feed, history = feeds.simulated(420), tmp_path / "history.jsonl"
    cut = len(feed) * 29 // 30 + 11
    history.write_bytes(b"\n".join(value for _, _, value, _ in feed[:cut]))
    desk = desks()
    outside = f'covariates = ["vix"]\ncovariates_topic = "{desk.name}.c"'
    desk.configure(feeds.settings(outside))
    desk.create(trades=2, quotes=2)
    desk.send([(f"{desk.name}.c", None, b'{"name": "vix", "ts": "2024-01-01T00:00:00Z", "value": 17.5}')])
    desk.send(feeds.records(desk, feed[cut:]))
    service = desk.run("--history", history)
    desk.drain(service)
    service.stop()
    events = desk.read(desk.events)
    assert {event["vix"] for event in events if event["kind"] == "bar"} == {17.5}
    assert {event["status"] for event in events if event["kind"] in ("risk", "spillover")} == {"ready"}
    assert sum(event["kind"] == "bar" for event in events) == 4 * 14

    service = desk.run("--models", "historical").wait_ready()
    assert service.metric("forecast_status", "ready") == 4
    assert "The checkpoint has other settings for tail" in service.log
    service.stop()
    refused = desk.run("--price", "mid")
    assert refused.process.wait(240) == 2
    assert "was made with another `price` setting" in refused.log


def test_the_idle_clock_closes_a_quiet_bar_and_live_events_are_not_marked(desks):
    desk = desks(SIMPLE + 'bar = "2s"\nsample = "1s"\n')
    service = desk.run().wait_ready()
    delayed = time.time_ns() - 900 * 10**9
    desk.send([(desk.trades, b"A", trade("A", delayed)), (desk.trades, b"A", trade("A", delayed + 1))])
    wait_until(lambda: service.metric("forecast_status", "stale"), "the feed to be called stale")
    service.stop()
    bars = [event for event in desk.read(desk.events) if event["kind"] == "bar"]
    assert [(bar["trades"], bar["loss"]) for bar in bars[:3]] == [(2, 0), (0, None), (0, None)]
    assert not bars[-1]["replayed"]


def test_a_backlog_is_not_cut_by_the_clock_and_needs_no_quotes(desks, tmp_path):
    desk, file = desks(SIMPLE + 'bar = "1s"\nsample = "1s"\n'), tmp_path / "trades.parquet"
    ticks = pd.DataFrame(
        {"symbol": "A", "ts": 1_700_000_000 * 10**9 + 10**7 * np.arange(150_000), "price": 10.0, "size": 1}
    )
    ticks.to_parquet(file)
    desk.produce(file)
    service = desk.run()
    wait_until(lambda: service.metric("ticks_accepted_total") == len(ticks), "every tick to be accepted")
    service.stop()
    assert [event["trades"] for event in desk.read(desk.events) if event["kind"] == "bar"][:1499] == [100] * 1499


def test_aged_out_offsets_transactions_and_a_symbol_on_two_partitions(desks):
    desk, start = desks(SIMPLE + "deterministic = true\n"), 1_700_000_000 * 10**9
    service = desk.run().wait_ready()
    desk.send([(desk.trades, b"A", trade("A", start + i), 0) for i in range(5)])
    wait_until(lambda: service.metric("ticks_read_total") == 5, "the first ticks")
    service.stop()

    async def transactions():
        async with AIOKafkaProducer(bootstrap_servers=desk.bootstrap, transactional_id=desk.name) as producer:
            for end in (producer.abort_transaction, producer.commit_transaction):
                await producer.begin_transaction()
                await producer.send_and_wait(desk.trades, trade("A", start + 99), b"A", 0)
                await end()

    desk.send([(desk.trades, b"A", trade("A", start + 10 + i), 0) for i in range(10)])
    desk.administer(lambda admin: admin.delete_records({TopicPartition(desk.trades, 0): RecordsToDelete(12)}))
    asyncio.run(transactions())
    service = desk.run()
    desk.drain(service)
    assert f"7 records of {desk.trades} partition 0 aged out" in service.log
    assert service.metric("ticks_read_total") == 5 + 3 + 1  # waiting at the checkpoint, not aged out, committed

    desk.send([(desk.trades, b"A", trade("A", start + 200), 1)])
    wait_until(lambda: service.metric("ticks_rejected_total", "wrong_partition"), "the stray tick")
    service.stop()
    assert "'A' is on partition 0" in service.log
    assert orjson.loads(desk.read(desk.rejected)[0]["raw"])["ts"] == start + 200


def test_topics_by_pattern_in_a_vendors_format(desks):
    desk = desks()
    desk.configure(SIMPLE + f'topic_pattern = "{desk.name}.*"\ndeterministic = true\n')
    desk.create(trades=2)
    rows = [
        {"ev": "T", "sym": "A", "p": 10 + i / 100, "s": 1, "t": 1_700_000_000_000 + 50_000 * i, "i": str(i), "x": 4}
        for i in range(10)
    ]
    desk.send([(desk.trades, b"A", orjson.dumps([{"ev": "status"}, row])) for row in rows])
    service = desk.run("--format", "polygon")
    desk.drain(service)
    assert service.metric("ticks_read_total") == 10
    service.stop()
    assert [event["close"] for event in desk.read(desk.events) if event["kind"] == "bar"] == [10.01, 10.07]


def test_unequal_partition_counts_are_refused(desks):
    desk = desks()
    desk.create(trades=2, quotes=3)
    error = tailwatch("run", "--config", desk.config, status=2).stderr
    assert f"{desk.trades} has 2 partitions and {desk.quotes} has 3" in error


def test_an_unreachable_broker_gives_one_line():
    address = f"127.0.0.1:{free_port()}"
    (line,) = tailwatch("run", "--bootstrap", address, status=1).stderr.splitlines()
    assert f"cannot reach Kafka at {address}" in line
