"""Encodings and spellings: the same rows as the clean form, or an error that names the option."""

from datetime import date, datetime
from decimal import Decimal

import pytest

FORMS = {"csv": "1,Привет\n2,мир", "json": '{"n": 1, "t": "Привет"}\n{"n": 2, "t": "мир"}'}
ROWS = [(1, "Привет"), (2, "мир")]


@pytest.mark.parametrize("format", FORMS)
@pytest.mark.parametrize(
    ("mark", "codec", "declared"),
    [
        ("\ufeff", "utf-8", None), ("\ufeff", "utf-16-le", None), ("\ufeff", "utf-16-be", "WIN1251"),
        ("", "utf-16-le", "UTF-16"), ("", "utf-16-be", "utf16"), ("", "utf-16-be", "UTF-16BE"),
        ("", "cp1251", "windows-1251"), ("", "cp866", "cp866"), ("", "koi8-r", "KOI8R"), ("", "shift_jis", "SJIS"),
    ],
)  # fmt: skip
def test_marked_or_declared_encodings(db, kafka, format, mark, codec, declared):
    topic = kafka.topic().send((mark + FORMS[format]).encode(codec))
    assert db.read(db.table("n int, t text", topic, format, encoding=declared)) == ROWS


@pytest.mark.parametrize("format", FORMS)
@pytest.mark.parametrize("codec", ["cp1251", "utf-16-le", "utf-16-be", "utf-32"])
def test_an_undeclared_encoding_is_never_misread(db, kafka, format, codec):
    table = db.table("n text, t text", kafka.topic().send(FORMS[format].encode(codec)), format)
    assert ("UTF-32" if codec == "utf-32" else '"encoding"') in db.error(f"SELECT * FROM {table}")


def test_a_delimiter_inside_a_two_byte_character_is_none(db, kafka):
    assert "ポ".encode("shift_jis")[1:] == b"|"
    table = db.table(
        "a text, b text", kafka.topic().send("ポ|表".encode("shift_jis")), encoding="SJIS", csv_delimeter="|"
    )
    assert db.read(table) == [("ポ", "表")]


@pytest.mark.parametrize(
    ("format", "payload", "encoding"),
    [
        ("text", b"a\xffb", None), ("csv", b"a\0b", None), ("csv", b"a\x81b", "WIN1252"),
        ("csv", b"a\0\0\xd8b\0", "UTF-16LE"), ("json", rb'{"t": "a\ud800b"}', None), ("json", rb'{"t": "a\u0000b"}', None),
    ],
)  # fmt: skip
def test_invalid_text_is_refused_or_replaced(db, kafka, format, payload, encoding):
    table = db.table("t text", kafka.topic().send(payload), format, encoding=encoding)
    assert "invalid_text" in db.error(f"SELECT * FROM {table}", "22021")
    db.alter(table, "invalid_text 'replace'")
    assert db.read(table) == [("a\ufffdb",)]


def test_invalid_escapes_inside_jsonb_are_refused_or_replaced(db, kafka):
    table = db.table("j jsonb", kafka.topic().send(r'{"j": ["\u0000", "\udc00", "\\u0000", "\ud83d\ude00"]}'), "json")
    assert "invalid_text" in db.error(f"SELECT * FROM {table}", "22021")
    db.alter(table, "invalid_text 'replace'")
    assert db.read(table) == [(["\ufffd", "\ufffd", "\\u0000", "😀"],)]


def test_a_database_that_is_not_utf8(new_database, kafka):
    db = new_database("ENCODING 'WIN1251'")
    assert db.read(db.table("n int, t text", kafka.topic().send(FORMS["csv"].encode("cp1251")))) == ROWS
    assert db.read(db.table("n int, t text", kafka.topic().send(FORMS["csv"]), encoding="UTF8")) == ROWS
    assert db.read(db.table('"имя" varchar(3), j jsonb', kafka.topic().send('{"ИМЯ": "мир", "j": ["я"]}'), "json")) == [
        ("мир", ["я"])
    ]
    table = db.table('"имя" text', kafka.topic().send('{"имя": "я😀"}'), "json")
    assert 'column "имя" cannot take "я?"' in db.error(f"SELECT * FROM {table}", "22P05")
    db.alter(table, "invalid_text 'replace'")
    assert db.read(table) == [("я?",)]


@pytest.mark.postgres
def test_an_sql_ascii_database_takes_any_bytes(new_database, kafka):
    db = new_database("ENCODING 'SQL_ASCII'")
    assert (
        db.value(f"SELECT encode(t::bytea, 'hex') FROM {db.table('t text', kafka.topic().send(bytes([0xE9])))}") == "e9"
    )


def test_decimal_commas(db, kafka):
    table = db.table("a numeric, b float8, t text", kafka.topic().send("1,50;2,5;3,5"), csv_delimeter=";")
    assert "decimal_separator" in db.error(f"SELECT * FROM {table}", "22P02")
    db.alter(table, "decimal_separator ','")
    assert db.read(table) == [(Decimal("1.50"), 2.5, "3,5")]
    grouped = db.table("a numeric", kafka.topic().send("1.234"), csv_delimeter=";", decimal_separator=",")
    assert "decimal_separator" in db.error(f"SELECT * FROM {grouped}")


def test_other_date_spellings(db, kafka):
    topic = kafka.topic().send("01.02.2024,2024-02-01 10:00:00", "13/02/2024,13-02-2024 10:00")
    expected = [(date(2024, 2, day), datetime(2024, 2, day, 10)) for day in (1, 13)]
    assert db.read(db.table("d date, t timestamp", topic, date_order="dmy")) == expected
    assert (db.value("SHOW DateStyle"), db.heard()) == ("ISO, MDY", "")
    assert "date_order" in db.error(f"SELECT * FROM {db.table('d date, t timestamp', topic)}", "22008")


def test_an_ambiguous_date_follows_datestyle_with_a_warning(db, kafka):
    assert db.read(db.table("d date", kafka.topic().send("01/02/2024", "03/04/2024"))) == [
        (date(2024, 1, 2),),
        (date(2024, 3, 4),),
    ]
    assert db.heard().count("date_order") == 1


@pytest.mark.parametrize("format", ["csv", "json"])
@pytest.mark.parametrize(
    ("unit", "number"),
    [("s", "1700000000.5"), ("ms", "1700000000500"), ("us", "1.7000000005e15"), ("ns", "1700000000500000001")],
)
def test_a_bare_number_needs_epoch_unit(db, kafka, format, unit, number):
    topic = kafka.topic().send(number if format == "csv" else f'{{"t": {number}}}')
    assert "epoch_unit" in db.error(f"SELECT * FROM {db.table('t timestamp', topic, format)}")
    db.run("SET timezone = 'Asia/Tokyo'")
    assert db.texts(db.table(f"t timestamp OPTIONS (epoch_unit '{unit}')", topic, format)) == [
        ("2023-11-14 22:13:20.5",)
    ]
    assert db.texts(db.table(f"t timestamptz OPTIONS (epoch_unit '{unit}')", topic, format)) == [
        ("2023-11-15 07:13:20.5+09",)
    ]
