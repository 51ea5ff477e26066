"""aiokafka and orjson, and nothing else. Prints records a second.

Arguments: garbage collection (`default` or `off`), the brokers, a count, and topics.
"""

import gc
import sys
import time

import orjson
import uvloop
from aiokafka import AIOKafkaConsumer


async def main(bootstrap: str, count: int, topics: list[str]) -> None:
    async with AIOKafkaConsumer(*topics, bootstrap_servers=bootstrap, auto_offset_reset="earliest") as consumer:
        read, started = 0, None
        while read < count:
            for records in (await consumer.getmany(timeout_ms=100)).values():
                started = started or time.monotonic()
                for record in records:
                    orjson.loads(record.value)
                read += len(records)
        print(read / (time.monotonic() - started))


if sys.argv[1] == "off":
    gc.disable()
uvloop.run(main(sys.argv[2], int(sys.argv[3]), sys.argv[4:]))
