"""Quotas and slow links, which are not silence."""

import os

import pytest
from helpers import Stopwatch, unique

from kafka_test import broker
from kafka_test.topics import Kafka


@pytest.fixture(scope="module")
def slow_broker():
    # A short window keeps the pauses short, and lets the quota bite within a few megabytes.
    with broker.cluster(links=True, settings={"quota.window.num": "4"}) as [node]:
        yield node, Kafka(broker.addresses([node]))


@pytest.mark.parametrize("consumes", [False, True])
def test_time_spent_throttled_is_not_silence(db, slow_broker, consumes):
    node, kafka = slow_broker
    topic, client = kafka.topic().send(*[b"x" * 10_000] * 700), unique("client")
    broker.set_fetch_quota(node, client, 1 << 20)
    more = {"k_brokers": kafka.brokers, "client.id": client, "k_latency_ms": 700, "k_consume": consumes}
    table = db.table("t text", topic, "text", **more)
    with Stopwatch() as watch:
        assert db.value(f"SELECT count(*) FROM {table}") == 700
    assert db.heard() == "" and watch.seconds > 1.5


def test_a_large_message_may_take_its_time_on_a_slow_link(db, slow_broker):
    node, kafka = slow_broker
    topic = kafka.topic().send(os.urandom(40 << 20))
    table = db.table("b bytea", topic, "binary", k_brokers=broker.link_addresses([node]), k_latency_ms=1500)
    with node.link.slowed(100_000_000 // 8), Stopwatch() as watch:
        assert db.value(f"SELECT length(b) FROM {table}") == 40 << 20
    assert db.heard() == "" and watch.seconds > 3


def test_a_link_that_stops_within_a_message_is_a_stall(db, connect, slow_broker):
    node, kafka = slow_broker
    topic, reader = kafka.topic().send(os.urandom(40 << 20)), connect()
    table = db.table("b bytea", topic, "binary", k_brokers=broker.link_addresses([node]), k_latency_ms=1500)
    with node.link.slowed(4 << 20):
        scan = reader.in_background(f"SELECT length(b) FROM {table}")
        db.wait_until_reading(reader)
        with pytest.raises(TimeoutError):
            scan.result(1)
        with node.frozen():
            assert "has a backlog but gave nothing" in str(scan.exception(30))
