"""Leaders that change, cleanly or with a log that lacks messages."""

import re

import pytest
from confluent_kafka import Consumer, TopicPartition
from helpers import unique

from kafka_test.link import Link
from kafka_test.process import HOST
from kafka_test.topics import Kafka, Topic

UNCLEAN = {"unclean.leader.election.enable": "true"}
SMALL_FETCHES = {"queued.min.messages": 1, "fetch.message.max.bytes": 1000}


def names(letter, numbers):
    return [f"{letter}{n}" for n in numbers]


def texts(db, table):
    return [text for (text,) in db.read(table)]


def with_one_replica_behind(trio):
    """Broker 2 has a0 to a4, and is down. Broker 1 has b5 to b9 too."""
    topic = trio.kafka.placed_topic([1, 2], config=UNCLEAN).send(*names("a", range(5)))
    trio.nodes[2].kill()
    topic.wait_for(leader=1, in_sync=[1])
    return topic.send(*names("b", range(5, 10)))


def elect_uncleanly(trio, topic, old=1, new=2):
    trio.nodes[old].kill()
    trio.nodes[new].start()
    topic.wait_for(leader=new, in_sync=[new])
    topic.wait_for_leaders()


def follow_the_hint(db, table, offset):
    message = db.error(f"SELECT * FROM {table}", "55000")
    assert f"diverged at offset {offset}," in message and "partition 0" in message
    db.run(message.split("run: ")[1])


def test_a_log_that_was_cut_back_is_an_error_that_says_how_to_go_on(trio, db, new_database, tmp_path):
    topic, old = with_one_replica_behind(trio), new_database()
    group = unique("group")
    shorter, as_long, longer, by_hand, early, moved, at_end = (
        trio.table(db, "t text", topic, k_consumer_group=group) for _ in range(7)
    )
    dumped = trio.table(old, "t text", topic)
    for session, table in [(db, shorter), (db, as_long), (db, longer), (db, by_hand), (old, dumped)]:
        assert texts(session, table) == names("a", range(5)) + names("b", range(5, 10))
    db.run(f"SELECT * FROM {early} LIMIT 5")
    db.run(f"UPDATE kadb.offsets SET off = 9 WHERE ftoid = '{by_hand}'::regclass")
    db.call("commit_offsets", longer)
    for table, function in [(moved, "offsets_to_committed"), (at_end, "offsets_to_latest")]:
        db.call("partitions_obtain", table)
        db.call(function, table)
    restored = new_database(with_extension=False)
    old.server.client("pg_dump", "-f", tmp_path / "dump", old.dbname)
    old.server.client("psql", "-X", "-v", "ON_ERROR_STOP=1", "-d", restored.dbname, "-f", tmp_path / "dump")

    elect_uncleanly(trio, topic)
    for table, new in [(shorter, range(5, 7)), (as_long, range(7, 10)), (longer, range(10, 13))]:
        topic.send(*names("c", new))
        follow_the_hint(db, table, 5)
        assert texts(db, table) == names("c", range(5, new.stop))
    for session, table in [(db, moved), (db, at_end), (restored, dumped)]:
        follow_the_hint(session, table, 5)
        assert texts(session, table) == names("c", range(5, 13))
    assert texts(db, early) == names("c", range(5, 13))
    assert texts(db, by_hand) == names("c", range(9, 13))


def test_a_log_that_lacks_the_whole_epoch_is_found_although_it_is_longer(trio, db):
    topic = with_one_replica_behind(trio)
    table = trio.table(db, "t text", topic)
    elect_uncleanly(trio, topic)
    topic.send("c5", "c6")
    assert texts(db, table) == [*names("a", range(5)), "c5", "c6"]
    elect_uncleanly(trio, topic, old=2, new=1)
    follow_the_hint(db, table, 5)
    assert texts(db, table) == names("b", range(5, 10))


def test_messages_in_the_place_of_an_aborted_transaction_are_not_skipped(trio, db):
    topic = trio.kafka.placed_topic([1, 2], config=UNCLEAN).send("a0")
    producer = trio.kafka.producer({"transactional.id": unique("aborts")})
    producer.init_transactions(60)
    trio.nodes[2].kill()
    topic.wait_for(leader=1, in_sync=[1])
    producer.begin_transaction()
    topic.send("aborted", producer=producer)
    producer.abort_transaction(60)
    table = trio.table(db, "t text", topic, k_timeout_ms=500)
    assert texts(db, table) == ["a0"]
    while db.offsets(table) != {0: 3}:
        assert texts(db, table) == []
    elect_uncleanly(trio, topic)
    topic.send("c1", "c2", "c3")
    follow_the_hint(db, table, 1)
    assert texts(db, table) == ["c1", "c2", "c3"]


def test_an_election_within_a_scan_consumes_nothing(trio, db, connect):
    """One scan is in its first fetches, and the other has yet to fetch."""
    topic = trio.kafka.placed_topic([1, 2], config=UNCLEAN).send("-2,a", "-1,a")
    trio.nodes[2].kill()
    topic.wait_for(leader=1, in_sync=[1])
    topic.send(*(f"{n},{'b' * 1000}" for n in range(2000)))
    fetching, waiting = (trio.table(db, "n int, t text", topic, **SMALL_FETCHES) for _ in range(2))
    db.run(f"SELECT * FROM {waiting} LIMIT 10")
    db.alter(waiting, "ADD k_timeout_ms '1'")
    other = connect()
    other.run(f"BEGIN; DECLARE c CURSOR FOR SELECT * FROM {waiting}")
    with db.paused_scan(fetching) as scan:
        elect_uncleanly(trio, topic)
        topic.send(*(f"{n},c" for n in range(1, 3000)))
    error = scan.exception(60)
    assert error.sqlstate == "40001" and "diverged at offset 2 while it was being read" in str(error)
    assert db.column(f"SELECT n FROM {fetching}") == [-2, -1, *range(1, 3000)]
    assert re.search("diverged at offset 2, .* run: UPDATE", other.error("FETCH ALL c; COMMIT", "55000"))


@pytest.mark.postgres
def test_a_scan_that_a_former_leader_has_answered_consumes_nothing(trio, db):
    """Broker 1 is cut off from the controller, so it never learns of its successor. Each broker knows only itself.

    Only on PostgreSQL does a cursor not fetch until it is asked for a row.
    """
    former, successor = trio.nodes[1], trio.nodes[2]
    # A broker in its first run hears from the controller although its link is cut.
    former.kill()
    trio.revive()
    topic = with_one_replica_behind(trio)
    trio.nodes[3].kill()
    with former.controller_link.cut():
        # Until it is elected, the successor would copy what it lacks.
        with former.frozen():
            successor.start()
            at_successor = Topic(Kafka(f"{HOST}:{successor.port}"), topic.name, 1)
            at_successor.wait_for(leader=2, in_sync=[2])
        at_successor.wait_for_leaders()
        at_successor.send(*names("c", range(5, 13)))
        assert at_successor.ends() == {0: 13}
        entrance = Link(successor.port)
        table = db.table("t text", topic, k_brokers=f"{HOST}:{entrance.port}", k_seg_batch=10)
        db.run(f"BEGIN; DECLARE c CURSOR FOR SELECT * FROM {table}")
        entrance.lead_to(former.port)
        assert db.column("FETCH ALL c") == names("a", range(5)) + names("b", range(5, 10))
        entrance.lead_to(successor.port)
        assert "diverged at offset 5 while it was being read" in db.error("COMMIT", "40001")
        assert texts(db, table) + texts(db, table) == names("a", range(5)) + names("c", range(5, 13))


def test_a_clean_change_of_leader_raises_nothing(trio, db):
    topic, group = trio.kafka.placed_topic([1, 2]), unique("group")
    producer = trio.kafka.producer({"transactional.id": unique("commits")})
    producer.init_transactions(60)
    producer.begin_transaction()
    topic.send("-1,x", producer=producer)
    producer.commit_transaction(60)
    topic.send(*(f"{n},{'x' * 1000}" for n in range(2000)))
    between, within, later, moved = (
        trio.table(db, "n int, t text", topic, k_consumer_group=group, **SMALL_FETCHES) for _ in range(4)
    )
    assert len(db.read(between)) == 2001
    # Its marker is the first record of the new epoch.
    producer.begin_transaction()
    topic.send("2000,x", producer=producer)
    with db.paused_scan(within) as scan:
        trio.nodes[1].kill()
        topic.wait_for(leader=2)
        producer.commit_transaction(60)
    assert [n for (n,) in scan.result(60)] == list(range(-1, 2000))
    db.alter(between, "ADD k_timeout_ms '60000', ADD k_seg_batch '1'")
    assert db.read(between) == [(2000, "x")]
    assert db.column(f"SELECT n FROM {within}") == [2000]
    db.call("commit_offsets", within)
    db.call("partitions_obtain", moved)
    db.call("offsets_to_committed", moved)
    topic.send("2001,x")
    for table in (between, within, moved):
        assert db.read(table) == [(2001, "x")]
    assert db.column(f"SELECT n FROM {later}") == list(range(-1, 2002))
    assert db.heard() == ""

    db.call("commit_offsets", within)
    consumer = Consumer({**trio.kafka.settings, "group.id": group})
    [committed] = consumer.committed([TopicPartition(topic.name, 0)], timeout=30)
    consumer.close()
    assert committed.offset == 2005 and committed.leader_epoch > 0


@pytest.mark.parametrize(
    ("epochs", "state", "words"),
    [("5/5:0:1", "08006", "a former leader has answered"), ("0/5:0:1", "40001", "read from a former leader")],
    ids=["gives the log's end", "gives the messages"],
)
def test_nothing_is_taken_from_a_former_leader_after_its_successor(db, kafka, epochs, state, words):
    """A frozen leader wakes up as one for a few milliseconds only. So here the table is told of a later epoch."""
    topic = kafka.topic().send("0")
    table = db.table("n int", topic)
    db.read(table)
    topic.send("1")
    db.run(f"UPDATE kadb.origins SET epochs[0] = '{epochs}' WHERE ftoid = '{table}'::regclass")
    assert words in db.error(f"SELECT * FROM {table}", state)
    assert db.offsets(table) == {0: 1}
    db.run(f"SELECT * FROM kadb.seek('{table}', 'earliest')")
    assert db.read(table) == [(0,), (1,)]


@pytest.mark.postgres
def test_epochs_wait_with_restored_offsets_in_either_order(new_database, kafka):
    db, topic = new_database(), kafka.topic().send("1")
    table = db.table("n int", topic)
    db.read(table)
    [offsets], [epochs] = db.read("kadb.named_offsets"), db.read("kadb.named_epochs")
    db.run("DELETE FROM kadb.offsets; DELETE FROM kadb.origins")
    db.run("INSERT INTO kadb.restored_offsets VALUES (%s, %s, %s, %s, %s, %s)", *offsets)
    db.run("INSERT INTO kadb.restored_epochs VALUES (%s, %s, %s, %s, %s)", *epochs)
    assert db.read(table) == []
    assert (db.read("kadb.named_epochs"), db.read("kadb.restored_epochs")) == ([epochs], [])
