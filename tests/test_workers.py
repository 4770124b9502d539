"""What happens to pipelines when their tables, their roles, their workers or their server go away."""

import os
import signal
import time

import psycopg
import pytest
from helpers import OFFSET, Session, numbered, set_up, unique
from pipelines import WORKERS, Pipeline, drop_all, may_create

from kafka_test.database import database
from kafka_test.process import HOST, free_port, wait_until

pytestmark = pytest.mark.usefixtures("without_pipelines")


def running(db, kafka, **more):
    """A pipeline that has loaded the number 0, and its topic."""
    topic = numbered(kafka, 1)
    return Pipeline(db, db.table(f"n int, {OFFSET}", topic), db.target(), **more).wait_for_messages(1), topic


def test_renames_are_followed(db, kafka, new_user):
    user = may_create(db, new_user())
    pipeline, topic = running(user, kafka, mode="merge", key=["n"])
    source, target = pipeline.source, pipeline.target
    db.run(f"ALTER TABLE {source} RENAME TO {source}_x; ALTER TABLE {target} RENAME TO {target}_x")
    db.run(f"ALTER ROLE {user.role} RENAME TO {user.role}_x; CREATE TABLE {target} (n int)")
    db.run(f"SELECT pg_terminate_backend(pid) FROM ({WORKERS}) AS workers")
    topic.send("1")
    assert pipeline.wait_for_messages(2).row("owner, source, target") == (
        f"{user.role}_x",
        f"{source}_x",
        f"{target}_x",
    )
    assert (db.column(f"SELECT n FROM {target}_x"), db.read(target)) == ([0, 1], [])


@pytest.mark.parametrize("part", ["source", "target"])
def test_a_dropped_table_is_not_replaced_by_another_of_its_name(db, kafka, part):
    pipeline, topic = running(db, kafka)
    name = getattr(pipeline, part)
    db.run(f"DROP {'FOREIGN' * (part == 'source')} TABLE {name}")
    new = db.table("n int", topic, k_initial_offset=1) if part == "source" else db.target()
    db.run(f"ALTER TABLE {new} RENAME TO {name}")
    assert pipeline.row(f"state, {part}") == ("failing", None) and f"the {part} of" in pipeline.row().last_error
    topic.send("1")
    wait_until(lambda: pipeline.batches()[-1].error, "a failed batch")
    assert pipeline.row().messages == 1 and "was dropped" in db.error(pipeline.statement("run"))
    pipeline.call("alter", **{part: name})
    assert 1 in pipeline.wait_for_messages(2).numbers()


def test_a_view_that_turns_to_another_table_stops_its_pipeline(db, kafka):
    first, second, view = db.table("n int", numbered(kafka, 1)), db.table("n int", numbered(kafka, 2)), unique("view")
    db.run(f"CREATE VIEW {view} AS SELECT * FROM {first}")
    pipeline = Pipeline(db, view, db.target()).wait_for_messages(1)
    db.run(f"CREATE OR REPLACE VIEW {view} AS SELECT * FROM {second}")
    db.run(pipeline.statement("start"))
    pipeline.wait_for_state("failing", "another foreign table").call("alter", source=view)
    pipeline.wait_for_messages(3)


def test_a_dropped_owner_is_not_replaced_by_another_of_its_name(db, kafka, new_user):
    user = may_create(db, new_user())
    pipeline, topic = running(user, kafka)
    pipeline.db = db
    db.run(f"REASSIGN OWNED BY {user.role} TO kadb_admin; DROP OWNED BY {user.role}; DROP ROLE {user.role}")
    db.run(f"CREATE ROLE {user.role} LOGIN SUPERUSER")
    topic.send("1")
    wait_until(lambda: "the owner of" in (pipeline.batches()[-1].error or ""), "a failed batch")
    assert (pipeline.row("state, owner"), pipeline.numbers()) == (("failing", None), [0])
    assert "create it again" in db.error(pipeline.statement("start"))


def test_a_revoked_right_shows_even_without_a_message(db, kafka, new_user):
    user, target, topic = may_create(db, new_user()), db.target(), numbered(kafka, 1)
    db.run(f"GRANT INSERT ON {target} TO {user.role}")
    pipeline = Pipeline(user, user.table("n int", topic), target).wait_for_messages(1)
    db.run(f"REVOKE INSERT ON {target} FROM {user.role}")
    pipeline.wait_for_state("failing", "permission denied")
    topic.send("1")
    db.run(f"GRANT INSERT ON {target} TO {user.role}")
    pipeline.wait_for_messages(2)


def test_a_worker_that_cannot_log_in(db, kafka, new_user):
    user = may_create(db, new_user())
    pipeline = Pipeline(user, user.table("n int", numbered(kafka, 1)), user.target(), start=False)
    db.run(f"ALTER ROLE {user.role} NOLOGIN")
    assert "Give the role LOGIN" in user.error(pipeline.statement("alter", start=True))
    pipeline.call("start")
    pipeline.wait_for_state("failing", "is not permitted to log in")
    db.run(f"ALTER ROLE {user.role} LOGIN")
    pipeline.wait_for_messages(1)


def test_the_owners_statement_timeout_ends_a_batch(db, kafka, new_user):
    user = may_create(db, new_user())
    db.run(f"ALTER ROLE {user.role} SET statement_timeout = '2s'; ALTER ROLE {user.role} SET kadb.consume = off")
    pipeline = Pipeline(
        user, user.table("n int", numbered(kafka, 1)), user.target(), after_batch="SELECT pg_sleep(600)"
    )
    pipeline.wait_until(lambda row: row.batch_started_at and row.pid, "a long batch")
    pipeline.wait_for_state("failing", "statement timeout").call("alter", after_batch="")
    assert pipeline.wait_for_messages(1).numbers() == [0] and db.offsets(pipeline.source) == {0: 1}


def test_locked_failing_and_busy_pipelines_starve_no_other(db, connect, kafka, new_user):
    holder, locked, waiting = connect(), db.target(), kafka.topic()
    blocked = [Pipeline(db, db.table("n int", waiting), locked) for _ in range(5)]
    dead = Pipeline(db, db.table("n int", "t", k_brokers=f"{HOST}:{free_port()}", k_latency_ms=500), db.target())
    busy = Pipeline(db, db.table("n int", numbered(kafka, 100_000), k_seg_batch=1), db.target())
    dead.wait_for_state("failing", "cannot reach Kafka")
    holder.run(f"BEGIN; LOCK {locked}")
    waiting.send("1")
    wait_until(lambda: sum(bool(pipeline.row().waiting_for) for pipeline in blocked) >= 3, "waits for the lock")
    for user in (db, may_create(db, new_user()), may_create(db, new_user())):
        running(user, kafka)
    holder.run("COMMIT")
    for pipeline in blocked:
        pipeline.wait_for_messages(1)
    assert 0 < busy.row().messages < 100_000 and db.read(locked) == [(1,)] * 5


def test_more_owners_than_loaders_take_turns(db, kafka, new_user):
    topic, users = numbered(kafka, 1), [may_create(db, new_user()) for _ in range(9)]
    pipelines = [Pipeline(user, user.table("n int", topic), user.target()) for user in users]
    topic.send("1")
    assert [pipeline.wait_for_messages(2).numbers() for pipeline in pipelines] == [[0, 1]] * 9


@pytest.mark.parametrize("function", ["pg_terminate_backend", "pg_cancel_backend"])
def test_ended_workers_come_back(db, connect, kafka, function):
    (pipeline, topic), holder = running(db, kafka), connect()
    holder.run(f"BEGIN; LOCK {pipeline.target}")
    topic.send("1")
    db.run(f"SELECT {function}({pipeline.wait_for_lock().row().pid})")
    wait_until(lambda: any(batch.error for batch in pipeline.batches()), "a failed batch")
    db.run(f"SELECT {function}(pid) FROM ({WORKERS}) AS workers")
    holder.run("COMMIT")
    assert pipeline.wait_for_messages(2).numbers() == [0, 1]


@pytest.mark.parametrize("table", ["kadb.offsets", "kadb.reject_log", "kadb.pipeline_log"])
def test_a_batch_waits_for_a_table_of_the_extension_and_holds_no_other(db, connect, kafka, table):
    """As for VACUUM FULL, or for autovacuum while it shortens a table."""
    (pipeline, topic), holder = running(db, kafka), connect()
    with holder.connection.transaction():
        holder.run(f"LOCK {table}; CREATE TEMP TABLE saved AS SELECT * FROM {table}")
        topic.send("1")
        waiting = pipeline.wait_for_lock().row()
        assert waiting.waiting_for == f"a lock on {table}"
        holder.run("LOCK kadb.origins, kadb.restored_offsets")
        holder.run(f"TRUNCATE {table}; INSERT INTO {table} SELECT * FROM saved")
    assert pipeline.wait_for_messages(2).numbers() == [0, 1]
    assert waiting.pid in db.column(WORKERS) and [batch.error for batch in pipeline.batches()] == [None, None]


def test_an_idle_pipeline_writes_nothing(db, kafka):
    pipeline, _ = running(db, kafka)
    Pipeline(db, db.table("n int", numbered(kafka, 1, 1), k_partitions="1"), db.target()).wait_for_messages(1)
    loaders = "SELECT max(query_start) FROM pg_stat_activity WHERE application_name = 'kadb_fdw loader'"
    time.sleep(1.5)
    before = db.value(loaders)
    time.sleep(1.5)
    assert db.value(loaders) == before and len(pipeline.batches()) == 1


def test_a_dropped_pipeline_leaves_no_table_in_the_loader_of_another(db, kafka):
    domain = unique("domain")
    db.run(f"CREATE DOMAIN {domain} AS int")
    source, target = db.table(f"n {domain}, {OFFSET}", numbered(kafka, 1)), db.target(f"n {domain}")
    other, topic = running(db, kafka)
    dropped = Pipeline(db, source, target, mode="merge", key=["n"]).wait_for_messages(1)
    topic.send("1")
    other.wait_for_messages(2)
    dropped.call("drop")
    db.run(f"DROP FOREIGN TABLE {source}; DROP TABLE {target}")

    def is_unused():
        topic.send("2")
        return not db.rows(f"SELECT 1 FROM pg_attribute WHERE atttypid = '{domain}'::regtype")

    wait_until(is_unused, "its temporary tables to go", 20)
    db.run(f"DROP DOMAIN {domain}")


def test_drop_extension_ends_the_workers(new_database, kafka):
    db = new_database()
    Pipeline(db, db.table("n int", numbered(kafka, 100_000), k_seg_batch=1), db.target()).wait_until(
        lambda row: row.messages, "a batch"
    )
    db.run("DROP EXTENSION kadb_fdw CASCADE")
    wait_until(lambda: not db.rows(WORKERS), "the workers to end")
    db.run("CREATE EXTENSION kadb_fdw")
    db.kafka_server(kafka.brokers, "kafka")
    running(db, kafka)
    drop_all(db)


def test_a_database_can_be_renamed_and_dropped(db, connect, new_database, kafka, server):
    own = new_database()
    (pipeline, topic), name = running(own, kafka), unique("renamed")
    oid = own.value("SELECT oid FROM pg_database WHERE datname = current_database()")
    own.connection.close()
    db.run(f"ALTER DATABASE {own.dbname} RENAME TO {name}")
    pipeline.db = connect(name)
    topic.send("1")
    pipeline.wait_for_messages(2).db.connection.close()
    db.run(f"DROP DATABASE {name}")
    wait_until(lambda: not list(server.instances[0].data.glob(f"pg_stat_tmp/kadb_{oid}.*")), "the scheduler to give up")
    before = server.log().count(f"database {oid} does not exist")
    time.sleep(3)
    assert server.log().count(f"database {oid} does not exist") == before


def test_a_dump_restores_pipelines_stopped(db, new_database, kafka, tmp_path):
    old, new, role = new_database(), new_database(with_extension=False), unique("role")
    old.run(f"CREATE ROLE {role} LOGIN SUPERUSER; SET ROLE {role}")
    pipeline, topic = running(old, kafka, mode="merge", key=["n"], delete_when="source.n = 2")
    orphan, _ = running(old, kafka)
    old.run(f"RESET ROLE; DROP TABLE {orphan.target}; ALTER ROLE {role} RENAME TO {role}_x")
    old.server.client("pg_dump", "-f", tmp_path / "dump", old.dbname)
    drop_all(old)
    old.server.client("psql", "-X", "-v", "ON_ERROR_STOP=1", "-d", new.dbname, "-f", tmp_path / "dump")
    pipeline.db = orphan.db = new
    assert pipeline.row("state, owner, source, target") == ("stopped", f"{role}_x", pipeline.source, pipeline.target)
    assert orphan.row("state, target") == ("stopped", None) and not new.rows(WORKERS)
    topic.send("1", "2")
    pipeline.call("start")
    assert pipeline.wait_for_messages(2).numbers() == [0, 1]
    drop_all(new)


# With servers of their own.


def reconnect(pipeline, server):
    wait_until(server.is_up, "the server", 120)
    pipeline.db = Session(server)
    return pipeline


def test_without_preloading_workers_survive_a_crash_and_say_what_a_restart_needs(kafka):
    with database() as server:
        pipeline, topic = running(set_up(server, kafka.brokers), kafka)
        os.kill(pipeline.db.rows(WORKERS)[0][0], signal.SIGKILL)
        with pytest.raises(psycopg.OperationalError):
            pipeline.db.run("SELECT pg_sleep(30)")
        topic.send("1")
        reconnect(pipeline, server).wait_for_messages(2)
        server.stop(signal.SIGINT)
        server.start()
        row = reconnect(pipeline, server).row()
        assert row.state == "no worker" and f"kadb.start_pipeline('{pipeline.name}')" in row.last_error
        assert sum(batch.messages for batch in pipeline.batches()) == 2
        pipeline.db.run("SELECT kadb.start_pipeline(name) FROM kadb.pipelines WHERE state = 'no worker'")
        topic.send("2")
        assert pipeline.wait_for_messages(3).numbers() == [0, 1, 2]


@pytest.fixture(scope="module")
def preloaded(cluster):
    with database({"shared_preload_libraries": "kadb_fdw"}) as server:
        set_up(server, cluster.brokers).connection.close()
        yield server


def test_with_preloading_pipelines_come_back_after_a_restart(preloaded, kafka):
    pipeline, topic = running(Session(preloaded), kafka)
    for number in range(9):
        pipeline.db.run(f"CREATE DATABASE without_{number}")
    Session(preloaded, "without_0").run("CREATE EXTENSION kadb_fdw VERSION '0.11.0'")
    preloaded.stop(signal.SIGINT)
    preloaded.start()
    topic.send("1")
    reconnect(pipeline, preloaded).wait_for_messages(2)
    others = "SELECT 1 FROM pg_stat_activity WHERE application_name LIKE 'kadb_fdw %' AND datname <> 'postgres'"
    wait_until(lambda: not pipeline.db.rows(others), "the other databases' workers to end")
    updated = Session(preloaded, "without_0")
    updated.run("ALTER EXTENSION kadb_fdw UPDATE")
    updated.kafka_server(kafka.brokers, "kafka")
    running(updated, kafka)
    for db in (updated, pipeline.db):
        drop_all(db)


def test_an_update_of_the_extension_leaves_pipelines_running(preloaded, kafka):
    db = Session(preloaded)
    pipeline = Pipeline(db, db.table("n int", numbered(kafka, 200), k_seg_batch=1), db.target())
    script = "ALTER TABLE kadb.pipeline_log ADD COLUMN more int; LOCK kadb.offsets, kadb.pipeline_definitions"
    (preloaded.copied(preloaded.installation.share) / "extension" / "kadb_fdw--0.12.0--next.sql").write_text(script)
    pipeline.wait_until(lambda row: row.messages, "a batch")
    db.run("ALTER EXTENSION kadb_fdw UPDATE TO next")
    assert pipeline.wait_for_messages(200).numbers() == list(range(200))
    drop_all(db)


def test_a_promoted_standby_takes_over(preloaded, kafka):
    pipeline, topic = running(Session(preloaded), kafka)
    with preloaded.standby() as standby:
        if not preloaded.is_greenplum:
            pipeline.db = Session(standby)
            assert pipeline.row().state == "no worker" and "standby" in pipeline.row().last_error
        preloaded.stop(signal.SIGINT, only_coordinator=True)
        topic.send("1")
        standby.promote()
        assert reconnect(pipeline, standby).wait_for_messages(2).numbers() == [0, 1]


@pytest.mark.parametrize("room", [0, 1])
def test_a_full_pool_of_workers(kafka, room):
    with database() as server:
        db = set_up(server, kafka.brokers)
        db.run("CREATE DATABASE other")
        other, topic = set_up(server, kafka.brokers, "other"), numbered(kafka, 1)
        other.run("ALTER DATABASE other SET kadb.max_loaders = 100")
        # These take loaders until the server has no more.
        slow = {"after_batch": "SELECT pg_sleep(600)"}
        fillers = [Pipeline(other, other.table("n int", topic), other.target(), **slow) for _ in range(14)]
        loading = lambda: [filler for filler in fillers if filler.row().pid]
        wait_until(lambda: len(loading()) >= 6 and len(loading()) == (time.sleep(1) or len(loading())), "a full pool")
        for filler in [filler for filler in fillers if filler not in loading()] + loading()[:room]:
            filler.call("stop")
        wait_until(lambda: len(other.rows(WORKERS)) == 1 + len(loading()), "the stopped loader to end")

        pipeline = Pipeline(db, db.table("n int", topic), db.target())
        assert ("max_worker_processes" in db.heard()) == (room == 0)
        pipeline.wait_for_state("no worker", "max_worker_processes" if room else "kadb.start_pipeline")
        drop_all(other)
        if not room:
            pipeline.call("start")
        pipeline.wait_for_messages(1)
