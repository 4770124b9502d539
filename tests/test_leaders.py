"""Leaders that are missing, dead or frozen, while other brokers are well."""

import time

import pytest
from confluent_kafka.admin import AdminClient
from helpers import Stopwatch, unique

from kafka_test.maven import jars
from kafka_test.process import HOST, run

BROWSING = "n int, p int OPTIONS (k_meta 'partition'), at timestamptz OPTIONS (k_meta 'timestamp')"


def drained(db):
    return dict(db.rows("SELECT prt, drained FROM kadb.last_scan()"))


@pytest.mark.parametrize("is_known", [False, True], ids=["just dead", "fenced"])
def test_a_partition_without_a_leader_holds_back_no_other(trio, db, is_known):
    topic = trio.kafka.placed_topic([1], [2], [3]).send_all((n % 3, str(n)) for n in range(6))
    table = trio.table(db, "n int", topic, k_latency_ms=30_000 if is_known else 1000)
    browsing = trio.table(db, BROWSING, topic, k_consume=False, k_latency_ms=3000)
    trio.nodes[2].kill()
    if is_known:
        topic.wait_for(leader=-1, partition=1)
    assert db.column(f"SELECT n FROM {table}") == [0, 2, 3, 5]
    assert "WARNING: Kafka-ADB: partition 1 of topic" in db.heard()
    assert drained(db) == {0: True, 1: False, 2: True}
    assert db.call("lag", table) == [(0, 2, 0, 2, 0), (1, 0, None, None, None), (2, 2, 0, 2, 0)]
    assert "partition 1" in db.heard()
    [(lag, error)] = db.rows("SELECT lag, error FROM kadb.status WHERE table_name = %s", table)
    assert lag is None and "partition 1" in error

    assert db.column(f"SELECT n FROM {browsing} WHERE p IN (0, 2) AND at > '2020-01-01'") == [0, 2, 3, 5]
    for condition in ("true", "p >= 1", "at > '2020-01-01'"):
        assert "partition 1: it has no leader" in db.error(f"SELECT n FROM {browsing} WHERE {condition}", "08006")
    only = trio.table(db, "n int", topic, k_partitions="1", k_latency_ms=1000)
    assert "partition 1: it has no leader" in db.error(f"SELECT * FROM {only}", "08006")

    trio.nodes[2].start()
    topic.wait_for_leaders()
    # A broker that has just started may take longer than a second to answer.
    db.alter(table, "SET k_latency_ms '30000'")
    assert db.column(f"SELECT n FROM {table}") == [1, 4], db.heard()
    assert all(drained(db).values())


def test_a_session_follows_a_leader_that_replaces_a_frozen_one(trio, db, connect):
    topic = trio.kafka.placed_topic([1, 2]).send("0", "1", "2")
    during, waiting = connect(), connect()
    table, other = (trio.table(db, "n int", topic, k_seg_batch=1, k_latency_ms=ms) for ms in (2000, 30_000))
    assert db.read(table) == during.read(other) == [(0,)]
    patient = trio.table(db, "n int", topic, k_seg_batch=4, k_timeout_ms=120_000)
    wait = waiting.in_background(f"SELECT n FROM {patient}")
    db.wait_until_reading(waiting)
    with trio.nodes[1].frozen():
        scan = during.in_background(f"SELECT n FROM {other}")
        topic.wait_for(leader=2)
        assert db.read(table) == scan.result(20) == [(1,)]
        topic.send("3")
        assert wait.result(20) == [(0,), (1,), (2,), (3,)]
    assert db.heard() + during.heard() + waiting.heard() == ""


@pytest.mark.parametrize("how", ["kill", "freeze"])
def test_a_broker_that_holds_none_of_the_topic_may_die(trio, db, connect, how):
    topic = trio.kafka.placed_topic([1], [2]).send("1")
    table = trio.table(db, "n int", topic, k_consume=False, k_latency_ms=2000)
    sessions = [connect() for _ in range(12)]
    for session in sessions[::2]:
        session.read(table)
    getattr(trio.nodes[3], how)()
    scans = [session.in_background(f"SELECT * FROM kadb.lag('{table}'::regclass)") for session in sessions]
    assert [scan.result(30) for scan in scans] == [[(0, None, 0, 1, None), (1, None, 0, 0, None)]] * 12
    assert db.read(table) == [(1,)]


@pytest.mark.parametrize("how", ["kill", "freeze"])
def test_a_leader_that_dies_during_the_wait_is_no_empty_success(trio, db, connect, how):
    lone, spread, other = trio.kafka.placed_topic([1]), trio.kafka.placed_topic([1], [2]), connect()
    tables = [trio.table(db, "n int", topic, k_timeout_ms=4000, k_latency_ms=2000) for topic in (lone, spread)]
    scans = [
        session.in_background(f"SELECT * FROM {table}") for session, table in zip((db, other), tables, strict=True)
    ]
    time.sleep(1.5)
    getattr(trio.nodes[1], how)()
    error = scans[0].exception(30)
    assert error.sqlstate == "08006" and "partition 0" in str(error) and "lost its leader" in str(error)
    assert scans[1].result(30) == [] and "WARNING: Kafka-ADB: partition 0 of topic" in other.heard()
    assert drained(other) == {0: False, 1: True}


@pytest.mark.parametrize("is_recreated", [False, True])
def test_a_topic_that_is_deleted_during_the_wait_is_an_error(db, connect, kafka, is_recreated):
    topic, waiting = kafka.topic(3), connect()
    scan = waiting.in_background(f"SELECT * FROM {db.table('n int', topic, k_timeout_ms=600_000)}")
    db.wait_until_reading(waiting)
    time.sleep(0.5)
    with Stopwatch() as watch:
        if is_recreated:
            topic.recreate()
        else:
            admin = AdminClient(kafka.settings)
            admin.delete_topics([topic.name])[topic.name].result()
            kafka.created.remove(topic.name)
        error = scan.exception(60)
    assert error.sqlstate in ({"42704", "55000"} if is_recreated else {"42704"}) and watch.seconds < 30


def test_large_fetches_avoid_the_aborted_messages_that_a_former_follower_gives(trio, db):
    """Kafka's own consumer shows that the broker has the defect. Once it has not, its section of the manual can go."""
    topic = trio.kafka.placed_topic([1, 2])
    first, second = (trio.kafka.producer({"transactional.id": unique("producer")}) for _ in range(2))

    def write(producer, texts, end):
        producer.begin_transaction()
        topic.send(*texts, producer=producer)
        getattr(producer, f"{end}_transaction")(60)

    for producer in (first, second):
        producer.init_transactions(60)
    trio.nodes[2].kill()
    topic.wait_for(leader=1, in_sync=[1])
    committed = [f"{n:0100}" for n in range(1000)]
    write(first, ["aborted first"], "abort")
    write(first, ["aborted next"], "abort")
    write(first, committed[:-1], "commit")
    write(second, committed[-1:], "commit")
    trio.nodes[2].start()
    topic.wait_for(leader=1, in_sync=[1, 2])
    trio.nodes[1].kill()
    topic.wait_for(leader=2)
    topic.wait_for_leaders()

    consumer = ["java", "-cp", f"{jars('kafka')}/*", "org.apache.kafka.tools.consumer.ConsoleConsumer"]
    place = f"--bootstrap-server {HOST}:{trio.nodes[2].port} --topic {topic.name} --partition 0 --offset 0"
    how = "--max-messages 1 --isolation-level read_committed --consumer-property max.partition.fetch.bytes=32768"
    assert "aborted next" in run([*consumer, *place.split(), *how.split()])
    large = {"fetch.max.bytes": 52428800, "fetch.message.max.bytes": 8388608}
    assert db.column(f"SELECT t FROM {trio.table(db, 't text', topic, **large)}") == committed
