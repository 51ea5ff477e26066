"""The Kafka reader against aiokafka's consumer, on two brokers, while a partition's leader stops and comes back.

Needs Java and Maven.
"""

import asyncio
import tempfile
from pathlib import Path

from scripts.broker import Broker
from stream.kafka.batches import warm_up
from tests.stream.kafka.oracle import Topic

RECORDS = 2_000
"""Under each leader."""


async def wait_for_leader(topic: Topic, node: int) -> None:
    async with topic.admin() as admin:
        while [part["leader"] for part in (await admin.describe_topics([topic.name]))[0]["partitions"]] != [node]:
            await asyncio.sleep(0.5)


async def compare(first: Broker, second: Broker) -> None:
    topic, found = await Topic.create({"bootstrap_servers": first.bootstrap}, replicas=[[2, 1]]), []
    await wait_for_leader(topic, 2)
    async with topic.reader() as reader:

        async def read() -> None:
            while len(found) < 3 * RECORDS:
                found.extend((await topic.drain(reader))[0])
                reader.cursors[topic.source].answered = 0

        reading = asyncio.create_task(read())
        # The first move closes the connection. At the second, the old leader lives, and answers that it is not one.
        for change, leader in ((lambda: None, 2), (second.stop, 1), (second.start, 2)):
            await asyncio.to_thread(change)
            await wait_for_leader(topic, leader)
            await topic.send(RECORDS, compression_type="lz4")
        await reading
    theirs, _ = await topic.theirs()
    print(f"{len(found):,} records under three leaders in turn, and {len(theirs):,} by aiokafka's consumer")
    if found != theirs:
        raise SystemExit("they differ")


def main() -> None:
    warm_up()
    with tempfile.TemporaryDirectory() as scratch:
        first = Broker(Path(scratch) / "1", **{"leader.imbalance.check.interval.seconds": "1"})
        second = Broker(Path(scratch) / "2")
        second.join(first)
        try:
            first.start()
            second.start()
            asyncio.run(compare(first, second))
        finally:
            second.stop()
            first.stop()


if __name__ == "__main__":
    main()
