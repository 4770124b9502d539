"""kadb.offsets, its functions, and logs that change under it."""

import pytest
from helpers import long_log, numbered

from kafka_test.process import wait_until


def set_offsets(db, table, offsets):
    db.run(f"DELETE FROM kadb.offsets WHERE ftoid = '{table}'::regclass")
    for partition, offset in offsets.items():
        db.run(f"INSERT INTO kadb.offsets VALUES ('{table}'::regclass, {partition}, {offset})")


def shown(db, function, table, *more):
    rows = db.call(function, table, *more)
    assert {row[0] for row in rows} <= {db.value(f"SELECT '{table}'::regclass::oid")}
    return {partition: offset for _, partition, offset in rows}


def test_the_offsets_table_has_the_shape_of_the_c_extension(db):
    columns = "SELECT attname, format_type(atttypid, NULL) FROM pg_attribute WHERE attrelid = 'kadb.offsets'::regclass AND attnum > 0 ORDER BY attnum"
    assert db.rows(columns) == [("ftoid", "oid"), ("prt", "integer"), ("off", "bigint")]
    assert (
        db.value(
            "SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid = 'kadb.offsets'::regclass AND contype = 'p'"
        )
        == "PRIMARY KEY (ftoid, prt)"
    )


def test_users_may_edit_offsets_and_rows_of_dropped_tables_stay(db, kafka):
    table = db.table("n int", numbered(kafka, 3, 2), k_initial_offset=1)
    set_offsets(db, table, {0: 2, 42: 7})
    assert db.column(f"SELECT n FROM {table}") == [2, 101]
    assert "has no partition 42; its offset (7) is left unchanged" in db.heard()
    oid = db.value(f"SELECT '{table}'::regclass::oid")
    db.run(f"DROP FOREIGN TABLE {table}")
    assert db.column(f"SELECT off FROM kadb.offsets WHERE ftoid = {oid}") == [2, 3, 7]


def test_new_partitions_are_found_unless_offsets_are_manual(db, kafka):
    topic = numbered(kafka, 1)
    automatic, manual = db.table("n int", topic), db.table("n int", topic, k_automatic_offsets=False)
    assert db.read(manual) == []
    assert "partitions_obtain" in db.heard()
    db.call("partitions_obtain", manual)
    assert db.read(automatic) == db.read(manual) == [(0,)]
    topic.grow(2)
    topic.send("100", partition=1)
    assert (db.read(automatic), db.read(manual)) == ([(100,)], [])


def test_partition_functions(db, kafka):
    table = db.table("n int", numbered(kafka, 0, 0), k_initial_offset=5)
    assert shown(db, "load_partitions", table) == {0: 5, 1: 5}
    set_offsets(db, table, {0: 1, 42: 1, -1: 1, 2**31 - 1: 1})
    db.call("partitions_obtain", table)
    assert db.offsets(table) == {0: 1, 1: 5, 42: 1, -1: 1, 2**31 - 1: 1}
    db.call("partitions_clean", table)
    assert db.offsets(table) == {0: 1, 1: 5}
    set_offsets(db, table, {0: 1, 42: 1})
    db.call("partitions_reset", table)
    assert db.offsets(table) == {0: 5, 1: 5}


@pytest.mark.parametrize(("name", "expected"), [("earliest", {0: 2, 1: 0, 42: 1}), ("latest", {0: 5, 1: 0, 42: 1})])
def test_earliest_and_latest(db, kafka, name, expected):
    topic = numbered(kafka, 5, 0, 1)
    topic.delete_before(2)
    table = db.table("n int", topic)
    set_offsets(db, table, {0: 3, 1: 1, 42: 1})
    assert shown(db, f"load_offsets_{name}", table) == expected
    assert db.offsets(table) == {0: 3, 1: 1, 42: 1}
    assert "partition 42 does not exist in Kafka" in db.heard()
    db.call(f"offsets_to_{name}", table)
    assert db.offsets(table) == expected


@pytest.mark.parametrize(("millis", "offset"), [(-2, 0), (0, 0), (2000, 1), (2001, 2), (9000, 3)])
def test_timestamps(db, kafka, millis, offset):
    topic = kafka.topic(2)
    for timestamp in (1000, 2000, 3000):
        topic.send("1", timestamp=timestamp)
    table = db.table("n int", topic)
    set_offsets(db, table, {0: 1, 1: 9})
    assert shown(db, "load_offsets_at_timestamp", table, millis) == {0: offset, 1: 9}
    assert "partition 1 is empty; its offset (9) is left unchanged" in db.heard()
    db.call("offsets_to_timestamp", table, millis)
    assert db.offsets(table) == {0: offset, 1: 9}


def test_committed_offsets(db, kafka):
    topic = numbered(kafka, 3, 2)
    table = db.table("n int", topic, k_consumer_group="unused", **{"group.id": topic.name})
    db.read(table)
    assert topic.committed(topic.name) == [None, None]
    set_offsets(db, table, {0: 2, 42: 1})
    db.call("commit_offsets", table)
    assert topic.committed(topic.name) == [2, None]
    set_offsets(db, table, {0: 0, 1: 1})
    assert shown(db, "load_offsets_committed", table) == {0: 2, 1: 1}
    assert "partition 1 has no committed offset" in db.heard()
    db.call("offsets_to_committed", table)
    assert db.column(f"SELECT n FROM {table}") == [2, 101]


def test_a_commit_waits_for_the_coordinator_of_a_cluster_that_has_had_no_group(db, own_broker):
    _, kafka = own_broker
    topic = numbered(kafka, 3)
    table = db.table("n int", topic, server=db.kafka_server(kafka.brokers))
    db.read(table)
    db.call("commit_offsets", table)
    assert topic.committed("tests") == [3]


def test_functions_explain_what_they_cannot_work_on(db, kafka):
    for oid in ("0", "4294967295", "'pg_class'::regclass"):
        assert "not a foreign table of kadb_fdw" in db.error(f"SELECT kadb.partitions_reset({oid}::oid)", "42809")
    topic = numbered(kafka, 1)
    assert "browsing" in db.error(
        f"SELECT kadb.offsets_to_latest('{db.table('n int', topic, k_consume=False)}'::regclass)"
    )
    db.call("offsets_to_latest", db.table("n int", topic))
    assert "partitions_obtain" in db.heard()


def test_an_offset_below_the_log_moves_up_or_fails(db, kafka):
    topic = numbered(kafka, 5)
    automatic, manual = db.table("n int", topic), db.table("n int", topic, k_automatic_offsets=False)
    db.call("partitions_obtain", manual)
    topic.delete_before(3)
    assert db.read(automatic) == [(3,), (4,)]
    assert "NOTICE: Kafka-ADB: offset 0 of partition 0 is below the start" in db.heard()
    assert "offsets_to_earliest" in db.error(f"SELECT * FROM {manual}", "55000")


def test_an_offset_beyond_the_log_fails(db, kafka):
    table = db.table("n int", numbered(kafka, 2))
    set_offsets(db, table, {0: 3})
    assert f"kadb.offsets_to_latest('public.{table}'::regclass)" in db.error(f"SELECT * FROM {table}", "55000")


@pytest.mark.parametrize("automatic", [True, False])
def test_retention_overtakes_a_running_scan(db, kafka, automatic):
    topic, table = long_log(db, kafka, k_automatic_offsets=automatic)
    db.call("partitions_obtain", table)
    with db.paused_scan(table) as scan:
        topic.delete_before(1990)
    if automatic:
        numbers = [n for (n,) in scan.result()]
        assert numbers == [*range(len(numbers) - 10), *range(1990, 2000)] and len(numbers) < 1000
        assert f"offset {len(numbers) - 10} of partition 0 is below the start" in db.heard()
    else:
        assert "below the start" in str(scan.exception())
    assert db.offsets(table) == {0: 2000 if automatic else 0}


def test_gaps_of_a_compacted_topic_are_stepped_over(db, kafka):
    topic = kafka.topic(config={"cleanup.policy": "compact", "segment.ms": "1", "min.cleanable.dirty.ratio": "0"})
    # A segment is closed, and so can be compacted, when the messages' timestamps have moved on.
    for n, key in enumerate("abaaabc"):
        topic.send(str(n), key=key, timestamp=1000 * (n + 1))
    browse = db.table("n int", topic, k_consume=False)
    wait_until(lambda: len(db.read(browse)) == 3, "compaction", 90)
    table = db.table("n int", topic, k_seg_batch=2)
    assert (db.read(table), db.read(table), db.offsets(table)) == ([(4,), (5,)], [(6,)], {0: 7})


ANEW = [
    "SELECT kadb.partitions_reset('{table}'::regclass)",
    "SELECT kadb.offsets_to_earliest('{table}'::regclass)",
    "UPDATE kadb.offsets SET off = 0 WHERE ftoid = '{table}'::regclass",
    "DELETE FROM kadb.offsets WHERE ftoid = '{table}'::regclass",
]


@pytest.mark.parametrize("anew", ANEW)
def test_a_recreated_topic_is_refused_until_offsets_are_set_anew(db, kafka, anew):
    topic = numbered(kafka, 2, 1)
    table = db.table("n int", topic)
    db.read(table)
    topic.recreate().send("7", "8", "9").send("17", partition=1)
    for no_help in ("partitions_obtain", "partitions_clean", "offsets_to_committed"):
        db.call(no_help, table)
        assert "re-created" in db.error(f"SELECT * FROM {table}", "55000")
    db.run(anew.format(table=table))
    assert db.column(f"SELECT n FROM {table}") == [7, 8, 9, 17]
    assert db.read(table) == []


def test_a_table_pointed_at_another_topic_is_refused(db, kafka):
    first, second = numbered(kafka, 1, 1), numbered(kafka, 3, 3)
    table = db.table("n int", first)
    db.read(table)
    db.alter(table, f"SET k_topic '{second.name}'")
    db.run(f"UPDATE kadb.offsets SET off = 2 WHERE ftoid = '{table}'::regclass AND prt = 0")
    assert f'instead of "{first.name}", so the stored offsets of partitions 1 ' in db.error(f"SELECT * FROM {table}")
    db.call("offsets_to_latest", table)
    assert db.read(table) == []


def test_a_topic_recreated_during_a_scan_is_not_mixed_in(db, kafka):
    topic = numbered(kafka, 2)
    table = db.table("n int", topic)
    db.run(f"BEGIN; DECLARE c CURSOR FOR SELECT * FROM {table}; FETCH ALL c")
    topic.recreate()
    assert "re-created while it was being read" in db.error("COMMIT", "55000")
    assert db.offsets(table) == {}


@pytest.mark.parametrize("is_obtained", [False, True])
def test_an_added_partition_below_the_initial_offset_blocks_no_other(db, kafka, is_obtained):
    topic = numbered(kafka, 6)
    table = db.table("n int", topic, k_initial_offset=5)
    assert (db.read(table), db.heard()) == ([(5,)], "")
    topic.grow(2)
    if is_obtained:
        db.call("partitions_obtain", table)
    topic.send("6").send("100", "101", partition=1)
    assert db.read(table) == [(6,)]
    assert "partition 1 of topic" in (heard := db.heard()) and "is not read yet" in heard
    topic.send("102", "103", "104", "105", partition=1)
    assert db.read(table) == [(105,)]
    assert 'is new, and "k_initial_offset" skips its offsets below 5' in db.heard()
    assert (db.read(table), db.heard()) == ([], "")
