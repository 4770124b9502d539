"""The part of `make soak` with topics that Kafka itself cannot keep whole."""

import collections
import contextlib
import itertools
import random
import threading
import time
from collections.abc import Sequence

import psycopg

from . import broker
from .database import Database
from .process import wait_until
from .topics import Kafka


class Frail:
    """A topic with too few replicas, its producer, and its load into the table NAME_arrived."""

    def __init__(self, name: str, replicas: list[list[int]], nodes: Sequence[broker.Node], server: Database) -> None:
        self.name, self.server, self.nodes = name, server, {node.id: node for node in nodes}
        config = {"unclean.leader.election.enable": "true", "min.insync.replicas": "1"}
        self.topic = Kafka(broker.addresses(nodes)).placed_topic(*replicas, config=config)
        self.stop = threading.Event()
        # Each error, with the epochs that the table had then.
        self.divergences: list[str] = []
        self.last_error = "none"
        with server.connect() as connection:
            connection.execute(f"""
                CREATE FOREIGN TABLE {name} (prt int OPTIONS (k_meta 'partition'), off bigint OPTIONS (k_meta 'offset'),
                    n bigint) SERVER kafka OPTIONS (k_topic '{self.topic.name}', format 'csv');
                CREATE TABLE {name}_arrived (prt int, off bigint, n bigint)""")

    def produce(self) -> None:
        settings = {"enable.idempotence": False, "acks": 1, "topic.metadata.refresh.interval.ms": 300}
        producer = self.topic.kafka.producer({**settings, "message.timeout.ms": 2000, "reconnect.backoff.max.ms": 200})
        for n in itertools.takewhile(lambda _: not self.stop.is_set(), itertools.count()):
            producer.produce(self.topic.name, str(n), partition=n % self.topic.partitions)
            producer.poll(0)
            time.sleep(0.01)
        producer.flush(20)

    def load_once(self, connection: psycopg.Connection[object]) -> None:
        """Does as the error says when a log has diverged."""
        try:
            connection.execute(f"INSERT INTO {self.name}_arrived SELECT * FROM {self.name}")
        except psycopg.errors.ObjectNotInPrerequisiteState as error:
            assert "diverged at offset" in str(error), error
            epochs = connection.execute(f"SELECT epochs FROM kadb.origins WHERE ftoid = '{self.name}'::regclass")
            self.divergences.append(f"{error.diag.message_primary}: {epochs.fetchall()}")
            connection.execute((error.diag.message_hint or "").split("run: ")[1])

    def load(self) -> None:
        while not self.stop.is_set():
            try:
                with self.server.connect(application_name="loader") as connection:
                    while not self.stop.is_set():
                        self.load_once(connection)
                        time.sleep(0.1)
            except psycopg.Error as error:
                self.last_error = f"{time.strftime('%X')} {error}"
            time.sleep(0.05)

    def wait_for_a_load(self, partition: int) -> None:
        def count() -> object:
            with self.server.connect() as connection:
                query = f"SELECT count(*) FROM {self.name}_arrived WHERE prt = {partition}"
                return connection.execute(query).fetchall()

        before = count()
        try:
            wait_until(lambda: count() != before, f"partition {partition} to be loaded", 120)
        except TimeoutError as timeout:
            with self.server.connect() as connection:
                lag = connection.execute(f"SELECT * FROM kadb.lag('{self.name}')").fetchall()
            raise TimeoutError(f"{timeout}; lag: {lag}; the load's last error: {self.last_error}") from None

    def take_a_leader_away(self, choice: random.Random) -> None:
        """For a topic with one replica of each partition. The other partitions must go on loading."""
        gone, other = choice.sample(range(self.topic.partitions), 2)
        with self.nodes[self.topic.state(gone).replicas[0]].frozen():
            self.topic.wait_for(leader=-1, partition=gone)
            self.wait_for_a_load(other)

    def elect_uncleanly(self, choice: random.Random) -> None:
        """For a partition with two replicas. The old leader is only frozen, so it wakes up believing that it leads."""
        state = self.topic.state(0)
        follower, leader = (self.nodes[n] for n in sorted(state.replicas, key=lambda n: n == state.leader))
        with contextlib.ExitStack() as stack:
            with follower.frozen():
                self.topic.wait_for(leader=leader.id, in_sync=[leader.id])
                self.wait_for_a_load(0)
                stack.enter_context(leader.frozen())
            self.topic.wait_for(leader=follower.id)
            time.sleep(choice.uniform(0, 1))

    def check(self) -> str:
        with self.server.connect() as connection:

            def is_drained() -> bool:
                self.load_once(connection)
                offsets = connection.execute(f"SELECT prt, off FROM kadb.offsets WHERE ftoid = '{self.name}'::regclass")
                return dict(offsets.fetchall()) == self.topic.ends()

            wait_until(is_drained, "the offsets to reach the ends", 300)
            arrived = collections.Counter(connection.execute(f"SELECT * FROM {self.name}_arrived").fetchall())
        kept = [(message.partition(), message.offset(), int(message.value() or b"")) for message in self.topic.read()]
        wrong = [(message, arrived[message]) for message in kept if arrived[message] != 1]
        assert not wrong, "\n".join(
            [f"{len(wrong)} messages that are still in the log did not arrive once: {wrong[:5]}", *self.divergences]
        )
        return (
            f"{self.name}: {len(kept)} messages arrived exactly once; Kafka lost {len(arrived) - len(kept)} "
            f"that had been loaded, which {len(self.divergences)} errors told of"
        )
