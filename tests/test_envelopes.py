"""Kafka Connect's schemas and Debezium's events, in the cases that the real ones are hard to bring to."""

import json

import pytest
from helpers import container, event, record

OP, UNCHANGED = "op text OPTIONS (k_meta 'op')", "unchanged text[] OPTIONS (k_meta 'unchanged')"
DECIMAL = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
DATE = {"type": "int32", "name": "org.apache.kafka.connect.data.Date"}


def struct(**fields):
    return {"type": "struct", "fields": [{**schema, "field": name} for name, schema in fields.items()]}


def wrapped(schema, payload):
    return json.dumps({"schema": schema, "payload": payload}, separators=(",", ":"))


def changes(db, topic, columns, format="json", **more):
    return db.table(columns, topic, format, envelope="debezium", **more)


@pytest.mark.parametrize("envelope", [None, "connect"])
def test_a_message_is_typed_by_its_schema(db, kafka, envelope):
    schema = struct(
        n=DECIMAL,
        d=DATE,
        s=struct(n=DECIMAL),
        m={"type": "map", "keys": {"type": "string"}, "values": DATE},
        a={"type": "array", "items": DECIMAL},
    )
    message = wrapped(schema, {"n": "1234", "d": 19766, "s": {"n": "Cbo="}, "m": {"k": 1}, "a": ["Cbo=", 1.5]})
    columns = [
        ("numeric(10,2)", "n", "", "-26588.24"), ("date", "d", "", "2024-02-13"), ("numeric", "s.n", "", "24.90"),
        ("date", "m.k", "", "1970-01-02"), ("numeric[]", "a", "", "{24.90,1.5}"), ("numeric", "a[0]", "", "24.90"),
        ("text", "n", "", "1234"), ("int", "d", "", "19766"), ("text", "d", "", "19766"), ("jsonb", "s", "", '{"n": "Cbo="}'),
        ("jsonb", "a", "", '["Cbo=", 1.5]'), ("numeric", "n", ", encoded_as 'text'", "1234"),
        ("timestamp", "d", ", epoch_unit 's'", "1970-01-01 05:29:26"),
    ]  # fmt: skip
    start = "" if envelope else "payload."
    listed = ", ".join(
        f"c{n} {kind} OPTIONS (field '{start}{path}'{more})" for n, (kind, path, more, _) in enumerate(columns)
    )
    table = db.table(listed, kafka.topic().send(message, message), "json", envelope=envelope)
    assert db.texts(table) == [tuple(value for *_, value in columns)] * 2


def test_each_message_has_its_own_schema_or_none(db, kafka):
    scaled = lambda scale: wrapped(struct(n={**DECIMAL, "parameters": {"scale": scale}}), {"n": "Cbo="})
    messages = [
        scaled("2"),
        scaled("1"),
        scaled("2"),
        '{"n": 5}',
        wrapped(None, {"n": 6}),
        '{"schema": {"v": 1}, "payload": 2, "n": 7}',
    ]
    topic = kafka.topic().send(*messages, key=wrapped(struct(d=DATE), {"d": 1}))
    table = db.table("n numeric, d date OPTIONS (k_meta 'key', field 'd')", topic, "json", envelope="connect")
    assert db.texts(table) == [(n, "1970-01-02") for n in ("24.90", "249.0", "24.90", "5", "6", "7")]


@pytest.mark.parametrize(
    ("message", "words"),
    [(wrapped(struct(), {"id": 1}), "envelope 'connect'"), (event("c", after={"id": 1}), "envelope 'debezium'")],
)
def test_the_hint_names_the_envelope(db, kafka, message, words):
    assert words in db.error(f"SELECT * FROM {db.table('id int', kafka.topic().send(message), 'json')}")


def test_events_become_rows(db, kafka):
    topic = kafka.topic().send(event("r", after={"id": 1, "t": "a"}), event("m", message={}), None, key='{"id": 1}')
    topic.send(event("u", before={"id": 1, "t": "a"}, after={"id": 1, "t": "b"}), key='{"id": 1}')
    topic.send(event("d"), event("d", before={"t": "b"}), key='{"id": 1}').send(event("d", before={"id": 2}), key="two")
    topic.send(event("t"), wrapped(None, None))
    columns = f"id int, t text, was text OPTIONS (field '$.before.t'), lsn int OPTIONS (field '$.source.lsn'), {OP}"
    table = changes(db, topic, columns + ", gone boolean OPTIONS (k_meta 'tombstone')")
    assert [row[:-1] for row in db.read(table)] == [
        (1, "a", None, 7, "insert"), (1, "b", "a", 7, "update"), (1, None, None, 7, "delete"),
        (1, "b", "b", 7, "delete"), (2, None, None, 7, "delete"), (None, None, None, 7, "truncate"),
    ]  # fmt: skip
    assert db.offsets(table) == {0: 9} and db.heard() == ""


def test_events_in_protobuf_and_avro_containers(db, kafka):
    proto = """syntax = "proto3"; message Envelope { message Value { int32 d = 1; string t = 2; }
        Value before = 1; Value after = 2; string op = 3; }"""
    row = ["null", record("Value", d="int", t="string")]
    events = [
        {"before": None, "after": {"d": 1, "t": "__debezium_unavailable_value"}, "op": "u"},
        {"before": {"d": 2, "t": ""}, "after": None, "op": "d"},
    ]
    payloads = {
        "protobuf": [b"\x12\x20\x08\x01\x12\x1c__debezium_unavailable_value\x1a\x01u", b"\n\x02\x08\x02\x1a\x01d"],
        "avro": [container(record(before=row, after=["null", "Value"], op="string"), *events)],
    }
    for format, messages in payloads.items():
        table = changes(
            db,
            kafka.topic().send(*messages, key=b"\0\0\0\0\1"),
            f"d date, t text, {OP}, {UNCHANGED}",
            format,
            protobuf_schema=proto,
        )
        assert db.texts(table) == [("1970-01-02", None, "update", "{t}"), ("1970-01-03", "", "delete", "{}")]


def test_a_path_into_a_placeholder_is_unchanged_too(db, kafka):
    topic = kafka.topic().send(
        event("u", after={"j": '{"a": [1, 2]}'}), event("u", after={"j": "__debezium_unavailable_value"})
    )
    assert db.read(changes(db, topic, f"a int OPTIONS (field 'j.a[*]'), {UNCHANGED}")) == [
        (1, []),
        (2, []),
        (None, ["a"]),
    ]


@pytest.mark.parametrize(
    ("message", "column", "words"),
    [
        (event("c", after={"v": "1234"}), "numeric(10,2)", ["encoded_as 'base64'", "encoded_as 'text'"]),
        (event("c", after={"v": "1234"}), "bigint", ["encoded_as 'base64'"]),
        (event("c", after={"v": 1707819072123}), "timestamp", ["epoch_unit 'ms'"]),
        (
            event("c", after={"v": 36672123}),
            "time",
            ["epoch_unit 'ms', which makes it 10:11:12.123", "epoch_unit 'us'"],
        ),
        (event("u", after={"v": "__debezium_unavailable_value"}), "text", ["k_meta 'unchanged'"]),
        (event("t"), "int NOT NULL", ["Drop NOT NULL"]),
        (event("u"), "int", ['no row in "after"']),
        (event("x"), "int", ['unknown "op"']),
        ('{"v": 1}', "int", ["no change event", "envelope 'connect'"]),
    ],
)
def test_what_an_event_does_not_settle_is_a_bad_record(db, kafka, message, column, words):
    error = db.error(f"SELECT * FROM {changes(db, kafka.topic().send(message), f'v {column}')}")
    assert all(word in error for word in words), error


def test_deletes_that_no_column_marks_give_a_warning(db, kafka):
    assert db.read(changes(db, kafka.topic().send(*[event("d", before={"id": 1})] * 2), "id int", strict=True)) == [
        (1,),
        (1,),
    ]
    assert db.heard().count("k_meta 'op'") == 1


@pytest.mark.parametrize(
    ("columns", "more"), [(OP, {"format": "json"}), ("n int", {"format": "csv", "envelope": "debezium"})]
)
def test_a_table_that_cannot_have_events_is_refused(db, kafka, columns, more):
    assert "envelope 'debezium'" in db.error(f"SELECT * FROM {db.table(columns, kafka.topic(), **more)}", "42P16")
