"""Cursors, savepoints, isolation and concurrent readers."""

import pytest
from helpers import numbered


@pytest.fixture
def table(db, kafka):
    return db.table("n int", numbered(kafka, 4))


@pytest.mark.parametrize("end", ["CLOSE c; COMMIT", "COMMIT"])
def test_a_cursor_stores_its_offsets_at_close_or_commit(db, table, end):
    db.run(f"BEGIN; DECLARE c CURSOR FOR SELECT * FROM {table}")
    assert len(db.rows("FETCH ALL c")) == 4
    assert db.offsets(table) == {}
    db.run(end)
    assert (db.offsets(table), db.heard()) == ({0: 4}, "")


@pytest.mark.postgres
def test_a_cursor_closed_early_consumes_what_it_fetched(db, table):
    db.run(f"BEGIN; DECLARE c CURSOR FOR SELECT * FROM {table}; FETCH 3 c; COMMIT")
    assert db.read(table) == [(3,)]


def test_a_held_cursor_returns_all_that_it_consumed(db, table):
    db.run(f"BEGIN; DECLARE c CURSOR WITH HOLD FOR SELECT * FROM {table}")
    first = db.rows("FETCH 1 c")
    db.run("COMMIT")
    assert db.offsets(table) == {0: 4}
    assert first + db.rows("FETCH ALL c") == [(0,), (1,), (2,), (3,)]
    assert db.heard() == ""


@pytest.mark.postgres
def test_a_scroll_cursor_goes_back_over_the_same_rows(db, table):
    db.run(f"BEGIN; DECLARE c SCROLL CURSOR WITH HOLD FOR SELECT * FROM {table}; FETCH 3 c")
    assert db.rows("FETCH FIRST c") == [(0,)]
    db.run("COMMIT")
    assert db.rows("FETCH ALL c") == [(1,), (2,), (3,)]


def test_two_open_scans_of_one_table_are_refused(db, table, kafka):
    assert "temporary table" in db.error(f"SELECT * FROM {table} a, {table} b", "55006")
    db.run(f"BEGIN; DECLARE c CURSOR FOR SELECT * FROM {table}")
    assert db.read(db.table("n int", numbered(kafka, 1))) == [(0,)]
    assert "Close the other cursor" in db.error(f"SELECT * FROM {table}", "55006")
    db.run("ROLLBACK")
    assert len(db.read(table)) == 4


def test_a_rollback_to_a_savepoint_gives_the_messages_back(db, table):
    db.run(f"BEGIN; SAVEPOINT s; SELECT * FROM {table}; ROLLBACK TO s")
    db.run(f"DECLARE c CURSOR FOR SELECT * FROM {table}; FETCH 1 c; ROLLBACK TO s")
    assert len(db.read(table)) == 4
    db.run("COMMIT")
    assert db.offsets(table) == {0: 4}


def test_an_exception_block_gives_the_messages_back(db, table):
    target = db.target()
    db.run(f"""DO $$ BEGIN
        BEGIN INSERT INTO {target} SELECT * FROM {table}; RAISE 'no'; EXCEPTION WHEN raise_exception THEN END;
        BEGIN INSERT INTO {target} SELECT 1 / (n - 2) FROM {table}; EXCEPTION WHEN division_by_zero THEN END;
        BEGIN INSERT INTO {target} SELECT * FROM {table}; EXCEPTION WHEN division_by_zero THEN END;
    END $$""")
    assert (db.column(f"SELECT n FROM {target}"), db.offsets(table)) == ([0, 1, 2, 3], {0: 4})


@pytest.mark.parametrize("then", ["", "SAVEPOINT t; SELECT * FROM {table}; ROLLBACK TO t"])
def test_offsets_are_stored_again_when_a_close_is_rolled_back(db, table, then):
    db.run(f"BEGIN; DECLARE c CURSOR FOR SELECT * FROM {table}; FETCH ALL c; SAVEPOINT s; CLOSE c; ROLLBACK TO s")
    db.run(then.format(table=table) + "; COMMIT")
    assert (db.offsets(table), db.heard()) == ({0: 4}, "")


@pytest.mark.parametrize("close", ["", "CLOSE c;"])
def test_a_cursor_whose_fetches_were_all_rolled_back_consumes_nothing(db, table, close):
    db.run(
        f"BEGIN; DECLARE c CURSOR FOR SELECT * FROM {table}; SAVEPOINT s; FETCH ALL c; {close} ROLLBACK TO s; COMMIT"
    )
    assert len(db.read(table)) == 4


def test_a_held_cursor_whose_fetch_was_rolled_back_still_consumes(db, table):
    db.run(
        f"BEGIN; DECLARE c CURSOR WITH HOLD FOR SELECT * FROM {table}; SAVEPOINT s; FETCH 1 c; ROLLBACK TO s; COMMIT"
    )
    assert (db.rows("FETCH ALL c"), db.offsets(table)) == ([(1,), (2,), (3,)], {0: 4})
    assert "stay consumed" in db.heard()


def test_a_loop_that_is_left_early_warns(db, kafka):
    table = db.table("n int", numbered(kafka, 30))
    loop = "DO $$ DECLARE r record; BEGIN FOR r IN SELECT * FROM {} LOOP {}; END LOOP; END $$"
    db.run(loop.format(f"{table} LIMIT 10", "NULL"))
    assert (db.offsets(table), db.heard()) == ({0: 10}, "")
    db.run(loop.format(table, "EXIT"))
    assert "WARNING" in db.heard()


@pytest.mark.postgres
def test_a_loop_that_commits_warns(db, table):
    db.run(f"DO $$ DECLARE r record; BEGIN FOR r IN SELECT * FROM {table} LOOP COMMIT; END LOOP; END $$")
    assert "no longer commit together" in db.heard()


@pytest.mark.postgres
def test_a_server_changed_under_an_open_cursor_is_not_read(db, connect, kafka):
    server = db.kafka_server(kafka.brokers, k_topic=numbered(kafka, 1).name)
    db.run(f"BEGIN; DECLARE c CURSOR FOR SELECT * FROM {db.table('n int', None, server=server)}")
    connect().run(f"ALTER SERVER {server} OPTIONS (SET k_topic '{numbered(kafka, 1).name}')")
    db.run("LOCK pg_am IN ACCESS SHARE MODE")
    db.error("FETCH ALL c", "40001")


def test_a_cursor_with_some_fetches_rolled_back_warns(db, table):
    db.run(f"BEGIN; DECLARE c CURSOR FOR SELECT * FROM {table}; FETCH 1 c; SAVEPOINT s; FETCH 2 c; ROLLBACK TO s")
    db.run("FETCH ALL c; COMMIT")
    assert "WARNING: Kafka-ADB: 2 rows that a cursor returned" in db.heard()
    assert db.offsets(table) == {0: 4}


@pytest.mark.postgres
def test_rows_of_a_cursor_that_failed_cannot_commit_without_their_offsets(db, kafka):
    table = db.table("n int", kafka.topic().send("1", "x"))
    db.run(f"BEGIN; DECLARE c CURSOR FOR SELECT * FROM {table}; FETCH 1 c; SAVEPOINT s")
    db.error("FETCH 1 c", "22P02")
    assert "offsets cannot be stored" in db.error("ROLLBACK TO s; COMMIT", "24000")
    assert db.offsets(table) == {}


@pytest.mark.postgres
def test_a_prepared_transaction_holds_rows_and_offsets(db, table):
    db.run(f"BEGIN; DECLARE c CURSOR FOR SELECT * FROM {table}; FETCH 2 c; PREPARE TRANSACTION '{table}'")
    assert db.offsets(table) == {}
    db.run(f"COMMIT PREPARED '{table}'")
    assert db.read(table) == [(2,), (3,)]


@pytest.mark.parametrize(("end", "rest"), [("COMMIT", [2, 3]), ("ROLLBACK", [0, 1])])
def test_a_second_reader_waits_and_goes_on_from_the_first(db, connect, table, end, rest):
    db.alter(table, "k_seg_batch '2'")
    other = connect()
    db.run(f"BEGIN; SELECT * FROM {table}")
    second = other.in_background(f"SELECT * FROM {table}")
    db.wait_until_blocked(other)
    db.run(end)
    assert [n for (n,) in second.result(20)] == rest


def test_functions_that_change_offsets_wait_for_a_reader(db, connect, table):
    other = connect()
    db.run(f"BEGIN; SELECT * FROM {table}")
    rewind = other.in_background(f"SELECT kadb.offsets_to_earliest('{table}'::regclass)")
    db.wait_until_blocked(other)
    db.run("COMMIT")
    rewind.result(20)
    assert db.offsets(table) == {0: 0}


@pytest.mark.parametrize("has_offsets", [False, True])
def test_under_repeatable_read_the_loser_gets_a_serialization_failure(db, connect, table, has_offsets):
    if has_offsets:
        db.call("partitions_obtain", table)
    db.run("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM kadb.offsets")
    assert len(connect().read(table)) == 4
    db.error(f"SELECT * FROM {table}", "40001")


def test_a_plain_update_of_offsets_during_a_scan_is_not_overwritten(db, connect, table):
    db.call("partitions_obtain", table)
    db.run(f"BEGIN; DECLARE c CURSOR FOR SELECT * FROM {table}; FETCH ALL c")
    connect().run(f"UPDATE kadb.offsets SET off = 3 WHERE ftoid = '{table}'::regclass")
    db.error("COMMIT", "40001")
    assert db.read(table) == [(3,)]


def test_many_readers_share_a_topic_without_overlap(db, connect, kafka):
    topic = numbered(kafka, 60, 60, 60)
    tables, target = [db.table("n int", topic, k_seg_batch=4) for _ in range(2)], db.target()
    loads = [f"BEGIN; INSERT INTO {target} SELECT * FROM {tables[n % 2]}; COMMIT;" * 25 for n in range(4)]
    for load in [connect().in_background(load) for load in loads]:
        load.result(120)
    assert db.rows(f"SELECT count(*), count(DISTINCT n) FROM {target}") == [(360, 180)]


@pytest.mark.postgres
def test_readers_of_different_tables_do_not_wait(db, connect, table, kafka):
    other = db.table("n int", numbered(kafka, 1))
    db.run(f"BEGIN; SELECT * FROM {table}")
    assert connect().in_background(f"SELECT * FROM {other}").result(20) == [(0,)]


@pytest.mark.postgres
def test_an_update_that_rechecks_a_row_reads_kafka_once(db, connect, table):
    target, other = db.target("n int, hits int"), connect()
    db.run(f"INSERT INTO {target} VALUES (1, 0)")
    db.run(f"BEGIN; UPDATE {target} SET hits = 10")
    update = other.in_background(f"UPDATE {target} t SET hits = hits + 1 FROM {table} f WHERE f.n = t.n")
    db.wait_until_blocked(other)
    db.run("COMMIT")
    assert update.result(20) == 1
    assert (db.read(target), db.offsets(table)) == ([(1, 11)], {0: 4})


def test_a_read_only_transaction_cannot_consume(db, table):
    db.run("BEGIN READ ONLY")
    assert "k_consume" in db.error(f"SELECT * FROM {table}", "25006")
