"""PostgreSQL: against COPY, kcat and kafka_fdw, and memory and scaling."""

import json
import shlex
import subprocess

from kafka_test.database import USER, Database
from kafka_test.process import HOST, say
from kafka_test.registry import registry
from kafka_test.topics import Kafka, Topic

from .data import COLUMNS, SCHEMA, Row, checksum, publish
from .measure import Bench, Session, Trial, peak_megabytes, timed, verdict


def loads(bench: Bench, server: Database, db: Session, kafka: Kafka, rows: list[Row], csv: Topic) -> None:
    count, expected, file = len(rows), checksum(rows), server.root / "sales.csv"
    file.write_text("".join(f"{row.csv()}\n" for row in rows))
    file.chmod(0o644)
    db.run(
        f"CREATE UNLOGGED TABLE sales ({COLUMNS}); CREATE UNLOGGED TABLE local (LIKE sales); COPY local FROM '{file}' "
        "CSV"
    )
    db.run("VACUUM local")
    spoiled = publish(
        kafka, (row.csv().replace(",", ",x", 1) if n % 100 == 0 else row.csv() for n, row in enumerate(rows))
    )
    as_json, as_avro = publish(kafka, map(Row.json, rows)), publish(kafka, map(Row.framed, rows))
    # kcat's defaults pause for a second whenever its queue is full, and its last fetch waits for half of one.
    kcat = (
        f"kcat -C -b {kafka.brokers} -t {csv.name} -o beginning -q -c {count} -X queued.min.messages=10000000 -X "
        "queued.max.messages.kbytes=2000000 -X fetch.wait.max.ms=5"
    )
    psql = (
        f"{shlex.quote(str(server.installation.bin / 'psql'))} -Xq -h {HOST} -p {server.port} -U {USER} postgres -c "
        "'COPY sales FROM STDIN CSV'"
    )
    with registry() as schemas:
        schemas.register("sales", {"schema": json.dumps(SCHEMA)})
        bench.compare(
            {
                "load CSV": db.load(db.table(csv.name, "csv", count), expected),
                "COPY": db.load(lambda: db.run(f"COPY sales FROM '{file}' CSV"), expected),
                "load registry Avro": db.load(
                    db.table(as_avro.name, "avro", count, f", schema_registry_url '{schemas.url}'"), expected
                ),
                "kcat into COPY": db.load(lambda: subprocess.run(f"{kcat} | {psql}", shell=True, check=True), expected),
                "load JSON": db.load(db.table(as_json.name, "json", count), expected),
                "INSERT from a local table": db.load("local", expected),
                "load CSV with 1% bad": db.load(
                    db.table(spoiled.name, "csv", count, ", reject_limit '2%'"),
                    checksum([row for n, row in enumerate(rows) if n % 100]),
                ),
                "kcat alone": lambda: timed(
                    lambda: subprocess.run(kcat, shell=True, check=True, stdout=subprocess.DEVNULL)
                ),
            }
        )
    for name, other, target in [
        ("load CSV", "COPY", 0.7),
        ("load CSV", "kcat into COPY", 0.5),
        ("load registry Avro", "COPY", 0.6),
        ("load JSON", "COPY", 1.0),
        ("load CSV with 1% bad", "load CSV", 1.3),
        ("load CSV", "INSERT from a local table", None),
        ("load CSV", "kcat alone", None),
    ]:
        bench.ratio(name, other, target)


def against_kafka_fdw(bench: Bench, db: Session, kafka: Kafka, rows: list[Row]) -> None:
    has_peer = db.run("SELECT 1 FROM pg_available_extensions WHERE name = 'kafka_fdw'").fetchone()
    if has_peer:
        db.run(
            "CREATE EXTENSION kafka_fdw; CREATE SERVER peer FOREIGN DATA WRAPPER kafka_fdw OPTIONS (brokers "
            f"'{kafka.brokers}')"
        )
        db.run("CREATE USER MAPPING FOR PUBLIC SERVER peer")
    else:
        say("kafka_fdw is not installed, so it is left out")
    expected = checksum(rows)
    for format, encode in {"csv": Row.csv, "json": Row.json}.items():
        topic, name = publish(kafka, map(encode, rows), 1), f"scan {format.upper()}, one partition"
        trials = {name: db.scan(db.table(topic.name, format, len(rows)), expected)}
        if has_peer:
            own = "part int OPTIONS (partition 'true'), offs bigint OPTIONS (offset 'true')"
            db.run(
                f"CREATE FOREIGN TABLE peer_{format} ({own}, {COLUMNS}) SERVER peer OPTIONS (format '{format}', topic "
                f"'{topic.name}', batch_size '10000', buffer_delay '3000')"
            )
            trials[f"kafka_fdw {format.upper()}"] = db.scan(
                f"peer_{format} WHERE part = 0 AND offs BETWEEN 0 AND {len(rows) - 1}", expected
            )
        bench.compare(trials)
        bench.ratio(name, f"kafka_fdw {format.upper()}", 0.5)


def small_statements(bench: Bench, db: Session, csv: Topic, count: int) -> None:
    """A new broker's JVM takes thousands of requests to compile their code, on the same cores."""
    name, trial, statements = (
        "statement of 100 messages",
        db.small_batch(db.table(csv.name, "csv", 100), 100),
        count // 100,
    )
    bench.compare({f"{name}, new broker": trial}, statements // 20)
    bench.compare({name: trial}, statements // 10, warm_up=statements // 2)
    print(f"  target 10 ms: {'met' if bench.results[name] < 0.01 else 'MISSED'}")


def memory_of_a_scan(server: Database, source: str, count: int) -> float:
    with server.connect() as connection:
        connection.execute("UPDATE kadb.offsets SET off = 0")
        # The delay lets the fetcher run ahead as far as it may.
        peak, cursor = peak_megabytes(connection, f"SELECT count(*) FROM {source} WHERE md5(md5(note)) <> ''")
        assert cursor.fetchall() == [(count,)]
        return peak


def scaling(bench: Bench, server: Database, db: Session, kafka: Kafka, rows: list[Row], csv: Topic) -> None:
    count, wide = len(rows), publish(kafka, (row.csv() for _ in range(10) for row in rows), 200)
    for batch in (count, 10 * count):
        peak = memory_of_a_scan(server, db.table(wide.name, "csv", batch), batch)
        print(f"memory above idle, 200 partitions, {batch:,} rows: {peak:.1f} MB{verdict(peak, 64)}")
    many, columns = publish(kafka, map(Row.csv, rows), 1000), count * 8 // 500
    broad = publish(kafka, (",".join(map(str, range(n, n + 500))) for n in range(columns)))
    sums = ", ".join(f"sum(c{n})" for n in range(500))
    expected = checksum(rows)
    trials: dict[str, Trial] = {
        "scan CSV": db.scan(db.table(csv.name, "csv", count), expected),
        "scan CSV, 1,000 partitions": db.scan(db.table(many.name, "csv", count), expected),
        "scan CSV, ten times the rows": db.scan(
            db.table(wide.name, "csv", 10 * count),
            tuple(value if at in (3, 5) else 10 * value for at, value in enumerate(expected)),
        ),
        "scan CSV, as many values in 500 columns": db.scan(
            db.table(broad.name, "csv", columns, columns=", ".join(f"c{n} int" for n in range(500))),
            tuple(sum(range(n, n + columns)) for n in range(500)),
            sums,
        ),
    }
    bench.compare(trials)
    for name in list(trials)[1:]:
        bench.ratio(name, "scan CSV")


def run(bench: Bench, server: Database, kafka: Kafka, rows: list[Row], only: list[str]) -> None:
    if not {"load", "scan", "small", "scale"} & set(only):
        return
    db, csv = Session(server.connect(), kafka.brokers), publish(kafka, map(Row.csv, rows))
    # Neither has anything to do with reading Kafka, and both blur the comparison.
    db.run("SET max_parallel_workers_per_gather = 0; SET jit = off")
    if "load" in only:
        loads(bench, server, db, kafka, rows, csv)
    if "scan" in only:
        against_kafka_fdw(bench, db, kafka, rows)
    if "small" in only:
        small_statements(bench, db, csv, len(rows))
    if "scale" in only:
        scaling(bench, server, db, kafka, rows, csv)
