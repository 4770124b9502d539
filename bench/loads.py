"""Loads of the shapes that users have, on PostgreSQL, against COPY of the same rows from a local file."""

import json
import shlex
import subprocess
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from kafka_test.database import USER, Database
from kafka_test.process import HOST
from kafka_test.registry import registry
from kafka_test.topics import Kafka, Topic

from . import events
from .data import CHECKSUM, COLUMNS, OFFSET, SCHEMA, Row, checksum, publish
from .measure import Bench, Session, Trial, timed

PLACE = f"prt int OPTIONS (k_meta 'partition'), {OFFSET}, ts timestamptz OPTIONS (k_meta 'timestamp')"
CHANGE = f"{OFFSET}, op text OPTIONS (k_meta 'op'), unchanged text[] OPTIONS (k_meta 'unchanged')"
TABLES = f"""
    CREATE UNLOGGED TABLE sales ({COLUMNS});
    CREATE TABLE logged ({COLUMNS});
    CREATE UNLOGGED TABLE placed ({COLUMNS}, prt int, off bigint, ts timestamptz);
    CREATE UNLOGGED TABLE changes ({COLUMNS}, off bigint);
    CREATE UNLOGGED TABLE marked_changes ({COLUMNS}, off bigint, op text, unchanged text[]);
    CREATE UNLOGGED TABLE documents (event jsonb)"""
OF_DOCUMENTS = "count(*), sum((event -> 'after' ->> 'id')::bigint)"


@dataclass
class Shape:
    name: str
    topic: Topic
    format: str
    # Of its time to that of `against`.
    goal: float | None = None
    columns: str = COLUMNS
    options: str = ""
    target: str = "sales"
    against: str = "COPY"


def shapes(kafka: Kafka, rows: list[Row], url: str) -> list[Shape]:
    def topic(encode: Callable[[Row], bytes | str], codec: str = "none") -> Topic:
        return publish(kafka, map(encode, rows), 4, 65_536, codec)

    def spoiled(row: Row) -> str:
        return row.csv() if row.id % 100 else row.csv().replace(",", ",x", 1)

    csv, changes, by_registry = topic(Row.csv), topic(events.event, "lz4"), f", schema_registry_url '{url}'"
    with_schemas, envelope = topic(events.event_with_schema, "lz4"), ", envelope 'debezium'"
    whole = "event jsonb OPTIONS (field '$')"
    return [
        Shape("load CSV", csv, "csv", 0.5),
        Shape("load CSV with metadata", csv, "csv", 0.5, f"{COLUMNS}, {PLACE}", target="placed"),
        Shape("load CSV with NOT NULL", csv, "csv", 0.5, COLUMNS.replace("bigint", "bigint NOT NULL")),
        Shape("load CSV from zstd", topic(Row.csv, "zstd"), "csv", 0.5),
        Shape("load CSV with 1% bad", topic(spoiled), "csv", options=", reject_limit '2%'"),
        Shape("load CSV, logged", csv, "csv", target="logged", against="COPY, logged"),
        Shape("load JSON", topic(Row.json), "json", 0.5),
        Shape("load registry Avro", topic(Row.framed), "avro", options=by_registry),
        Shape("load registry Protobuf", topic(events.protobuf), "protobuf", options=by_registry),
        Shape("load Debezium", changes, "json", 0.8, f"{events.AFTER}, {OFFSET}", target="changes"),
        Shape(
            "load Debezium with schemas", with_schemas, "json", None, f"{COLUMNS}, {CHANGE}", envelope, "marked_changes"
        ),
        Shape("load Debezium into jsonb", changes, "json", 0.5, whole, target="documents", against="COPY into jsonb"),
    ]


def write_file(path: Path, lines: Iterable[str]) -> Path:
    path.write_text("".join(f"{line}\n" for line in lines))
    path.chmod(0o644)
    return path


def rivals(server: Database, db: Session, rows: list[Row], csv: Topic) -> dict[str, Trial]:
    expected = checksum(rows)
    file = write_file(server.root / "sales.csv", map(Row.csv, rows))
    documents = write_file(server.root / "events.json", map(events.event, rows))
    db.run(f"CREATE UNLOGGED TABLE local (LIKE sales); COPY local FROM '{file}' CSV")
    db.run("VACUUM local")
    # kcat's defaults pause for a second whenever its queue is full, and its last fetch waits for half of one.
    kcat = (
        f"kcat -C -b {db.brokers} -t {csv.name} -o beginning -q -c {len(rows)} -X queued.min.messages=10000000 -X "
        "queued.max.messages.kbytes=2000000 -X fetch.wait.max.ms=5"
    )
    psql = f"{shlex.quote(str(server.installation.bin / 'psql'))} -Xq -h {HOST} -p {server.port} -U {USER} postgres"
    pipe = f"{kcat} | {psql} -c 'COPY sales FROM STDIN CSV'"
    return {
        "COPY": db.load(lambda: db.run(f"COPY sales FROM '{file}' CSV"), expected),
        "COPY, logged": db.load(lambda: db.run(f"COPY logged FROM '{file}' CSV"), expected, "logged"),
        "COPY into jsonb": db.load(
            lambda: db.run(f"COPY documents FROM '{documents}'"), expected[:2], "documents", OF_DOCUMENTS
        ),
        "kcat into COPY": db.load(lambda: subprocess.run(pipe, shell=True, check=True), expected),
        "kcat alone": lambda: timed(lambda: subprocess.run(kcat, shell=True, check=True, stdout=subprocess.DEVNULL)),
        "INSERT from a local table": db.load("local", expected),
    }


def floors(server: Database, db: Session, rows: list[Row], every: list[Shape]) -> dict[str, Trial]:
    """One for the topic of each load that has a goal. Loads of one topic share the first one's."""
    fetcher, expected = server.connect(), checksum(rows)
    names: dict[str, str] = {}
    for shape in every:
        if shape.goal:
            names.setdefault(shape.topic.name, f"floor of {shape.name.removeprefix('load ')}")
    return {name: db.floor(fetcher, topic, len(rows), expected) for topic, name in names.items()}


def trial(db: Session, shape: Shape, rows: list[Row]) -> Trial:
    table = db.table(shape.topic.name, shape.format, len(rows), shape.options, shape.columns)
    expected = checksum([row for row in rows if row.id % 100] if "reject_limit" in shape.options else rows)
    if shape.target == "documents":
        return db.load(table, expected[:2], shape.target, OF_DOCUMENTS)
    return db.load(table, expected, shape.target, CHECKSUM)


def run(bench: Bench, server: Database, db: Session, other: Session | None, kafka: Kafka, rows: list[Row]) -> None:
    """`other` has another build of the extension."""
    for session in filter(None, (db, other)):
        session.run(TABLES)
    with registry() as schemas:
        schemas.register("avro", {"schema": json.dumps(SCHEMA)})
        schemas.register("protobuf", {"schema": events.PROTOBUF, "schemaType": "PROTOBUF"})
        every = shapes(kafka, rows, schemas.url)
        lower_bounds = floors(server, db, rows, every)
        trials = rivals(server, db, rows, every[0].topic) | lower_bounds
        for shape in every:
            trials[shape.name] = trial(db, shape, rows)
            if other and not (other.is_old and "envelope" in shape.options):
                trials[f"other build: {shape.name}"] = trial(other, shape, rows)
        bench.compare(trials)
    for shape in every:
        bench.ratio(shape.name, shape.against, shape.goal)
        bench.ratio(shape.name, f"other build: {shape.name}")
    for rival in ("kcat into COPY", "kcat alone", "INSERT from a local table"):
        bench.ratio("load CSV", rival)
    for name in lower_bounds:
        bench.ratio(name, "COPY")
