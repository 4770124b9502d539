"""Each fast path gives exactly what the type's own input function gives, or fails as it does."""

import json
import random
import re
from decimal import Decimal

import psycopg
import pytest
from helpers import container, datum, logical, prefixed, record, unique


def digits(choice, most):
    return "".join(choice.choices("0000123456789999", k=choice.randint(1, most)))


def spoiled(choice, text):
    at = choice.randint(0, len(text))
    return (
        text[:at] + choice.choice(" +-._e0x:TZ") + text[at + choice.randint(0, 1) :] if choice.random() < 0.15 else text
    )


def integer(choice):
    edge = choice.choice([-1, 1]) * 2 ** choice.choice([15, 31, 63, 64]) + choice.randint(-2, 2)
    return choice.choice([str(edge), choice.choice(["", "-"]) + digits(choice, choice.choice([4, 10, 21]))])


def decimal(choice):
    return (
        choice.choice(["", "-"])
        + digits(choice, choice.choice([1, 4, 12]))
        + choice.choice(["", "." + digits(choice, 3), "." + digits(choice, 14)])
    )


def real(choice):
    special = ["NaN", "-inf", "-0", "0e999", "1e-400", "4.9e-324", "7.038531e-26", "16777217", "3.4028236e38", "1e-45"]
    return choice.choice(
        [
            decimal(choice),
            f"{decimal(choice)}e{choice.randint(-330, 330)}",
            f"{decimal(choice)}E{choice.randint(-40, 40)}",
            choice.choice(special),
        ]
    )


def day(choice):
    year = choice.choice([0, 1, 99, 1582, 1900, 1969, 1999, 2000, 2024, 9999, choice.randint(0, 9999)])
    return f"{year:04}-{choice.choice([2, choice.randint(0, 13)]):02}-{choice.choice([29, choice.randint(0, 32)]):02}"


def instant(choice):
    clock = f"{choice.randint(0, 24):02}:{choice.randint(0, 60):02}:{choice.randint(0, 60):02}"
    zone = choice.choice(
        [
            "",
            "Z",
            f"{choice.choice('+-')}{choice.randint(0, 16):02}",
            f"{choice.choice('+-')}{choice.randint(0, 16):02}:{choice.randint(0, 60):02}",
        ]
    )
    return day(choice) + choice.choice(" T") + clock + choice.choice(["", "." + digits(choice, 8)]) + zone


def word(choice):
    return "".join(choice.choices("ab é😀\\", k=choice.randint(1, 7)))


def truth(choice):
    return choice.choice(
        ["t", "f", "true", "false", "TRUE", "False", "True", "FALSE", "T", "F", "1", "0", "yes", "off", "2", "tru"]
    )


CASES = {
    "smallint": integer, "integer": integer, "bigint": integer, "real": real, "float8": real,
    "numeric": decimal, "numeric(12,2)": decimal, "numeric(5,0)": decimal, "numeric(30,13)": decimal, "numeric(3,3)": decimal,
    "date": day, "timestamp": instant, "timestamp(2)": instant, "timestamptz": instant, "timestamptz(0)": instant,
    "boolean": truth, "text": word, "varchar(4)": word, "char(4)": word,
}  # fmt: skip


def by_the_server(db, sql_type, texts):
    """COPY calls the input function with the type modifier. Values are compared in their binary form."""
    reference = unique("reference")
    db.run(f"CREATE TABLE {reference} (n int, v {sql_type})")
    base = db.value(
        f"SELECT typname FROM pg_attribute JOIN pg_type t ON t.oid = atttypid WHERE attrelid = '{reference}'::regclass AND attname = 'v'"
    )
    send, receive = db.rows(f"SELECT typsend::text, typinput::text FROM pg_type WHERE typname = '{base}'")[0]
    modifier = db.value(
        f"SELECT atttypmod FROM pg_attribute WHERE attrelid = '{reference}'::regclass AND attname = 'v'"
    )
    more = f", 0, {modifier}" if db.value(f"SELECT pronargs FROM pg_proc WHERE proname = '{receive}'") == 3 else ""
    expected = {}
    for n, text in enumerate(texts):
        try:
            expected[n] = db.value(f"SELECT {send}({receive}(%s::text::cstring{more}))", text)
        except psycopg.DataError:
            expected[n] = None
    return send, expected


def by_the_extension(db, topic, sql_type, send, format, **values):
    table = db.table(
        f"n int OPTIONS (k_meta 'offset'), v {sql_type}, e text OPTIONS (k_meta 'error')",
        topic,
        format,
        date_order="mdy",
        **values,
    )
    return dict(db.rows(f"SELECT n, {send}(v) FROM {table}"))


@pytest.mark.parametrize("sql_type", CASES)
def test_text_converts_as_the_input_function_does(db, kafka, sql_type):
    choice = random.Random(sql_type)
    texts = [spoiled(choice, CASES[sql_type](choice)) or "x" for _ in range(1200)]
    # The server refuses ISO 8601's years with a sign, and its year 0, which test_spellings.py covers.
    texts = [text for text in texts if not re.match(r"[+-]\d{4,}-..-..|0{4,}-..-.*T", text)]
    db.run("SET timezone = 'America/St_Johns'")
    send, expected = by_the_server(db, sql_type, texts)
    assert sum(value is not None for value in expected.values()) > 40
    assert by_the_extension(db, kafka.topic().send(*texts), sql_type, send, "text") == expected


@pytest.mark.parametrize("sql_type", ["numeric", "numeric(12,2)", "numeric(25,6)", "float8"])
def test_avro_decimals_convert_as_their_text_does(db, kafka, sql_type):
    choice = random.Random(sql_type)
    numbers = [
        Decimal(f"{choice.choice('+-')}{digits(choice, choice.choice([3, 12, 26]))}E-{choice.randint(0, 21)}") + 0
        for _ in range(400)
    ]
    schema = lambda number: record(v=logical("bytes", "decimal", precision=60, scale=-number.as_tuple().exponent))
    send, expected = by_the_server(db, sql_type, [f"{number:f}" for number in numbers])
    topic = kafka.topic().send(*(container(schema(number), {"v": number}) for number in numbers))
    assert by_the_extension(db, topic, sql_type, send, "avro") == expected


@pytest.mark.parametrize("sql_type", ["numeric", "numeric(12,2)", "float8", "real"])
def test_json_numbers_convert_as_their_text_does(db, kafka, sql_type):
    choice = random.Random(sql_type)
    texts = [
        str(Decimal(choice.choice([decimal(choice), f"{decimal(choice)}e{choice.randint(-30, 30)}"])))
        for _ in range(400)
    ]
    assert all(json.loads(text) is not None for text in texts)
    send, expected = by_the_server(db, sql_type, texts)
    assert (
        by_the_extension(db, kafka.topic().send(*(f'{{"v": {text}}}' for text in texts)), sql_type, send, "json")
        == expected
    )


@pytest.mark.parametrize("width", [5, len(CASES), 700])
def test_plain_lines_of_csv_give_what_other_messages_give(db, kafka, width):
    """They are converted column by column, many at a time. A blank line above one has it read by itself."""
    choice, small = random.Random(width), unique("small")
    db.run(f"CREATE DOMAIN {small} AS int CHECK (VALUE <> 13)")
    cases = CASES | {small: lambda choice: digits(choice, 2), "text NOT NULL": word}
    kinds = [small, "text NOT NULL", *(choice.sample(list(CASES), len(CASES)) * 40)[:width]]

    def field(kind):
        """About a third of the lines have a value that may be bad, and a third a NULL."""
        if choice.random() < 0.4 / width:
            return spoiled(choice, cases[kind](choice))
        if choice.random() < 0.4 / width:
            return choice.choice(["", "NULL"])
        moment = f"2024-02-{choice.randint(10, 29)}"
        if kind.startswith(("date", "timestamp")):
            return moment if kind == "date" else f"{moment} 03:04:05.{digits(choice, 6)}Z"
        return choice.choice("01") if kind == "boolean" else "0" if kind == "numeric(3,3)" else digits(choice, 2)

    lines = [",".join(map(field, kinds)) + choice.choice(["", "\n", "\r\n"]) for _ in range(60_000 // (width + 20))]
    columns = "gone int, k int OPTIONS (k_meta 'key'), " + ", ".join(f"c{at} {kind}" for at, kind in enumerate(kinds))
    results = []
    for share_of_others in (0, 0.3, 1):
        topic = kafka.topic().send(*("\n" * (choice.random() < share_of_others) + line for line in lines), key="7")
        table = db.table(
            f"{columns}, o bigint OPTIONS (k_meta 'offset')", topic, csv_null="NULL", reject_limit="unlimited"
        )
        db.run(f"ALTER FOREIGN TABLE {table} DROP COLUMN gone")
        rows = db.column(f"SELECT t::text FROM {table} t")
        rejects = db.rows("SELECT off, record_no, error FROM kadb.rejects WHERE ftoid = %s::regclass ORDER BY 1", table)
        results.append((rows, rejects))
    assert results[0] == results[1] == results[2]
    assert len(rows) + len(rejects) == len(lines) and len(rows) > len(rejects) > 3


@pytest.mark.parametrize("format", ["csv", "json"])
def test_rows_built_ahead_for_a_slow_query_are_the_same(db, kafka, format):
    """The reader's thread builds rows while the query is behind, with or without a metadata column."""
    choice, kinds = random.Random(format), ["integer", "numeric(12,2)", "timestamp", "boolean", "varchar(4)"]
    plain = ["7", "1.5", "2024-01-02 03:04:05", "true", "é"]

    def line(n):
        odd = [
            choice.choice([CASES[kind](choice), ""]) if choice.random() < 0.05 else text
            for kind, text in zip(kinds, plain, strict=True)
        ]
        values = [str(n), *odd][: choice.choice([5] + [6] * 20)]
        return (
            ",".join(values)
            if format == "csv"
            else json.dumps({f"c{at}": value or None for at, value in enumerate(values)})
        )

    shapes = ["{}"] * 30 + ["\ufeff{}", "{0}\n{0}", "{},,", " "]
    topic = kafka.topic().send(*(choice.choice(shapes).format(line(n)) for n in range(30_000)))
    columns, results = ", ".join(f"c{at} {kind}" for at, kind in enumerate(["int", *kinds])), []
    for more in ("", ", o int OPTIONS (k_meta 'offset')"):
        table = db.table(
            columns + more, topic, format, reject_limit="unlimited", strict=format == "json", date_order="mdy"
        )
        rows = db.rows(
            f"SELECT c0, c1, c2, c3::text, c4, c5 FROM {table} WHERE pg_sleep(CASE c0 % 500 WHEN 0 THEN 0.01 ELSE 0 END)::text = ''"
        )
        results.append(
            (
                rows,
                db.rows(
                    f"SELECT off, record_no, error FROM kadb.rejects WHERE ftoid = '{table}'::regclass ORDER BY 1, 2"
                ),
            )
        )
    assert results[0] == results[1] and len(results[0][0]) > 20_000 and len(results[0][1]) > 1000


def test_avro_rows_built_ahead_follow_each_messages_schema(db, kafka, registry):
    schemas = [record(n="int", t="string"), record(t=["null", "string"], n="long"), record(n="string", t="string")]
    for schema in schemas:
        registry.register("ahead", {"schema": json.dumps(schema)})

    def message(n):
        version = n // 7 % (1 + n // 8000)
        body = datum(schemas[version], {"n": f" {n}" if version == 2 else n, "t": f"t{n}"})
        return prefixed(version + 1, body[:-1] if n % 101 == 0 else body)

    topic = kafka.topic().send(*map(message, range(24_000)))
    table = db.table("n int, t text", topic, "avro", schema_registry_url=registry.url, reject_limit="unlimited")
    slowly = "pg_sleep(CASE n % 500 WHEN 0 THEN 0.01 ELSE 0 END)::text = ''"
    assert db.rows(f"SELECT * FROM {table} WHERE {slowly}") == [(n, f"t{n}") for n in range(24_000) if n % 101]
    assert db.column(f"SELECT off FROM kadb.rejects WHERE ftoid = '{table}'::regclass") == list(range(0, 24_000, 101))


def test_any_type_with_an_input_function_loads(db, kafka):
    mood = unique("mood")
    db.run(f"CREATE TYPE {mood} AS ENUM ('ok')")
    table = db.table(
        f"a inet, b int[], c interval, d {mood}, e bytea, f money",
        kafka.topic().send('10.0.0.1,"{1,2}",P1D,ok,\\x00ff,1.5'),
    )
    assert db.texts(table) == [("10.0.0.1", "{1,2}", "1 day", "ok", "\\x00ff", "$1.50")]


def test_domains_and_not_null_are_checked(db, kafka):
    small = unique("small")
    db.run(f"CREATE DOMAIN {small} AS numeric(3,1) NOT NULL CHECK (VALUE < 10)")
    table = db.table(f"a {small}, b int NOT NULL", kafka.topic().send("1.25,1", "10,1", ",1", "1,"), reject_limit=3)
    assert db.read(table) == [(Decimal("1.3"), 1)]
    errors = db.rows(f"SELECT error FROM kadb.rejects WHERE ftoid = '{table}'::regclass ORDER BY off")
    assert [
        words in error for (error,), words in zip(errors, ["check constraint", "null values", "NOT NULL"], strict=True)
    ] == [True] * 3


@pytest.mark.parametrize("format", ["csv", "json", "avro"])
def test_real_tables_get_the_same_rows_from_either_thread(db, kafka, format):
    """A slow query has the reader's thread build the rows. Batches of 200 messages leave it no time to."""
    small = unique("small")
    db.run(f"CREATE DOMAIN {small} AS int NOT NULL CHECK (VALUE % 97 <> 1)")
    schema = record(n="int", d=["null", "int"], t=["null", "string"], j="string")

    def message(first):
        numbers = range(first, first + 1 + first % 3)
        records = [
            {"n": n, "d": n if n % 89 else None, "t": "é" if n % 83 else None, "j": f"{n} days"} for n in numbers
        ]
        if format == "avro":
            return container(schema, *records)
        as_csv = lambda values: ",".join("" if value is None else str(value) for value in values.values())
        return "\n".join(map(json.dumps if format == "json" else as_csv, records))

    topic = kafka.topic().send(*map(message, range(0, 32_000, 4)), key="7", headers={"h": "1"})
    columns = f"""n int, d {small}, t text NOT NULL, j interval, o bigint OPTIONS (k_meta 'offset'),
        k int OPTIONS (k_meta 'key'), h jsonb OPTIONS (k_meta 'headers')"""
    slow, quick = (db.table(columns, topic, format, reject_limit="unlimited", k_seg_batch=n) for n in (8000, 200))
    rows = db.rows(f"SELECT * FROM {slow} WHERE pg_sleep(CASE n % 500 WHEN 0 THEN 0.01 ELSE 0 END)::text = ''")
    assert rows == [row for _ in range(40) for row in db.read(quick)]
    numbers = [n for first in range(0, 32_000, 4) for n in range(first, first + 1 + first % 3)]
    assert [row[0] for row in rows] == [n for n in numbers if n % 97 != 1 and n % 89 and n % 83]
    rejects = "SELECT off, record_no, error FROM kadb.rejects WHERE ftoid = %s::regclass ORDER BY 1, 2"
    assert db.rows(rejects, slow) == db.rows(rejects, quick) and len(db.rows(rejects, slow)) == len(numbers) - len(rows)


def json_text(choice, depth=0):
    """Also with repeated keys, more than 32 children, numbers of any length, and what no server takes."""

    def string():
        plain, odd = ["a", "b", "ab", "é", "😀", " ", r"\n", r"\"", r"\u00e9", r"\ud83d\ude00"], [r"\u0000", r"\ud83d"]
        return '"' + "".join(choice.choices(plain + odd, [300] * len(plain) + [1, 1], k=choice.randrange(7))) + '"'

    def number():
        whole = choice.choice(["", "-"]) + (digits(choice, choice.choice([2, 10, 19])).lstrip("0") or "0")
        return whole + choice.choices(["", "." + digits(choice, 5), "e2", ".0E-3"], [60, 30, 1, 1])[0]

    count = choice.choice([0, 1, 2, 3, 5, 20, 70] if depth == 0 else [0, 1, 2, 3])
    match choice.randrange(2 if depth == 0 and choice.random() < 0.8 else 6 if depth < 4 else 4) + 2 * (depth >= 4):
        case 0:
            return (
                "{"
                + ", ".join(f'{string()[:-1]}{n % 69 or ""}":{json_text(choice, depth + 1)}' for n in range(count))
                + "}"
            )
        case 1:
            return "[" + ",".join(json_text(choice, depth + 1) for _ in range(count)) + " ]"
        case 2 | 3:
            return number()
        case 4:
            return string()
    return choice.choice(["true", "false", "null"])


def stored_forms(db, rows):
    """A cast without a function shows a value's bytes."""
    db.run("BEGIN; CREATE CAST (jsonb AS bytea) WITHOUT FUNCTION")
    forms = dict(db.rows(f"SELECT n, v::bytea FROM {rows}"))
    db.run("ROLLBACK")
    return forms


@pytest.mark.parametrize("encoding", ["UTF8", "LATIN1", pytest.param("SQL_ASCII", marks=pytest.mark.postgres)])
def test_jsonb_has_the_very_bytes_that_the_servers_input_function_gives(new_database, kafka, encoding):
    db, choice = new_database(f"ENCODING '{encoding}' LC_COLLATE 'C' LC_CTYPE 'C'"), random.Random(16)
    texts = [json_text(choice) for _ in range(1000)]
    texts += [spoiled(choice, text) for text in texts] + ['{"a": 1, "a": 2}', "[1,]", "[NaN]", "[" * 99 + "]" * 99]
    topic, place = kafka.topic().send(*texts), "n int OPTIONS (k_meta 'offset'), e text OPTIONS (k_meta 'error')"
    db.run("""CREATE FUNCTION parsed(t text) RETURNS jsonb LANGUAGE plpgsql AS $$
        BEGIN RETURN t::jsonb; EXCEPTION WHEN data_exception OR feature_not_supported THEN RETURN NULL; END $$""")
    as_text, as_jsonb = (db.table(f"{place}, v {kind}", topic, "text", encoding="UTF8") for kind in ("text", "jsonb"))
    expected = stored_forms(db, f"(SELECT n, parsed(v) AS v FROM {as_text}) AS parsed")
    assert stored_forms(db, as_jsonb) == expected and sum(form is not None for form in expected.values()) > 300


@pytest.mark.parametrize("unit", ["s", "ms", "us"])
@pytest.mark.parametrize("sql_type", ["timestamp", "timestamptz", "timestamp(1)"])
def test_a_count_of_time_is_the_same_as_a_number_and_in_a_string(db, kafka, unit, sql_type):
    choice = random.Random(unit)
    counts = [choice.getrandbits(choice.randint(1, 63)) * choice.choice([1, -1]) for _ in range(300)] + [2**63 - 1]
    columns = f"v {sql_type} OPTIONS (epoch_unit '{unit}'), e text OPTIONS (k_meta 'error')"
    topics = (kafka.topic().send(*(json.dumps({"v": spelt(count)}) for count in counts)) for spelt in (int, str))
    numbers, strings = ([row[0] for row in db.texts(db.table(columns, topic, "json"))] for topic in topics)
    assert numbers == strings and sum(value is not None for value in numbers) > 100
