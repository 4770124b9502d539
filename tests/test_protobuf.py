"""Protobuf, compiled by protoc and written by Google's library and Confluent's serializer."""

import base64
import importlib
import random
import sys
from pathlib import Path

import grpc_tools
import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, json_format
from grpc_tools import protoc
from helpers import prefixed

ITEM = 'syntax = "proto3"; package shop; message Item { string sku = 1; sint32 count = 2; }'
ORDER = """syntax = "proto3"; package shop; import "item.proto";
message Unused {}
message Order { message Note { string text = 1; } int64 id = 1; repeated Item items = 2; }"""
EVENT = """syntax = "proto3"; package kinds;
import "google/protobuf/timestamp.proto"; import "google/protobuf/duration.proto";
import "google/protobuf/wrappers.proto"; import "google/protobuf/struct.proto";
enum Colour { NONE = 0; RED = 1; }
message Inner { int32 a = 1; }
message Event {
  int64 id = 1; uint64 big = 2; double d = 3; bool ok = 4; string t = 5; bytes b = 6; Colour colour = 7;
  optional int32 maybe = 8; repeated sfixed32 list = 9; map<int32, Inner> by_number = 10; Inner inner = 11;
  oneof choice { string word = 12; int32 number = 13; }
  google.protobuf.Timestamp at = 14; google.protobuf.Duration took = 15;
  google.protobuf.Int32Value wrapped = 16; google.protobuf.Struct extra = 17;
}"""
FILES = {"item.proto": ITEM, "order.proto": ORDER, "event.proto": EVENT}
COLUMNS = """id bigint, big numeric, d float8, ok boolean, t text, b bytea, colour text, maybe int, list int[],
    by_number jsonb, a int OPTIONS (field 'inner.a'), word text, number int, at timestamptz, took interval, wrapped int, extra jsonb"""


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    directory = tmp_path_factory.mktemp("proto")
    for name, text in FILES.items():
        (directory / name).write_text(text)
    include = Path(grpc_tools.__file__).with_name("_proto")
    assert protoc.main(["protoc", f"-I{directory}", f"-I{include}", f"--python_out={directory}", *FILES]) == 0
    sys.path.append(str(directory))
    return importlib.import_module("event_pb2").Event, importlib.import_module("order_pb2").Order


def events(db, topic, columns=COLUMNS, **more):
    return db.table(columns, topic, "protobuf", **{"protobuf_schema": EVENT, "protobuf_message": "Event", **more})


def test_every_kind_of_field(db, kafka, generated):
    full = {
        "id": -5, "big": 2**64 - 1, "d": 0.25, "ok": True, "t": "é", "b": "AP8=", "colour": "RED", "maybe": 0, "list": [1, -2],
        "byNumber": {"7": {"a": 1}}, "inner": {"a": 2}, "number": 0, "at": "9999-01-02T03:04:05.678Z", "took": "-1.5s",
        "wrapped": 0, "extra": {"k": [1, "s", None, {"b": False}]},
    }  # fmt: skip
    topic = kafka.topic().send(
        json_format.ParseDict(full, generated[0]()).SerializeToString(), generated[0](colour=9).SerializeToString()
    )
    assert db.texts(events(db, topic)) == [
        ("-5", str(2**64 - 1), "0.25", "t", "é", "\\x00ff", "RED", "0", "{1,-2}", '{"7": {"a": 1}}', "2", None, "0",
         "9999-01-02 03:04:05.678+00", "-00:00:01.5", "0", '{"k": [1, "s", null, {"b": false}]}'),
        ("0", "0", "0", "f", "", "\\x", "9", None, "{}", "{}", None, None, None, None, None, None, None),
    ]  # fmt: skip


def test_random_messages_come_back_as_they_were_written(db, kafka, generated):
    choice = random.Random(1)
    number = lambda bits: choice.getrandbits(choice.randint(1, bits))
    rows = [
        (
            -number(63),
            number(64),
            "é😀" * number(5),
            choice.randbytes(number(6)),
            [-number(31) for _ in range(number(2))],
        )
        for _ in range(1000)
    ]
    topic = kafka.topic().send(
        *(generated[0](id=i, big=big, t=t, b=b, list=list, ok=True).SerializeToString() for i, big, t, b, list in rows)
    )
    assert db.read(events(db, topic, "id bigint, big numeric, t text, b bytea, list int[]")) == rows


def test_the_registry_gives_schemas_references_and_nested_messages(db, kafka, registry, generated):
    def as_text(schema):
        if schema["schema"] in FILES.values():
            return schema
        return {
            **schema,
            "schema": FILES[descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(schema["schema"])).name],
        }

    registry.normalise, order = as_text, generated[1]
    client, context = SchemaRegistryClient({"url": registry.url}), SerializationContext("topic", MessageField.VALUE)
    messages = [order(id=1, items=[{"sku": "x", "count": -2}]), order.Note(text="hello")]
    topic = kafka.topic().send(*(ProtobufSerializer(type(message), client)(message, context) for message in messages))
    table = db.table(
        "id int, sku text OPTIONS (field 'items[0].sku'), items jsonb, text text",
        topic,
        "protobuf",
        schema_registry_url=registry.url,
    )
    assert db.read(table) == [(1, "x", [{"sku": "x", "count": -2}], None), (None, None, None, "hello")]
    suggested = db.value(
        "SELECT kadb.suggest_table(%s, %s)",
        db.kafka_server(kafka.brokers, schema_registry_url=registry.url),
        topic.name,
    )
    assert "format 'protobuf'" in suggested and " text\n" in suggested


def test_nested_messages_after_a_map_are_never_mistaken_for_each_other(db, kafka, registry):
    schema = """syntax = "proto3"; message Outer {
        map<int32, int32> m = 1; message A { int32 a = 1; } message B { int32 b = 1; } }"""
    registry.register("nested", {"schema": schema, "schemaType": "PROTOBUF"})

    def table(index, **more):
        topic = kafka.topic().send(prefixed(1, bytes([4, 0, 2 * index]) + b"\x08\x07"))
        return db.table("a int, b int", topic, "protobuf", schema_registry_url=registry.url, **more)

    assert (db.read(table(0)), db.read(table(2))) == ([(7, None)], [(None, 7)])
    assert "can mean Outer.B or Outer.A" in db.error(f"SELECT * FROM {table(1)}")
    assert db.read(table(1, protobuf_message="Outer.A")) == [(7, None)]


def test_a_prefixed_message_can_be_read_without_the_registry(db, kafka, generated):
    topic = kafka.topic().send(prefixed(5, b"\2\2" + generated[0](id=3).SerializeToString()))
    assert db.read(events(db, topic, "id int", protobuf_message=None)) == [(3,)]


def test_an_unset_member_of_a_oneof_is_null_whatever_its_default(db, kafka):
    schema = "message M { oneof x { int32 a = 1 [default = 5]; int32 b = 2; } optional int32 c = 3 [default = 6]; }"
    table = db.table("a int, b int, c int", kafka.topic().send(b"\x10\x01"), "protobuf", protobuf_schema=schema)
    assert db.read(table) == [(None, 1, 6)]


def test_confluents_own_types_need_no_reference(db, kafka):
    schema = 'syntax = "proto3"; import "confluent/type/decimal.proto"; import "confluent/meta.proto"; message M { confluent.type.Decimal v = 1 [(confluent.field_meta).doc = "x"]; }'
    assert db.texts(
        db.table("v numeric", kafka.topic().send(b"\n\6\n\2\x04\xd2\x18\2"), "protobuf", protobuf_schema=schema)
    ) == [("12.34",)]


@pytest.mark.parametrize(
    ("payload", "columns", "values", "words"),
    [
        (b"\x2a\x05ab", "id int", {}, "not a valid kinds.Event"),
        (b"\x08\x01", "id int", {"protobuf_message": "Evnt"}, "kinds.Event"),
        (b"\x08\x01", "id int", {"protobuf_message": None}, "protobuf_message"),
        (b"\x08\x01", "id timestamp", {}, "epoch_unit"),
        (prefixed(1, b"\2\x7e"), "id int", {"protobuf_message": None}, "no message at the indexes"),
    ],
)
def test_errors(db, kafka, payload, columns, values, words):
    assert words in db.error(f"SELECT * FROM {events(db, kafka.topic().send(payload), columns, **values)}")
