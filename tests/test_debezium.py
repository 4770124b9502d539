"""Real Debezium follows a PostgreSQL. Expected values are those of the source's tables."""

import contextlib
import re
from types import SimpleNamespace

import pytest
from confluent_kafka import KafkaException
from helpers import CHANGE, Session

from kafka_test import debezium
from kafka_test.process import wait_until
from kafka_test.topics import Kafka, Topic

CONNECTORS = ["plain", "typed", "avro"]
OP, UNCHANGED = "op text OPTIONS (k_meta 'op')", "unchanged text[] OPTIONS (k_meta 'unchanged')"
# A type, what JSON without a schema needs to be told of it, and an ordinary value followed by edge values.
TYPES = [
    ("boolean", "", "true", "false"),
    ("smallint", "", "1", "-32768", "32767"),
    ("bigint", "", "9007199254740993", "-9223372036854775808", "9223372036854775807"),
    ("real", "", "1.5", "NaN", "-Infinity", "1.25e-30"),
    ("float8", "", "2.25", "NaN", "Infinity", "-0", "1e308"),
    (
        "numeric",
        "",
        "12345.678",
        "-0.001",
        "1e30",
        "0",
        "123456789012345678901234567890.12345678901234567890123456789",
    ),
    ("numeric(10,2)", "encoded_as 'base64'", "24.90", "-26588.24", "0", "99999999.99", "-0.01"),
    ("money", "", "12.34", "-0.01"),
    ("text", "", "plain", "", 'é😀 "q" \\ \n', '{"a": 1}', "3q2+7w=="),
    ("char(3)", "", "ab", "abc"),
    ("bytea", "", r"\xdeadbeef", r"\x", r"\x00"),
    ("date", "", "2024-02-13", "infinity", "-infinity", "0044-03-15 BC", "1500-01-01", "5874897-12-31"),
    ("time", "epoch_unit 'us'", "10:11:12.123456", "00:00", "24:00", "00:00:00.000001"),
    ("time(3)", "epoch_unit 'ms'", "10:11:12.123", "23:59:59.999"),
    ("timetz", "", "10:11:12+00", "00:00:00.5+00"),
    (
        "timestamp",
        "epoch_unit 'us'",
        "2024-02-13 10:11:12.123456",
        "infinity",
        "-infinity",
        "0044-03-15 10:00 BC",
        "1969-12-31 23:59:59.5",
    ),
    ("timestamp(3)", "epoch_unit 'ms'", "2024-02-13 10:11:12.123", "infinity", "-infinity", "4713-01-01 BC"),
    (
        "timestamptz",
        "",
        "2024-02-13 10:11:12.123456+03",
        "infinity",
        "-infinity",
        "0044-03-15 10:00+00 BC",
        "12345-01-01+00",
        "0001-06-01+00 BC",
    ),
    ("interval", "", "04:05:06.78", "0", "-26:00"),
    ("uuid", "", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"),
    ("jsonb", "", '{"a": 1}', "null", '"s"', "1.10", "[]"),
    ("json", "", '[1,  "x"]', "true"),
    ("xml", "", "<a>b</a>"),
    ("bit(1)", "", "1", "0"),
    ("bit(12)", "", "101000000011", "000000000000", "000000000001"),
    ("mood", "", "ok", "sad"),
    ("inet", "", "10.0.0.1", "::1"),
    ("int4range", "", "[1,5)", "empty"),
    ("point", "", "(1,2.5)"),
    ("int[]", "", "{1,NULL,3}", "{}"),
    ("text[]", "", '{a,"b c",NULL}', '{""}'),
    ("numeric(10,2)[]", "encoded_as 'base64'", "{1.50,-2.25}"),
    ("numeric[]", "", "{1.5,2}"),
    ("date[]", "", "{2024-02-13,NULL}"),
    ("timestamp[]", "epoch_unit 'us'", '{"2024-02-13 10:11:12.5"}'),
    ("bytea[]", "", r'{"\\xdead"}'),
    ("jsonb[]", "", r'{"{\"a\": 1}"}'),
]
# Not every server under test is built with XML.
READ_AS = {"xml": "text"}
LARGE = {
    "body text": "string_agg(md5(g::text), '')",
    "bin bytea": "decode(string_agg(md5(g::text), ''), 'hex')",
    "doc jsonb": "jsonb_agg(md5(g::text))",
    "numbers int[]": "array_agg(g)",
    "days date[]": "array_agg(date '2024-01-01' + g)",
    "words text[]": "array_agg(md5(g::text))",
    "ids uuid[]": "array_agg(md5(g::text)::uuid)",
}
MOOD = "CREATE TYPE mood AS ENUM ('ok', 'sad')"


def create_tables(source):
    source.run(
        f"{MOOD}; CREATE TABLE kinds (id int PRIMARY KEY, {', '.join(f'c{n} {kind[0]}' for n, kind in enumerate(TYPES))})"
    )
    source.run(f"CREATE TABLE large (id int PRIMARY KEY, n int, {', '.join(LARGE)})")
    for column in LARGE:
        source.run(f"ALTER TABLE large ALTER {column.split()[0]} SET STORAGE EXTERNAL")
    source.run(
        "CREATE TABLE customers (id int PRIMARY KEY, name text, notes text); ALTER TABLE customers ALTER notes SET STORAGE EXTERNAL"
    )
    insert_kinds(source, 0)


def insert_kinds(source, row):
    values = [kind[2 + row] if 2 + row < len(kind) else None for kind in TYPES]
    source.run(f"INSERT INTO kinds VALUES ({row}{', %s' * len(values)})", *values)


def change_tables(source):
    for row in range(1, 7):
        insert_kinds(source, row)
    others = ", ".join(f"c{n}" for n in range(len(TYPES)))
    for statement in [
        f"INSERT INTO kinds SELECT id + 10, {others} FROM kinds",
        f"UPDATE kinds SET ({others}) = (SELECT {others} FROM kinds WHERE id = 1) WHERE id = 16",
        "UPDATE kinds SET id = 20 WHERE id = 10",
        "DELETE FROM kinds WHERE id IN (11, 12)",
        f"INSERT INTO large SELECT 1, 0, {', '.join(LARGE.values())} FROM generate_series(1, 2000) AS g",
        "UPDATE large SET n = 1",
        "INSERT INTO customers VALUES (1, 'gone', ''); TRUNCATE customers",
        "INSERT INTO customers VALUES (2, 'Ada', repeat('long', 9000)), (3, 'Bob', 'short'), (4, 'Eve', NULL)",
        "UPDATE customers SET name = 'Ada L.' WHERE id = 2; UPDATE customers SET id = 5 WHERE id = 3",
        "DELETE FROM customers WHERE id = 4",
        "SELECT pg_logical_emit_message(true, 'prefix', 'the end')",
    ]:
        source.run(statement)


# What those changes put into each topic, tombstones included.
MESSAGES = {"public.kinds": 22, "public.large": 2, "public.customers": 11, "message": 1}


def wait_for_messages(topic, count):
    """Connect creates a topic before it writes to it, and keeps no order between topics."""

    def has_all():
        with contextlib.suppress(KafkaException):
            return topic.name in topic.kafka.admin.list_topics().topics and topic.ends() == {0: count}

    wait_until(has_all, f"all messages of {topic.name}")


@pytest.fixture(scope="module")
def captured(own_broker, real_registry):
    kafka = Kafka(own_broker[1].brokers)
    connectors = dict(
        zip(CONNECTORS, [debezium.as_json(False), debezium.as_json(True), debezium.as_avro(real_registry)], strict=True)
    )
    with debezium.source() as server, contextlib.closing((source := Session(server)).connection):
        create_tables(source)
        with debezium.debezium(server, kafka.brokers, connectors):
            change_tables(source)
            for name in CONNECTORS:
                for table, count in MESSAGES.items():
                    wait_for_messages(Topic(kafka, f"{name}.{table}", 1), count)
        yield SimpleNamespace(source=source, kafka=kafka, registry=real_registry)


@pytest.fixture
def db(new_database):
    db = new_database()
    db.run(MOOD)
    return db


def changes(db, captured, connector, table, columns):
    format = "avro" if connector == "avro" else "json"
    more = {"k_brokers": captured.kafka.brokers, "envelope": "debezium", "schema_registry_url": captured.registry.url}
    return db.table(columns, f"{connector}.{table}", format, **more)


def applied(events):
    """Each has the row's id first and its op last."""
    rows = {}
    for *row, op in events:
        if op == "delete":
            del rows[row[0]]
        else:
            assert (row[0] in rows) == (op == "update")
            rows[row[0]] = tuple(row)
    return sorted(rows.values(), key=lambda row: int(row[0]))


def same_floats(rows):
    """Older servers print the exponent and the last digits of a float otherwise."""
    floats = [1 + n for n, kind in enumerate(TYPES) if kind[0] in ("real", "float8")]
    return [[repr(float(value)) if n in floats and value else value for n, value in enumerate(row)] for row in rows]


@pytest.mark.parametrize("connector", CONNECTORS)
def test_every_type_ends_as_it_is_in_the_source(db, captured, connector):
    option = lambda text: f"OPTIONS ({text})" if text and connector == "plain" else ""
    columns = ", ".join(f"c{n} {READ_AS.get(kind, kind)} {option(needs)}" for n, (kind, needs, *_) in enumerate(TYPES))
    events = db.texts(changes(db, captured, connector, "public.kinds", f"id int, {columns}, {OP}"))
    assert same_floats(applied(events)) == same_floats(captured.source.texts("kinds ORDER BY id"))
    assert len(events) == 19 and db.heard() == ""


@pytest.mark.parametrize("connector", CONNECTORS)
def test_unchanged_large_values_are_named_and_never_stored(db, captured, connector):
    columns = f"id int, n int, {', '.join(LARGE)}"
    inserted, updated = db.read(changes(db, captured, connector, "public.large", f"{columns}, {UNCHANGED}"))
    assert inserted == (1, 0, *captured.source.read("large")[0][2:], [])
    assert updated == (1, 1, *[None] * len(LARGE), [column.split()[0] for column in LARGE])
    assert "k_meta 'unchanged'" in db.error(
        f"SELECT * FROM {changes(db, captured, connector, 'public.large', columns)}"
    )


@pytest.mark.parametrize("connector", CONNECTORS)
def test_a_logical_message_gives_no_row(db, captured, connector):
    table = changes(db, captured, connector, "message", f"id int, {OP}")
    assert (db.read(table), db.offsets(table)) == ([], {0: 1})


@pytest.mark.parametrize("connector", CONNECTORS)
def test_a_merge_keeps_a_copy_equal_to_the_source(db, captured, connector):
    table = changes(db, captured, connector, "public.customers", f"id int, name text, notes text, {CHANGE}")
    db.alter(table, "k_seg_batch '3'")
    db.run("CREATE TABLE customers (id int PRIMARY KEY, name text, notes text)")
    for _ in range(4):
        db.run(f"SELECT * FROM kadb.load('{table}', 'customers', 'merge')")
    assert db.read("customers ORDER BY id") == captured.source.read("customers ORDER BY id")


def created(db, captured, connector, table):
    """Returns the name of the suggested table."""
    server = db.kafka_server(captured.kafka.brokers, schema_registry_url=captured.registry.url)
    topic = f"{connector}.public.{table}"
    assert db.rows("SELECT * FROM kadb.create_tables(%s, %s)", server, topic) == [(topic, topic, None)]
    return f'"{topic}"'


@pytest.mark.parametrize("connector", ["typed", "avro"])
def test_the_suggested_table_of_a_schema_loads_the_sources_values(db, captured, connector):
    # The schema calls money a decimal, one bit a boolean, and a point a structure.
    cast = {
        "bit(1)": "c{}::int",
        "money": "c{}::money",
        "point": "point((c{0} ->> 'x')::float8, (c{0} ->> 'y')::float8)",
        "json": "c{}::jsonb",
    }
    listed = lambda casts: ", ".join(casts.get(kind, "c{}").format(n) for n, (kind, *_) in enumerate(TYPES))
    events = db.texts(
        f"(SELECT id, {listed(cast)}, kafka_op FROM {created(db, captured, connector, 'kinds')}) AS events"
    )
    rows = captured.source.texts(f"(SELECT id, {listed({'json': cast['json']})} FROM kinds ORDER BY id) AS kinds")
    assert same_floats(applied(events)) == same_floats(rows) and db.heard() == ""


def test_without_a_schema_what_is_not_settled_stays_as_it_is_written(db, captured):
    table = created(db, captured, "plain", "kinds")
    statement = db.value("SELECT kadb.suggest_table(%s, %s)", db.kafka_server(captured.kafka.brokers), table.strip('"'))
    column = {kind: f"c{n}" for n, (kind, *_) in enumerate(TYPES)}
    wanted = ["numeric", "timestamptz", "uuid", "float8", "numeric(10,2)", "date", "timestamp"]
    [first, *_] = db.texts(f"(SELECT {', '.join(column[kind] for kind in wanted)} FROM {table}) AS events")
    assert first == (
        "12345.678",
        "2024-02-13 07:11:12.123456+00",
        TYPES[19][2],
        "2.25",
        "Cbo=",
        "19766",
        "1707819072123456",
    )
    remarks = {
        "numeric(10,2)": "encoded_as 'base64'",
        "bytea": "encoded_as 'base64'",
        "timestamp": "epoch_unit 'us'",
        "timestamp(3)": "epoch_unit 'ms'",
        "date": "epoch_unit 'days'",
    }
    for kind, words in remarks.items():
        assert re.search(f" {column[kind]} .*-- .*{words}", statement), statement


@pytest.mark.parametrize("connector", CONNECTORS)
def test_the_suggested_table_names_unchanged_columns(db, captured, connector):
    rows = db.rows(
        f"SELECT kafka_op, kafka_offset, body IS NULL, kafka_unchanged FROM {created(db, captured, connector, 'large')}"
    )
    assert rows == [("insert", 0, False, []), ("update", 1, True, [column.split()[0] for column in LARGE])]
