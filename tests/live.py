"""The real commands as processes, against a real broker, and ways to see what they put out."""

import asyncio
import json
import os
import re
import secrets
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request

import orjson
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from scripts.broker import free_port

TAILWATCH = [sys.executable, "-m", "stream.cli"]
LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def tailwatch(*arguments, env=None, cwd=None, status=0):
    command, environment = [*TAILWATCH, *map(str, arguments)], os.environ | (env or {})
    done = subprocess.run(command, capture_output=True, text=True, env=environment, cwd=cwd, timeout=900, check=False)
    assert done.returncode == status, done.stderr
    return done


def wait_until(condition, what, seconds=240):
    """The limit only turns a hang into a failure."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still waiting for {what}"
        time.sleep(0.1)
    return result


class Service:
    """A `tailwatch run`, `demo` or `feed`, on ports of its own."""

    def __init__(self, log, *arguments, env=None, program=TAILWATCH, zmq=True):
        self.http_port, self.zmq_port, self._log = free_port(), free_port(), log
        ports = ["--http-port", self.http_port, *(["--zmq-port", self.zmq_port] if zmq else [])]
        with log.open("w") as out:
            command = [*program, *map(str, [*arguments, *ports])]
            self.process = subprocess.Popen(command, stdout=out, stderr=out, env=os.environ | (env or {}))

    @property
    def log(self):
        return self._log.read_text()

    def get(self, path):
        """The status and the body, or (0, "") if nothing answers."""
        assert self.process.poll() is None, self.log
        try:
            with LOOPBACK.open(f"http://127.0.0.1:{self.http_port}{path}", timeout=60) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def metric(self, name, label=""):
        """The sum over its series, or over those that hold this label."""
        found = re.findall(rf"^tailwatch_{name}(\{{.*\}})? (\S+)$", self.get("/metrics")[1], re.MULTILINE)
        return sum(float(value) for labels, value in found if label in labels)

    def snapshot(self):
        return json.loads(self.get("/api/snapshot")[1] or '{"symbols": {}, "baskets": {}}')

    def statuses(self, kind):
        """Those of the symbols' latest messages of this kind."""
        return {row[kind]["status"] for row in self.snapshot()["symbols"].values() if kind in row}

    def wait_ready(self):
        wait_until(lambda: self.get("/readyz")[0] == 200, "readiness")
        return self

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(120) == 0, self.log

    def kill(self):
        self.process.kill()
        self.process.wait()


class Site:
    """One test's topics, consumer group and settings."""

    def __init__(self, bootstrap, folder, settings="", partitions=2):
        self.bootstrap, self.folder, self.name, self.services = bootstrap, folder, secrets.token_hex(4), []
        folder.mkdir(parents=True, exist_ok=True)
        self.trades, self.quotes, self.events, self.rejected = (f"{self.name}.{kind}" for kind in ("t", "q", "e", "r"))
        self.positions = f"{self.name}.p"
        self.partitions, self.config = partitions, folder / "tailwatch.toml"
        self.configure(settings)

    def configure(self, settings):
        own = {"bootstrap": self.bootstrap, "group": self.name, "state_dir": str(self.folder / "state")}
        own |= {"trades_topic": self.trades, "quotes_topic": self.quotes, "partitions": self.partitions}
        own |= {"events_topic": self.events, "rejected_topic": self.rejected, "positions_topic": self.positions}
        self.config.write_text("".join(f"{name} = {json.dumps(value)}\n" for name, value in own.items()) + settings)

    def run(self, *flags, **options):
        log = self.folder / f"run-{len(self.services)}.log"
        self.services.append(Service(log, "run", "--config", self.config, *flags, **options))
        return self.services[-1]

    def produce(self, *files):
        return tailwatch("produce", "--config", self.config, *files)

    def create(self, **partitions):
        async def create(admin):
            await admin.create_topics([NewTopic(getattr(self, name), count, 1) for name, count in partitions.items()])

        self.administer(create)

    def administer(self, work):
        async def run():
            admin = AIOKafkaAdminClient(bootstrap_servers=self.bootstrap)
            await admin.start()
            try:
                return await work(admin)
            finally:
                await admin.close()

        return asyncio.run(run())

    def send(self, records, **options):
        """Each record is (topic, key, value), with perhaps a partition."""

        async def send():
            async with AIOKafkaProducer(
                bootstrap_servers=self.bootstrap, linger_ms=20, max_batch_size=2**19, **options
            ) as producer:
                await asyncio.gather(*[await producer.send(t, value, key, *more) for t, key, value, *more in records])

        asyncio.run(send())

    def scan(self, topic, take):
        """Pass every message now on the topic to `take`."""

        async def scan():
            async with AIOKafkaConsumer(bootstrap_servers=self.bootstrap, auto_offset_reset="earliest") as consumer:
                if topic in await consumer.topics():
                    partitions = [TopicPartition(topic, number) for number in range(self.partitions)]
                    consumer.assign(partitions)
                    for partition, end in (await consumer.end_offsets(partitions)).items():
                        while await consumer.position(partition) < end:
                            for record in (await consumer.getmany(partition, timeout_ms=100)).get(partition, []):
                                take(orjson.loads(record.value))

        asyncio.run(scan())

    def read(self, topic):
        messages = []
        self.scan(topic, messages.append)
        return messages

    def outcome(self):
        """The events by id, as digests. An event that was computed twice must have come out the same."""
        found = {}

        def take(message):
            del message["replayed"]
            digest = hash(orjson.dumps(message))
            assert found.setdefault(message["id"], digest) == digest, message

        self.scan(self.events, take)
        return found

    def drain(self, *services):
        """Wait until these have read everything, and have nothing left to fit or send."""

        def settled():
            backlogs = ("consumer_lag_records", "refit_backlog", "output_backlog_bytes")
            return all(s.get("/readyz")[0] == 200 and not any(map(s.metric, backlogs)) for s in services)

        wait_until(lambda: settled() and not time.sleep(0.5) and settled(), "the backlog to clear", seconds=1800)

    def close(self):
        for service in self.services:
            service.kill()
