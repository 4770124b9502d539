"""Rows from nested arrays, paths into strings, and names before positions."""

import json
import re

import pytest
from helpers import container, record

ORDERS = [
    {"id": 1, "items": [{"sku": "a", "tags": ["x", "y"]}, {"sku": "b", "tags": []}], "note": "n"},
    {"id": 2, "items": [], "note": "m"},
]
SCHEMA = record(
    id="int",
    items={"type": "array", "items": record("Item", sku="string", tags={"type": "array", "items": "string"})},
    note="string",
)
PROTO = """syntax = "proto3"; message Order { message Item { string sku = 1; repeated string tags = 2; }
    int32 id = 1; repeated Item items = 2; string note = 3; }"""
PAYLOADS = {
    "json": [json.dumps(ORDERS)],
    "avro": [container(SCHEMA, *ORDERS)],
    "protobuf": [b"\x08\x01\x12\x09\n\x01a\x12\x01x\x12\x01y\x12\x03\n\x01b\x1a\x01n", b"\x08\x02\x1a\x01m"],
    "csv": [
        "id|items|note\n" + "\n".join(f"{order['id']}|{json.dumps(order['items'])}|{order['note']}" for order in ORDERS)
    ],
}
COLUMNS = """id int, sku text OPTIONS (field 'items[*].sku'), tag text OPTIONS (field 'items[*].tags[*]'),
    first text OPTIONS (field 'items[0].sku'), note text, key text OPTIONS (k_meta 'key')"""


def orders(db, kafka, format, columns=COLUMNS, **more):
    topic = kafka.topic().send(*PAYLOADS[format], key="k")
    return db.table(columns, topic, format, protobuf_schema=PROTO, csv_delimiter="|", **more)


@pytest.mark.parametrize("format", PAYLOADS)
def test_each_element_is_a_row_and_an_empty_array_gives_one(db, kafka, format):
    assert db.read(orders(db, kafka, format)) == [
        (1, "a", "x", "a", "n", "k"),
        (1, "a", "y", "a", "n", "k"),
        (1, "b", None, "a", "n", "k"),
        (2, None, None, None, "m", "k"),
    ]
    assert db.heard() == ""


@pytest.mark.parametrize("format", PAYLOADS)
def test_a_path_that_meets_an_array_warns_and_names_the_path_into_it(db, kafka, format):
    assert db.read(orders(db, kafka, format, "sku text OPTIONS (field 'items.sku')")) == [(None,), (None,)]
    assert re.fullmatch(r"WARNING: .*\"sku\".* field 'items\[\*\]\.sku'.*", db.heard())


def test_a_missing_or_null_array_gives_one_row(db, kafka):
    topic = kafka.topic().send('{"id": 1}', '{"id": 2, "a": null}', '{"id": 3, "a": [null, 4]}')
    assert db.read(db.table("id int, a int OPTIONS (field 'a[*]')", topic, "json")) == [
        (1, None),
        (2, None),
        (3, None),
        (3, 4),
    ]


def test_a_message_is_consumed_only_with_all_its_rows(db, kafka):
    table = db.table(
        "n int OPTIONS (field 'a[*]')",
        kafka.topic().send('{"a": [1, 2]}', '{"a": [3, "x", 5]}'),
        "json",
        reject_limit=1,
    )
    assert db.rows(f"SELECT * FROM {table} LIMIT 3") == [(1,), (2,), (3,)]
    assert db.offsets(table) == {0: 1} and "read only in part" in db.heard()
    assert db.read(table) == [(3,), (5,)]
    assert db.rows("SELECT off, record_no FROM kadb.rejects WHERE ftoid = %s::regclass", table) == [(1, 2)]


def test_rows_count_against_the_limits_on_a_record(db, kafka):
    columns = "id int, n int OPTIONS (field 'a[*]')"
    within, beyond = (kafka.topic().send(json.dumps({"id": 1, "a": [2] * count})) for count in (900_000, 1_100_000))
    assert db.rows(f"SELECT sum(id), sum(n) FROM {db.table(columns, within, 'json')}") == [(900_000, 1_800_000)]
    assert "2000000 items" in db.error(f"SELECT * FROM {db.table(columns, beyond, 'json')}", "54000")
    schema = record(a={"type": "array", "items": {"type": "enum", "name": "E", "symbols": ["A" * 2**20]}})
    table = db.table(
        "a text OPTIONS (field 'a[*]')", kafka.topic().send(container(schema, {"a": ["A" * 2**20] * 300})), "avro"
    )
    assert "268435456 bytes" in db.error(f"SELECT * FROM {table}", "54000")


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        (
            "a int OPTIONS (field 'a[*]'), b int OPTIONS (field 'b[*].c')",
            "the paths a[*] and b[*].c make rows of different arrays",
        ),
        ("a int OPTIONS (k_meta 'key', field 'a[*]')", "cannot have [*]"),
    ],
)
def test_arrays_that_cannot_make_rows_are_refused(db, kafka, columns, words):
    assert words in db.error(f"SELECT * FROM {db.table(columns, kafka.topic(), 'json', key_format='json')}", "42P16")


def test_a_path_goes_on_into_a_string_in_a_payload_a_key_and_a_header(db, kafka):
    nested = json.dumps({"payload": json.dumps({"x": 2, "deeper": "[3]"}), "plain": "{not JSON"})
    columns = """x int OPTIONS (field 'payload.x'), y int OPTIONS (field 'payload.deeper[0]'), z int OPTIONS (field 'plain.z'),
        k int OPTIONS (k_meta 'key', field 'payload.x'), h int OPTIONS (k_meta 'header:h', field 'payload.x')"""
    in_avro = container(record(payload="string", plain="string"), json.loads(nested))
    for format, payload in [("json", nested), ("avro", in_avro)]:
        topic = kafka.topic().send(payload, key=nested, headers=[("h", nested)])
        assert db.read(db.table(columns, topic, format, key_format="json")) == [(2, 3, None, 2, 2)]


def test_a_csv_name_with_a_dot_is_first_a_name(db, kafka):
    topic = kafka.topic().send('a.b|a|c[0]\n1|{"b": 2, "d": 3}|4')
    columns = "b int OPTIONS (field 'a.b'), d int OPTIONS (field 'a.d'), c int OPTIONS (field 'c[0]')"
    assert db.read(db.table(columns, topic, csv_delimiter="|")) == [(1, 3, 4)]


def named(kafka, format, *names):
    """Each field holds its own name in capitals."""
    if format == "csv":
        return kafka.topic().send(f"{','.join(names)}\n{','.join(names).upper()}")
    return kafka.topic().send(
        container(record(**dict.fromkeys(names, "string")), {name: name.upper() for name in names})
    )


@pytest.mark.parametrize("format", ["avro", "csv"])
def test_names_that_disagree_with_positions_in_part_are_a_bad_record(db, kafka, format):
    topic, columns = named(kafka, format, "id", "city", "note"), "id text, email text, city text"
    message = db.error(f"SELECT * FROM {db.table(columns, topic, format, csv_ignore_header=True)}", "22000")
    assert (
        '"city" is column 3 but field 2' in message
        and "column_match 'name'" in message
        and "column_match 'position'" in message
    )
    for how, row in [("name", ("ID", None, "CITY")), ("position", ("ID", "CITY", "NOTE"))]:
        assert db.read(db.table(columns, topic, format, csv_ignore_header=True, column_match=how)) == [row]


@pytest.mark.parametrize("format", ["avro", "csv"])
@pytest.mark.parametrize(
    ("names", "row"),
    [
        (["last", "first"], ("FIRST", "LAST")),
        (["extra", "Last", "first", "more"], ("FIRST", "LAST")),
        (["first", "last", "extra"], ("FIRST", "LAST")),
        (["first", "surname"], ("FIRST", "SURNAME")),
        (["x", "y"], ("X", "Y")),
    ],
)
def test_names_count_where_they_name_every_column(db, kafka, format, names, row):
    assert db.read(db.table("first text, last text", named(kafka, format, *names), format, csv_ignore_header=True)) == [
        row
    ]


def test_csv_without_quoting(db, kafka):
    table = db.table("a int, t text, b int", kafka.topic().send('2\t"lead" text\t2'), csv_delimiter="\t")
    assert "csv_quote ''" in db.error(f"SELECT * FROM {table}")
    db.alter(table, "csv_quote ''")
    assert db.read(table) == [(2, '"lead" text', 2)]


def test_quotes_can_keep_a_field_from_being_null_as_in_copy(db, kafka):
    topic, columns = kafka.topic().send(',"",NULL,"NULL"'), "a text, b text, c text, d text"
    assert db.read(db.table(columns, topic, csv_null="NULL")) == [(None,) * 4]
    assert db.read(db.table(columns, topic, csv_null="NULL", csv_quoted_null=False)) == [(None, "", None, "NULL")]


@pytest.mark.parametrize("delimiter", [r"\x01", r"\001", r"\u0001", None])
def test_a_delimiter_that_lacks_its_escape_is_pointed_out(db, kafka, delimiter):
    table = db.table("a text, b text", kafka.topic().send("1\x01x"), csv_delimiter=delimiter)
    assert (r"write E'\x01'" in db.heard()) == bool(delimiter)
    assert r"csv_delimeter E'\x01'" in db.error(f"SELECT * FROM {table}")
