"""Segments: who reads what, and what their failures leave behind."""

import os
import signal

import pytest
from helpers import Session, numbered, set_up, unique

from kafka_test.database import database
from kafka_test.process import wait_until

pytestmark = pytest.mark.greenplum

SEGMENT = "gp_execution_segment()"
WITH_PARTITION = "n int, p int OPTIONS (k_meta 'partition')"


@pytest.mark.parametrize(
    ("partitions", "readers"), [(2, [0, 1]), (3, [0, 1, 2]), (5, [0, 0, 1, 1, 2]), (7, [0, 0, 0, 1, 1, 2, 2])]
)
def test_each_segment_reads_exactly_its_partitions(db, kafka, partitions, readers):
    table = db.table(WITH_PARTITION, numbered(kafka, *[2] * partitions))
    assert sorted(db.rows(f"SELECT p, {SEGMENT} FROM {table}")) == sorted(list(enumerate(readers)) * 2)


def test_the_batch_is_per_segment(db, kafka):
    table = db.table("n int", numbered(kafka, 9, 9, 9, 9), k_seg_batch=4)
    assert (len(db.read(table)), db.offsets(table)) == (12, {0: 2, 1: 2, 2: 4, 3: 4})


@pytest.mark.parametrize(
    "how",
    [
        "DISTRIBUTED BY (n)", "DISTRIBUTED RANDOMLY", "DISTRIBUTED REPLICATED", "WITH (appendonly = true) DISTRIBUTED BY (n)",
        "WITH (appendonly = true, orientation = column, compresstype = zlib) DISTRIBUTED BY (n)",
        "DISTRIBUTED BY (n) PARTITION BY RANGE (n) (START (0) END (300) EVERY (100))",
    ],
)  # fmt: skip
def test_rows_go_from_segment_to_segment_into_any_table(db, kafka, how):
    table, target = db.table("n int, t text", numbered(kafka, 2, 2, 2)), db.target("n int, t text", how)
    load = f"INSERT INTO {target} SELECT * FROM {table}"
    assert "Gather" not in str(db.rows(f"EXPLAIN {load}"))
    db.run(f"BEGIN; {load}; ROLLBACK; {load}")
    assert db.column(f"SELECT n FROM {target}") == [0, 1, 100, 101, 200, 201]
    assert db.column(f"SELECT off FROM gp_dist_random('kadb.offsets') WHERE ftoid = '{table}'::regclass") == [2] * 9


def test_loads_leave_no_files_and_grow_no_catalog(db, kafka):
    table, target = db.table("n int", numbered(kafka, 9, 9, 9).send("x"), k_seg_batch=5, reject_limit=1), db.target()
    catalog = "SELECT (SELECT max(oid::int8) FROM pg_class), (SELECT count(*) FROM pg_namespace), (SELECT count(*) FROM pg_attribute)"
    before, load = db.rows(catalog), f"INSERT INTO {target} SELECT * FROM {table}"
    db.run(load)
    db.run(f"BEGIN; {load}; ROLLBACK")
    db.error(f"SELECT 1 / (sum(n) * 0) FROM {table}", "22012")
    db.run(f"BEGIN; DECLARE c CURSOR FOR SELECT * FROM {table}; FETCH ALL c; ROLLBACK")
    assert (db.server.temporary_files(), db.rows(catalog)) == ([], before)


def test_segments_that_start_for_a_scan_have_the_sessions_search_path(db, kafka, connect):
    table, fresh = db.table("n int", numbered(kafka, 1)), connect()
    fresh.run(f"BEGIN; SELECT * FROM {table}")
    assert fresh.on_segments("current_schemas(false)") == ["{public}"] * 3


def test_an_error_on_one_segment_consumes_nothing(db, kafka):
    table, target = db.table("n text", numbered(kafka, 2, 2, 2)), db.target()
    db.error(f"INSERT INTO {target} SELECT n::int + 0 / (n::int - 201) FROM {table}", "22012")
    assert (db.read(target), db.offsets(table), len(db.read(table))) == ([], {}, 6)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_segment_process_killed_in_a_scan_consumes_nothing(db, kafka, connect, how):
    table, target = (
        db.table("n int", numbered(kafka, 2, 2, 2), k_timeout_ms=60_000),
        db.target("n int", "DISTRIBUTED RANDOMLY"),
    )
    writer = int(db.on_segments("pg_backend_pid()")[1])
    assert writer != db.pid
    load = db.in_background(f"INSERT INTO {target} SELECT * FROM {table}")
    connect().wait_until_reading(db)
    os.kill(writer, how)
    assert load.exception(60)
    wait_until(db.server.is_up, "the segment to recover")
    after = connect()
    assert (after.read(target), after.offsets(table)) == ([], {})
    after.alter(table, "SET k_timeout_ms '0'")
    assert len(after.read(table)) == 6
    assert db.server.temporary_files() == []


def test_a_missing_report_fails_the_statement(db, kafka):
    table = db.table("n int", numbered(kafka, 1, 1, 1))
    db.run(f"BEGIN; DECLARE c CURSOR FOR SELECT * FROM {table}; FETCH ALL c")
    wait_until(lambda: sum("{" in file.read_text() for file in db.server.temporary_files()) == 3, "the reports")
    sorted(db.server.temporary_files())[-1].unlink()
    assert "left no report" in db.error("COMMIT")
    assert db.offsets(table) == {}


def test_another_session_cannot_collect_a_report(db, kafka, connect):
    table = db.table("n int", numbered(kafka, 1, 1, 1))
    db.run(f"BEGIN; DECLARE c CURSOR FOR SELECT * FROM {table}; FETCH ALL c")
    token = db.server.temporary_files()[0].name.split("_", 4)[-1]
    assert connect().column(f"SELECT kadb.collect_report('{token}') FROM gp_dist_random('gp_id')") == [""] * 3
    db.run("COMMIT")
    assert db.offsets(table) == {0: 1, 1: 1, 2: 1}


@pytest.mark.parametrize(
    "statement",
    [
        "BEGIN; DECLARE c CURSOR FOR SELECT * FROM {0}; FETCH 1 c; COMMIT",
        "SELECT * FROM {0} JOIN generate_series(0, 300) g(n) USING (n) LIMIT 1",
    ],
)
def test_where_rows_in_flight_can_be_dropped_there_is_a_warning(db, kafka, statement):
    db.run(statement.format(db.table("n int", numbered(kafka, 5, 5, 5))))
    assert "on their way between segments" in db.heard()


def test_closing_a_cursor_does_not_wait_for_the_timeout(db, kafka):
    table = db.table("n int", numbered(kafka, 0, 0, 0), k_timeout_ms=600_000)
    db.run(f"SET statement_timeout = '20s'; BEGIN; DECLARE c CURSOR FOR SELECT * FROM {table}; CLOSE c; COMMIT")
    assert db.offsets(table) == {0: 0, 1: 0, 2: 0}


def test_offsets_cannot_be_used_on_a_segment(db, kafka):
    table, name = db.table("n int", numbered(kafka, 1)), unique("inside")
    db.run(
        f"CREATE FUNCTION {name}() RETURNS bigint LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT count(*) FROM {table}); END'"
    )
    db.error(f"SELECT {name}() FROM gp_dist_random('gp_id')", "0A000")
    assert "coordinator" in db.error(
        f"SELECT kadb.partitions_reset('{table}'::regclass) FROM gp_dist_random('gp_id')", "0A000"
    )
    assert db.value(f"SELECT {name}()") == 1


def test_with_the_global_deadlock_detector_tables_do_not_wait_for_each_other(kafka):
    with database({"gp_enable_global_deadlock_detector": "on"}) as server:
        first, second, third, topic = (
            set_up(server, kafka.brokers),
            Session(server),
            Session(server),
            numbered(kafka, 4, 4, 4),
        )
        one, other = (first.table("n int", topic, k_seg_batch=1) for _ in range(2))
        for round in (0, 2):
            first.run(f"BEGIN; SELECT * FROM {one}")
            assert len(second.in_background(f"SELECT * FROM {other}").result(20)) == 3
            waiting = third.in_background(f"SELECT n FROM {one} ORDER BY n")
            first.wait_until_blocked(third)
            first.run("COMMIT")
            assert waiting.result(20) == [(round + 1,), (round + 101,), (round + 201,)]
