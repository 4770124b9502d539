"""Pipelines as their users make, change and watch them."""

import datetime
import time

import pytest
from confluent_kafka import Consumer
from helpers import CHANGE, OFFSET, arguments, event, numbered, unique
from pipelines import Pipeline, may_create

from kafka_test.process import wait_until

pytestmark = pytest.mark.usefixtures("without_pipelines")


def test_a_pipeline_keeps_a_table_current_and_tells_of_it(db, kafka):
    topic = numbered(kafka, 3, 2)
    source = db.table("n int", topic, k_seg_batch=1, k_timeout_ms=600_000, k_consumer_group=topic.name)
    pipeline = Pipeline(db, source, db.target())
    assert pipeline.row().state == "running"
    pipeline.wait_for_messages(5)
    topic.grow(3)
    topic.send("7", partition=2)
    assert pipeline.wait_for_messages(6).numbers() == [0, 1, 2, 7, 100, 101]
    shown = pipeline.row(
        "owner, source, target, lag, last_error, inserted, bytes, now() - last_batch_at < '1 min' AS new"
    )
    assert shown == ("kadb_admin", source, pipeline.target, 0, None, 6, 10, True)
    batches = pipeline.batches()
    assert sum(batch.messages for batch in batches) == sum(batch.inserted for batch in batches) == 6
    assert all(batch.messages and batch.duration > datetime.timedelta() and not batch.error for batch in batches)
    wait_until(lambda: topic.committed(topic.name) == [3, 2, 1], "the group's offsets")


def test_a_backlog_does_not_wait_for_every_but_new_messages_do(db, kafka):
    topic = numbered(kafka, 4)
    pipeline = Pipeline(db, db.table("n int", topic, k_seg_batch=1), db.target(), every="1 hour").wait_for_messages(4)
    topic.send("4")
    db.run(f"GRANT SELECT ON {pipeline.target} TO PUBLIC")
    time.sleep(2)
    assert pipeline.row("messages, lag") == (4, 1)
    pipeline.call("alter", every="20 ms")
    pipeline.wait_for_messages(5)


def test_a_missing_target_is_created(db, kafka):
    topic = kafka.topic().send(event("c", after={"id": 1, "v": "a"}), event("u", after={"id": 1, "v": "b"}))
    table = lambda: db.table(f"id int, v varchar(9), {CHANGE}", topic, "json", envelope="debezium")
    copy = Pipeline(db, table(), f'public."{unique("Copy")}"', mode="merge", key=["id"]).wait_for_messages(2)
    log = Pipeline(db, table(), unique("log")).wait_for_messages(2)
    assert db.read(copy.target) == [(1, "b")]
    assert sorted(db.read(log.target)) == [(1, "a", "insert", 0, []), (1, "b", "update", 1, [])]
    assert "duplicate key" in db.error(f"INSERT INTO {copy.target} VALUES (1)")


def test_sql_sees_the_batch_and_after_batch_shares_its_transaction(db, kafka):
    (even, odd, log), topic = (db.target() for _ in range(3)), numbered(kafka, 4)
    sql = f"""INSERT INTO {even} SELECT * FROM batch WHERE n % 2 = 0; -- ;
        DO $$ BEGIN INSERT INTO {odd} SELECT * FROM batch WHERE n % 2 = 1; END $$; SET search_path = nowhere;"""
    after = f"INSERT INTO public.{log} SELECT 10 / (3 - count(*)) FROM public.{odd}"
    pipeline = Pipeline(db, db.table("n int", topic), sql=sql, after_batch=after).wait_for_messages(4)
    other = Pipeline(
        db, db.table("t text, u text", kafka.topic().send("5,x")), sql=f"INSERT INTO {log} SELECT t::int FROM batch"
    )
    other.wait_for_messages(1)
    topic.send("4", "5")
    pipeline.wait_for_state("failing", "division by zero")
    assert [db.column(f"SELECT n FROM {table}") for table in (even, odd, log)] == [[0, 2], [1, 3], [5, 10]]
    pipeline.call("alter", after_batch="")
    pipeline.wait_for_messages(6)
    assert db.column(f"SELECT n FROM {odd}") == [1, 3, 5]


def test_sql_may_hold_any_kind_of_statement(db, connect, kafka):
    target, listener, topic = db.target(), connect(), numbered(kafka, 1)
    listener.run("LISTEN loaded")
    db.run("NOTIFY loaded")
    # The Greenplum 7 alpha delivers none, not even from one session to another.
    delivers = bool(list(listener.connection.notifies(timeout=5, stop_after=1)))
    assert delivers or db.is_greenplum
    db.run(f"CREATE MATERIALIZED VIEW {target}_sum AS SELECT sum(n) FROM {target}")
    sql = f"""CREATE TEMP TABLE copy ON COMMIT DROP AS SELECT * FROM batch; EXPLAIN ANALYZE SELECT * FROM copy;
        DECLARE rows CURSOR FOR SELECT * FROM copy; FETCH rows; CLOSE rows; COPY (SELECT * FROM copy) TO '/dev/null';
        DO $$ BEGIN PERFORM 1 / 0; EXCEPTION WHEN OTHERS THEN INSERT INTO {target} SELECT n + 1 FROM copy; END $$;
        ANALYZE {target}; REFRESH MATERIALIZED VIEW {target}_sum; NOTIFY loaded"""
    pipeline = Pipeline(db, db.table("n int", topic), sql=sql).wait_for_messages(1)
    topic.send("1")
    pipeline.wait_for_messages(2)
    assert db.read(f"{target}_sum") == [(3,)]
    assert not delivers or len(list(listener.connection.notifies(timeout=20, stop_after=2))) == 2


def test_it_keeps_the_settings_of_its_creation(db, connect, kafka):
    schema, topic = unique("schema"), kafka.topic().send("01/02/2024 00:00")
    db.run(f"CREATE SCHEMA {schema}; CREATE TABLE {schema}.t (at timestamptz)")
    creator = connect()
    source = creator.table("at text", topic)
    creator.run(f"SET search_path = {schema}, public; SET TimeZone = 'Asia/Tokyo'; SET DateStyle = 'ISO, DMY'")
    pipeline = Pipeline(creator, source, sql="INSERT INTO t SELECT at::timestamptz FROM batch", start=False)
    pipeline.db = db
    assert pipeline.call("run") == (1, 0, 0)
    assert db.rows("SELECT current_setting('TimeZone'), to_regclass('batch'), to_regclass('t')") == [
        ("UTC", None, None)
    ]
    topic.send("01/02/2024 00:00")
    pipeline.call("start")
    pipeline.wait_for_messages(2)
    assert db.texts(f"{schema}.t") == [("2024-01-31 15:00:00+00",)] * 2


def test_run_pipeline_loads_in_the_callers_transaction(db, kafka):
    topic = numbered(kafka, 3)
    pipeline = Pipeline(
        db, db.table("n int", topic, k_seg_batch=2, k_consumer_group=topic.name), db.target(), start=False
    )
    assert topic.committed(topic.name) == [None]
    for end in ("ROLLBACK", "ROLLBACK TO s; COMMIT", "COMMIT"):
        assert (pipeline.numbers(), pipeline.batches(), topic.committed(topic.name)) == ([], [], [None])
        db.run("BEGIN; SAVEPOINT s")
        assert pipeline.call("run") == (2, 0, 0)
        db.run(end)
    assert (pipeline.numbers(), pipeline.row("state, messages, lag")) == ([0, 1], ("stopped", 2, 1))
    assert topic.committed(topic.name) == [2]


def test_changes_are_transactional_and_keep_the_offsets(db, connect, kafka):
    topic, other, second = numbered(kafka, 1), connect(), db.target()
    source, first = db.table("n int", topic), db.target()
    db.run("BEGIN")
    Pipeline(db, source, first)
    db.run("ROLLBACK")
    pipeline = Pipeline(db, source, first).wait_for_messages(1)
    for count, verb in enumerate(["stop", "drop", "alter"], 2):
        other.run(f"BEGIN; {pipeline.statement(verb, **{'target': second} if verb == 'alter' else {})}")
        topic.send(str(count))
        pipeline.wait_for_messages(count)
        other.run("ROLLBACK")
    pipeline.call("alter", target=second)
    topic.send("5")
    pipeline.wait_for_messages(5).call("drop")
    assert (pipeline.numbers(), db.read(second), db.offsets(source)) == ([0, 2, 3, 4], [(5,)], {0: 5})
    assert db.read("kadb.pipeline_log") == db.read("kadb.pipeline_totals") == db.read(source) == []


def test_after_a_stop_no_batch_commits(db, connect, kafka):
    topic, holder, gate = kafka.topic(), connect(), db.target()
    pipeline = Pipeline(db, db.table("n int", topic), db.target(), after_batch=f"DO $$ BEGIN LOCK {gate}; END $$")
    for _ in range(3):
        holder.run(f"BEGIN; LOCK {gate}")
        topic.send("1")
        pipeline.call("start")
        assert pipeline.wait_for_lock().row().waiting_for == f"a lock on public.{gate}"
        holder.run(f"{pipeline.statement('stop')}; COMMIT")
        time.sleep(0.3)
        assert (pipeline.row().state, pipeline.numbers()) == ("stopped", [])
    pipeline.call("start")
    assert pipeline.wait_for_messages(3).numbers() == [1, 1, 1]


def test_a_source_belongs_to_its_pipeline(db, kafka):
    topic = numbered(kafka, 2)
    source, target = db.table("n int", topic), db.target()
    pipeline = Pipeline(db, source, target, start=False)
    for statement in (f"SELECT * FROM {source}", f"SELECT * FROM kadb.load('{source}', '{target}')"):
        assert "SET kadb.consume = off" in db.error(statement, "55006")
    assert "already the source" in db.error(f"SELECT kadb.create_pipeline('x', '{source}', '{target}')", "55006")
    db.run("SET kadb.consume = off")
    assert db.read(source) == [(0,), (1,)]
    db.run("RESET kadb.consume")
    pipeline.call("alter", sql=f"INSERT INTO {target} SELECT * FROM {source}")
    assert "source of pipeline" in db.error(pipeline.statement("run"), "55006")
    pipeline.call("alter", target=target, start=True)
    pipeline.wait_for_messages(2)
    db.call("seek", source, "'earliest'")
    pipeline.wait_for_messages(4)
    db.run(f"UPDATE kadb.offsets SET off = 1 WHERE ftoid = '{source}'::regclass")
    pipeline.wait_for_messages(5)
    db.run(f"ALTER FOREIGN TABLE {source} OPTIONS (SET k_topic '{kafka.topic().send('9').name}')")
    pipeline.wait_for_state("failing", "now reads topic")
    db.call("partitions_reset", source)
    assert pipeline.wait_for_messages(6).numbers() == [0, 0, 1, 1, 1, 9]


def test_a_failure_is_retried_with_a_growing_pause_until_it_passes(db, kafka):
    pipeline = Pipeline(db, db.table("n int", numbered(kafka, 2)), db.target("n int CONSTRAINT small CHECK (n < 1)"))
    wait_until(lambda: len(pipeline.batches()) >= 4, "four tries")
    starts = [batch.started_at for batch in pipeline.batches()]
    assert starts[3] - starts[2] > starts[1] - starts[0] and all("small" in batch.error for batch in pipeline.batches())
    row = pipeline.row()
    assert row.state == "failing" and "small" in row.last_error and row.next_try_at >= starts[2]
    db.run(f"ALTER TABLE {pipeline.target} DROP CONSTRAINT small")
    assert pipeline.wait_for_messages(2).row("last_error, next_try_at") == (None, None)


@pytest.mark.parametrize("how", ["append", "merge", "sql"])
def test_refused_messages_are_found_and_the_rest_loads(db, kafka, how):
    bad = {(0, 0): "-1", (0, 17): "1,v\n-2,v\n3", (0, 18): "x", (1, 39): "", (1, 5): "70000"}
    messages = [(p, bad.get((p, n), str(100 * p + n + 10)) + ",v") for p in range(2) for n in range(40)]
    source = db.table(f"n int, v text, {OFFSET}", kafka.topic(2).send_all(messages))
    target = db.target("n smallint PRIMARY KEY CHECK (n >= 0), v text")
    more = {"sql": f"INSERT INTO {target} SELECT n, v FROM batch"} if how == "sql" else {"target": target, "mode": how}
    pipeline = Pipeline(db, source, on_error="reject", **more).wait_for_messages(80)
    good = [100 * p + n + 10 for p in range(2) for n in range(40) if (p, n) not in bad]
    assert (db.column(f"SELECT n FROM {target}"), pipeline.row("inserted, rejected")) == (good, (75, 5))
    rejects = sorted(db.rows(f"SELECT prt, off, payload, error FROM kadb.rejects WHERE ftoid = '{source}'::regclass"))
    assert [(p, n, payload.decode()) for p, n, payload, _ in rejects] == [
        (p, n, messages[40 * p + n][1]) for p, n in sorted(bad)
    ]
    assert "violates check constraint" in rejects[0][3] and "out of range" in rejects[3][3]


def test_a_failure_that_is_no_messages_fault_rejects_none(db, kafka):
    source = db.table("n int", numbered(kafka, 3))
    pipeline = Pipeline(db, source, sql="DO $$ BEGIN PERFORM 1 / 0; END $$", on_error="reject")
    pipeline.wait_for_state("failing", "division by zero")
    assert db.offsets(source) == {}


@pytest.mark.postgres
def test_a_deferred_constraint_refuses_its_message(db, kafka):
    target = db.target("n int UNIQUE DEFERRABLE INITIALLY DEFERRED")
    pipeline = Pipeline(db, db.table("n int", kafka.topic().send("1", "2", "1", "3")), target, on_error="reject")
    assert (pipeline.wait_for_messages(4).numbers(), pipeline.row("rejected")) == ([1, 2, 3], (1,))


def test_skipped_messages_reach_the_history(db, kafka):
    topic = numbered(kafka, 5)
    topic.delete_before(3)
    pipeline = Pipeline(db, db.table("n int", topic), db.target()).wait_for_messages(2)
    assert "is below the start of topic" in pipeline.batches()[0].error


def test_a_group_that_takes_no_commit_does_not_stop_the_load(db, kafka):
    topic = numbered(kafka, 1)
    member = Consumer({**kafka.settings, "group.id": topic.name, "enable.auto.commit": False})
    member.subscribe([topic.name])
    wait_until(lambda: member.poll(0.1) or member.assignment(), "the group's member")
    pipeline = Pipeline(db, db.table("n int", topic, k_consumer_group=topic.name), db.target()).wait_for_messages(1)
    topic.send("1")
    pipeline.wait_for_messages(2)
    assert topic.committed(topic.name) == [None]
    member.close()


def test_the_history_keeps_the_newest_batches_and_the_totals_all(db, kafka):
    pipeline = Pipeline(db, db.table("n int", numbered(kafka, 4), k_seg_batch=1), db.target(), start=False)
    pipeline.call("run")
    db.run("UPDATE kadb.pipeline_totals SET slot = 997")
    for _ in range(3):
        pipeline.call("run")
    assert (len(pipeline.batches()), pipeline.row("batches, messages")) == (3, (4, 4))


REFUSED = [
    ({}, "22023", "needs a target or sql"),
    ({"target": "{t}", "sql": "SELECT 1"}, "22023", "takes no target"),
    ({"sql": "SELECT 1", "mode": "merge"}, "22023", "takes no target"),
    ({"target": "{t}; DROP TABLE x"}, "22023", "not the name of a table"),
    ({"target": "nowhere.t"}, "3F000", "nowhere"),
    ({"target": "pg_temp.t"}, "42809", "temporary"),
    ({"target": "new", "mode": "merge"}, "22023", "needs a key"),
    ({"target": "{t}", "mode": "merge", "key": ["n"]}, "22023", "order_by"),
    ({"target": "{t}", "every": "-1 s"}, "22023", "every"),
    ({"target": "{t}", "on_error": "skip"}, "22023", "'retry' or 'reject'"),
    ({"target": "{t}", "after_batch": "SELECT nothing()"}, "42883", "nothing"),
    ({"sql": "INSERT INTO {t} SELECT no FROM batch"}, "42703", '"no"'),
    ({"sql": "ANALYZE {t}; SELEC 1"}, "42601", "SELEC"),
    ({"sql": "SELECT 1; COMMIT"}, "0A000", "transactions"),
]


@pytest.mark.parametrize(("more", "state", "words"), REFUSED)
def test_a_definition_that_cannot_work_is_refused(db, kafka, more, state, words):
    source, target = db.table("n int", numbered(kafka, 1)), db.target()
    more = {name: value.format(t=target) if isinstance(value, str) else value for name, value in more.items()}
    assert words in db.error(f"SELECT kadb.create_pipeline({arguments('p', source, **more)})", state)
    assert (db.read("kadb.pipelines"), db.read(source)) == ([], [(0,)])


def test_names_and_tables_are_checked(db, kafka):
    pipeline = Pipeline(db, db.table("n int", kafka.topic()), db.target(), name='it\'s; "odd" é', start=False)
    create = lambda name, source: f"SELECT kadb.create_pipeline({arguments(name, source, pipeline.target)})"
    assert "already exists" in db.error(create(pipeline.name, db.table("n int", "t")), "42710")
    assert '"format" is required' in db.error(create("p", db.table("n int", "t", format=None)))
    for verb in ("alter", "start", "stop", "drop", "run"):
        assert "does not exist" in db.error(f"SELECT kadb.{verb}_pipeline('none')", "42704")
        assert "name has 1 to 255" in db.error(f"SELECT kadb.{verb}_pipeline(NULL)")


def test_users_need_a_grant_and_see_only_their_own(db, kafka, new_user):
    alice, bob, topic = new_user(), new_user(), numbered(kafka, 1)
    theirs, target = db.table("n int", topic), alice.target()
    create = f"SELECT kadb.create_pipeline('p', '{theirs}', '{target}')"
    db.run(f"GRANT ALL ON {theirs} TO {alice.role}")
    assert "create_pipeline" in alice.error(create, "42501")
    assert "must be owner of" in may_create(db, alice).error(create, "42501")
    pipeline = Pipeline(alice, alice.table("n int", topic), target).wait_for_messages(1)
    assert bob.read("kadb.pipelines") == bob.read("kadb.pipeline_batches") == []
    assert db.column("SELECT owner FROM kadb.pipelines") == [alice.role] and len(db.read("kadb.pipeline_batches")) == 1
    for verb in ("alter", "start", "stop", "drop", "run"):
        assert "must be owner of pipeline" in bob.error(pipeline.statement(verb), "42501")
    for table in ("definitions", "log", "totals"):
        alice.error(f"DELETE FROM kadb.pipeline_{table}", "42501")
    assert "must be owner of" in alice.error(pipeline.statement("alter", source=theirs), "42501")
    assert "permission denied" in alice.error(pipeline.statement("alter", target=db.target()), "42501")


def test_a_pipeline_can_do_nothing_that_its_creator_cannot(db, kafka, new_user):
    user, topic, secret = may_create(db, new_user()), numbered(kafka, 1), db.target()
    who = user.target("name text")
    pipeline = Pipeline(user, user.table("n int", topic), sql=f"INSERT INTO {who} SELECT current_user", start=False)
    assert db.rows(pipeline.statement("run")) == [(1, 0, 0)] and db.read(who) == [(user.role,)]
    topic.send("1")
    for climb in ("RESET ROLE", "RESET SESSION AUTHORIZATION", "SET ROLE kadb_admin"):
        pipeline.call("alter", sql=f"{climb}; INSERT INTO {secret} VALUES (1)", start=True)
        pipeline.wait_for_state("failing", "permission denied").call("stop")
        db.error(pipeline.statement("run"), "42501")
    assert db.read(secret) == []
