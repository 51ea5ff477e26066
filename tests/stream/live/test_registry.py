import io
import json
import time

import fastavro

from tests.live import Site, tailwatch, wait_until
from tests.registry import Registry

FIELDS = {"symbol": "string", "ts": "long", "bid": "double", "ask": "double"}


def test_a_registry_that_is_down_pauses_reading_and_loses_nothing(broker, tmp_path):
    def send(frame, schema, seconds):
        """Quotes in real time. Returns how many."""
        end, count = time.monotonic() + seconds, 0
        while time.monotonic() < end:
            fastavro.schemaless_writer(
                body := io.BytesIO(), schema, {"symbol": "A", "ts": time.time_ns(), "bid": 10, "ask": 10.01, "seq": 1}
            )
            site.send([(site.quotes, b"A", frame + body.getvalue())])
            count += 1
            time.sleep(0.1)
        return count

    def version(fields):
        schema = {"type": "record", "name": "Quote", "fields": [{"name": n, "type": t} for n, t in fields.items()]}
        return registry.frame(schema=json.dumps(schema)), schema

    with Registry() as registry:
        first, second, registry.login = version(FIELDS), version({"seq": "int"} | FIELDS), "desk:hunter2"
        address = registry.url.replace("//", "//desk:hunter2@")
        site = Site(
            broker.bootstrap, tmp_path, 'stall_after = "4s"\nbar = "2s"\nsample = "1s"\ngrace = "1s"\n', partitions=1
        )
        try:
            service = site.run("--schema-registry", address).wait_ready()
            sent = 0
            while not service.statuses("risk"):
                sent += send(*first, 1)
                assert sent < 300
            registry.failing = 503
            sent += send(*second, 7)
            wait_until(lambda: service.metric("problem", "registry"), "the problem")
            wait_until(
                lambda: "the schema registry is not answering" in service.get("/api/snapshot")[1], "staleness", 20
            )
            status, health = service.get("/healthz")
            assert (status, service.get("/readyz")[0]) == (200, 503)
            assert f"Reading ticks is paused: the schema registry at {registry.url} answered 503" in health
            registry.failing = None
            sent += send(*second, 2)
            site.send([(site.quotes, b"A", (99).to_bytes(5) + b"?")])
            wait_until(lambda: service.metric("ticks_read_total") == sent + 1, "every record")
            (letter,) = wait_until(lambda: site.read(site.rejected), "the dead letter")
            assert (letter["reason"], service.metric("ticks_rejected_total")) == ("unknown_schema", 1)
            assert not service.metric("problem", "registry")
            assert "Rebuilding" not in service.log
            assert "hunter2" not in service.log + health + json.dumps(letter)
            shown = tailwatch("inspect", "--config", site.config, "--topic", site.quotes, "--schema-registry", address)
            assert "10.01" in shown.stdout
        finally:
            site.close()
