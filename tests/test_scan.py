"""Batches, offsets, LIMIT, rescans and plans."""

import random
import time

import pytest
from helpers import Stopwatch, long_log, numbered

from kafka_test.process import wait_until


def test_each_message_is_returned_once(db, kafka):
    topic = numbered(kafka, 2, 0, 1)
    table = db.table("n int", topic)
    assert db.column(f"SELECT n FROM {table}") == [0, 1, 200]
    assert db.offsets(table) == {0: 2, 1: 0, 2: 1}
    assert db.read(table) == []
    topic.send("7", partition=1)
    assert db.read(table) == [(7,)]
    assert db.heard() == ""


def test_rows_and_offsets_roll_back_together(db, kafka):
    table, target = db.table("n int", numbered(kafka, 3)), db.target()
    db.run(f"BEGIN; INSERT INTO {target} SELECT * FROM {table}")
    assert db.offsets(table) == {0: 3}
    db.run("ROLLBACK")
    assert db.offsets(table) == {}
    db.run(f"INSERT INTO {target} SELECT * FROM {table}")
    assert db.column(f"SELECT n FROM {target}") == [0, 1, 2]


@pytest.mark.parametrize("compression", ["none", "gzip", "snappy", "lz4", "zstd"])
def test_kafka_compression(db, kafka, compression):
    lines = [f"{n},{'x' * 100}" for n in range(500)]
    topic = kafka.topic().send(*lines, producer=kafka.producer({"compression.type": compression}))
    assert db.read(db.table("n int, t text", topic)) == [(n, "x" * 100) for n in range(500)]


@pytest.mark.parametrize("limits", [{}, {"fetch.max.bytes": 1_000_000, "receive.message.max.bytes": 1_100_000}])
def test_zstd_batches_that_expand_by_very_different_factors(db, kafka, limits):
    """A buffer for the next batch at the last one's factor would be far too small, or far beyond the limit."""
    topic, producer, choice = kafka.topic(), kafka.producer({"compression.type": "zstd"}), random.Random(1)
    texts = ["x" * 300_000, choice.randbytes(50_000).hex(), "y", "z" * 200_000, choice.randbytes(9).hex() * 50] * 2
    for text in texts:
        topic.send(text, producer=producer)
    assert db.read(db.table("t text", topic, **limits)) == [(text,) for text in texts]


def test_a_batch_counts_messages_not_rows(db, kafka):
    table = db.table("n int", kafka.topic().send("1\n2\n3", "4", "5"), k_seg_batch=2)
    assert db.column(f"SELECT n FROM {table}") == [1, 2, 3, 4]
    assert db.offsets(table) == {0: 2}


def test_a_batch_is_shared_evenly_among_partitions_with_a_backlog(db, kafka):
    table = db.table("n int", numbered(kafka, *[50, 1, 0, 50] * db.segments), k_seg_batch=11)
    db.read(table)
    assert [offset for _, offset in sorted(db.offsets(table).items())] == [5, 1, 0, 5] * db.segments


def test_no_partition_starves_under_a_batch_smaller_than_their_number(db, kafka):
    table = db.table("n int", numbered(kafka, *[9, 9, 9] * db.segments), k_seg_batch=1)
    for _ in range(6):
        assert len(db.read(table)) == db.segments
    assert set(db.offsets(table).values()) == {2}


def test_a_zero_timeout_reads_the_whole_backlog_however_slowly(db, kafka):
    _, table = long_log(db, kafka, k_latency_ms=2000)
    with db.paused_scan(table) as scan:
        time.sleep(2.5)
    assert (scan.result(60), db.heard()) == ([(n,) for n in range(2000)], "")


def test_a_zero_timeout_leaves_messages_that_come_later(db, kafka):
    topic = numbered(kafka, 2)
    table = db.table("n int", topic)
    with db.paused_scan(table) as scan:
        topic.send("2")
    assert scan.result() == [(0,), (1,)]
    assert db.read(table) == [(2,)]


def test_a_scan_waits_for_new_messages_until_its_batch_is_full(db, kafka, connect):
    topic = numbered(kafka, 1)
    table = db.table("n int", topic, k_seg_batch=3, k_timeout_ms=600_000)
    scan = db.in_background(f"SELECT n FROM {table}")
    connect().wait_until_reading(db)
    topic.send("1", "2", "3")
    assert scan.result(60) == [(0,), (1,), (2,)]


def test_the_timeout_counts_once_from_the_start(db, kafka):
    table = db.table("n int", numbered(kafka, *[0] * 24), k_timeout_ms=500)
    with Stopwatch() as watch:
        assert db.read(table) == []
    assert 0.5 <= watch.seconds < 3.9


def transactional(kafka, topic):
    producer = kafka.producer({"transactional.id": topic.name})
    producer.init_transactions()

    def send(*payloads, end):
        producer.begin_transaction()
        topic.send(*payloads, producer=producer)
        if end:
            finish(end)

    def finish(end):
        getattr(producer, f"{end}_transaction")()
        wait_until(lambda: topic.ends(committed=True) == topic.ends(), "the marker, which is written after the call")

    return send, finish


def test_only_committed_records_are_read_and_markers_are_stepped_over(db, kafka):
    topic = kafka.topic()
    send, finish = transactional(kafka, topic)
    send("1", "2", end="commit")
    send("3", "4", end="abort")
    send("5", end="commit")
    send("6", end="abort")
    table = db.table("n int", topic, k_seg_batch=4)
    assert db.column(f"SELECT n FROM {table}") == [1, 2, 5]
    assert db.offsets(table) == {0: 10}
    send("7", end=None)
    topic.send("8")
    assert db.read(table) == []
    finish("commit")
    assert db.column(f"SELECT n FROM {table}") == [7, 8]


def test_markers_do_not_use_up_the_batch(db, kafka):
    topic = kafka.topic(2 * db.segments).send(*"123456789", partition=1)
    transactional(kafka, topic)[0]("0", "0", "0", "0", end="abort")
    assert db.column(f"SELECT n FROM {db.table('n int', topic, k_seg_batch=6)}") == [1, 2, 3, 4, 5, 6]


def test_limit_consumes_what_it_returns(db, kafka):
    table = db.table("n int", numbered(kafka, 5, 5, 5, 5))
    assert db.rows(f"SELECT n FROM {table} LIMIT 0") == []
    assert sum(db.offsets(table).values()) == 0
    seen = db.column(f"SELECT n FROM {table} LIMIT 2")
    assert (len(seen), sum(db.offsets(table).values())) == (2, 2)
    target = db.target()
    db.run(f"INSERT INTO {target} SELECT n FROM {table} LIMIT 7")
    db.run(f"PREPARE few(int) AS SELECT n FROM {table} WHERE n >= 0 LIMIT $1")
    for _ in range(7):
        seen += db.column("EXECUTE few(1)")
    assert sum(db.offsets(table).values()) == 16
    seen += db.column(f"SELECT n FROM {target}") + db.column(f"SELECT n FROM {table}")
    assert sorted(seen) == [100 * partition + n for partition in range(4) for n in range(5)]
    assert db.heard() == ""


def test_a_message_cut_short_stays_unconsumed(db, kafka):
    table = db.table("n int", kafka.topic().send("1\n2\n\n", "3\n4"))
    assert db.column(f"SELECT n FROM {table} LIMIT 3") == [1, 2, 3]
    assert "WARNING: Kafka-ADB: the message at offset 1 of partition 0" in db.heard()
    assert db.column(f"SELECT n FROM {table} LIMIT 2") == [3, 4]
    assert (db.offsets(table), db.heard()) == ({0: 2}, "")


def test_rows_dropped_by_a_condition_are_consumed(db, kafka):
    table = db.table("n int", numbered(kafka, 4))
    assert db.column(f"SELECT n FROM {table} WHERE n = 1") == [1]
    assert db.offsets(table) == {0: 4}


@pytest.mark.parametrize("material", ["on", "off"])
def test_a_nested_loop_sees_the_same_rows_each_time(db, kafka, material):
    table, outer = db.table("n int", numbered(kafka, 3, 2)), db.target()
    db.run(f"INSERT INTO {outer} VALUES (1), (2), (3), (4), (5); ANALYZE {outer}")
    db.run(
        f"SET enable_hashjoin = off; SET enable_mergejoin = off; SET enable_nestloop = on; SET enable_material = {material}"
    )
    joined = f"SELECT count(f.n) FROM {outer} o LEFT JOIN {table} f ON f.n <> -o.n GROUP BY o.n"
    assert db.column(joined) == [5] * 5
    assert db.offsets(table) == {0: 3, 1: 2}


def test_a_correlated_subquery_sees_the_same_rows_each_time(db, kafka):
    table, outer = db.table("n int", numbered(kafka, 4, 0, 2)), db.target()
    db.run(f"INSERT INTO {outer} VALUES (0), (1), (2), (200)")
    arrays = db.rows(f"SELECT n, ARRAY(SELECT f.n FROM {table} f WHERE f.n > o.n ORDER BY 1) FROM {outer} o ORDER BY 1")
    assert arrays == [(0, [1, 2, 3, 200, 201]), (1, [2, 3, 200, 201]), (2, [3, 200, 201]), (200, [201])]
    assert db.offsets(table) == {0: 4, 1: 0, 2: 2}


def test_a_correlated_subquery_that_stops_early_rejects_once(db, kafka):
    table, outer = db.table("n int", kafka.topic(3).send("x", "1", "2", "3"), reject_limit=1), db.target()
    db.run(f"INSERT INTO {outer} SELECT generate_series(1, 3)")
    assert db.column(f"SELECT (SELECT f.n FROM {table} f WHERE f.n >= o.n LIMIT 1) FROM {outer} o") == [1, 2, 3]
    assert db.offsets(table) == {0: 4, 1: 0, 2: 0}
    assert db.value(f"SELECT count(*) FROM kadb.rejects WHERE ftoid = '{table}'::regclass") == 1


def test_a_rescan_goes_on_where_earlier_passes_stopped_and_spills_to_disk(db, kafka):
    topic = kafka.topic().send(*(f"{n},{'x' * 200}" for n in range(3000)))
    db.run("SET work_mem = '64kB'")
    table = db.table("n int, t text", topic)
    first = f"SELECT (SELECT n FROM {table} WHERE n >= g AND length(t) = 200 LIMIT 1) FROM unnest(ARRAY[5, 2000, 1000, 2500]) g"
    assert db.column(first) == [5, 1000, 2000, 2500]


def test_plans_can_be_reused(db, kafka):
    table, target = db.table("n int", numbered(kafka, 20), k_seg_batch=1), db.target()
    db.run(f"PREPARE load AS INSERT INTO {target} SELECT * FROM {table}")
    for _ in range(10):
        db.run("EXECUTE load")
    db.run(f"DO $$ BEGIN FOR i IN 1..10 LOOP INSERT INTO {target} SELECT * FROM {table}; END LOOP; END $$")
    assert db.column(f"SELECT n FROM {target}") == list(range(20))


def test_a_protocol_level_prepared_statement(db, kafka):
    table = db.table("n int", numbered(kafka, 8), k_seg_batch=1)
    db.connection.prepare_threshold = 0
    db.run("BEGIN")
    assert [db.value(f"SELECT n FROM {table} WHERE n > %s", -1) for _ in range(8)] == list(range(8))
    db.run("COMMIT")
    assert db.offsets(table) == {0: 8}


def test_explain_consumes_nothing_and_needs_no_broker(db, kafka):
    db.run(f"EXPLAIN SELECT * FROM {db.table('n int', 'nowhere', k_brokers='127.0.0.1:1')}")
    table = db.table("n int", numbered(kafka, 2))
    db.run(f"BEGIN; EXPLAIN SELECT * FROM {table}")
    assert db.offsets(table) == {}
    assert db.column(f"SELECT n FROM {table}") == [0, 1]


@pytest.mark.parametrize(
    "statement",
    [
        "CREATE TABLE {target}_new AS SELECT * FROM {table}; INSERT INTO {target} SELECT * FROM {target}_new",
        "WITH batch AS (SELECT * FROM {table}) INSERT INTO {target} SELECT * FROM batch",
        "INSERT INTO {target} SELECT unnest((SELECT array_agg(n) FROM {table}))",
        "INSERT INTO {target} SELECT n FROM {table} JOIN generate_series(0, 300) g(n) USING (n)",
        "INSERT INTO {target} SELECT n FROM generate_series(0, 300) g(n) WHERE n IN (SELECT n FROM {table})",
        "INSERT INTO {target} SELECT n FROM {table} UNION ALL SELECT 1 WHERE random() > 2",
        "INSERT INTO {target} SELECT (t).n FROM (SELECT t, tableoid FROM {table} t ORDER BY n) s",
        "INSERT INTO {target} SELECT generate_series(0, 300); UPDATE {target} t SET other = 1 FROM {table} f WHERE f.n = t.n; DELETE FROM {target} WHERE other = 0",
        "DO $$ DECLARE r record; BEGIN FOR r IN SELECT * FROM {table} LOOP INSERT INTO {target} VALUES (r.n); END LOOP; END $$",
    ],
)
def test_every_kind_of_statement_consumes_once(db, kafka, statement):
    table, target = db.table("n int", numbered(kafka, 2, 1, 1)), db.target("n int, other int DEFAULT 0")
    if "alpha" in db.server.installation.name:
        # It fails an assertion of its own when UPDATE joins a table that another slice scans.
        statement = statement.replace("FROM {table} f", "FROM (SELECT * FROM {table} OFFSET 0) f")
    db.run(statement.format(table=table, target=target))
    assert db.column(f"SELECT n FROM {target}") == [0, 1, 100, 200]
    assert (db.offsets(table), db.heard()) == ({0: 2, 1: 1, 2: 1}, "")


def test_copy_to_consumes(db, kafka):
    table = db.table("n int", numbered(kafka, 2))
    with db.connection.cursor().copy(f"COPY (SELECT * FROM {table}) TO STDOUT") as copy:
        assert list(copy.rows()) == [("0",), ("1",)]
    assert db.offsets(table) == {0: 2}


@pytest.mark.postgres
def test_a_parallel_plan_reads_each_message_once(db, kafka):
    table, other = db.table("n int", numbered(kafka, 5)), db.target()
    db.run(f"INSERT INTO {other} SELECT generate_series(0, 20000); ANALYZE {other}")
    db.run("SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0")
    query = f"SELECT count(*) FROM {table} JOIN {other} USING (n)"
    assert "Gather" in str(db.rows(f"EXPLAIN {query}"))
    assert (db.value(query), db.offsets(table)) == (5, {0: 5})


def test_tables_can_share_a_topic_by_partition(db, kafka):
    topic = numbered(kafka, 1, 1, 1, 1, 1)
    some, rest = db.table("n int", topic, k_partitions="0, 2-3"), db.table("n int", topic, k_partitions="1,4-99")
    assert (db.column(f"SELECT n FROM {some}"), db.column(f"SELECT n FROM {rest}")) == ([0, 200, 300], [100, 400])
    assert db.offsets(rest) == {1: 1, 4: 1}
    assert "k_partitions" in db.error(f"SELECT * FROM {db.table('n int', topic, k_partitions='7')}", "22023")
