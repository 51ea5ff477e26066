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


def test_real_ticks_through_kafka_give_the_forecasts_of_replay(sites, market_data, tmp_path):
    files = first_days(market_data / "uae", tmp_path / "uae", days=20)
    site = sites('sample = "60s"\nrefit_every = 3\n' + UAE, partitions=4)
    site.produce(files)
    service = site.run("--deterministic")
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.linger, subscriber.rcvhwm = 0, 0
        subscriber.connect(f"tcp://127.0.0.1:{service.zmq_port}")
        for kind in ("risk", "breach"):
            subscriber.subscribe(f"{kind}|ADIB|")
        site.drain(service)
        heard = [orjson.loads(subscriber.recv_multipart()[1]) for _ in iter(lambda: subscriber.poll(1000), 0)]
    assert {message["kind"] for message in heard if message["status"] == "ready"} == {"risk", "breach"}
    assert 0 < service.metric("var", 'level="0.99",model="gpd",symbol="ADIB"') < 0.1
    assert service.metric("breaches_total", "ADIB") == sum(m["kind"] == "breach" and not m["cached"] for m in heard)
    service.stop()

    tailwatch("replay", files, "--config", site.config, "--out", tmp_path / "out")
    for kind, (compared, different, missing) in differences(site, tmp_path / "out").items():
        assert (kind, different) == (kind, 0)
        assert compared > 100 * missing


def test_history_covariates_and_a_restart_with_other_settings(sites, tmp_path):
    feed, history = feeds.simulated(420), tmp_path / "history.jsonl"
    cut = len(feed) * 29 // 30 + 11
    history.write_bytes(b"\n".join(value for _, _, value, _ in feed[:cut]))
    site = sites()
    outside = f'covariates = ["vix"]\ncovariates_topic = "{site.name}.c"'
    site.configure(feeds.settings(outside))
    site.create(trades=2, quotes=2)
    site.send([(f"{site.name}.c", None, b'{"name": "vix", "ts": "2024-01-01T00:00:00Z", "value": 17.5}')])
    site.send(feeds.records(site, feed[cut:]))
    service = site.run("--history", history)
    site.drain(service)
    service.stop()
    events = site.read(site.events)
    assert {event["vix"] for event in events if event["kind"] == "bar"} == {17.5}
    assert {event["status"] for event in events if event["kind"] in ("risk", "spillover")} == {"ready"}
    assert sum(event["kind"] == "bar" for event in events) == 4 * 14

    service = site.run("--models", "historical").wait_ready()
    assert service.metric("forecast_status", "ready") == 4
    assert "The checkpoint has other settings for tail" in service.log
    service.stop()
    refused = site.run("--price", "mid")
    assert refused.process.wait(240) == 2
    assert "was made with another `price` setting" in refused.log


def test_the_clock_closes_a_thin_feeds_quiet_bars(sites):
    site = sites(SIMPLE + 'bar = "2s"\nsample = "1s"\n')
    service = site.run().wait_ready()
    now = time.time_ns()
    site.send([(site.trades, b"A", trade("A", now)), (site.trades, b"A", trade("A", now + 1))])
    wait_until(lambda: "no price in the last" in service.get("/api/snapshot")[1], "the feed to be called stale")
    service.stop()
    bars = [event for event in site.read(site.events) if event["kind"] == "bar"]
    assert [(bar["trades"], bar["loss"]) for bar in bars[:3]] == [(2, 0), (0, None), (0, None)]
    assert not bars[-1]["replayed"]


def test_a_backlog_is_not_cut_by_the_clock_and_needs_no_quotes(sites, tmp_path):
    site, file = sites(SIMPLE + 'bar = "1s"\nsample = "1s"\n'), tmp_path / "trades.parquet"
    ticks = pd.DataFrame(
        {"symbol": "A", "ts": 1_700_000_000 * 10**9 + 10**7 * np.arange(150_000), "price": 10.0, "size": 1}
    )
    ticks.to_parquet(file)
    site.produce(file)
    service = site.run()
    wait_until(lambda: service.metric("ticks_accepted_total") == len(ticks), "every tick to be accepted")
    service.stop()
    assert [event["trades"] for event in site.read(site.events) if event["kind"] == "bar"][:1499] == [100] * 1499


def test_aged_out_offsets_transactions_and_a_symbol_on_two_partitions(sites):
    site, start = sites(SIMPLE + 'deterministic = true\nrepartition = "never"\n'), 1_700_000_000 * 10**9
    service = site.run().wait_ready()
    site.send([(site.trades, b"A", trade("A", start + i), 0) for i in range(5)])
    wait_until(lambda: service.metric("ticks_read_total") == 5, "the first ticks")
    service.stop()

    async def transactions():
        async with AIOKafkaProducer(bootstrap_servers=site.bootstrap, transactional_id=site.name) as producer:
            for end in (producer.abort_transaction, producer.commit_transaction):
                await producer.begin_transaction()
                await producer.send_and_wait(site.trades, trade("A", start + 99), b"A", 0)
                await end()

    site.send([(site.trades, b"A", trade("A", start + 10 + i), 0) for i in range(10)])
    site.administer(lambda admin: admin.delete_records({TopicPartition(site.trades, 0): RecordsToDelete(12)}))
    asyncio.run(transactions())
    service = site.run()
    site.drain(service)
    assert f"7 records of {site.trades} partition 0 aged out" in service.log
    assert service.metric("ticks_read_total") == 5 + 3 + 1  # waiting at the checkpoint, not aged out, committed

    site.send([(site.trades, b"A", trade("A", start + 200), 1)])
    wait_until(lambda: service.metric("ticks_rejected_total", "wrong_partition"), "the stray tick")
    service.stop()
    assert "'A' is on partition 0" in service.log
    assert orjson.loads(site.read(site.rejected)[0]["raw"])["ts"] == start + 200


def test_topics_by_pattern_in_a_vendors_format(sites):
    site = sites()
    site.configure(SIMPLE + f'topic_pattern = "{site.name}.*"\ndeterministic = true\n')
    site.create(trades=2)
    rows = [
        {"ev": "T", "sym": "A", "p": 10 + i / 100, "s": 1, "t": 1_700_000_000_000 + 50_000 * i, "i": str(i), "x": 4}
        for i in range(10)
    ]
    site.send([(site.trades, b"A", orjson.dumps([{"ev": "status"}, row])) for row in rows])
    service = site.run("--format", "polygon")
    site.drain(service)
    assert service.metric("ticks_read_total") == 10
    service.stop()
    assert [event["close"] for event in site.read(site.events) if event["kind"] == "bar"] == [10.01, 10.07]


def test_unequal_partition_counts_are_refused(sites):
    site = sites()
    site.create(trades=2, quotes=3)
    error = tailwatch("run", "--config", site.config, status=2).stderr
    assert f"{site.trades} has 2 partitions and {site.quotes} has 3" in error


def test_an_unreachable_broker_gives_one_line():
    address = f"127.0.0.1:{free_port()}"
    (line,) = tailwatch("run", "--bootstrap", address, status=1).stderr.splitlines()
    assert f"cannot reach Kafka at {address}" in line
