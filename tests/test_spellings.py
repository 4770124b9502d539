"""`encoded_as`, `epoch_unit`, `null_if` and the warnings of guesses, wherever a value can come from."""

import csv
import io
import json
import re
import struct

import pytest
from helpers import container, logical, record

PLACES = ["json", "avro", "protobuf", "csv", "text", "key", "header"]


def table_with(db, kafka, place, column, options, *texts, **more):
    """Each text is the string `v` of one message. The table's first column takes it."""
    topic, format = kafka.topic(), place
    for text in texts:
        if place in ("key", "header"):
            topic.send("x", **({"key": text} if place == "key" else {"headers": [("h", text)]}))
            continue
        csv.writer(line := io.StringIO(), quoting=csv.QUOTE_ALL).writerow([text])
        payloads = {"json": json.dumps({"v": text}), "avro": container(record(v="string"), {"v": text})}
        topic.send(
            {**payloads, "protobuf": bytes([10, len(text)]) + text.encode(), "csv": line.getvalue(), "text": text}[
                place
            ]
        )
    if place in ("key", "header"):
        format, options = "text", [f"k_meta '{'key' if place == 'key' else 'header:h'}'", *options]
    listed = f"OPTIONS ({', '.join(options)})" if options else ""
    return db.table(
        f"v {column} {listed}", topic, format, protobuf_schema="message M { optional string v = 1; }", **more
    )


SPELLINGS = [
    ("bytea", "encoded_as 'base64'", "3q2+7w==", r"\xdeadbeef"),
    ("bytea", "encoded_as 'base64'", "3q2-7w", r"\xdeadbeef"),
    ("bytea", "encoded_as 'hex'", "DEADbeef", r"\xdeadbeef"),
    ("bytea", "encoded_as 'text'", "AQID", r"\x41514944"),
    ("text", "encoded_as 'base64'", "w6k=", "é"),
    ("uuid", "encoded_as 'base64'", "oO68mZwLTvi7bWu5vTgKEQ==", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"),
    ("numeric(10,2)", "encoded_as 'base64'", "1234", "-26588.24"),
    ("numeric(10,2)", "encoded_as 'hex'", "0x09ba", "24.90"),
    ("bigint", "encoded_as 'base64'", "/w==", "-1"),
    ("jsonb", "encoded_as 'json'", '{"a": [1, NaN]}', '{"a": [1, "NaN"]}'),
    ("jsonb", "encoded_as 'json'", "null", "null"),
    ("jsonb[]", "encoded_as 'json'", '["1", 2]', r'{"\"1\"",2}'),
    ("int[]", "encoded_as 'json'", "[1, null]", "{1,NULL}"),
    ("date", "epoch_unit 'days'", "19766", "2024-02-13"),
    ("timestamp", "epoch_unit 'days'", "-1", "1969-12-31 00:00:00"),
    ("timestamp", "epoch_unit 'us'", "9223372036854775807", "infinity"),
    ("int", "null_if 'N/A'", "N/A", None),
    ("date", "null_if '0000-00-00'", "0000-00-00", None),
    ("text", "null_if '-'", "--", "--"),
    ("timestamptz", None, "2024-03-05 10:11:12 GMT+08:00", "2024-03-05 02:11:12+00"),
    ("timestamptz", None, "2024-03-05 10:11:12 Etc/GMT+8", "2024-03-05 18:11:12+00"),
    ("timestamptz", None, "+12345-01-01T00:00:00Z", "12345-01-01 00:00:00+00"),
    ("timestamptz", None, "-0043-03-15T10:00:00Z", "0044-03-15 10:00:00+00 BC"),
    ("timestamp", None, "2024-03-05T18:00:00Z", "2024-03-05 18:00:00"),
    ("timestamp", "encoded_as 'text'", "2024-03-05T18:00:00+08:00", "2024-03-05 18:00:00"),
]


@pytest.mark.parametrize("place", PLACES)
def test_each_spelling_gives_its_value_without_a_warning(db, kafka, place):
    for column, option, text, value in SPELLINGS:
        table = table_with(db, kafka, place, column, [option] if option else [], text)
        assert (text, db.texts(table), db.heard()) == (text, [(value,)], "")


@pytest.mark.parametrize(
    ("column", "option", "text", "words"),
    [
        ("bytea", "encoded_as 'base64'", "a!b", "it is not Base64"),
        ("bytea", "encoded_as 'hex'", "abc", "it is not hexadecimal"),
        ("numeric", "encoded_as 'base64'", "Cbo=", "numeric(p,s)"),
        ("jsonb", "encoded_as 'json'", "{", "invalid JSON"),
        ("int", "encoded_as 'big_endian'", "abc", "of 3 bytes"),
        ("int2", "encoded_as 'big_endian'", "abcd", "out of range"),
        ("date", "epoch_unit 'days'", "1.5", "a fraction of a day"),
        ("date", "epoch_unit 'days'", "9000000000000000000", "out of range"),
    ],
)
def test_a_misspelt_value_is_a_bad_record(db, kafka, column, option, text, words):
    assert words in db.error(f"SELECT * FROM {table_with(db, kafka, 'json', column, [option], text)}")


@pytest.mark.parametrize(
    ("value", "column", "expected"),
    [
        (19766, "date", "2024-02-13"), ("19766", "date", "2024-02-13"), (20240213, "date", "2024-02-13"),
        (1707819072, "timestamp", "2024-02-13 10:11:12"), (1707819072123, "date", "2024-02-13"),
        (1707819072123456, "timestamp", "2024-02-13 10:11:12.123456"), (36672123456, "time", "10:11:12.123456"),
        ("", "int", None), ("0000-00-00", "date", None), ("Cbo=", "numeric(10,2)", "24.90"),
    ],
)  # fmt: skip
def test_a_hint_when_followed_gives_the_right_value(db, kafka, value, column, expected):
    table = db.table(f"v {column}", kafka.topic().send(json.dumps({"v": value})), "json")
    option = re.search(r"option (\w+ '[^']*')", db.error(f"SELECT * FROM {table}"))[1]
    db.run(f"ALTER FOREIGN TABLE {table} ALTER v OPTIONS ({option})")
    assert db.texts(table) == [(expected,)]


@pytest.mark.parametrize(
    ("column", "layout", "value"),
    [
        ("int2", ">h", -2),
        ("int", ">i", 0xFEFF),
        ("bigint", ">q", 1234),
        ("bigint", ">i", -7),
        ("real", ">f", 1.5),
        ("float8", ">d", -0.1),
    ],
)
@pytest.mark.parametrize("format", ["binary", "text"])
def test_javas_numbers_in_keys_headers_and_payloads(db, kafka, column, layout, value, format):
    data = struct.pack(layout, value)
    topic, option = kafka.topic().send(data, key=data, headers=[("h", data)]), "encoded_as 'big_endian'"
    columns = f"k {column} OPTIONS (k_meta 'key', {option}), h {column} OPTIONS (k_meta 'header:h', {option}), v {column} OPTIONS ({option})"
    assert db.read(db.table(columns, topic, format)) == [(value,) * 3]


def test_the_hint_for_a_binary_key_names_its_option(db, kafka):
    table = db.table("k bigint OPTIONS (k_meta 'key')", kafka.topic().send("x", key=struct.pack(">q", 1234)))
    assert "encoded_as 'big_endian'" in db.error(f"SELECT * FROM {table}")


def test_a_columns_null_if_beats_the_tables_which_leaves_offsets_alone(db, kafka):
    topic = kafka.topic().send('{"a": 0, "b": "0", "c": "", "d": ["0", "1"]}')
    columns = "a int, b text OPTIONS (null_if ''), c int OPTIONS (null_if ''), d int[], o int OPTIONS (k_meta 'offset')"
    assert db.read(db.table(columns, topic, "json", null_if="0")) == [(None, "0", None, [None, 1], 0)]


def test_debeziums_infinities_in_avro(db, kafka):
    schema = record(t=logical("long", "local-timestamp-micros"), d=logical("int", "date"), bare="long")
    rows = [{"t": 2**63 - 1, "d": 2146033979, "bare": 2**63 - 1}, {"t": -(2**63), "d": -2147472691, "bare": -(2**63)}]
    table = db.table("t timestamp, d date, bare timestamp", kafka.topic().send(container(schema, *rows)), "avro")
    assert db.texts(table) == [("infinity",) * 3, ("-infinity",) * 3]


@pytest.mark.parametrize("place", PLACES)
def test_an_offset_that_a_timestamp_drops_warns_once(db, kafka, place):
    table = table_with(db, kafka, place, "timestamp", [], "2024-03-05T18:00:00+08:00", "2024-03-05 19:00 -0130")
    assert db.texts(table) == [("2024-03-05 18:00:00",), ("2024-03-05 19:00:00",)]
    assert re.fullmatch('WARNING: .*column "v" .* drops its offset.*timestamptz.*encoded_as.*', db.heard())


def test_base64_into_bytea_warns_once_whatever_the_segments(db, kafka):
    topic = kafka.topic(3).send_all((n % 3, '{"b": "3q2+7w==", "w": "word"}') for n in range(9))
    assert db.read(db.table("b bytea, w bytea", topic, "json")) == [(b"3q2+7w==", b"word")] * 9
    assert re.fullmatch("WARNING: .*column \"b\" .* looks like Base64.*encoded_as 'base64'.*", db.heard())


@pytest.mark.parametrize("format", ["json", "avro", "protobuf", "csv"])
def test_a_field_with_nearly_a_columns_name_warns_until_an_option_settles_it(db, kafka, format):
    payloads = {
        "json": '{"id": 1, "userName": "a"}',
        "avro": container(record(id="int", userName="string"), {"id": 1, "userName": "a"}),
        "protobuf": b"\x08\x01\x12\x01a",
        "csv": "id,userName\n1,a",
    }
    more = {
        "column_match": "name",
        "protobuf_schema": "message M { optional int32 id = 1; optional string userName = 2; }",
    }
    table = db.table(
        "id int, user_name text, other text", kafka.topic().send(payloads[format]), format, k_consume=False, **more
    )
    assert db.read(table) == [(1, None, None)]
    assert re.fullmatch('WARNING: .*"user_name".*"userName".* field \'userName\'.*', db.heard())
    for change, value in [("ADD field 'userName'", "a"), ("SET field 'user_name'", None)]:
        db.run(f"ALTER FOREIGN TABLE {table} ALTER user_name OPTIONS ({change})")
        assert (db.read(table), db.heard()) == ([(1, value, None)], "")


def test_a_column_that_some_record_feeds_gives_no_warning(db, kafka):
    topic = kafka.topic(3).send('{"id": 1, "userName": "a"}').send('{"id": 2, "user_name": "b"}', partition=2)
    assert (db.column(f"SELECT user_name FROM {db.table('id int, user_name text', topic, 'json')}"), db.heard()) == (
        ["b", None],
        "",
    )


def test_bare_nan_and_infinity_are_numbers_at_any_depth(db, kafka):
    nan, inf = float("nan"), float("inf")
    one = {"x": nan, "unread": [inf], "o": {"y": -inf, "NaN": "NaN"}, "a": [inf, 1]}
    topic = kafka.topic().send(json.dumps(one), json.dumps([one]))
    columns = (
        "x float8, n numeric OPTIONS (field 'x'), y real OPTIONS (field 'o.y'), a float8[], j jsonb OPTIONS (field '$')"
    )
    whole = '{"a": ["Infinity", 1], "o": {"y": "-Infinity", "NaN": "NaN"}, "x": "NaN", "unread": ["Infinity"]}'
    assert db.texts(db.table(columns, topic, "json")) == [("NaN", "NaN", "-Infinity", "{Infinity,1}", whole)] * 2
    for text in ('{"x": NaN}', '{"x": NaNa}', '{"x": [NaN NaN]}', '{"x": {NaN: 1}}'):
        db.error(f"SELECT * FROM {db.table('x int', kafka.topic().send(text), 'json')}")


def test_a_json_column_keeps_headers_of_one_name(db, kafka):
    topic = kafka.topic().send("x", headers=[("h", "1"), ("h", "2")])
    table = db.table("h json OPTIONS (k_meta 'headers')", topic)
    assert db.column(f"SELECT value FROM {table}, json_each_text(h)") == ["1", "2"]
