"""Pipelines and merges on PostgreSQL: against what users would write by hand, and at rest."""

import dataclasses
import statistics
import threading
import time
from pathlib import Path

from kafka_test.database import Database
from kafka_test.process import wait_until
from kafka_test.topics import Kafka, Topic

from .data import COLUMNS, OFFSET, Row, checksum, publish
from .measure import Bench, Session, Trial, cpu_seconds, timed, verdict


def workers(db: Session, kind: str = "%") -> list[int]:
    return [row[0] for row in db.run(f"SELECT pid FROM pg_stat_activity WHERE application_name LIKE 'kadb_fdw {kind}'")]


def drop_pipelines(db: Session) -> None:
    db.run("SELECT kadb.drop_pipeline(name) FROM kadb.pipelines")
    wait_until(lambda: not workers(db), "the workers to end")


def backlog(bench: Bench, server: Database, db: Session, rows: list[Row], csv: Topic) -> None:
    """Both start without a process and without connections to Kafka."""
    batch, expected = len(rows) // 10, checksum(rows)
    looped, piped = (db.table(csv.name, "csv", batch, timeout=0) for _ in range(2))
    db.run(f"CREATE UNLOGGED TABLE IF NOT EXISTS sales ({COLUMNS}); LISTEN drained")
    done = "SELECT pg_notify('drained', '') FROM kadb.last_scan() HAVING bool_and(drained)"
    db.run(f"SELECT kadb.create_pipeline('backlog', '{piped}', 'sales', after_batch := $${done}$$, start := false)")

    def loop() -> None:
        with server.connect(options="-c jit=off") as connection:
            is_drained = False
            while not is_drained:
                connection.execute(f"INSERT INTO sales SELECT * FROM {looped}")
                [(is_drained,)] = connection.execute("SELECT bool_and(drained) FROM kadb.last_scan()").fetchall()

    def pipeline() -> None:
        db.run("SELECT kadb.start_pipeline('backlog')")
        assert list(db.connection.notifies(timeout=120, stop_after=1))

    def pipeline_trial() -> float:
        seconds = db.load(pipeline, expected)()
        db.run("SELECT kadb.stop_pipeline('backlog')")
        wait_until(lambda: not workers(db), "the workers to end")
        return seconds

    bench.compare({"load by a pipeline": pipeline_trial, "INSERT in a loop": db.load(loop, expected)})
    bench.ratio("load by a pipeline", "INSERT in a loop", 1.1)
    drop_pipelines(db)


def merges(bench: Bench, db: Session, kafka: Kafka, rows: list[Row], csv: Topic) -> None:
    """Of ten changes, eight are to different rows that exist, one is a row's second, and one is a new row."""
    changes = [dataclasses.replace(row, quantity=-1) for row in rows[::10]]
    for at in range(0, len(changes) - 2, 10):
        changes[at] = dataclasses.replace(changes[at], id=changes[at].id + len(rows))
        changes[at + 1] = dataclasses.replace(changes[at + 2], quantity=-2)
    expected = checksum(list({row.id: row for row in rows + changes}.values()))
    topic = publish(kafka, map(Row.csv, changes), 1)
    source = db.table(topic.name, "csv", len(changes), columns=f"{COLUMNS}, {OFFSET}")
    db.run(f"CREATE UNLOGGED TABLE original AS SELECT * FROM {db.table(csv.name, 'csv', len(rows))} ORDER BY id")
    names = ", ".join(field.name for field in dataclasses.fields(Row))
    by_hand = f"""CREATE TEMP TABLE staged ON COMMIT DROP AS SELECT * FROM {source};
        DELETE FROM stock USING staged WHERE stock.id = staged.id;
        INSERT INTO stock SELECT DISTINCT ON (id) {names} FROM staged ORDER BY id, off DESC"""
    merge = f"SELECT kadb.load('{source}', 'stock', 'merge')"

    def trial(statement: str) -> Trial:
        def run() -> float:
            db.rewind()
            db.run("DROP TABLE IF EXISTS stock; CREATE TABLE stock AS TABLE original")
            for step in ("ALTER TABLE stock ADD PRIMARY KEY (id)", "VACUUM ANALYZE stock", "CHECKPOINT"):
                db.run(step)
            seconds = timed(lambda: db.run(statement))
            db.check("stock", expected)
            return seconds

        return run

    ours, theirs = f"merge of {len(changes):,} changes", "staging table, DELETE and INSERT"
    bench.compare({ours: trial(merge), theirs: trial(by_hand)})
    bench.ratio(ours, theirs, 1.0)
    db.run(f"ALTER FOREIGN TABLE {source} OPTIONS (SET k_seg_batch '100')")
    db.rewind()
    with db.connection.transaction():
        scans = "SELECT pg_stat_get_xact_numscans('stock'::regclass)"
        before = db.value(scans)
        bench.compare({"merge of 100 changes": lambda: timed(lambda: db.run(merge))})
        count = db.value(scans) - before
    print(f"  scans of the target: {count}{verdict(count, 0)}")


def latency(db: Session, kafka: Kafka) -> None:
    """From the call of the producer until a query that is repeated every 2 ms sees the row."""
    count, topic, producer = 20_000, kafka.topic(4), kafka.producer()
    source = db.table(topic.name, "csv", 100_000, columns="n int")
    db.run(f"SELECT kadb.create_pipeline('latency', '{source}', 'arrivals', key := ARRAY['n'], every := '100 ms')")
    topic.send("-1", producer=producer)
    sent: list[float] = []

    def produce() -> None:
        start = time.perf_counter()
        for n in range(count):
            time.sleep(max(0, start + n / 1000 - time.perf_counter()))
            sent.append(time.perf_counter())
            producer.produce(topic.name, str(n), partition=n % 4)
        producer.flush()

    threading.Thread(target=produce).start()
    delays: dict[int, float] = {}
    first_unseen = 0
    while first_unseen < count:
        for (n,) in db.run(f"SELECT n FROM arrivals WHERE n >= {first_unseen}").fetchall():
            delays.setdefault(n, time.perf_counter() - sent[n])
        while first_unseen in delays:
            first_unseen += 1
        time.sleep(0.002)
    hundredths = statistics.quantiles((1000 * delay for delay in delays.values()), n=100)
    median, most = hundredths[49], hundredths[98]
    print(f"visible with every 100 ms: half in {median:.0f} ms, 99% in {most:.0f} ms{verdict(most, 250)}")
    drop_pipelines(db)


def at_rest(db: Session, kafka: Kafka) -> None:
    count, seconds = 100, 20
    for n in range(count):
        source = db.table(kafka.topic(3).send("1").name, "csv", 100, columns="n int")
        db.run(f"SELECT kadb.create_pipeline('idle{n}', '{source}', 'idle{n}')")
    loaded = "SELECT count(*) FROM kadb.pipelines WHERE state = 'running' AND messages = 1"
    wait_until(lambda: db.value(loaded) == count, "all to load")
    # The server's own writing after the setup must be over.
    db.run("ALTER SYSTEM SET autovacuum = off")
    db.run("SELECT pg_reload_conf()")
    wait_until(lambda: len(workers(db)) == 1, "the loaders to end")
    wal, pids = "SELECT pg_current_wal_insert_lsn() - '0/0'", workers(db)
    # A query's first run may prune the catalogs that it reads, which is a change too.
    db.value(wal)
    # The background writer notes the running transactions once more, up to 25 seconds after the last change.
    db.run("CHECKPOINT")
    time.sleep(30)
    cpu_before, wal_before = cpu_seconds(pids), db.value(wal)
    time.sleep(seconds)
    percent, written = 100 * (cpu_seconds(pids) - cpu_before) / seconds, db.value(wal) - wal_before
    assert workers(db) == pids and db.value(loaded) == count
    print(f"{count} idle pipelines: {len(pids)} worker, {percent:.1f}% of a core{verdict(percent, 5)}")
    print(f"  bytes of WAL: {written}{verdict(written, 0)}")
    db.run("ALTER SYSTEM RESET autovacuum")
    db.run("SELECT pg_reload_conf()")
    drop_pipelines(db)


def growth(db: Session, kafka: Kafka) -> None:
    topic = publish(kafka, (f"{n % 100},{n}" for n in range(40_000)), 1)
    source = db.table(topic.name, "csv", 1, columns=f"id int, n int, {OFFSET}")
    db.run(f"SELECT kadb.create_pipeline('growth', '{source}', 'latest', 'merge', ARRAY['id'])")
    kilobytes = "SELECT sum(pg_total_relation_size(oid)) / 1024 FROM pg_class WHERE relkind = 'r' AND relnamespace = "
    for batches in (2_000, 10_000, 20_000, 30_000, 40_000):
        while db.value("SELECT batches FROM kadb.pipelines") < batches:
            time.sleep(0.1)
        statuses = (Path(f"/proc/{workers(db, kind)[0]}/status").read_text() for kind in ("loader", "scheduler"))
        loader, scheduler = (int(status.split("RssAnon:")[1].split()[0]) / 1024 for status in statuses)
        catalogs, own = (db.value(f"{kilobytes}'{schema}'::regnamespace") for schema in ("pg_catalog", "kadb"))
        print(
            f"after {batches:>6,} batches: loader {loader:.1f} MB, scheduler {scheduler:.1f} MB, "
            f"catalogs {catalogs:.0f} kB, offsets and history {own:.0f} kB"
        )
    drop_pipelines(db)


def run(bench: Bench, server: Database, kafka: Kafka, rows: list[Row], only: list[str]) -> None:
    db = Session(server.connect(), kafka.brokers)
    db.run("SET max_parallel_workers_per_gather = 0; SET jit = off")
    if {"backlog", "merge"} & set(only):
        csv = publish(kafka, map(Row.csv, rows))
    if "backlog" in only:
        backlog(bench, server, db, rows, csv)
    if "merge" in only:
        merges(bench, db, kafka, rows, csv)
    if "latency" in only:
        latency(db, kafka)
    if "idle" in only:
        at_rest(db, kafka)
    if "growth" in only:
        growth(db, kafka)
