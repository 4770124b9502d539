"""CSV, text and binary."""

import csv
import io
import random
from decimal import Decimal

import pytest

TWO = "a text, b text"


@pytest.mark.parametrize(
    ("payload", "values", "rows"),
    [
        ("a,b\r\nc,d\re,f\n", {}, [("a", "b"), ("c", "d"), ("e", "f")]),
        ("\n \t\na,b\n\n\nc,d\n  ", {}, [("a", "b"), ("c", "d")]),
        (',""', {}, [(None, None)]),
        ("a", {}, [("a", None)]),
        ('1, "a,b" ', {}, [("1", "a,b")]),
        (' a ," b "', {}, [("a", " b ")]),
        (" a , b ", {"csv_attribute_trim_whitespace": False}, [(" a ", " b ")]),
        ('"a ""q""\r\nb",5" nail', {}, [('a "q"\r\nb', '5" nail')]),
        ('N,"N"\nNN,', {"csv_null": "N"}, [(None, None), ("NN", None)]),
        ("\tb\n a \t", {"csv_delimeter": "\t"}, [(None, "b"), ("a", None)]),
        ("a b", {"csv_delimeter": " "}, [("a", "b")]),
        ("a|b||¦c", {"csv_delimeter": "||¦"}, [("a|b", "c")]),
        ("'a,''b',\"c\"", {"csv_quote": "'"}, [("a,'b", '"c"')]),
        (r'"a\"b\\c\d",e\f', {"csv_escape": "\\"}, [('a"b\\c\\d', "e\\f")]),
        ('"x\ny",z,extra\n1,2', {"csv_ignore_header": True}, [("1", "2")]),
        ("a,b", {"csv_ignore_header": True}, []),
        (" B ,x,A\n1,2,3", {"column_match": "name"}, [("3", "1")]),
        ("b\n1", {"column_match": "name"}, [(None, "1")]),
        ('Report "7\r\na,b\r\n1,2', {"csv_skip_lines": 1, "csv_ignore_header": True}, [("1", "2")]),
        ("a;b", {"csv_delimeter": ","}, [("a;b", None)]),
    ],
)
def test_records(db, kafka, payload, values, rows):
    assert db.read(db.table(TWO, kafka.topic().send(payload), **values)) == rows


@pytest.mark.parametrize(
    ("payload", "values", "words"),
    [
        ("a,b,c", {}, "3 fields instead of 2"),
        ('a,"b', {}, "a quote is not closed"),
        ('"a"b,c', {}, "text follows a closing quote"),
        ("a;b", {}, "csv_delimeter ';'"),
        ("a\tb", {}, "csv_delimeter E'\\t'"),
        ("a", {"strict": True}, 'no field for column "b"'),
        ("x,y\n1,2", {"column_match": "name"}, "no column matches"),
        ("a,a\n1,2", {"column_match": "name"}, "twice"),
        ("Title\na,b\n1,2", {"column_match": "name"}, "csv_skip_lines"),
        ("Title\nA,B\n1,2", {"csv_ignore_header": True}, "csv_skip_lines"),
    ],
)
def test_bad_records(db, kafka, payload, values, words):
    assert words in db.error(f"SELECT * FROM {db.table(TWO, kafka.topic().send(payload), **values)}")


def test_an_error_says_where_and_consumes_nothing(db, kafka):
    topic = kafka.topic(2).send("1,1").send("1,1", f"2,2\n3,{'x' * 5000}", partition=1)
    table = db.table("a int, amount int", topic)
    message = db.error(f"SELECT * FROM {table}", "22P02")
    assert message.startswith(
        f'Kafka-ADB: topic "{topic.name}", partition 1, offset 1, record 2: column "amount" cannot take "xxx'
    )
    assert "reject_limit" in message and len(message) < 700
    assert db.offsets(table) == {}


def test_an_unannounced_header_is_pointed_out(db, kafka):
    assert "csv_ignore_header" in db.error(
        f"SELECT * FROM {db.table('id int', kafka.topic().send('id' + chr(10) + '1'))}"
    )


def test_the_header_may_change_from_message_to_message(db, kafka):
    topic = kafka.topic().send("Unit Price,n\n1.5,1", "n,Unit Price\n2,2.5")
    table = db.table("n int, price numeric OPTIONS (field 'Unit Price')", topic)
    assert db.read(table) == [(1, Decimal("1.5")), (2, Decimal("2.5"))]


def test_a_null_in_a_one_column_table_is_a_row(db, kafka):
    assert db.read(db.table("a text", kafka.topic().send('""\nN\nx', "", None), csv_null="N")) == [
        (None,),
        (None,),
        ("x",),
    ]


def test_force_not_null(db, kafka):
    assert (
        db.read(db.table("a text OPTIONS (force_not_null 'true'), b text", kafka.topic().send(',\n"",""')))
        == [("", None)] * 2
    )


def test_dropped_columns_take_no_field(db, kafka):
    table = db.table("a int, gone text, b int", kafka.topic().send("1,2"))
    db.run(f"ALTER FOREIGN TABLE {table} DROP COLUMN gone")
    assert db.read(table) == [(1, 2)]


def test_text_is_one_value_per_message(db, kafka):
    topic = kafka.topic().send(' {"a": 1},\n', "", None, b"\xef\xbb\xbfx")
    assert db.read(db.table("t text", topic, "text")) == [(' {"a": 1},\n',), (None,), (None,), ("x",)]
    assert db.read(db.table("j jsonb", kafka.topic().send('{"a": [1]}'), "text")) == [({"a": [1]},)]


def test_binary_is_the_payload_as_it_is(db, kafka):
    topic = kafka.topic().send(b"\xff\xfe\0\\x", b"", None)
    assert db.read(db.table("b bytea", topic, "binary")) == [(b"\xff\xfe\0\\x",), (None,), (None,)]


@pytest.mark.parametrize("seed", range(4))
def test_what_pythons_csv_module_writes_is_read_back(db, kafka, seed):
    choice = random.Random(seed)
    delimiter, ending = choice.choice(",;\t|"), choice.choice(["\n", "\r\n", "\r"])
    word = lambda: "".join(choice.choices('ab,;|\t"\n\r é😀\\', k=choice.randint(1, 20)))
    rows = [(word(), word(), word()) for _ in range(500)]
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator=ending, quoting=csv.QUOTE_ALL).writerows(rows)
    assert (
        db.read(db.table("a text, b text, c text", kafka.topic().send(out.getvalue()), csv_delimeter=delimiter)) == rows
    )
