"""A suggested table loads the right values."""

import json
import struct

import fastavro
import pytest
from helpers import container, datum, logical, prefixed, record

ORDER = record(
    id="long",
    price=["null", logical("bytes", "decimal", precision=5, scale=2)],
    tags={"type": "array", "items": "string"},
    xmin="int",
)
AN_ORDER = {"id": 1, "price": None, "tags": ["a"], "xmin": 5}


@pytest.mark.parametrize(
    ("payloads", "columns", "last"),
    [
        (['{"id": 1, "at": "2024-01-01T00:00:00Z", "x": [1]}', '{"id": 2.5, "at": null, "o": {"k": 1}, "x": [], "ok": true}'],
         "id numeric, at timestamp with time zone, x bigint[], o jsonb, ok boolean", ("2.5", None, "{}", '{"k": 1}', "t")),
        ([json.dumps({'a"); DROP TABLE x; --': 1, "select": 2, "A.b": 3, "": 4, "é" * 40: 5, "é" * 41: 6})],
         None, ("1", "2", "3", "4", "5", "6")),
        (["1,2024-01-02,007,true", '2,,"a,b",false'], "column1 bigint, column2 date, column3 text, column4 boolean", ("2", None, "a,b", "f")),
        (["id\tUnit Price\n1\t1.5\n2\t3"], "id bigint, Unit Price numeric", ("2", "3")),
        ([container(ORDER, AN_ORDER)], "id bigint, price numeric, tags text[], xmin_2 integer", ("1", None, "{a}", "5")),
        ([prefixed(1, datum(ORDER, AN_ORDER))], "id bigint, price numeric, tags text[], xmin_2 integer", ("1", None, "{a}", "5")),
        (["hello, world", "bye"], "value text", ("bye",)),
        ([b"\xff\1"], "value bytea", ("\\xff01",)),
    ],
    ids=["json", "odd names", "csv", "csv with header", "container", "registry", "text", "binary"],
)  # fmt: skip
def test_a_suggested_table_runs_and_reads_its_topic(db, kafka, registry, payloads, columns, last):
    registry.register("s", {"schema": json.dumps(ORDER)})
    topic = kafka.topic(name=f"Topic.{db.pid}-x").send(*payloads)
    db.run(
        db.value(
            "SELECT kadb.suggest_table(%s, %s)",
            db.kafka_server(kafka.brokers, schema_registry_url=registry.url),
            topic.name,
        )
    )
    described = f"""SELECT string_agg(attname || ' ' || format_type(atttypid, NULL), ', ' ORDER BY attnum) FROM pg_attribute WHERE attrelid = '"{topic.name}"'::regclass AND attnum > 0"""
    assert columns in (None, db.value(described))
    assert db.texts(f'"{topic.name}"')[-1] == last


def test_a_table_cannot_be_suggested_from_nothing(db, kafka):
    assert "no messages" in db.error(f"SELECT kadb.suggest_table('kafka', '{kafka.topic().name}')")
    assert "schema_registry_url" in db.error(
        f"SELECT kadb.suggest_table('kafka', '{kafka.topic().send(prefixed(1, bytes(3))).name}')"
    )
    db.error("SELECT kadb.suggest_table('nobody', 't')", "42704")


def suggested(db, topic, server="kafka"):
    """Returns the statement, and the last row by column name."""
    statement = db.value("SELECT kadb.suggest_table(%s, %s)", server, topic.name)
    db.run(statement)
    names = [column.name for column in db.run(f"SELECT * FROM {topic.name} WHERE false").description]
    rows = db.texts(topic.name)
    assert db.heard() == ""
    return statement, dict(zip(names, rows[-1], strict=True))


@pytest.mark.parametrize(
    ("values", "definition", "last"),
    [
        (["2024-01-02T03:04:05.123456789Z"], "timestamptz", "2024-01-02 03:04:05.123457+00"),
        (["infinity", "2024-01-02 03:04:05+0200"], "timestamptz", "2024-01-02 01:04:05+00"),
        (["2024-01-02 03:04:05 GMT+08:00"], "timestamptz", "2024-01-01 19:04:05+00"),
        (["2024-01-02T03:04:05Z", "2024-01-02T03:04:05"], "text", "2024-01-02T03:04:05"),
        ([1.5, float("nan")], "double precision", "NaN"),
        (["a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"], "uuid", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"),
        ([None, {"string": "Ada"}], "text OPTIONS (field 'v.string')", "Ada"),
        ([{"array": [1]}], "bigint[] OPTIONS (field 'v.array')", "{1}"),
        ([{"string": "Ada"}, {"int": 1}], "jsonb", '{"int": 1}'),
        (['{"a":1}'], "jsonb OPTIONS (encoded_as 'json')", '{"a": 1}'),
        ([{"scale": 3, "value": "ALxhTg=="}], "numeric OPTIONS (encoded_as 'base64')", "12345.678"),
        (["Cbo=", "1234"], "text  -- Looks like Base64", "1234"),
        (["deadbeef00"], "text  -- If it is bytes, make it bytea with encoded_as 'hex'", "deadbeef00"),
        (
            [1707819072123],
            "bigint  -- If it is a time, make it timestamptz or timestamp with epoch_unit 'ms'",
            "1707819072123",
        ),
        ([None], "text  -- No sample has a value", None),
    ],
)
def test_what_json_values_suggest(db, kafka, values, definition, last):
    statement, row = suggested(db, kafka.topic().send(*(json.dumps({"v": value}) for value in values)))
    assert f"    v {definition}" in statement and row == {"v": last}


def connect(payload, **fields):
    return json.dumps(
        {
            "schema": {"type": "struct", "fields": [{**kind, "field": name} for name, kind in fields.items()]},
            "payload": payload,
        }
    )


def test_connects_schemas_type_the_value_and_the_key(db, kafka):
    decimal = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
    value = connect(
        {"price": "1234", "at": 0},
        price=decimal,
        at={"type": "int64", "name": "org.apache.kafka.connect.data.Timestamp"},
    )
    _, row = suggested(db, kafka.topic().send(value, key=connect({"id": 7}, id={"type": "int32"})))
    assert row == {"price": "-26588.24", "at": "1970-01-01 00:00:00+00", "key_id": "7"}


@pytest.mark.parametrize(
    ("key", "columns"),
    [
        ("007", {"kafka_key": "007"}),
        ("a,b", {"kafka_key": "a,b"}),
        (struct.pack(">q", 1234), {"kafka_key": "1234"}),
        (struct.pack(">i", -2), {"kafka_key": "-2"}),
        (b"\xfe\x01\x02", {"kafka_key": r"\xfe0102"}),
        ('{"id": 1, "n": "x"}', {"key_id": "1", "key_n": "x"}),
        ('{"schema": {"type": "int32"}, "payload": 5}', {"kafka_key": "5"}),
        (prefixed(1, datum("int", 3)), {"key_id": "3"}),
        (prefixed(2, datum("string", "k")), {"kafka_key": "k"}),
        (prefixed(9, b"unknown"), {"kafka_key": r"\x0000000009756e6b6e6f776e"}),
    ],
)
def test_keys_get_columns(db, kafka, registry, key, columns):
    for schema in (record(id="int"), "string"):
        registry.register("key", {"schema": json.dumps(schema)})
    topic = kafka.topic().send(None, '{"n": 1}', key=key)
    _, row = suggested(db, topic, db.kafka_server(kafka.brokers, schema_registry_url=registry.url))
    assert row == {"n": "1", **columns, "kafka_tombstone": "f"}


def test_the_columns_of_a_change_event_cannot_clash_with_its_rows(db, kafka):
    after = {"op": "mine", "offset": 5, "kafka_op": "also mine", "unchanged": True}
    topic = kafka.topic().send(json.dumps({"before": None, "after": after, "op": "c"}), *[None] * 300, key="not JSON")
    assert suggested(db, topic)[1] == {
        "op": "mine", "offset": "5", "kafka_op": "also mine", "unchanged": "t",
        "kafka_op_2": "insert", "kafka_offset": "0", "kafka_unchanged": "{}",
    }  # fmt: skip


@pytest.mark.parametrize(
    ("payload", "row"),
    [(struct.pack(">q", 1707819072123), {"value": "1707819072123"}), ("1\x01x", {"column1": "1", "column2": "x"})],
)
def test_javas_numbers_and_hives_delimiter(db, kafka, payload, row):
    assert suggested(db, kafka.topic().send(payload))[1] == row


def test_a_schema_id_in_a_header(db, kafka, registry):
    registry.register("s", {"schema": json.dumps(record(t="string"))})
    topic = kafka.topic().send(
        datum("string", "x" * 20), headers=[("__value_schema_id", b"\1" + (1).to_bytes(16, "big"))]
    )
    assert "schema_registry_url" in db.error(f"SELECT kadb.suggest_table('kafka', '{topic.name}')")
    assert suggested(db, topic, db.kafka_server(kafka.brokers, schema_registry_url=registry.url))[1] == {"t": "x" * 20}


def test_single_object_avro_needs_its_schema(db, kafka):
    schema = record(n="int")
    fingerprint = bytes.fromhex(
        fastavro.schema.fingerprint(fastavro.schema.to_parsing_canonical_form(schema), "CRC-64-AVRO")
    )
    topic = kafka.topic().send(b"\xc3\1" + fingerprint + datum("int", 4))
    statement = db.value("SELECT kadb.suggest_table('kafka', %s)", topic.name)
    assert all(words in statement for words in ("format 'avro'", "avro_framing 'single_object'", "option avro_schema"))
    assert "avro_schema" in db.value("SELECT error FROM kadb.create_tables('kafka', %s)", topic.name)
    assert suggested(db, topic, db.kafka_server(kafka.brokers, avro_schema=json.dumps(schema)))[1] == {"n": "4"}


def test_another_registrys_framing_is_named(db, kafka):
    topic = kafka.topic().send(b"\3\0" + bytes(range(16)) + b"\x0e")
    assert "AWS Glue" in db.error(f"SELECT kadb.suggest_table('kafka', '{topic.name}')")
