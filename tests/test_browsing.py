"""Looking without consuming, and seeks."""

import random

import pytest
from helpers import Session, numbered, unique

from kafka_test.database import Instance
from kafka_test.process import free_port, run

COLUMNS = "n int, p int OPTIONS (k_meta 'partition'), o bigint OPTIONS (k_meta 'offset'), at timestamptz OPTIONS (k_meta 'timestamp')"


def messages_read(db):
    return db.value("SELECT sum(messages) FROM kadb.last_scan()")


def test_with_consume_off_the_next_batch_is_shown_and_nothing_stored(db, kafka, connect):
    table = db.table("n int", kafka.topic().send("0", "1", "x", "3"), k_seg_batch=2, reject_limit=1)
    db.read(table)
    connect().run(f"BEGIN; SELECT * FROM {table}")
    db.run("SET kadb.consume = off; BEGIN READ ONLY")
    assert db.rows(f"SELECT * FROM {table} a, {table} b") == [(3, 3)]
    assert db.offsets(table) == {0: 2}
    assert db.rows(f"SELECT * FROM kadb.rejects WHERE ftoid = '{table}'::regclass") == []


def test_a_browsing_table_reads_the_whole_log_each_time(db, kafka):
    topic, server = numbered(kafka, 3, 1), unique("bare")
    topic.delete_before(1)
    db.run(f"CREATE SERVER {server} FOREIGN DATA WRAPPER kadb_fdw OPTIONS (k_brokers '{kafka.brokers}')")
    table = db.table("n int", topic, server=server, k_consume=False)
    db.run("BEGIN READ ONLY")
    assert (
        db.column(f"SELECT n FROM {table}")
        == db.column(f"SELECT n FROM {table} a JOIN {table} b USING (n)")
        == [1, 2, 100]
    )
    assert (db.offsets(table), db.heard()) == ({}, "")
    assert (
        db.value(f"SELECT count(*) FROM pg_locks WHERE pid = {db.pid} AND classid = 'pg_foreign_table'::regclass") == 0
    )


@pytest.fixture(scope="module")
def log(cluster):
    """Three partitions of 2,000 messages, a second apart from 2024-01-01, except that offset 1500 is dated an hour late."""
    topic, producer = cluster.topic(3), cluster.producer()
    cluster.created.remove(topic.name)
    for n in range(6000):
        producer.produce(
            topic.name, str(n), partition=n % 3, timestamp=1_704_067_200_000 + 1000 * (n // 3 + 3600 * (n // 3 == 1500))
        )
    producer.flush()
    yield topic
    cluster.created.add(topic.name)


@pytest.mark.parametrize(
    ("condition", "rows", "most_read"),
    [
        ("p = 1 AND o = 1234", 1, 1),
        ("1234::smallint >= o AND o > 1230", 12, 12),
        ("p IN (0, 2, 7) AND o IN (5, 1900, NULL, 5000)", 4, 4),
        ("(p = 0 AND o < 3) OR (p > 1 AND o BETWEEN 1990 AND 9999)", 13, 13),
        ("o = 5 OR n = 7", 4, 6000),
        ("o = (SELECT 7) AND p = ANY (ARRAY[1]::bigint[])", 1, 1),
        ("o > 9223372036854775807 OR o < -9223372036854775808 OR p = 9", 0, 0),
        ("o <> 1 AND NOT p = 1", 3998, 6000),
        ("at >= '2024-01-01 00:33:10Z'", 33, 1500),
        ("at = '2024-01-01 00:30:00Z' AND p = 0", 1, 500),
        ("at < '2024-01-01 00:26:00Z' AND o > 1400", 474, 1797),
        ("at > now()", 0, 0),
        ("at > '-infinity' AND at >= timestamp '2024-01-01 09:33:10' AND at >= date '2024-01-01'", 33, 6000),
    ],
)
def test_conditions_become_seeks(db, log, condition, rows, most_read):
    db.run("SET timezone = 'Asia/Tokyo'")
    assert db.value(f"SELECT count(*) FROM {db.table(COLUMNS, log, k_consume=False)} WHERE {condition}") == rows
    assert messages_read(db) <= most_read


def test_parameters_become_seeks(db, log):
    table = db.table(COLUMNS, log, k_consume=False)
    db.run(f"PREPARE one(int, bigint[]) AS SELECT n FROM {table} WHERE p = $1 AND o = ANY ($2)")
    if db.server.installation.version_num >= 120000:
        db.run("SET plan_cache_mode = force_generic_plan")
    for offset in range(8):
        assert (db.column(f"EXECUTE one(1, '{{{offset}}}')"), messages_read(db)) == ([3 * offset + 1], 1)
    assert db.column("EXECUTE one(NULL, '{1}')") == []
    assert db.column(f"SELECT (SELECT n FROM {table} WHERE p = 2 AND o = g) FROM generate_series(10, 12) g") == [
        32,
        35,
        38,
    ]


def test_seeks_never_change_a_result(db, log):
    choice, table, copy = random.Random(1), db.table(COLUMNS, log, k_consume=False), unique("copy")
    db.run(f"CREATE TABLE {copy} AS SELECT * FROM {table}")

    def condition(depth):
        if depth and choice.random() < 0.8:
            return f"({choice.choice(['', '', '', 'NOT '])}{condition(depth - 1)} {choice.choice(['AND', 'OR'])} {condition(depth - 1)})"
        column = choice.choice(["p", "o", "o", "at"])
        value = lambda: {
            "p": choice.randint(-1, 3),
            "o": choice.randint(-5, 2005),
            "at": f"to_timestamp({1_704_067_200 + choice.randint(0, 2100)})",
        }[column]
        operator = choice.choice(["<", "<=", "=", ">=", ">", "<>"])
        return choice.choice(
            [
                f"{column} {operator} {value()}",
                f"{value()} {operator} {column}",
                f"{column} {operator} {choice.choice(['ANY', 'ALL'])} (ARRAY[{value()}, {value()}])",
            ]
        )

    for where in (condition(3) for _ in range(100)):
        assert db.rows(f"SELECT count(*), sum(n) FROM {table} WHERE {where}") == db.rows(
            f"SELECT count(*), sum(n) FROM {copy} WHERE {where}"
        ), where


def test_conditions_on_a_consuming_table_skip_nothing_unseen(db, log):
    table = db.table(COLUMNS, log, k_seg_batch=30 // db.segments)
    assert db.rows(f"SELECT n FROM {table} WHERE o = 1000") == []
    assert db.offsets(table) == {0: 10, 1: 10, 2: 10}


@pytest.mark.postgres
def test_a_standby_can_browse_but_not_consume(db, kafka, server):
    topic = numbered(kafka, 2)
    consuming, browsing = db.table("n int", topic), db.table("n int", topic, k_consume=False)
    standby = Instance(server.root / "standby", free_port())
    server.client("pg_basebackup", "-D", standby.data, "-R", "-c", "fast", "--no-sync")
    run(["chown", "-R", f"--reference={server.root}", standby.data])
    server.launch(standby, "-p", str(standby.port))
    try:
        server.wait(standby)
        reader = Session(server, port=standby.port)
        assert reader.read(browsing) == [(0,), (1,)]
        assert "k_consume" in reader.error(f"SELECT * FROM {consuming}", "25006")
        reader.run("SET kadb.consume = off")
        assert (reader.read(consuming), reader.call("lag", consuming)) == ([(0,), (1,)], [(0, 0, 0, 2, 2)])
    finally:
        standby.daemon.stop()
