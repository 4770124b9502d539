"""What INSERT writes, as other programs read it, and what it refuses to write."""

import csv
import datetime
import io
import json
import random
import uuid
from decimal import Decimal

import fastavro
import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.schema_registry.protobuf import ProtobufDeserializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from helpers import BY_TOPIC, logical, record

COLUMNS = "id bigint, t text, price numeric(8,2), at timestamptz, day date, u uuid, b bytea, tags text[], ok boolean"
TEXT, UUID = ' say "hi",\r\n€ ', uuid.UUID(int=7)
AT = datetime.datetime(2024, 2, 13, 10, 0, 0, 250_000, datetime.UTC)
ROW = {
    "id": -(2**63),
    "t": TEXT,
    "price": Decimal("-24.90"),
    "at": AT,
    "day": AT.date(),
    "u": UUID,
    "b": b"\0\xff",
    "tags": ["a b", None],
    "ok": True,
}
NULLS = {**dict.fromkeys(ROW), "id": 1}


def payloads(db, kafka, format, **more):
    topic = kafka.topic()
    table = db.outlet(COLUMNS, topic, format, **more)
    for row in (ROW, NULLS):
        db.run(f"INSERT INTO {table} VALUES ({', '.join(['%s'] * len(row))})", *row.values())
    return topic, [message.value() for message in topic.read()]


def test_pythons_csv_and_copy_read_csv(db, kafka):
    _, written = payloads(db, kafka, "csv")
    assert [next(csv.reader(io.StringIO(payload.decode(), newline=""))) for payload in written] == [
        [str(ROW["id"]), TEXT, "-24.90", "2024-02-13 10:00:00.25+00", "2024-02-13", str(UUID), "\\x00ff", '{"a b",NULL}', "true"],
        ["1", *[""] * 8],
    ]  # fmt: skip
    target = db.target(COLUMNS)
    with db.connection.cursor().copy(f"COPY {target} FROM STDIN CSV") as copy:
        copy.write(b"\n".join(written))
    assert db.rows(f"SELECT * FROM {target} ORDER BY id") == [tuple(ROW.values()), tuple(NULLS.values())]


def test_a_numeric_is_written_as_the_server_prints_it(db, kafka):
    choice = random.Random(1)
    digits = ("".join(choice.choices("000123456789", k=choice.randint(1, 24))) for _ in range(2000))
    numbers = [f"{choice.choice('+-')}{one}e{choice.randint(-70, 30)}" for one in digits]
    numbers += ["0", "0.000", "NaN", "-1e-63", "1e-64", "9999e252", "1e256", "10000", "0.0001"]
    topic, source = kafka.topic(), db.target("n numeric")
    db.run(f"INSERT INTO {source} SELECT unnest(%s::text[])::numeric", numbers)
    db.run(f"INSERT INTO {db.outlet('n numeric', topic)} SELECT n FROM {source}")
    written = [message.value().decode() for message in topic.read()]
    assert sorted(written) == sorted(db.column(f"SELECT n::text FROM {source}"))


def test_pythons_json_reads_json(db, kafka):
    texts = {"at": "2024-02-13T10:00:00.25Z", "day": "2024-02-13", "u": str(UUID), "b": "\\x00ff"}
    _, written = payloads(db, kafka, "json")
    assert [json.loads(payload, parse_float=Decimal) for payload in written] == [{**ROW, **texts}, NULLS]


def test_fastavro_reads_containers(db, kafka):
    _, written = payloads(db, kafka, "avro")
    assert [list(fastavro.reader(io.BytesIO(payload))) for payload in written] == [[ROW], [NULLS]]


@pytest.mark.parametrize("framing", ["raw", "single_object", "container"])
def test_fastavro_reads_what_a_given_schema_wrote(db, kafka, framing):
    schema = record(
        ID="int",
        kind={"type": "enum", "name": "Kind", "symbols": ["A", "B"]},
        at=logical("long", "timestamp-millis"),
        buyer=["null", record("Buyer", city="string")],
        counts={"type": "map", "values": "long"},
        price=logical("fixed", "decimal", size=4, precision=8, scale=3) | {"name": "Price"},
    )
    schema["fields"].append({"name": "extra", "type": "string", "default": "none"})
    columns = (
        "id bigint, kind text, at timestamptz, city text OPTIONS (field 'buyer.city'), counts jsonb, price numeric"
    )
    table = db.outlet(columns, topic := kafka.topic(), "avro", avro_schema=json.dumps(schema), avro_framing=framing)
    row = (1, "B", AT, "Oslo", {"x": 2}, Decimal("-1.500"))
    db.run(f"""INSERT INTO {table} VALUES (1, 'B', '{AT}', 'Oslo', '{{"x": 2}}', -1.5)""")
    [payload] = [message.value() for message in topic.read()]
    if framing == "single_object":
        fingerprint = fastavro.schema.fingerprint(fastavro.schema.to_parsing_canonical_form(schema), "CRC-64-AVRO")
        assert payload[:10] == b"\xc3\x01" + bytes.fromhex(fingerprint)
    body = io.BytesIO(payload[10:] if framing == "single_object" else payload)
    read = next(fastavro.reader(body)) if framing == "container" else fastavro.schemaless_reader(body, schema)
    assert list(read.values()) == [*row[:3], {"city": "Oslo"}, *row[4:], "none"] and db.read(table) == [row]


def test_confluents_deserializer_reads_avro_by_the_registry(db, kafka, real_registry):
    client = SchemaRegistryClient({"url": real_registry.url})
    topic, written = payloads(db, kafka, "avro", schema_registry_url=real_registry.url)
    read, context = AvroDeserializer(client, conf=BY_TOPIC), SerializationContext(topic.name, MessageField.VALUE)
    assert [read(payload, context) for payload in written] == [ROW, NULLS]
    assert client.get_versions(f"{topic.name}-value") == [1]

    columns = "id int OPTIONS (k_meta 'key', field 'id'), n int"
    keyed = db.outlet(columns, topic := kafka.topic(), "avro", key_format="avro", schema_registry_url=real_registry.url)
    db.run(f"INSERT INTO {keyed} VALUES (5, 6)")
    [message] = topic.read()
    assert read(message.key(), SerializationContext(topic.name, MessageField.KEY)) == {"id": 5}
    assert client.get_versions(f"{topic.name}-key") == [1] and db.read(keyed) == [(5, 6)]


def test_confluents_deserializer_reads_protobuf_by_the_registry(db, kafka, real_registry):
    schema = (
        'syntax = "proto3"; message Other { bool b = 1; } message Parcel { int64 id = 1; repeated string tags = 2; }'
    )
    how = {"protobuf_schema": schema, "protobuf_message": "Parcel", "schema_registry_url": real_registry.url}
    table = db.outlet("id bigint, tags text[]", topic := kafka.topic(), "protobuf", **how)
    db.run(f"INSERT INTO {table} VALUES (-7, '{{a,b}}')")
    field = descriptor_pb2.FieldDescriptorProto
    fields = [
        field(name="id", number=1, type=field.TYPE_INT64),
        field(name="tags", number=2, type=field.TYPE_STRING, label=field.LABEL_REPEATED),
    ]
    pool = descriptor_pool.DescriptorPool()
    pool.Add(descriptor_pb2.FileDescriptorProto(name="p", message_type=[{"name": "Parcel", "field": fields}]))
    parcel = message_factory.GetMessageClass(pool.FindMessageTypeByName("Parcel"))
    [payload] = [message.value() for message in topic.read()]
    read = ProtobufDeserializer(parcel)(payload, SerializationContext(topic.name, MessageField.VALUE))
    assert read == parcel(id=-7, tags=["a", "b"])
    reader = db.table("id bigint, tags text[]", topic, "protobuf", schema_registry_url=real_registry.url)
    assert db.read(reader) == [(-7, ["a", "b"])]


def test_a_schema_that_the_registry_refuses_fails_the_statement(db, kafka, real_registry):
    topic, client = kafka.topic(), SchemaRegistryClient({"url": real_registry.url})
    first, second = (db.outlet(c, topic, "avro", schema_registry_url=real_registry.url) for c in ("n int", "n text"))
    db.run(f"INSERT INTO {first} VALUES (1)")
    client.set_compatibility(f"{topic.name}-value", "BACKWARD")
    assert f"{topic.name}-value" in db.error(f"INSERT INTO {second} VALUES ('x')")
    assert len(list(topic.read())) == 1


def test_paths_make_nested_json(db, kafka):
    columns = """id int, city text OPTIONS (field 'buyer.city'), "A b" int, zip int OPTIONS (field 'buyer."z.p"')"""
    topic = kafka.topic()
    table, whole = (db.outlet(each, topic, "json") for each in (columns, "j jsonb OPTIONS (field '$')"))
    db.run(f"""INSERT INTO {table} VALUES (1, 'Oslo', 2, 3); INSERT INTO {whole} VALUES ('{{"id": 2}}')""")
    assert sorted(message.value() for message in topic.read()) == [
        b'{"id": 2}',
        b'{"id":1,"buyer":{"city":"Oslo","z.p":3},"A b":2}',
    ]
    assert "must be a JSON object" in db.error(f"INSERT INTO {whole} VALUES ('[1, 2]')")


def avro(field):
    return {"format": "avro", "avro_schema": json.dumps(record(v=field))}


def protobuf(field):
    return {"format": "protobuf", "protobuf_schema": f'syntax = "proto3"; message R {{ {field} v = 1; }}'}


@pytest.mark.parametrize(
    ("column", "how", "value", "words"),
    [
        ("bigint", avro("int"), "3000000000", "out of range"),
        ("numeric", avro("long"), "1.5", "decimals"),
        ("numeric", avro(logical("bytes", "decimal", precision=4, scale=1)), "1000", "more than 4 digits"),
        ("numeric(5,2)", {"format": "avro"}, "'NaN'", "no finite number"),
        ("float8", avro("float"), "0.1", "more digits"),
        ("int", avro("int"), "NULL", "cannot be null"),
        ("text", avro({"type": "enum", "name": "E", "symbols": ["A"]}), "'B'", 'no symbol "B"'),
        ("timestamptz", avro(logical("long", "timestamp-millis")), "'2024-01-01 00:00:00.0001'", "date_trunc"),
        ("timestamptz", avro("long"), "'2024-01-01'", "epoch_unit"),
        ("int[]", {"format": "avro"}, "'{{1},{2}}'", "does not fit"),
        ("int", protobuf("uint32"), "-1", "out of range"),
        ("int[]", protobuf("repeated int32"), "'{1,NULL}'", "no NULL within"),
        ("text", {"csv_quote": ""}, "'a,b'", "needs quotes"),
    ],
)
def test_a_value_that_would_change_fails_the_statement_with_its_column(db, kafka, column, how, value, words):
    table = db.outlet(f"v {column}", topic := kafka.topic(), **how)
    message = db.error(f"INSERT INTO {table} VALUES ({value})")
    assert 'column "v" cannot be written' in message and words in message and not list(topic.read())


@pytest.mark.parametrize(
    ("columns", "how", "words"),
    [
        ("v int", {"format": "json", "envelope": "debezium"}, '"envelope", so it can only be read'),
        ("v int", {"format": "json", "envelope": "connect"}, '"envelope", so it can only be read'),
        ("v int OPTIONS (field 'a[*].b')", {"format": "json"}, "has [*], so the table can only be read"),
        ("v int OPTIONS (field 'a[0]')", {"format": "json"}, "goes into an array"),
        ("v int OPTIONS (field 'a.b'), a jsonb", {"format": "json"}, "overlaps"),
        ('"a b" int', {"format": "avro"}, "no name of an Avro field"),
        ("v int, w int", avro("int"), 'no field for column "w"'),
        ("v int", {"format": "avro", "avro_schema": json.dumps(record(v="int", w="int"))}, 'Avro field "w"'),
        ("w int", protobuf("int32"), 'no field for column "w"'),
    ],
)
def test_a_table_that_cannot_be_written_is_refused_even_without_rows(db, kafka, columns, how, words):
    table = db.outlet(columns, kafka.topic(), **how)
    assert words in db.error(f"INSERT INTO {table} SELECT NULL::int WHERE false")
