"""Lag, status, the latest scan, EXPLAIN and progress."""

import re
import socket

import pytest
from helpers import Stopwatch, numbered, unique

from kafka_test.process import HOST, wait_until


def test_lag(db, kafka):
    topic = numbered(kafka, 5, 3)
    table = db.table("n int", topic, k_seg_batch=2, k_partitions="0")
    assert db.call("lag", table) == [(0, 0, 0, 5, 5)]
    db.read(table)
    topic.delete_before(3)
    assert db.call("lag", table) == [(0, 2, 3, 5, 2)]
    assert db.call("lag", db.table("n int", topic, k_consume=False)) == [(0, None, 3, 5, None), (1, None, 0, 3, None)]


def test_last_scan(new_database, kafka):
    db = new_database()
    assert db.read("kadb.last_scan()") == []
    table = db.table("n int", kafka.topic(2).send("1\n2", "x", "3"), k_seg_batch=2, reject_limit=1)
    db.read(table)
    oid = db.value(f"SELECT '{table}'::regclass::oid")
    assert db.rows("SELECT * FROM kadb.last_scan() ORDER BY prt") == [
        (oid, 0, 0, 2, 2, 4, 2, 1, False),
        (oid, 1, 0, 0, 0, 0, 0, 0, True),
    ]
    db.read(table)
    history = db.target("from_off bigint, drained boolean")
    db.run(f"INSERT INTO {history} SELECT from_off, drained FROM kadb.last_scan() WHERE prt = 0")
    assert db.read(history) == [(2, True)]
    assert db.rows(f"SELECT messages FROM kadb.last_scan() JOIN {history} USING (from_off)") == [(1,)]
    db.run(f"INSERT INTO {history} SELECT lag, error IS NULL FROM kadb.status WHERE ftoid = {oid}")
    assert sorted(db.read(history)) == [(0, True), (2, True)]


def test_status_shows_trouble_as_a_row(new_database, kafka):
    db, topic = new_database(), kafka.topic(2).send("x", "1", "2")
    good = db.table("n int", topic, k_seg_batch=2, reject_limit=1)
    db.read(good)
    dead = [db.table("n int", f"t{n}", k_brokers="127.0.0.1:1", k_latency_ms=500) for n in range(12)]
    missing, unset = db.table("n int", "kadb_missing"), db.table("n int", None)
    with Stopwatch() as watch:
        status = {
            row[0]: row[1:]
            for row in db.rows("SELECT table_name, topic, offsets, lag, rejects, error FROM kadb.status")
        }
    assert status[good] == (topic.name, {"0": 2, "1": 0}, 1, 1, None)
    assert (
        all(f'cannot reach Kafka for topic "t{n}"' in status[name][4] for n, name in enumerate(dead))
        and watch.seconds < 5
    )
    assert "does not have" in status[missing][4] and "k_topic" in status[unset][4]
    db.run("CREATE TABLE history AS SELECT now(), table_name, lag FROM kadb.status")
    assert db.value("SELECT count(*) FROM history") == 15


def explain(db, how, query):
    return "\n".join(line for (line,) in db.rows(f"EXPLAIN {how} {query}"))


def test_explain(db, kafka):
    topic = kafka.topic(3).send("1", "22", "x").send("3", partition=2)
    table = db.table("n int", topic, k_seg_batch=50, reject_limit=1)
    plan = explain(db, "", f"SELECT * FROM {table}")
    assert (
        all(line in plan for line in (f"Kafka Topic: {topic.name}", "Format: csv", "Batch Size: 50"))
        and "Messages" not in plan
    )
    plan = explain(db, "ANALYZE", f"INSERT INTO {db.target()} SELECT * FROM {table}")
    assert re.search(r"Messages: 4\s+Bytes: 5\s+Rejected: 1\s+Wait Time: [\d.]+ ms\s+Decode Time: [\d.]+ ms", plan)
    assert db.offsets(table) == {0: 3, 1: 0, 2: 1}
    browsing = db.table("p int OPTIONS (k_meta 'partition'), o int OPTIONS (k_meta 'offset')", topic, k_consume=False)
    assert "Seeks: partition, offset" in explain(db, "", f"SELECT * FROM {browsing} WHERE o > 5 AND p = 1")
    assert "Seeks: none" in explain(db, "", f"SELECT * FROM {browsing} WHERE o > 5 OR p + 1 = 1")


def test_the_batch_size_decides_how_a_large_table_is_joined(db):
    large = db.target("n int PRIMARY KEY, t text")
    db.run(f"INSERT INTO {large} SELECT g, repeat('x', 50) FROM generate_series(1, 300000) g; ANALYZE {large}")
    db.run("SET enable_nestloop = on; SET random_page_cost = 4")
    small, big = (
        explain(db, "", f"SELECT * FROM {db.table('n int', 't', k_seg_batch=batch)} JOIN {large} USING (n)")
        for batch in (5, 500_000)
    )
    assert "Index" in small and "Seq Scan" not in small
    assert "Hash Join" in big or "Merge Join" in big


def test_progress_is_told_on_request(db, kafka):
    table = db.table("n int", numbered(kafka, 3), k_timeout_ms=400)
    db.run("SET kadb.progress_interval = '100ms'")
    db.read(table)
    assert f'"{table}": 3 of about 3 messages read, 3 rows, 0 rejected' in db.heard()


def test_every_object_has_a_comment_and_every_argument_a_name(db):
    in_schema = "(SELECT oid FROM pg_namespace WHERE nspname = 'kadb')"
    relations = db.rows(
        f"SELECT relname, obj_description(oid, 'pg_class') FROM pg_class WHERE relnamespace = {in_schema} AND relkind IN ('r', 'v')"
    )
    functions = db.rows(
        f"SELECT proname, obj_description(oid, 'pg_proc'), pronargs, proargnames FROM pg_proc WHERE pronamespace = {in_schema}"
    )
    assert len(relations) >= 8 and len(functions) >= 20
    assert [row[0] for row in relations + functions if not row[1]] == []
    assert [name for name, _, count, names in functions if count and not (names and all(names))] == []


def test_messages_behind_an_open_transaction_are_shown(db, kafka):
    topic, producer = kafka.topic(2).send("0"), kafka.producer({"transactional.id": unique("open")})
    table = db.table("n int", topic)
    producer.init_transactions(60)
    producer.begin_transaction()
    topic.send("1", producer=producer).send("2", "3")
    assert db.read(table) == [(0,)]
    assert db.call("held_back", table) == [(0, 1, 3)]
    for lag in (f"kadb.lag('{table}'::regclass) WHERE prt = 0", f"kadb.status WHERE table_name = '{table}'"):
        assert db.value(f"SELECT lag FROM {lag}") == 0
        assert f'an open Kafka transaction holds back 3 more offsets from "{table}"' in db.heard()
    producer.commit_transaction(60)
    wait_until(lambda: db.call("held_back", table) == [], "the commit's marker")
    assert db.call("lag", table)[0] == (0, 1, 0, 5, 4) and db.heard() == ""


def test_status_asks_kafka_only_about_the_tables_that_a_query_wants(new_database, kafka):
    db, topic = new_database(), numbered(kafka, 2)
    table, target = db.table("n int", topic), db.target("name text, lag bigint")
    with socket.create_server((HOST, 0)) as silent:
        silent.setblocking(False)
        for _ in range(30):
            db.table("n int", topic, k_brokers=f"{HOST}:{silent.getsockname()[1]}", k_latency_ms=500)
        for condition in (
            f"table_name = '{table}'",
            f"ftoid = '{table}'::regclass",
            f"table_name IN ('{table}', 'other')",
        ):
            assert db.rows(f"SELECT lag, error FROM kadb.status WHERE {condition}") == [(2, None)]
        db.run(f"INSERT INTO {target} SELECT table_name, lag FROM kadb.status WHERE table_name = '{table}'")
        assert db.read(target) == [(table, 2)]
        with pytest.raises(BlockingIOError):
            silent.accept()
        with Stopwatch() as watch:
            assert db.rows("SELECT count(lag), count(error) FROM kadb.status") == [(1, 30)]
        assert watch.seconds < 10, "the dead cluster was waited for once for each table"
