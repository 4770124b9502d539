"""How long a loader is kept."""

import time

import pytest
from helpers import OFFSET, numbered, set_up
from pipelines import WORKERS, Pipeline

from kafka_test.database import database
from kafka_test.process import wait_until

LOADERS = f"{WORKERS} AND application_name = 'kadb_fdw loader'"


@pytest.fixture(scope="module")
def quiet(cluster):
    """A server of its own, so that no other test's pipeline takes a loader or ends one."""
    with database() as server:
        yield server


@pytest.fixture(scope="module")
def idle(quiet, cluster):
    """A session, the loader of its merge, and when that became idle. Its wait begins with the module's first test."""
    db, topic = set_up(quiet, cluster.brokers), numbered(cluster, 1)
    Pipeline(db, db.table(f"n int, {OFFSET}", topic), db.target(), mode="merge", key=["n"]).wait_for_messages(1)
    [loader] = db.column(LOADERS)
    return db, loader, time.monotonic()


@pytest.mark.postgres
def test_a_loader_is_replaced_only_when_its_memory_has_grown(quiet, idle, cluster):
    """It is looked at every 1,000 batches. Each of the batches 2,100 to 2,199 leaks a prepared statement."""
    idle[0].run("CREATE DATABASE busy")
    db, count = set_up(quiet, cluster.brokers, "busy"), 3100
    target = db.target("n int, pid int DEFAULT pg_backend_pid()")
    leak = f"""DO $do$ DECLARE last int := max(n) FROM {target}; BEGIN IF last / 100 = 21 THEN
        EXECUTE format('PREPARE leak_%s AS SELECT %L', last, repeat('x', 500000)); END IF; END $do$"""
    source = db.table("n int", numbered(cluster, count), k_seg_batch=1)
    Pipeline(db, source, target, after_batch=leak).wait_for_messages(count)
    first, second = db.column(f"SELECT min(n) FROM {target} GROUP BY pid")
    assert first == 0 and 2990 <= second <= 3000, db.rows("SELECT error FROM kadb.pipeline_batches WHERE messages = 0")


def test_an_idle_loader_ends_unless_the_server_has_no_autovacuum_at_all(quiet, idle):
    db, loader, since = idle
    if quiet.is_greenplum and quiet.installation.version_num < 120000:
        time.sleep(max(0, since + 35 - time.monotonic()))
        assert db.column(LOADERS) == [loader]
    else:
        wait_until(lambda: not db.rows(LOADERS), "the loader to end", 90)
