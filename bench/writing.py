"""INSERT into a foreign table on PostgreSQL: against COPY piped into kcat, and against a plain producer."""

import shlex
import subprocess
from collections.abc import Callable

from kafka_test.database import USER, Database
from kafka_test.process import HOST
from kafka_test.registry import registry
from kafka_test.topics import Kafka, Topic

from .data import COLUMNS, Row, checksum
from .measure import Bench, Session, Trial, peak_megabytes, timed, verdict


def bulk(bench: Bench, server: Database, db: Session, kafka: Kafka, rows: list[Row]) -> None:
    expected = checksum(rows)

    def trial(format: str, work: Callable[[Topic, str], object], more: str = "") -> Trial:
        def run() -> float:
            topic = kafka.topic(12)
            table = db.table(topic.name, format, len(rows), more)
            seconds = timed(lambda: work(topic, table))
            db.check(table, expected)
            kafka.clean_up()
            return seconds

        return run

    def insert(_: Topic, table: str) -> None:
        db.run(f"INSERT INTO {table} SELECT * FROM outgoing")

    def pipe(topic: Topic, _: str) -> None:
        psql = f"{shlex.quote(str(server.installation.bin / 'psql'))} -Xq -h {HOST} -p {server.port} -U {USER} postgres"
        kcat = f"kcat -P -b {kafka.brokers} -t {topic.name} -X acks=all -X compression.codec=none"
        subprocess.run(f"{psql} -c 'COPY outgoing TO STDOUT CSV' | {kcat}", shell=True, check=True)

    with registry() as schemas:
        bench.compare(
            {
                "write CSV": trial("csv", insert),
                "COPY into kcat": trial("csv", pipe),
                "write JSON": trial("json", insert),
                "write registry Avro": trial("avro", insert, f", schema_registry_url '{schemas.url}'"),
            }
        )
    for name, target in {"write CSV": 1.0, "write JSON": 1.5, "write registry Avro": 1.5}.items():
        bench.ratio(name, "COPY into kcat", target)


def one_row(bench: Bench, db: Session, kafka: Kafka) -> None:
    """The plain producer retries as soon as ours does. With librdkafka's default it would wait far longer."""
    ours, theirs = kafka.topic(), kafka.topic()
    table = db.table(ours.name, "csv", 100, columns="n int")
    producer = kafka.producer({"transactional.id": theirs.name})
    producer.init_transactions(30)

    def plain() -> None:
        producer.begin_transaction()
        producer.produce(theirs.name, "1")
        producer.commit_transaction(30)

    def insert() -> None:
        db.run(f"INSERT INTO {table} VALUES (1)")

    name, other = "transaction of one row", "plain transactional producer"
    bench.compare({name: lambda: timed(insert), other: lambda: timed(plain)}, 500, warm_up=1000)
    bench.ratio(name, other, 2.0)
    assert [len(list(topic.read())) for topic in (ours, theirs)] == [1500, 1500]


def memory(server: Database, db: Session, kafka: Kafka, count: int) -> None:
    for times in (1, 5):
        table = db.table(kafka.topic(12).name, "csv", count)
        insert = f"INSERT INTO {table} SELECT outgoing.* FROM generate_series(1, {times}), outgoing"
        with server.connect() as connection:
            connection.execute("SET enable_material = off; SET jit = off")
            peak, cursor = peak_megabytes(connection, insert)
            assert cursor.rowcount == times * count
        print(f"memory above idle, writing {times * count:,} rows: {peak:.1f} MB{verdict(peak, 64)}")
        kafka.clean_up()


def run(bench: Bench, server: Database, kafka: Kafka, rows: list[Row], only: list[str]) -> None:
    if "write" not in only:
        return
    db, kafka = Session(server.connect(), kafka.brokers), Kafka(kafka.brokers)
    db.run(f"ALTER SERVER kafka OPTIONS (ADD k_produce 'true'); CREATE UNLOGGED TABLE outgoing ({COLUMNS})")
    with db.connection.cursor().copy("COPY outgoing FROM STDIN CSV") as copy:
        copy.write("".join(f"{row.csv()}\n" for row in rows))
    db.run("VACUUM ANALYZE outgoing")
    bulk(bench, server, db, kafka, rows)
    one_row(bench, db, kafka)
    memory(server, db, kafka, len(rows))
