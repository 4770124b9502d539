"""Confluent's serializers with a real registry."""

import importlib
import json
import sys
from pathlib import Path

import grpc_tools
import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.type import money_pb2
from grpc_tools import protoc
from helpers import BY_TOPIC, prefixed, record, unique

GOOGLE_TYPES = sorted(file.name for file in Path(money_pb2.__file__).parent.glob("*.proto"))
FILES = {
    "part.proto": 'syntax = "proto3"; package sales; message Part { string sku = 1; }',
    "sale.proto": """syntax = "proto3"; package sales; import "part.proto";
        message Sale { int64 id = 1; repeated Part parts = 2; }""",
    "price.proto": 'syntax = "proto3"; package sales;'
    + "".join(f'import "google/type/{name}";' for name in GOOGLE_TYPES)
    + """message Price { google.type.Money money = 1; google.type.Decimal rate = 2; google.type.Month month = 3;
        google.type.PostalAddress at = 4; google.type.DateTime since = 5; }""",
}


@pytest.fixture(scope="module")
def messages(tmp_path_factory):
    directory = tmp_path_factory.mktemp("sales")
    for name, text in FILES.items():
        (directory / name).write_text(text)
    includes = [directory, Path(grpc_tools.__file__).with_name("_proto"), Path(money_pb2.__file__).parents[2]]
    assert protoc.main(["protoc", *(f"-I{path}" for path in includes), f"--python_out={directory}", *FILES]) == 0
    sys.path.append(str(directory))
    return importlib.import_module("sale_pb2").Sale, importlib.import_module("price_pb2").Price


@pytest.fixture
def client(real_registry):
    return SchemaRegistryClient({"url": real_registry.url})


def written(kafka, serializer, *values):
    topic = kafka.topic()
    for value in values:
        context = SerializationContext(topic.name, MessageField.VALUE, [])
        topic.send(serializer(value, context), headers=context.headers)
    return topic


def test_avro_with_a_reference(db, kafka, real_registry, client):
    subject = unique("buyer")
    client.register_schema(subject, Schema(json.dumps(record("Buyer", city="string")), "AVRO"))
    schema = Schema(json.dumps(record(id="long", buyer="Buyer")), "AVRO", [SchemaReference("Buyer", subject, 1)])
    topic = written(kafka, AvroSerializer(client, schema, conf=BY_TOPIC), {"id": 1, "buyer": {"city": "Oslo"}})
    table = db.table(
        "id int, city text OPTIONS (field 'buyer.city')", topic, "avro", schema_registry_url=real_registry.url
    )
    assert db.read(table) == [(1, "Oslo")]


def test_an_avro_schema_of_just_bytes_has_no_length(db, kafka, real_registry, client):
    topic = written(kafka, AvroSerializer(client, '"bytes"', conf=BY_TOPIC), b"\4hi", b"")
    assert db.read(db.table("b bytea", topic, "avro", schema_registry_url=real_registry.url)) == [(b"\4hi",), (b"",)]


def test_json_schema(db, kafka, real_registry, client):
    schema = json.dumps({"title": "T", "type": "object", "properties": {"n": {"type": "integer"}}})
    topic = written(kafka, JSONSerializer(schema, client, conf=BY_TOPIC), {"n": 1}, {"n": 2})
    assert db.read(db.table("n int", topic, "json", schema_registry_url=real_registry.url)) == [(1,), (2,)]
    table = db.table("n int", topic, "avro", schema_registry_url=real_registry.url)
    assert "format 'json'" in db.error(f"SELECT * FROM {table}")


def test_protobuf_with_a_reference(db, kafka, real_registry, client, messages):
    sale = messages[0](id=1, parts=[{"sku": "a"}, {"sku": "b"}])
    topic = written(kafka, ProtobufSerializer(type(sale), client, BY_TOPIC), sale)
    columns = "id int, sku text OPTIONS (field 'parts[*].sku')"
    assert db.read(db.table(columns, topic, "protobuf", schema_registry_url=real_registry.url)) == [(1, "a"), (1, "b")]


def test_an_unknown_id_is_a_bad_record(db, kafka, real_registry):
    table = db.table(
        "n int", kafka.topic().send(prefixed(99_999, b"\2")), "avro", schema_registry_url=real_registry.url
    )
    assert "has no schema 99999" in db.error(f"SELECT * FROM {table}", "22P03")


@pytest.mark.parametrize("in_header", [False, True])
def test_a_descriptor_in_base64_with_googles_common_types(db, kafka, registry, messages, in_header):
    """The stand-in serves a descriptor as it got it, and has GUIDs."""
    price = messages[1](
        money={"currency_code": "EUR", "units": 3, "nanos": 5}, rate={"value": "1.25"}, month="JULY",
        at={"address_lines": ["x"]}, since={"year": 2024, "time_zone": {"id": "UTC"}},
    )  # fmt: skip
    settings = {**BY_TOPIC, **({"schema.id.serializer": header_schema_id_serializer} if in_header else {})}
    topic = written(
        kafka, ProtobufSerializer(type(price), SchemaRegistryClient({"url": registry.url}), settings), price
    )
    columns = """money jsonb, rate numeric, month text, lines text[] OPTIONS (field 'at.address_lines'),
        zone text OPTIONS (field 'since.time_zone.id')"""
    assert " " not in registry.schemas[0]["schema"]
    assert db.texts(db.table(columns, topic, "protobuf", schema_registry_url=registry.url)) == [
        ('{"nanos": 5, "units": 3, "currency_code": "EUR"}', "1.25", "JULY", "{x}", "UTC")
    ]
