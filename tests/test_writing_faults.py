"""INSERT while brokers or the server fail."""

import os
import signal
import time

import psycopg
import pytest
from helpers import Stopwatch, published, set_up

from kafka_test.database import database
from kafka_test.process import HOST, free_port, wait_until

MANY = "SELECT n FROM generate_series(1, 2000) a, generate_series(1, 100000) n"


def test_a_dead_broker_fails_the_statement(db):
    table = db.outlet("n int", "t", k_brokers=f"{HOST}:{free_port()}", k_latency_ms=500)
    assert "Connection refused" in db.error(f"INSERT INTO {table} VALUES (1)", "08006")


@pytest.mark.parametrize("transactional", [True, False])
@pytest.mark.parametrize("rows", [MANY, "VALUES (1), (2), (3), (4)"], ids=["full queue", "waiting for answers"])
def test_cancel_is_prompt_with_a_frozen_broker(db, own_broker, rows, transactional):
    node, kafka = own_broker
    topic = kafka.topic()
    table = db.outlet("n int", topic, k_brokers=kafka.brokers, k_transactional=transactional)
    db.run(f"BEGIN; INSERT INTO {table} SELECT -generate_series(1, 30)")
    with node.frozen():
        insert = db.in_background(f"INSERT INTO {table} {rows}")
        time.sleep(1.5)
        with Stopwatch() as watch:
            db.connection.cancel_safe()
            assert isinstance(insert.exception(10), psycopg.errors.QueryCanceled)
            db.run("ROLLBACK")
        assert watch.seconds < 1
    db.run(f"INSERT INTO {table} VALUES (0)")
    wait_until(lambda: 0 in published(topic), "the next transaction's message", 30)
    assert not transactional or published(topic) == [0]


@pytest.mark.parametrize("statement", ["INSERT INTO {} " + MANY, "COMMIT"], ids=["statement", "commit"])
def test_a_broker_that_stays_away_fails(db, own_broker, statement):
    node, kafka = own_broker
    table = db.outlet("n int", kafka.topic(), k_brokers=kafka.brokers, **{"message.timeout.ms": 1000})
    db.run(f"BEGIN; INSERT INTO {table} SELECT generate_series(1, 30)")
    with node.frozen():
        db.error(statement.format(table), "08006")
        db.run("ROLLBACK")


def test_a_transaction_that_outlasts_its_timeout_fails(db, own_broker):
    _, kafka = own_broker
    topic = kafka.topic()
    table = db.outlet("n int", topic, k_brokers=kafka.brokers, **{"transaction.timeout.ms": 1000})
    db.run(f"BEGIN; INSERT INTO {table} SELECT generate_series(1, 30)")
    wait_until(lambda: topic.ends(committed=True) == topic.ends(), "the broker to end the transaction", 30)
    assert "transaction.timeout.ms" in db.error("COMMIT")
    db.run(f"INSERT INTO {table} VALUES (0)")
    assert published(topic) == [0]


def test_a_deleted_topic_fails_the_statement_or_the_commit(db, kafka):
    topic = kafka.topic()
    table = db.outlet("n int", topic, **{"message.timeout.ms": 1500})
    db.run(f"BEGIN; INSERT INTO {table} SELECT generate_series(1, 30)")
    kafka.clean_up()
    wait_until(lambda: topic.name not in kafka.admin.list_topics().topics, "the topic to be gone")
    db.error(f"INSERT INTO {table} VALUES (1); COMMIT")
    db.run("ROLLBACK")
    assert topic.name not in kafka.admin.list_topics().topics


def test_a_killed_leader_loses_and_doubles_nothing(trio, db):
    topic = trio.kafka.placed_topic([1, 2, 3], [2, 3, 1], config={"min.insync.replicas": "2"})
    table = db.outlet("n int", topic, k_brokers=trio.kafka.brokers)
    db.run(f"BEGIN; INSERT INTO {table} SELECT generate_series(1, 1000)")
    trio.nodes[1].kill()
    db.run(f"INSERT INTO {table} SELECT generate_series(1001, 50000); COMMIT")
    wait_until(lambda: topic.ends(committed=True) == topic.ends(), "the commit to show", 30)
    assert published(topic) == list(range(1, 50001))


def test_a_crashed_backend_publishes_nothing_and_holds_consumers_up_until_the_timeout(kafka):
    topic = kafka.topic()
    with database() as server:
        db = set_up(server, kafka.brokers)
        table = db.outlet("n int", topic, **{"transaction.timeout.ms": 3000})
        db.run(f"BEGIN; INSERT INTO {table} SELECT generate_series(1, 100)")
        os.kill(db.pid, signal.SIGKILL)
        server.stop()
        topic.send("0")
        wait_until(lambda: topic.ends(committed=True) == topic.ends(), "the broker to end the transaction", 30)
        assert published(topic) == [0]
        db.connection.close()
