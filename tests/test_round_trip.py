"""A table reads back what it wrote, in every format and type, on seeded random values and the edges of each type."""

import datetime
import json
import random
import struct
import uuid

import pytest

ROWS = 120
LETTERS = ["a", "Z", "7", " ", "\t", "\n", "\r", ",", ";", "|", '"', "'", "\\", ".", "é", "€", "😀", "\ufeff", "\x01"]


def text(choice):
    return "".join(choice.choices(LETTERS, k=choice.randint(1, 8)))


def integer(bits):
    return lambda choice: choice.getrandbits(choice.randint(1, bits - 1)) * choice.choice([1, -1])


def floating(code, size):
    """Of any bits, but for those whose input an old server refuses."""

    def value(choice):
        [number] = struct.unpack(code, choice.randbytes(size))
        return number if abs(number) > (1e-37 if size == 4 else 1e-307) else 0

    return value


def moment(choice):
    return datetime.datetime(1, 1, 2) + datetime.timedelta(microseconds=choice.randrange(315_000_000_000_000_000))


def document(choice, depth=0):
    kinds = [lambda: text(choice), lambda: integer(64)(choice), lambda: choice.random() < 0.5, lambda: 1.5]
    if depth < 2:
        kinds.append(lambda: [document(choice, depth + 1) for _ in range(choice.randrange(3))] + [None])
        kinds.append(lambda: {text(choice): document(choice, depth + 1) for _ in range(choice.randrange(3))})
    return choice.choice(kinds)()


def array(element):
    def quoted(choice):
        return '"' + str(element(choice)).replace("\\", "\\\\").replace('"', '\\"') + '"'

    return lambda choice: "{" + ",".join(quoted(choice) for _ in range(choice.randint(1, 4))) + "}"


ENDS = ["infinity", "-infinity"]
# Each type with its Protobuf field, a random value, and its edges.
TYPES = {
    "boolean": ("bool", lambda choice: choice.random() < 0.5, []),
    "smallint": ("sint32", integer(16), [-32768, 32767, 0]),
    "integer": ("int32", integer(32), [-(2**31), 2**31 - 1, 0]),
    "bigint": ("int64", integer(64), [-(2**63), 2**63 - 1, 0]),
    "real": ("float", floating("f", 4), ["NaN", "-0", "0.1", "3.4e38", *ENDS]),
    "double precision": ("double", floating("d", 8), ["NaN", "-0", "0.1", "1e308", *ENDS]),
    "numeric": ("string", lambda c: f"{integer(200)(c)}e{c.randint(-40, 10)}", ["NaN", "0", "1.500", "1e-300"]),
    "numeric(30,6)": ("confluent.type.Decimal", lambda c: f"{integer(90)(c)}e-6", ["0", "-0.000001", "9" * 24]),
    "text": ("string", text, ["\\.", "NULL", "null", " ", '""', "\\x00", "{}", "x" * 5000]),
    "varchar(8)": ("string", text, []),
    "char(9)": ("string", text, []),
    "bytea": ("bytes", lambda choice: "\\x" + choice.randbytes(choice.randint(1, 9)).hex(), ["\\x00"]),
    "uuid": ("string", lambda choice: uuid.UUID(int=choice.getrandbits(128)), []),
    "date": (
        "string",
        lambda choice: moment(choice).date(),
        ["4713-01-01 BC", "0001-12-31 BC", "5000000-01-01", *ENDS],
    ),
    "time": ("google.type.TimeOfDay", lambda choice: moment(choice).time(), ["00:00", "23:59:59.999999", "24:00"]),
    "timetz": ("string", lambda choice: f"{moment(choice).time()}+05:30", []),
    "timestamp": ("string", moment, ["0044-03-15 12:00 BC", "20000-01-01", "1969-12-31 23:59:59.999999", *ENDS]),
    "timestamptz": ("google.protobuf.Timestamp", lambda choice: f"{moment(choice)}+00", ["1970-01-01 00:00+00"]),
    "interval": (
        "string",
        lambda c: f"{integer(12)(c)} mons {integer(12)(c)} days {integer(40)(c) / 1e6:.6f} s",
        ["0"],
    ),
    "json": ("string", lambda choice: json.dumps({"v": document(choice)}), ["[]", "{}"]),
    "jsonb": ("string", lambda choice: json.dumps({"v": document(choice)}), ["[]", "{}", "[1e400]"]),
    "inet": ("string", lambda choice: f"10.{choice.randrange(256)}.0.1/{choice.randint(8, 32)}", ["::1"]),
    "varbit": ("string", lambda choice: f"{choice.getrandbits(20):b}", []),
    "point": ("string", lambda choice: f"({choice.random()},{integer(20)(choice)})", []),
    "int4range": ("string", lambda choice: f"[{choice.randrange(9)},{choice.randrange(9, 99)})", ["empty", "(,)"]),
    "integer[]": ("repeated int32", array(integer(32)), []),
    "text[]": ("repeated string", array(text), ['{""}', '{"NULL"}']),
    "timestamptz[]": ("repeated google.protobuf.Timestamp", array(lambda choice: f"{moment(choice)}+00"), []),
    "bytea[]": ("repeated bytes", array(lambda choice: "\\x" + choice.randbytes(3).hex()), []),
}
NAMES = {sql_type: f"c{at}" for at, sql_type in enumerate(TYPES)}
COLUMNS = ", ".join(["id int", *(f"{name} {sql_type}" for sql_type, name in NAMES.items())])
IMPORTS = ["google/protobuf/timestamp", "google/type/timeofday", "confluent/type/decimal"]


def message(**fields):
    lines = (
        f"{'' if kind.startswith('repeated') else 'optional'} {kind} {name} = {number};"
        for number, (name, kind) in enumerate(fields.items(), 1)
    )
    imports = "".join(f'import "{file}.proto";' for file in IMPORTS)
    return f'syntax = "proto3"; {imports} message Row {{ {" ".join(lines)} }}'


PROTOBUF = message(id="int32", **{NAMES[sql_type]: field for sql_type, (field, _, _) in TYPES.items()})


@pytest.fixture
def source(db):
    choice, table = random.Random(15), db.target(COLUMNS)
    with db.connection.cursor().copy(f"COPY {table} FROM STDIN") as copy:
        for row in range(ROWS):
            cells = [edges[row] if row < len(edges) else value(choice) for _, value, edges in TYPES.values()]
            # Protobuf has no NULL for an array.
            is_null = (row > 20 and choice.random() < 0.1 and not sql_type.endswith("[]") for sql_type in TYPES)
            copy.write_row([row, *(None if null else str(cell) for cell, null in zip(cells, is_null, strict=True))])
    return table


def write_and_read(db, table, query):
    """The writer's settings play no part."""
    db.run("SET DateStyle = 'SQL, DMY'; SET IntervalStyle = 'sql_standard'; SET TimeZone = 'Asia/Kathmandu'")
    db.run("SET extra_float_digits = -2; SET bytea_output = 'escape'")
    db.run(f"INSERT INTO {table} {query}")
    db.run("RESET ALL; SET extra_float_digits = 3")
    written, read = (sorted(db.texts(f"({rows}) q"), key=str) for rows in (query, f"SELECT * FROM {table}"))
    assert len(read) == len(written)
    assert [(a, b) for rows in zip(written, read, strict=True) for a, b in zip(*rows, strict=True) if a != b] == []


@pytest.mark.parametrize(
    ("format", "more"),
    [
        ("csv", {}),
        ("csv", {"csv_delimeter": "||", "csv_quote": "'", "csv_escape": "\\", "decimal_separator": ","}),
        ("csv", {"csv_null": "NULL", "csv_quoted_null": False, "csv_ignore_header": True, "csv_skip_lines": 1}),
        ("csv", {"encoding": "UTF-16"}),
        ("json", {}),
        ("json", {"encoding": "UTF-16LE"}),
        ("avro", {}),
        ("avro", {"schema_registry_url": True}),
        ("protobuf", {"protobuf_schema": PROTOBUF}),
        ("protobuf", {"protobuf_schema": PROTOBUF, "schema_registry_url": True}),
    ],
    ids=lambda value: value if isinstance(value, str) else "+".join(value),
)
def test_rows_of_all_types(db, kafka, registry, source, format, more):
    more = {name: registry.url if name == "schema_registry_url" else value for name, value in more.items()}
    write_and_read(db, db.outlet(COLUMNS, kafka.topic(3), format, **more), f"SELECT * FROM {source}")
    assert db.heard() == ""


def test_each_type_as_text_as_a_key_and_as_a_header(db, kafka, source):
    for sql_type, name in NAMES.items():
        columns = f"v {sql_type}, k {sql_type} OPTIONS (k_meta 'key'), h {sql_type} OPTIONS (k_meta 'header:h')"
        # A text's byte-order mark is dropped.
        query = f"SELECT {name} AS v, {name} AS k, {name} AS h FROM {source} WHERE {name}::text !~ '^\ufeff'"
        write_and_read(db, db.outlet(columns, kafka.topic(), "text"), query)


def test_binary(db, kafka, source):
    write_and_read(db, db.outlet("b bytea", kafka.topic(), "binary"), f"SELECT {NAMES['bytea']} FROM {source}")


@pytest.mark.parametrize("format", ["csv", "json", "avro"])
def test_spellings_and_units_are_written_as_they_are_read(db, kafka, source, format):
    spelt = [
        ("bytea", "encoded_as 'base64'"),
        ("bytea", "encoded_as 'hex'"),
        ("uuid", "encoded_as 'hex'"),
        ("numeric(30,6)", "encoded_as 'base64'"),
        ("bigint", "encoded_as 'hex'"),
        ("jsonb", "encoded_as 'json'"),
        ("text[]", "encoded_as 'json'"),
        ("date", "epoch_unit 'days'"),
        ("timestamp", "epoch_unit 'us'"),
        ("timestamptz", "epoch_unit 'us'"),
        ("time", "epoch_unit 'us'"),
        ("bigint", "k_meta 'key', encoded_as 'big_endian'"),
        ("double precision", "k_meta 'header:d', encoded_as 'big_endian'"),
    ]
    columns = ", ".join(f"s{at} {sql_type} OPTIONS ({option})" for at, (sql_type, option) in enumerate(spelt))
    values = ", ".join(f"{NAMES[sql_type]} AS s{at}" for at, (sql_type, _) in enumerate(spelt))
    write_and_read(db, db.outlet(f"id int, {columns}", kafka.topic(), format), f"SELECT id, {values} FROM {source}")


@pytest.mark.parametrize("format", ["csv", "json", "avro"])
def test_arrays_with_nulls_and_dimensions_and_types_of_the_users(db, kafka, format):
    db.run(f"""CREATE TYPE mood_{format} AS ENUM ('sad', 'so so'); CREATE TYPE pair_{format} AS (a int, b text);
        CREATE DOMAIN price_{format} AS numeric(6,2) CHECK (VALUE > 0)""")
    values = {
        "int[]": "{1,NULL}",
        "text[]": "{}",
        f"mood_{format}": "so so",
        f"pair_{format}": '(1,"a,b")',
        f"price_{format}": "9.90",
        # A derived Avro schema has arrays of one dimension.
        **({} if format == "avro" else {"numeric[]": "{{1.50,2},{NULL,NaN}}"}),
    }
    table = db.outlet(", ".join(f"c{at} {sql_type}" for at, sql_type in enumerate(values)), kafka.topic(), format)
    cells = (f"'{value}'::{sql_type} AS c{at}" for at, (sql_type, value) in enumerate(values.items()))
    write_and_read(db, table, f"SELECT {', '.join(cells)}")


@pytest.mark.parametrize(
    ("format", "column", "more", "written", "read"),
    [
        ("csv", "text", {}, "''", None),
        ("csv", "text", {"csv_quoted_null": False}, "''", ""),
        ("csv", "text", {"csv_null": "N/A"}, "'N/A'", None),
        ("csv", "text", {"csv_null": "N/A", "csv_quoted_null": False}, "'N/A'", "N/A"),
        ("json", "text", {}, "''", ""),
        ("json", "text", {"null_if": "N/A"}, "'N/A'", None),
        ("json", "jsonb", {}, "'null'", None),
        ("json", "jsonb", {}, """'"7"'""", '"7"'),
        ("json", "int[]", {}, "'[5:6]={1,2}'", "{1,2}"),
        ("avro", "text", {}, "''", ""),
        (
            "protobuf",
            "int",
            {"protobuf_schema": 'syntax = "proto3"; message R { int32 n = 1; int32 v = 2; }'},
            "NULL",
            "0",
        ),
        ("protobuf", "int[]", {"protobuf_schema": message(n="int32", v="repeated int32")}, "NULL", "{}"),
    ],
)
def test_the_values_that_a_format_cannot_tell_apart(db, kafka, format, column, more, written, read):
    table = db.outlet(f"n int, v {column}", kafka.topic(), format, **more)
    db.run(f"INSERT INTO {table} VALUES (0, {written})")
    assert db.texts(table) == [("0", read)]


@pytest.mark.parametrize("format", ["csv", "json", "avro", "text"])
def test_a_row_of_one_null_is_a_row(db, kafka, format):
    table = db.outlet("v text", kafka.topic(), format)
    db.run(f"INSERT INTO {table} VALUES (NULL)")
    assert db.read(table) == [(None,)]


def test_a_database_in_another_encoding(new_database, kafka):
    db, topic = new_database("ENCODING 'LATIN1' LC_COLLATE 'C' LC_CTYPE 'C'"), kafka.topic()
    for format in ("csv", "json"):
        db.run(f"INSERT INTO {db.outlet('t text', topic, format)} VALUES ('café')")
    assert [message.value() for message in topic.read()] == ["café".encode("latin1"), '{"t":"café"}'.encode()]
