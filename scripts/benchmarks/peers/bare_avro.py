"""aiokafka and fastavro, and nothing else. Prints records a second of processor time.

Arguments: the brokers, a count, the schemas as a JSON list in order of their ids from 1, and topics.
"""

import gc
import io
import json
import sys
import time

import uvloop
from aiokafka import AIOKafkaConsumer
from fastavro import parse_schema, schemaless_reader


async def main(bootstrap: str, count: int, schemas: dict[bytes, object], topics: list[str]) -> None:
    async with AIOKafkaConsumer(*topics, bootstrap_servers=bootstrap, auto_offset_reset="earliest") as consumer:
        for partition in consumer.assignment():
            await consumer.position(partition)
        read, started = 0, time.process_time()
        while read < count:
            for records in (await consumer.getmany(timeout_ms=100)).values():
                for record in records:
                    value = io.BytesIO(record.value)
                    schemaless_reader(value, schemas[value.read(5)])
                read += len(records)
        print(read / (time.process_time() - started))


gc.set_threshold(100_000, 20, 100)  # as Tailwatch does
by_frame = {number.to_bytes(5): parse_schema(each) for number, each in enumerate(json.loads(sys.argv[3]), 1)}
uvloop.run(main(sys.argv[1], int(sys.argv[2]), by_frame, sys.argv[4:]))
