"""PostgreSQL: against kafka_fdw, small statements, memory and scaling."""

import contextlib
from pathlib import Path

from kafka_test.database import Database, database
from kafka_test.process import say
from kafka_test.topics import Kafka, Topic

from . import loads
from .data import COLUMNS, Row, checksum, publish
from .measure import Bench, Session, Trial, peak_megabytes, verdict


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


def small_statements(bench: Bench, db: Session, other: Session | None, csv: Topic, count: int) -> None:
    """A new broker's JVM takes thousands of requests to compile their code, on the same cores."""
    name, statements = "statement of 100 messages", count // 100
    sessions = {name: db, **({f"other build: {name}": other} if other else {})}
    trials = {who: session.small_batch(session.table(csv.name, "csv", 100), 100) for who, session in sessions.items()}
    bench.compare(trials, statements // 10, warm_up=statements // 2 // len(trials))
    bench.ratio(name, f"other build: {name}")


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
    same = publish(kafka, (rows[0].csv() + "x" * 400 for _ in rows), 4, 1 << 20, "zstd")
    peak = memory_of_a_scan(server, db.table(same.name, "csv", count), count)
    print(f"memory above idle, equal messages in zstd batches of 1 MB: {peak:.1f} MB{verdict(peak, 64)}")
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


def session_on(server: Database, kafka: Kafka) -> Session:
    db = Session(server.connect(), kafka.brokers)
    # Neither has anything to do with reading Kafka, and both blur the comparison.
    db.run("SET max_parallel_workers_per_gather = 0; SET jit = off")
    return db


def run(bench: Bench, server: Database, kafka: Kafka, rows: list[Row], only: list[str], beside: Path | None) -> None:
    with contextlib.ExitStack() as stack:
        db = session_on(server, kafka)
        other = session_on(stack.enter_context(database(stage=beside)), kafka) if beside else None
        if "load" in only:
            loads.run(bench, server, db, other, kafka, rows[: len(rows) // 2])
        if "scan" in only:
            against_kafka_fdw(bench, db, kafka, rows)
        if {"small", "scale"} & set(only):
            csv = publish(kafka, map(Row.csv, rows))
        if "small" in only:
            small_statements(bench, db, other, csv, len(rows))
        if "scale" in only:
            scaling(bench, server, db, kafka, rows, csv)
