"""aiokafka and orjson, and nothing else. Prints records a second.

Arguments: the brokers, a count, and topics.
"""

import gc
import sys
import time

import orjson
import uvloop
from aiokafka import AIOKafkaConsumer


async def main(bootstrap: str, count: int, topics: list[str]) -> None:
    async with AIOKafkaConsumer(*topics, bootstrap_servers=bootstrap, auto_offset_reset="earliest") as consumer:
        for partition in consumer.assignment():
            await consumer.position(partition)
        read, started = 0, time.monotonic()
        while read < count:
            for records in (await consumer.getmany(timeout_ms=100)).values():
                for record in records:
                    orjson.loads(record.value)
                read += len(records)
        print(read / (time.monotonic() - started))


gc.set_threshold(100_000, 20, 100)  # as Tailwatch does
uvloop.run(main(sys.argv[1], int(sys.argv[2]), sys.argv[3:]))
