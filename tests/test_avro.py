"""Avro, written by fastavro and by Confluent's serializer."""

import json
import random
import struct
import uuid
from datetime import date, datetime, timezone
from decimal import Decimal

import fastavro
import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from helpers import container, datum, handmade_container, logical, prefixed, record

PAIR = record(n="int", t="string")
DECIMAL = logical("bytes", "decimal", precision=9, scale=2)
INNER = record("Inner", a="int", b=["null", "string"])
ID = uuid.UUID("12345678-9abc-def0-1234-56789abcdef0")
MS = 1_700_000_000_123


def connect(base, name, **more):
    return {"type": base, "connect.name": name, **more}


def fixed(size, **more):
    return {"type": "fixed", "name": "F", "size": size, **more}


def one_value(db, kafka, avro_type, value, column):
    """fastavro writes the base type, so that it never interprets the logical one."""
    plain = (
        {key: item for key, item in avro_type.items() if key != "logicalType"}
        if isinstance(avro_type, dict)
        else avro_type
    )
    payload = handmade_container(json.dumps(record(v=avro_type)), 1, datum(record(v=plain), {"v": value}))
    db.run("SET timezone = 'Asia/Tokyo'")
    return db.table(f"v {column}", kafka.topic().send(payload), "avro")


@pytest.mark.parametrize(
    ("avro_type", "value", "column", "text"),
    [
        ("null", None, "int", None),
        ("boolean", True, "boolean", "t"),
        ("int", -(2**31), "int", "-2147483648"),
        ("int", 7, "bigint", "7"),
        ("int", 7, "text", "7"),
        ("long", 2**63 - 1, "bigint", "9223372036854775807"),
        ("long", 7, "smallint", "7"),
        ("long", 1234, "numeric(10,2)", "1234.00"),
        ("float", -1.5, "real", "-1.5"),
        ("float", 0.5, "float8", "0.5"),
        ("double", float("-inf"), "float8", "-Infinity"),
        ("double", 0.1, "numeric", "0.1"),
        ("double", 3.0, "int", "3"),
        ("double", 2.0**60, "bigint", str(2**60)),
        ("string", "é", "varchar(1)", "é"),
        ("string", "", "text", ""),
        ("string", "a", "char(3)", "a  "),
        ("string", "1.5", "money", "$1.50"),
        ("string", '{"a":1}', "jsonb", '{"a": 1}'),
        ("bytes", b"\0\xff", "bytea", "\\x00ff"),
        (fixed(2), b"ab", "bytea", "\\x6162"),
        (["string", "null"], None, "text", None),
        (["null", "int", "string"], 5, "text", "5"),
        (["null", "int", "long"], 2**40, "bigint", str(2**40)),
        ({"type": "enum", "name": "E", "symbols": ["A", "B"]}, "B", "text", "B"),
        ({"type": "enum", "name": "E", "symbols": ["A", "B"]}, "B", "jsonb", '"B"'),
        (DECIMAL, b"\x04\xd2", "numeric", "12.34"),
        (DECIMAL, b"\xfb\x2e", "numeric(10,4)", "-12.3400"),
        (DECIMAL, b"\x04\xd2", "bytea", "\\x04d2"),
        (logical("bytes", "decimal", precision=40, scale=5), (10**35).to_bytes(16, "big"), "numeric", "1" + "0" * 30 + ".00000"),
        (logical("bytes", "big-decimal"), b"\x04\x04\xd2\x06", "numeric", "1.234"),
        ("bytes", b"\x04\xd2", "numeric(10,3)", "1.234"),
        (logical("int", "date"), 19_000, "date", "2022-01-08"),
        (logical("int", "date"), -719_163, "date", "0001-12-31 BC"),
        (logical("int", "date"), 19_000, "int", "19000"),
        (logical("int", "date"), 19_000, "timestamp", "2022-01-08 00:00:00"),
        ("int", 19_000, "date", "2022-01-08"),
        (logical("int", "time-millis"), 3_723_004, "time", "01:02:03.004"),
        (logical("long", "time-micros"), 3_723_000_005, "time", "01:02:03.000005"),
        ("int", 3_723_004, "time", "01:02:03.004"),
        (logical("long", "timestamp-millis"), MS, "timestamp", "2023-11-14 22:13:20.123"),
        (logical("long", "timestamp-millis"), MS, "timestamptz", "2023-11-15 07:13:20.123+09"),
        (logical("long", "timestamp-millis"), MS, "bigint", str(MS)),
        (logical("long", "timestamp-millis"), MS, "text", "2023-11-14T22:13:20.123Z"),
        (logical("long", "timestamp-micros"), MS * 1000 + 600, "timestamp(3)", "2023-11-14 22:13:20.124"),
        (logical("long", "timestamp-micros"), -1, "timestamp", "1969-12-31 23:59:59.999999"),
        (logical("long", "timestamp-nanos"), MS * 10**6 + 456_789, "timestamp", "2023-11-14 22:13:20.123457"),
        (logical("long", "local-timestamp-millis"), MS, "timestamp", "2023-11-14 22:13:20.123"),
        (logical("long", "local-timestamp-nanos"), MS * 10**6, "timestamptz", "2023-11-14 22:13:20.123+09"),
        ("long", MS, "timestamp(3)", "2023-11-14 22:13:20.123"),
        ("long", MS * 1000, "timestamp", "2023-11-14 22:13:20.123"),
        ("long", MS // 1000, "timestamp OPTIONS (epoch_unit 's')", "2023-11-14 22:13:20"),
        (logical("long", "unheard-of"), 5, "bigint", "5"),
        (fixed(12, logicalType="duration"), struct.pack("<3I", 14, 3, 4005), "interval", "1 year 2 mons 3 days 00:00:04.005"),
        (fixed(12), struct.pack("<3I", 0, 1, 1400), "interval(0)", "1 day 00:00:01"),
        (logical("string", "uuid"), str(ID), "uuid", str(ID)),
        (fixed(16, logicalType="uuid"), ID.bytes, "uuid", str(ID)),
        (fixed(16, logicalType="uuid"), ID.bytes, "text", str(ID)),
        (connect("bytes", "org.apache.kafka.connect.data.Decimal", **{"connect.parameters": {"scale": "3"}}), b"\x04\xd2", "numeric", "1.234"),
        (connect("long", "org.apache.kafka.connect.data.Timestamp"), MS, "timestamp", "2023-11-14 22:13:20.123"),
        (connect("int", "io.debezium.time.Date"), 19_000, "text", "2022-01-08"),
        (connect("long", "io.debezium.time.Timestamp"), MS, "timestamp", "2023-11-14 22:13:20.123"),
        (connect("long", "io.debezium.time.NanoTime"), 10**9, "time", "00:00:01"),
        (connect("long", "io.debezium.time.MicroDuration"), -90 * 10**6, "interval", "-00:01:30"),
        (connect("string", "io.debezium.time.ZonedTimestamp"), "2023-01-01T00:00:00Z", "timestamptz", "2023-01-01 09:00:00+09"),
        ({**record("V", scale="int", value="bytes"), "connect.name": "io.debezium.data.VariableScaleDecimal"}, {"scale": 1, "value": b"\x7b"}, "numeric", "12.3"),
        ({"type": "array", "items": ["null", "int"]}, [1, None], "bigint[]", "{1,NULL}"),
        ({"type": "array", "items": "string"}, [], "text[]", "{}"),
        ({"type": "array", "items": {"type": "array", "items": "int"}}, [[1, 2], [3, 4]], "int[]", "{{1,2},{3,4}}"),
        ({"type": "array", "items": INNER}, [{"a": 1, "b": None}], "jsonb[]", '{"{\\"a\\": 1, \\"b\\": null}"}'),
        ({"type": "map", "values": DECIMAL}, {"k": Decimal("1.50")}, "jsonb", '{"k": 1.50}'),
        (INNER, {"a": 1, "b": 'q"\n'}, "json", '{"a":1,"b":"q\\"\\u000a"}'),
        (record("W", b="bytes", f="double", d=logical("int", "date")), {"b": b"\1", "f": float("nan"), "d": date(2020, 1, 2)}, "jsonb", '{"b": "\\\\x01", "d": "2020-01-02", "f": "NaN"}'),
    ],
)  # fmt: skip
def test_a_value_that_fits_loads(db, kafka, avro_type, value, column, text):
    assert db.texts(one_value(db, kafka, avro_type, value, column)) == [(text,)]


@pytest.mark.parametrize(
    ("avro_type", "value", "column"),
    [
        ("long", 2**31, "int"), ("float", 2.0**31, "int"), ("double", 1.5, "int"), ("double", float("nan"), "bigint"), ("double", 1e300, "real"),
        ("string", "abc", "varchar(2)"), ("string", "a\0", "text"), ("bytes", b"\xff", "text"), ("bytes", b"12", "int"),
        ("int", 5, "bytea"), ("int", 20240101, "timestamp"), ("boolean", True, "int"), (DECIMAL, b"\x7f\xff\xff", "numeric(4,2)"),
        (DECIMAL, b"\x04\xd2", "int"), (DECIMAL, b"", "numeric"), (logical("int", "date"), 2**31 - 1, "date"),
        (logical("int", "time-millis"), -1, "time"), (logical("long", "timestamp-millis"), 2**62, "timestamp"),
        (logical("long", "timestamp-millis"), MS, "date"), (logical("long", "timestamp-millis"), MS, "int"),
        (fixed(12, logicalType="duration"), b"\xff" * 12, "interval"), (INNER, {"a": 1, "b": None}, "int"),
        ({"type": "array", "items": {"type": "array", "items": "int"}}, [[1, 2], [3]], "int[]"),
    ],
)  # fmt: skip
def test_a_value_that_does_not_fit_is_bad(db, kafka, avro_type, value, column):
    assert 'column "v" cannot take' in db.error(f"SELECT * FROM {one_value(db, kafka, avro_type, value, column)}")


def test_schemas_as_loose_as_the_manuals_examples(db, kafka):
    fields = [
        {"name": "day", "type": "int", "logicalType": "date", "default": "never"},
        {"name": "at", "type": ["null", "long"], "logicalType": "timestamp-millis", "default": 0},
        {"name": "bare", "type": {"name": "twice", "type": "fixed", "size": 2, "logicalType": "decimal"}},
        {
            "name": "scaled",
            "type": {"name": "twice", "type": "bytes", "logicalType": "decimal", "precision": 14, "scale": 4},
        },
    ]
    schema = json.dumps({"name": "doc", "type": "record", "fields": fields})
    body = datum("int", 1) + b"\2" + datum("long", MS) + b"\x04\xd2" + datum("bytes", b"\x04\xd2")
    topic = kafka.topic().send(handmade_container(schema, 1, body))
    for reader in (None, schema):
        table = db.table("a text, b timestamp, c numeric(6,1), d numeric", topic, "avro", avro_schema=reader)
        assert db.texts(table) == [("1970-01-02", "2023-11-14 22:13:20.123", "123.4", "0.1234")]


@pytest.mark.parametrize("codec", ["null", "deflate", "snappy", "bzip2", "xz", "zstandard"])
def test_containers_with_many_blocks_in_every_codec(db, kafka, codec):
    payload = container(PAIR, *({"n": n, "t": f"row {n}"} for n in range(300)), codec=codec, sync_interval=200)
    topic = kafka.topic().send(payload, container(PAIR, codec=codec), None, b"")
    table = db.table("n int, t text", topic, "avro")
    assert (db.read(table), db.offsets(table)) == ([(n, f"row {n}") for n in range(300)], {0: 4})


@pytest.mark.parametrize("codec", ["null", "deflate", "snappy"])
def test_a_truncated_container_gives_no_rows(db, kafka, codec):
    whole = container(PAIR, {"n": 1, "t": "abc"}, codec=codec)
    header = len(container(PAIR, codec=codec))
    table = db.table(
        "n int, t text", kafka.topic().send(*(whole[:end] for end in range(1, len(whole)) if end != header)), "avro"
    )
    assert "offset 0" in db.error(f"SELECT * FROM {table}", "22P03")
    db.alter(table, f"reject_limit '{len(whole) - 2}'")
    assert db.read(table) == []
    assert f"{len(whole) - 2} bad records" in db.heard()


@pytest.mark.parametrize(
    ("payload", "words"),
    [
        (container(PAIR, {"n": 1, "t": "a"})[:-1] + b"?", "sync marker"),
        (handmade_container(json.dumps(PAIR), 1, b"\2\2a!"), "1 bytes are left"),
        (handmade_container(json.dumps(PAIR), 2, b"\2\2a"), "ends too early"),
        (handmade_container(json.dumps(PAIR), 1, b"\3\x08\2\2aCRC!", "snappy"), "checksum"),
        (handmade_container(json.dumps(PAIR), 1, b"", "lzo"), 'codec "lzo"'),
        (handmade_container("{", 1, b""), "invalid Avro schema"),
        (b"1,a", "avro_framing"),
        (prefixed(1, b"\2\2a"), "schema_registry_url"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_corrupt_messages(db, kafka, payload, words):
    assert words in db.error(f"SELECT * FROM {db.table('n int, t text', kafka.topic().send(payload), 'avro')}")


@pytest.mark.parametrize(
    ("columns", "values", "row"),
    [
        ("x int, y text", {}, (1, "a")),
        ("x int", {}, (1,)),
        ('"T" text, n int', {}, ("a", 1)),
        ("t text, n text", {"column_match": "position"}, ("1", "a")),
        ("t text, other int", {"column_match": "name"}, ("a", None)),
        ("x text OPTIONS (field 't'), n int, m int OPTIONS (field 'n')", {}, ("a", 1, 1)),
        ("o int OPTIONS (k_meta 'offset'), x int, y text", {}, (0, 1, "a")),
        ("whole jsonb OPTIONS (field '$'), n int", {}, ({"n": 1, "t": "a"}, 1)),
    ],
)
def test_column_matching(db, kafka, columns, values, row):
    assert db.read(db.table(columns, kafka.topic().send(container(PAIR, {"n": 1, "t": "a"})), "avro", **values)) == [
        row
    ]


@pytest.mark.parametrize(
    ("columns", "values", "words"),
    [
        ("x int, y text, z text", {}, "2 fields for 3 columns"),
        ("x int", {"column_match": "name"}, "no column matches"),
        ("n int, x int", {"column_match": "name", "strict": True}, 'no field for column "x"'),
        ("n int", {"avro_schema": json.dumps(record(n="string"))}, 'field "n": int cannot be read as string'),
        (
            "n int",
            {"avro_schema": json.dumps(record(n="int", more="int"))},
            'field "more": it is missing and has no default',
        ),
    ],
)
def test_columns_and_reader_schemas_that_do_not_fit(db, kafka, columns, values, words):
    assert words in db.error(
        f"SELECT * FROM {db.table(columns, kafka.topic().send(container(PAIR, {'n': 1, 't': 'a'})), 'avro', **values)}",
        "22000",
    )


def test_case_is_ignored_only_when_that_is_unambiguous(db, kafka):
    topic = kafka.topic().send(container(record(Id="int", ID="int"), {"Id": 1, "ID": 2}))
    assert db.read(db.table('"ID" int', topic, "avro")) == [(2,)]
    assert "letter case" in db.error(f"SELECT * FROM {db.table('id int', topic, 'avro', column_match='name')}")


def test_a_reader_schema_renames_promotes_and_gives_defaults(db, kafka):
    colours = lambda *symbols, **more: {"type": "enum", "name": "C", "symbols": symbols, **more}
    writer = record(dropped={"type": "array", "items": "string"}, old="int", c=colours("RED", "TEAL"))
    fields = [
        {"name": "added", "type": INNER, "default": {"a": 9, "b": None}},
        {"name": "c", "type": colours("OTHER", "RED", default="OTHER")},
        {"name": "new", "type": ["null", "long"], "aliases": ["old"]},
    ]
    topic = kafka.topic().send(
        container(writer, {"dropped": ["x"], "old": 1, "c": "RED"}, {"dropped": [], "old": 2, "c": "TEAL"})
    )
    table = db.table(
        "x jsonb, y text, z bigint", topic, "avro", avro_schema=json.dumps({**record("Other"), "fields": fields})
    )
    assert db.read(table) == [({"a": 9, "b": None}, "RED", 1), ({"a": 9, "b": None}, "OTHER", 2)]


def test_a_value_that_the_reader_schema_lacks_costs_only_its_record(db, kafka):
    colours = lambda *symbols: {"type": "enum", "name": "C", "symbols": symbols}
    records = [{"c": "TEAL", "u": 1}, {"c": "RED", "u": "text"}, {"c": "RED", "u": 3}]
    topic = kafka.topic().send(container(record(c=colours("RED", "TEAL"), u=["int", "string"]), *records))
    reader = json.dumps(record(c=colours("RED"), u="int"))
    assert db.read(db.table("c text, u int", topic, "avro", avro_schema=reader, reject_limit=2)) == [("RED", 3)]


def test_a_reader_union_is_matched_by_full_name(db, kafka):
    schema = record(v=[record("billing.Address", iban="string"), record("shipping.Address", city="string")])
    topic = kafka.topic().send(container(schema, {"v": {"city": "Oslo"}}))
    assert db.read(db.table("v jsonb", topic, "avro", avro_schema=json.dumps(schema))) == [({"city": "Oslo"},)]


def test_a_forgotten_registry_is_no_fault_of_the_data(db, kafka):
    table = db.table(
        "n int", kafka.topic().send(b"\0garbage", prefixed(1, b"\2")), "avro", reject_limit="unlimited", k_seg_batch=1
    )
    assert db.read(table) == []
    assert "schema_registry_url" in db.error(f"SELECT * FROM {table}", "HV002")


def test_paths_reach_into_records_maps_arrays_and_recursive_types(db, kafka):
    schema = record(
        "Node",
        v="int",
        next=["null", "Node"],
        items={"type": "array", "items": INNER},
        tags={"type": "map", "values": "int"},
    )
    leaf = {"v": 2, "next": None, "items": [{"a": 3, "b": None}, {"a": 4, "b": "x"}], "tags": {"a.b": 5}}
    paths = ["next.v", "next.items[1].a", "next.items[9].a", 'next.tags."a.b"', "next.next.v"]
    columns = ", ".join(f"c{at} int OPTIONS (field '{path}')" for at, path in enumerate(paths))
    assert db.read(db.table(columns, kafka.topic().send(container(schema, {**leaf, "next": leaf}, leaf)), "avro")) == [
        (2, 4, None, 5, None),
        (None,) * 5,
    ]


def test_single_object_and_raw_framing(db, kafka):
    schema = {
        **record(n="int", t="string", e={"type": "enum", "name": "E", "symbols": ["A"]}, f=["null", "E"]),
        "namespace": "x.y",
        "doc": "!",
    }
    fingerprint = bytes.fromhex(
        fastavro.schema.fingerprint(fastavro.schema.to_parsing_canonical_form(schema), "CRC-64-AVRO")
    )
    body = datum(schema, {"n": 0, "t": "abc", "e": "A", "f": None})
    single = kafka.topic().send(b"\xc3\x01" + fingerprint + body)
    assert db.read(db.table("t text, n int", single, "avro", avro_schema=json.dumps(schema))) == [("abc", 0)]
    assert "fingerprint" in db.error(f"SELECT * FROM {db.table('n int', single, 'avro', avro_schema=json.dumps(PAIR))}")
    assert db.read(
        db.table("t text, n int", kafka.topic().send(body), "avro", avro_framing="raw", avro_schema=json.dumps(schema))
    ) == [("abc", 0)]


def serialize(registry, schema, value, references=()):
    serializer = AvroSerializer(
        SchemaRegistryClient({"url": registry.url}), Schema(json.dumps(schema), "AVRO", list(references))
    )
    return serializer(value, SerializationContext("topic", MessageField.VALUE))


def test_schemas_evolve_within_one_scan(db, kafka, registry):
    old, new = (
        serialize(registry, record(n="int"), {"n": 1}),
        serialize(registry, record(t="string", n="long"), {"n": 2, "t": "b"}),
    )
    topic = kafka.topic().send(old, new, container(PAIR, {"n": 3, "t": "c"}), old)
    assert db.read(db.table("n bigint, t text", topic, "avro", schema_registry_url=registry.url)) == [
        (1, None),
        (2, "b"),
        (3, "c"),
        (1, None),
    ]


def test_schema_references(db, kafka, registry):
    registry.register("a/b inner", {"schema": json.dumps({**INNER, "namespace": "lib"})})
    payload = serialize(
        registry, record(i="lib.Inner"), {"i": {"a": 1, "b": "x"}}, [SchemaReference("lib.Inner", "a/b inner", 1)]
    )
    assert db.read(db.table("i jsonb", kafka.topic().send(payload), "avro", schema_registry_url=registry.url)) == [
        ({"a": 1, "b": "x"},)
    ]


def test_random_records_come_back_as_fastavro_wrote_them(db, kafka):
    choice = random.Random(1)
    schema = record(
        i="long",
        d="double",
        s=["null", "string"],
        b="bytes",
        m=DECIMAL,
        t=logical("long", "timestamp-micros"),
        a={"type": "array", "items": "int"},
    )
    records = [
        {
            "i": choice.getrandbits(choice.randint(1, 63)) * choice.choice([1, -1]),
            "d": choice.randint(-(2**20), 2**20) / 8,
            "s": choice.choice([None, "é😀x" * choice.randint(0, 50)]),
            "b": choice.randbytes(choice.randint(0, 200)),
            "m": Decimal(choice.randint(-(10**9) + 1, 10**9 - 1)).scaleb(-2),
            "t": datetime.fromtimestamp(choice.randint(-(10**10), 10**11), timezone.utc).replace(
                microsecond=choice.randrange(10**6)
            ),
            "a": [choice.randint(-(2**31), 2**31 - 1) for _ in range(choice.randint(0, 4))],
        }
        for _ in range(2000)
    ]
    topic = kafka.topic().send(*(container(schema, *records[at : at + 50]) for at in range(0, 2000, 50)))
    table = db.table("i bigint, d float8, s text, b bytea, m numeric, t timestamptz, a int[]", topic, "avro")
    assert db.read(table) == [tuple(row.values()) for row in records]
