"""k_meta columns, keys, headers and tombstones."""

import json

import pytest
from helpers import datum, prefixed, record


def meta(**columns):
    return ", ".join(f"\"{kind}\" {sql_type} OPTIONS (k_meta '{kind}')" for kind, sql_type in columns.items())


def test_every_row_of_a_message_gets_its_metadata(db, kafka):
    headers = [("h", b"first"), ("h", b"7"), ("raw", b"\xff"), ("none", None)]
    topic = (
        kafka.topic(2)
        .send("0", partition=1)
        .send("1\n2", partition=1, key="k", headers=headers, timestamp=1_700_000_000_123)
    )
    columns = meta(
        topic="text",
        partition="int",
        offset="bigint",
        timestamp="timestamptz",
        key="text",
        value="bytea",
        headers="jsonb",
        tombstone="boolean",
    )
    rows = db.texts(db.table(f"{columns}, n int, {meta(**{'header:h': 'int', 'header:raw': 'bytea'})}", topic))
    shared = (
        topic.name,
        "1",
        "1",
        "2023-11-14 22:13:20.123+00",
        "k",
        "\\x310a32",
        '{"h": "7", "raw": "\\\\xff", "none": null}',
        "f",
    )
    assert rows[1:] == [(*shared, n, "7", "\\xff") for n in "12"]
    assert (rows[0][4], rows[0][6], rows[0][-1]) == (None, "{}", None)


@pytest.mark.parametrize("format", ["csv", "json", "avro"])
def test_a_tombstone_is_a_row_only_with_a_key_or_tombstone_column(db, kafka, format):
    topic = kafka.topic().send(None, b"", key="k")
    assert db.read(db.table(f"n int, {meta(offset='int')}", topic, format)) == []
    assert db.read(db.table(f"n int, {meta(tombstone='boolean')}", topic, format, strict=True)) == [
        (None, True),
        (None, False),
    ]
    assert db.read(db.table(f"n int, {meta(key='bytea')}", topic, format)) == [(None, b"k")] * 2


@pytest.mark.parametrize("key_format", ["json", "avro", "protobuf"])
def test_decoded_keys(db, kafka, registry, key_format):
    registry.register("a", {"schema": json.dumps(record(id="int"))})
    registry.register("p", {"schema": 'syntax = "proto3"; message K { int32 id = 1; }', "schemaType": "PROTOBUF"})
    key = {"json": b'{"id": 5}', "avro": prefixed(1, datum("int", 5)), "protobuf": prefixed(2, b"\0\x08\x05")}[
        key_format
    ]
    columns = "id int OPTIONS (k_meta 'key', field 'id'), whole jsonb OPTIONS (k_meta 'key'), raw bytea OPTIONS (k_meta 'key'), n int"
    table = db.table(
        columns, kafka.topic().send("1", key=key).send("2"), key_format=key_format, schema_registry_url=registry.url
    )
    assert db.read(table) == [(5, {"id": 5}, key, 1), (None, None, None, 2)]


def test_a_primitive_key(db, kafka, registry):
    registry.register("k", {"schema": '"long"'})
    for key_format, key in {"text": b"5", "json": b"5", "avro": prefixed(1, datum("long", 5))}.items():
        table = db.table(
            meta(key="bigint"),
            kafka.topic().send("x", key=key),
            "text",
            key_format=key_format,
            schema_registry_url=registry.url,
        )
        assert db.read(table) == [(5,)]


def test_the_value_as_text_is_in_the_payloads_encoding(db, kafka):
    topic = kafka.topic().send("мир".encode("cp1251"), None, key="k")
    table = db.table(f"t text, {meta(value='text', tombstone='boolean')}", topic, encoding="WIN1251")
    assert db.read(table) == [("мир", "мир", False), (None, None, True)]


def test_a_bad_key_is_a_bad_record(db, kafka):
    table = db.table(f"n int, {meta(key='jsonb')}", kafka.topic().send("1", key="{"), key_format="json")
    assert "in the key" in db.error(f"SELECT * FROM {table}", "22P04")
