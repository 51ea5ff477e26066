"""Payloads come from Confluent's own serializers, and .proto files are compiled by protoc."""

import asyncio
import base64
import datetime as dt
import io
import json
import random
import sys
from decimal import Decimal
from importlib.resources import files
from types import SimpleNamespace

import fastavro
import msgpack
import pytest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.common.protobuf import decimal_to_protobuf
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, message_factory
from google.type.date_pb2 import Date
from google.type.money_pb2 import Money
from google.type.timeofday_pb2 import TimeOfDay
from grpc_tools import protoc

from operators.market.ticks import Symbols
from stream.base.errors import InputError
from stream.inputs import Decoder, decode_covariates
from stream.inputs.holdings import decode_holdings
from stream.inputs.payloads import message_pack
from stream.inputs.records import avro_columns, varints
from stream.kafka import registry as client
from stream.kafka.batches import Unpacker
from stream.settings.schema import Settings
from stream.settings.sources import load_settings
from tests.fenced import fenced
from tests.registry import Registry
from tests.stream.inputs.samples import T0, decode, plain, read, reasons, records, trade

TRADE = ("IBM", "trade", T0, {"price": 182.01, "size": 100})
WHEN = dt.datetime.fromtimestamp(T0 // 10**9, dt.UTC)
BY_TOPIC = {"subject.name.strategy": lambda context, _: f"{context.topic}-value"}
DESK = {"symbol": "ric", "ts": "stamp.at", "layouts": [{"kind": "trade", "price": "px", "size": "qty"}]}

COMMON = """syntax = "proto3"; package desk.common; import "google/protobuf/timestamp.proto";
message Stamp { google.protobuf.Timestamp at = 1; }"""
TICKS = """// message NotThis { }
syntax = "proto3";
package desk;
import "common.proto";
import "google/protobuf/wrappers.proto";
option java_package = "a;b}";
enum Side { option allow_alias = true; SIDE_BUY = 0; BOUGHT = 0; SIDE_SELL = 0x1 [deprecated = true]; }
message Tick {
  reserved 20 to 30; /* } */
  string symbol = 1; sfixed64 ts = 2; float price = 3 [json_name = "p"]; google.protobuf.DoubleValue size = 4;
  double bid = 5; optional double ask = 6; Side side = 7; repeated string conditions = 8; map<string, int32> by_tag = 9;
};
message Outer {
  message Other {}
  message Fill { string ric = 1; common.Stamp stamp = 2;
    oneof how { double px = 3; .desk.Tick tick = 5; } uint32 qty = 4; }
}
service Feed { rpc Get(Tick) returns (Tick) { option deprecated = true; } }
"""


@pytest.fixture
def registry(monkeypatch):
    monkeypatch.setattr(client, "SECOND_LOOK_SECONDS", 0)
    with Registry() as server:
        yield server


@pytest.fixture(scope="module")
def messages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("proto")
    (folder / "common.proto").write_text(COMMON)
    (folder / "ticks.proto").write_text(TICKS)
    paths = [f"-I{folder}", f"-I{files('grpc_tools') / '_proto'}", f"-o{folder}/set"]
    assert protoc.main(["protoc", *paths, "--include_imports", "ticks.proto"]) == 0
    found = message_factory.GetMessages(descriptor_pb2.FileDescriptorSet.FromString((folder / "set").read_bytes()).file)
    fill = message_factory.GetMessageClass(found["desk.Outer"].DESCRIPTOR.nested_types_by_name["Fill"])
    return SimpleNamespace(Tick=found["desk.Tick"], Fill=fill)


def record(name="Tick", **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": kind} for key, kind in fields.items()]}


PLAIN = record(symbol="string", ts="long", price="double", size="double")


def serialize(registry, kind, schema, value, headers=None):
    confluent, conf = SchemaRegistryClient({"url": registry.url}), dict(BY_TOPIC)
    if headers is not None:
        conf["schema.id.serializer"] = header_schema_id_serializer
    schema = json.dumps(schema) if isinstance(schema, dict) else schema
    serializer = kind(confluent, schema, conf=conf) if kind is AvroSerializer else kind(schema, confluent, conf=conf)
    return serializer(value, SerializationContext("ticks", MessageField.VALUE, headers))


def packed(values, headers=()):
    builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, 2**24)
    for offset, value in enumerate(values):
        builder.append(offset, 1, None, value, list(headers[offset]) if headers else [])
    return Unpacker(0).unpack(bytes(builder.build()), 0)[0]


def through(registry, polled, **options):
    fetcher, symbols = client.Registry(settings := Settings(schema_registry=registry.url, input=options)), Symbols()
    asyncio.run(fetcher.fetch(fetcher.missing([polled])))
    assert not fetcher.missing([polled])
    return plain(Decoder(settings.input, symbols, None, None, fetcher.schemas).decode(polled), symbols)


def test_one_topic_may_mix_encodings_and_versions_and_each_schema_is_fetched_once(registry, messages):
    later = record(note=["null", "string"], size="int", price="double", ts="long", symbol="string")
    values = [
        serialize(registry, AvroSerializer, PLAIN, trade()),
        json.dumps(trade()).encode(),
        serialize(registry, AvroSerializer, later, trade(note="new")),
        serialize(registry, JSONSerializer, {"title": "Tick", "type": "object"}, trade()),
        msgpack.packb(trade(ts=msgpack.Timestamp.from_unix_nano(T0))),
    ]
    for polled in (packed(values * 3), records(*values * 3)):
        registry.asked.clear()
        assert through(registry, polled)[:2] == ([TRADE] * 15, [])
        assert registry.asked == [f"/schemas/ids/{number}" for number in (1, 2, 3)]


@pytest.mark.parametrize(
    ("field", "kind", "value"),
    [
        ("ts", {"type": "long", "logicalType": "timestamp-millis"}, WHEN),
        ("ts", ["null", {"type": "long", "logicalType": "timestamp-micros"}], WHEN),
        ("ts", {"type": "long", "logicalType": "local-timestamp-millis"}, dt.datetime(2013, 10, 7, 9, 30)),
        ("ts", {"type": "long", "logicalType": "local-timestamp-nanos"}, T0 - 4 * 3600 * 10**9),
        ("ts", {"type": "bytes", "logicalType": "decimal", "precision": 20, "scale": 9}, Decimal(T0) / 10**9),
        ("price", {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 4}, Decimal("182.01")),
        (
            "price",
            {"type": "fixed", "name": "P", "size": 16, "logicalType": "decimal", "precision": 30, "scale": 18},
            Decimal("182.01"),
        ),
        ("price", ["null", "float"], 182.01),
        ("symbol", {"type": "enum", "name": "Name", "symbols": ["IBM"]}, "IBM"),
    ],
)
def test_avros_logical_types(registry, field, kind, value):
    schema = record(**{each["name"]: each["type"] for each in PLAIN["fields"]} | {field: kind})
    polled = packed([serialize(registry, AvroSerializer, schema, trade(**{field: value}))])
    assert through(registry, polled, timezone="America/New_York")[:2] == ([TRADE], [])


def test_the_users_mapping_applies_to_every_encoding_and_references_are_followed(registry, messages):
    stamp = registry.register("stamp", schema=json.dumps(record("desk.Stamp", at="long")))
    fill = record("Fill", ric="string", stamp="desk.Stamp", sent=["null", "desk.Stamp"], px="double", qty="int")
    schema = Schema(json.dumps(fill), "AVRO", [SchemaReference("desk.Stamp", "stamp", stamp["version"])])
    event = {"ric": "IBM", "stamp": {"at": T0}, "px": 182.01, "qty": 100}
    values = [
        serialize(registry, AvroSerializer, schema, event | {"sent": {"at": 1}}),
        serialize(registry, ProtobufSerializer, messages.Fill, messages.Fill(**event | {"stamp": {"at": WHEN}})),
        serialize(registry, JSONSerializer, {"title": "Fill"}, event),
        msgpack.packb([event]),
        json.dumps({"schema": None, "payload": event}).encode(),
    ]
    assert through(registry, packed(values), format="desk", formats={"desk": DESK})[:2] == ([TRADE] * 5, [])


@pytest.mark.parametrize("as_text", [False, True])
def test_protobuf_compiled_or_as_text(registry, messages, as_text):
    ticks = [
        messages.Tick(symbol="IBM", ts=T0, price=182.01, size={"value": 100}, by_tag={"a": 1}),
        messages.Tick(symbol="IBM", ts=T0, bid=182, side="SIDE_SELL"),
        messages.Tick(symbol="IBM", ts=T0, price=1, size={"value": 1}, conditions=["@", "Z"]),
    ]
    values = [serialize(registry, ProtobufSerializer, messages.Tick, tick) for tick in ticks]
    fill = serialize(registry, ProtobufSerializer, messages.Fill, messages.Fill(ric="IBM", stamp={"at": WHEN}, px=2))
    for entry in registry.entries if as_text else ():
        entry["schema"] = {"ticks-value": TICKS, "common.proto": COMMON}.get(entry["subject"], entry["schema"])
    batch = through(registry, packed(values))
    bought = (*TRADE[:3], TRADE[3] | {"side": 1})
    assert batch[:3] == ([bought, ("IBM", "quote", T0, {"bid": 182})], [], {"condition": 1})
    batch = through(registry, packed([fill]), format="desk", formats={"desk": DESK})
    assert batch.ticks == [("IBM", "trade", T0, {"price": 2, "size": 0})]


def test_the_protobuf_types_that_a_registry_has_built_in(registry):
    names = (
        "confluent/meta",
        "confluent/type/decimal",
        "google/type/date",
        "google/type/timeofday",
        "google/type/money",
    )
    imports = "".join(f'import "{name}.proto";' for name in names)
    text = f"""syntax = "proto3"; {imports} message Tick {{
        confluent.type.Decimal price = 1 [(confluent.field_meta) = {{ params: [{{ value: "2", key: "scale" }}] }}];
        google.type.Money size = 2; google.type.Date date = 3; google.type.TimeOfDay ts = 4; }}"""
    parts = (
        decimal_to_protobuf(Decimal("182.01"), 2),
        Money(currency_code="USD", units=100),
        Date(year=2013, month=10, day=7),
        TimeOfDay(hours=13, minutes=30),
    )
    body = b"".join(bytes([8 * n + 2, part.ByteSize()]) + part.SerializeToString() for n, part in enumerate(parts, 1))
    polled = packed([registry.frame(schemaType="PROTOBUF", schema=text) + b"\0" + body])
    assert through(registry, polled, symbol="IBM", timezone="UTC")[:2] == ([TRADE], [])


def test_a_schemas_guid_in_a_header(registry, messages):
    headers = [[("trace", b"\0" * 200)], [], []]
    tick = messages.Tick(symbol="IBM", ts=T0, price=182.01, size={"value": 100}, side=7)
    values = [
        serialize(registry, AvroSerializer, PLAIN, trade(), headers[0]),
        serialize(registry, ProtobufSerializer, messages.Tick, tick, headers[1]),
        serialize(registry, AvroSerializer, PLAIN, trade()),
    ]
    objects = [SimpleNamespace(value=v, offset=n, headers=headers[n]) for n, v in enumerate(values)]
    for polled in (packed(values, headers), objects):
        assert through(registry, polled)[:2] == ([TRADE] * 3, [])


def test_connects_logical_types(registry, save):
    def field(name, logical, **more):
        return {"field": name, "name": f"org.apache.kafka.connect.data.{logical}", **more}

    price = base64.b64encode((1820100).to_bytes(3)).decode()
    decimal = field("price", "Decimal", parameters={"scale": "4"})
    stamped = {"schema": {"fields": [decimal, field("ts", "Timestamp")]}, "payload": trade(price=price, ts=T0 // 10**6)}
    apart = {
        "schema": {"fields": [decimal, field("date", "Date"), field("ts", "Time")]},
        "payload": trade(date=T0 // 10**9 // 86400, ts=48_600_000),
    }
    text = {"schema": {"type": "string"}, "payload": json.dumps(trade())}
    assert decode(stamped, apart, text, timezone="UTC")[:2] == ([TRADE] * 3, [])
    assert read(save(json.dumps(stamped), "dump.jsonl")).ticks == [TRADE]
    assert reasons(decode(stamped | {"payload": trade(price="?")}, stamped | {"payload": None})) == ["malformed"] * 2
    typed = {"title": decimal["name"], "connect.parameters": {"scale": "4"}}
    frame = registry.frame(
        schemaType="JSON", schema=json.dumps({"properties": {"price": {"oneOf": [{"type": "null"}, typed]}}})
    )
    assert through(registry, packed([frame + json.dumps(stamped["payload"]).encode()])).ticks == [TRADE]


def test_covariates_and_positions_come_in_any_encoding(registry):
    schema, fetcher = (
        record(portfolio="string", symbol="string", quantity="long"),
        client.Registry(Settings(schema_registry=registry.url)),
    )
    polled = records(serialize(registry, AvroSerializer, schema, {"portfolio": "p", "symbol": "IBM", "quantity": -5}))
    asyncio.run(fetcher.fetch(fetcher.missing([polled])))
    assert [row.quantity for row in decode_holdings(polled, Settings().input, fetcher.schemas).holdings] == [-5]
    values, rejects = decode_covariates(records(msgpack.packb({"name": "vix", "ts": T0, "value": 17.5})))
    assert ([(each.name, each.value) for each in values], rejects) == ([("vix", 17.5)], [])


def test_what_is_lacking_is_named(registry, messages, monkeypatch):
    avro = serialize(registry, AvroSerializer, PLAIN, trade())
    proto = serialize(registry, ProtobufSerializer, messages.Tick, messages.Tick())
    batch = decode(avro, b"\0\0\0\0\7" + json.dumps(trade()).encode())
    assert (batch.ticks, reasons(batch)) == ([TRADE], ["unknown_encoding"])
    assert "Avro or Protobuf" in batch.rejects[0].detail
    assert "--schema-registry" in batch.rejects[0].detail
    values = [avro, proto, msgpack.packb(trade())]
    message_pack._msgpack.cache_clear()
    for module in ("fastavro", "google.protobuf", "msgpack"):
        monkeypatch.setitem(sys.modules, module, None)
    assert [reject.detail for reject in through(registry, packed(values)).rejects] == [
        f"this is {name}: pip install 'tailwatch[{extra}]' to read it"
        for name, extra in (("Avro", "avro"), ("Protobuf", "protobuf"), ("MessagePack", "msgpack"))
    ]


def test_an_unknown_or_unusable_schema_costs_only_its_records(registry):
    good = serialize(registry, AvroSerializer, PLAIN, trade())
    endless = [record(next=["null", "Tick"]), record(many={"type": "array", "items": "null"}), {"type": "nothing"}]
    frames = [(99).to_bytes(5), *(registry.frame(schema=json.dumps(schema)) for schema in endless)]
    frames.append(registry.frame(schemaType="PROTOBUF", schema="message {"))
    batch = through(registry, packed([*(frame + good[5:] for frame in frames), good[:-1], good + b"\0", good]))
    assert (batch.ticks, reasons(batch)) == ([TRADE], ["unknown_schema"] * 5 + ["malformed"] * 2)
    assert batch.rejects[0].detail == f"the schema registry at {registry.url} has no schema 99"


def test_an_unknown_id_is_asked_for_again_later(registry, monkeypatch):
    fetcher, polled = client.Registry(Settings(schema_registry=registry.url)), [records((1).to_bytes(5))]
    asyncio.run(fetcher.fetch(fetcher.missing(polled)))
    frame = registry.frame(schema=json.dumps(PLAIN))
    monkeypatch.setattr(client, "UNKNOWN_SECONDS", 0)
    asyncio.run(fetcher.fetch(fetcher.missing(polled)))
    assert (fetcher.schemas.known[frame][0], fetcher.missing(polled)) == ("Avro", set())


def test_damaged_payloads_never_raise(registry, messages):
    tick, rng = messages.Tick(symbol="IBM", ts=T0, price=1, by_tag={"a": 1}, conditions=["@"]), random.Random(0)
    whole = [
        serialize(registry, AvroSerializer, PLAIN, trade()),
        serialize(registry, ProtobufSerializer, messages.Tick, tick),
        msgpack.packb(trade(ts=msgpack.Timestamp(T0 // 10**9), conditions=[["@"]], id=b"1")),
    ]
    values = [b"\x91" * 500 + b"\0", msgpack.packb({b"symbol": 1}), b"\0", b"\1\0\0\0\0\0", None]
    for value in map(bytearray, whole * 500):
        value[rng.randrange(5, len(value))] = rng.randrange(256)
        values.append(bytes(value[: rng.choice([None, rng.randrange(5, len(value))])]))
    batch = through(registry, packed(values))
    assert (batch.read, reasons(batch)[:5]) == (len(values), ["too_deep", *["malformed"] * 4])


def test_avro_read_as_columns_is_as_fastavro_reads_it(registry):
    rng, kinds = random.Random(1), {"type": "enum", "name": "Side", "symbols": ["BUY", "SELL"]}
    money = {"type": "bytes", "logicalType": "decimal", "precision": 20, "scale": 4}
    schemas = [
        record(symbol="string", ts="long", price=money, size="int", side=["null", kinds], id=["string", "null"]),
        record(firm="boolean", ts="long", bid=["null", "float"], ask="double", symbol=["null", "string"]),
    ]
    schemas[0]["fields"].append({"name": "conditions", "type": ["null", {"type": "array", "items": "string"}]})
    schemas[1]["fields"].append({"name": "sizes", "type": {"type": "array", "items": "int"}})
    mapped = {"layouts": [{"kind": "quote", "bid": "bid", "bid_size": "sizes.1"}]}
    frames, values = [registry.frame(schema=json.dumps(schema)) for schema in schemas], []
    for number in range(3000):
        event = {"symbol": rng.choice("ABC"), "ts": T0 + number, "size": rng.randrange(-1, 999), "ask": rng.random()}
        event |= {"price": Decimal(rng.randrange(-99, 10 ** rng.choice([2, 7, 17]))) / 10**4, "firm": number % 3 == 0}
        event |= {"side": rng.choice([None, "BUY", "SELL"]), "id": rng.choice([None, "", str(number // 4)])}
        event |= {"conditions": rng.choice([None, [], ["@"], ["@", "Z"]]), "sizes": rng.choice([[], [3, number]])}
        body, version = io.BytesIO(), rng.randrange(2)
        fastavro.schemaless_writer(body, schemas[version], event | {"bid": rng.choice([None, 182.01, rng.random()])})
        value = bytearray(frames[version] + body.getvalue())
        if rng.random() < 0.2:
            value[rng.randrange(5, len(value))] = rng.randrange(128)
        values.append(rng.choice([bytes(value)] * 20 + [bytes(value[:-1]), json.dumps([trade(), {}]).encode(), b"[]"]))
    for start in range(0, len(values), 100):
        polled = packed(values[start : start + 100])
        options = {"format": "desk", "formats": {"desk": mapped}} if start % 300 == 0 else {}
        assert repr(through(registry, polled, **options)) == repr(through(registry, list(polled), **options))
    fetcher = client.Registry(Settings(schema_registry=registry.url))
    asyncio.run(fetcher.fetch(frames))
    polls = (packed(values[start : start + 100]) for start in range(0, len(values), 100))
    with fenced(avro_columns, varints):  # which raises at any byte that is read out of bounds
        taken = [len(table.places) for each in polls for table in avro_columns.tables(each, fetcher.schemas, 99)]
    assert sum(taken) > 1000


def test_a_registry_that_cannot_say_is_down_and_its_password_is_never_shown(registry, tmp_path):
    frame, registry.login = registry.frame(schema=json.dumps(PLAIN)), "desk:s3/c@r,et"

    def fetch(url, **more):
        asyncio.run(client.Registry(Settings(schema_registry=url, **more)).fetch([frame]))

    def failure(url, kind=client.RegistryDown):
        with pytest.raises(kind) as error:
            fetch(url)
        assert "s3" not in f"{error.value} {Settings(schema_registry=url)!r}"
        return str(error.value)

    inside = registry.url.replace("//", "//desk:s3/c@r,et@")
    with Registry() as gone:
        pass
    (tmp_path / "secret").write_text("s3/c@r,et\n")
    fetch(registry.url, schema_registry_username="desk", schema_registry_password_file=tmp_path / "secret")
    fetch(f"{gone.url}, {inside.replace('/c@', '%2Fc%40')}")
    assert "refused the login" in failure(inside.replace("et@", "@"))
    assert "check the address" in failure(inside + "/wrong")
    assert "cannot be reached" in failure(gone.url.replace("//", "//desk:s3@"))
    assert "no address" in failure(inside.removeprefix("http://"), InputError)
    registry.failing = 503
    assert failure(inside) == f"the schema registry at {registry.url} answered 503"
    with pytest.raises(InputError) as error:
        load_settings(None, {"schema_registry": [inside]})
    assert "s3" not in str(error.value)
