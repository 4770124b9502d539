"""`make soak`: loads numbered messages through faults, then checks that each arrived exactly once.

The seed fixes the order of the faults and the choices of producers and loaders, not the timing.
"""

import argparse
import collections
import contextlib
import os
import random
import signal
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import psycopg
from confluent_kafka import KafkaException, Producer

from . import broker
from .database import Database, database
from .frail import Frail
from .piped import Piped
from .process import exit_cleanly_on_sigterm, say, wait_until
from .topics import Kafka, Topic
from .writers import Writers

LOAD = "INSERT INTO arrived SELECT * FROM numbers"
LOADS = [
    LOAD,
    LOAD + " LIMIT 500",
    f"BEGIN; {LOAD}; {LOAD}; COMMIT",
    f"BEGIN; {LOAD}; ROLLBACK",
    f"BEGIN; SAVEPOINT s; {LOAD}; ROLLBACK TO s; {LOAD}; COMMIT",
    f"BEGIN ISOLATION LEVEL REPEATABLE READ; {LOAD}; COMMIT",
]
PRODUCERS, LOADERS, WRITERS = 2, 3, 2
# After an abort a producer goes on with the next of so many transactional ids. Two aborts of one id then have others'
# transactions between them, which avoids "A defect of Apache Kafka" in docs/guarantees.md.
IDS = 3
# One message in this many is a bad record, which must reach kadb.rejects exactly once.
BAD_EVERY = 97
# The client whose fetches have a quota. A batch of messages just fits into the quota's window.
THROTTLED, QUOTA = "throttled", 4096


class Soak:
    def __init__(self, seed: int, nodes: Sequence[broker.Node], server: Database, topic: Topic) -> None:
        self.seed, self.nodes, self.server, self.topic = seed, nodes, server, topic
        self.random = random.Random(seed)
        self.stop = threading.Event()
        ids = [node.id for node in nodes]
        replicas = {"single": [[n] for n in ids], "double": [ids[:2]]} if len(nodes) > 2 else {}
        self.frail = [Frail(name, brokers, nodes, server) for name, brokers in replicas.items()]
        self.piped = Piped(server, topic, self.random)
        # How many messages each producer should have committed by now.
        self.quota = 0
        self.committed: list[range] = []
        self.aborted: list[range] = []
        self.outcomes: collections.Counter[str] = collections.Counter()

    def produce(self, number: int) -> None:
        choice, count, first = random.Random(self.seed + 1 + number), 0, number << 32
        settings = {
            "transaction.timeout.ms": 20_000,
            "topic.metadata.refresh.interval.ms": 500,
            "reconnect.backoff.max.ms": 200,
        }
        producer: Producer | None = None
        resting: dict[int, Producer] = {}
        turn, deadline = 0, None
        while count < self.quota or not self.stop.is_set() or producer is None:
            if self.stop.is_set() and time.monotonic() > (deadline := deadline or time.monotonic() + 300):
                raise TimeoutError("a producer cannot finish")
            if count >= self.quota and producer is not None:
                time.sleep(0.01)
                continue
            numbers = range(first, first := first + choice.randint(1, 1000))
            try:
                if producer is None:
                    name = f"{self.topic.name}-{number}-{turn}"
                    # This also ends the transaction that its predecessor left open.
                    producer = self.topic.kafka.producer({**settings, "transactional.id": name})
                    producer.init_transactions(20)
                producer.begin_transaction()
                for n in numbers:
                    producer.produce(self.topic.name, f"{n}{'' if n % BAD_EVERY else '!'}", key=str(n))
                if choice.random() < 0.2:
                    producer.flush(20)
                    producer.abort_transaction(20)
                    self.aborted.append(numbers)
                    resting[turn], turn = producer, (turn + 1) % IDS
                    producer = resting.pop(turn, None)
                else:
                    producer.commit_transaction(20)
                    self.committed.append(numbers)
                    count += len(numbers)
            except (KafkaException, BufferError):
                producer = None

    def load(self, number: int) -> None:
        choice = random.Random(self.seed + 100 + number)
        while not self.stop.is_set():
            try:
                with self.server.connect(application_name="loader") as connection:
                    while not self.stop.is_set():
                        try:
                            connection.execute(choice.choice(LOADS))
                            self.outcomes["succeeded"] += 1
                        except psycopg.Error as error:
                            self.outcomes["failed"] += 1
                            assert "Kafka-ADB: internal error" not in str(error), error
                            connection.execute("ROLLBACK")
                        time.sleep(0.02)
            except psycopg.Error:
                time.sleep(0.05)

    def loaders(self, what: str) -> list[int]:
        with contextlib.suppress(psycopg.Error), self.server.connect() as connection:
            return [
                row[0]
                for row in connection.execute(f"SELECT {what} FROM pg_stat_activity WHERE application_name = 'loader'")
            ]
        return []

    def kill_backend(self) -> None:
        """The server takes it for a crash, ends all sessions and recovers."""
        wait_until(lambda: self.loaders("pid"), "a loader")
        for pid in self.loaders("pid")[:1]:
            os.kill(pid, signal.SIGKILL)
        time.sleep(0.2)
        wait_until(self.server.is_up, "the server to recover", 120)

    def crash_server(self) -> None:
        self.server.stop()
        self.server.start()

    def kill_broker(self) -> None:
        node = self.random.choice(self.nodes)
        node.kill()
        time.sleep(self.random.uniform(0, 3))
        node.start()

    def freeze_broker(self) -> None:
        with self.random.choice(self.nodes).frozen():
            time.sleep(self.random.uniform(0.5, 4))

    def then_recover(self, fault: Callable[[], None]) -> Callable[[], None]:
        def inject() -> None:
            fault()
            time.sleep(0.5)
            wait_until(self.topic.kafka.is_replicated, "the replicas to catch up", 180)

        return inject

    def throttle(self) -> None:
        with self.server.connect() as connection:
            connection.execute(f"""ALTER SERVER kafka OPTIONS (ADD "#client.id" '{THROTTLED}')""")
            time.sleep(self.random.uniform(1, 3))
            connection.execute("""ALTER SERVER kafka OPTIONS (DROP "#client.id")""")

    def slow_the_links(self) -> None:
        with contextlib.ExitStack() as stack:
            for link in filter(None, (node.link for node in self.nodes)):
                stack.enter_context(link.slowed(self.random.choice([2_000, 20_000])))
            time.sleep(self.random.uniform(1, 3))

    def add_partition(self) -> None:
        self.topic.grow(self.topic.partitions + 1)

    def inject(self, count: int, messages: int) -> collections.Counter[str]:
        faults: dict[str, tuple[Callable[[], object], int]] = {
            "cancel": (lambda: self.loaders("pg_cancel_backend(pid)"), 6),
            "terminate": (lambda: self.loaders("pg_terminate_backend(pid)"), 5),
            "kill a backend": (self.kill_backend, 2),
            "crash the server": (self.crash_server, 2),
            "kill a broker": (self.then_recover(self.kill_broker), 2),
            "freeze a broker": (self.then_recover(self.freeze_broker), 2),
            "add a partition": (self.add_partition, 1),
            "quota": (self.throttle, 1),
            "slow link": (self.slow_the_links, 1),
            **self.piped.faults(),
        }
        if self.frail:
            single, double = self.frail
            faults["no leader"] = (self.then_recover(lambda: single.take_a_leader_away(self.random)), 1)
            faults["unclean election"] = (self.then_recover(lambda: double.elect_uncleanly(self.random)), 1)
        plan = [
            *faults,
            *self.random.choices(list(faults), [weight for _, weight in faults.values()], k=count - len(faults)),
        ]
        self.random.shuffle(plan)
        for done, name in enumerate(plan, 1):
            self.quota = -(-messages * done // count // PRODUCERS)
            time.sleep(self.random.uniform(0.05, 0.3))
            say(f"Fault {done} of {count}: {name}")
            faults[name][0]()
        return collections.Counter(plan)

    def check(self) -> int:
        with self.server.connect() as connection:

            def is_drained() -> bool:
                connection.execute(LOAD)
                offsets = connection.execute("SELECT prt, off FROM kadb.offsets WHERE ftoid = 'numbers'::regclass")
                return dict(offsets.fetchall()) == self.topic.ends()

            wait_until(is_drained, "the offsets to reach the ends", 300)
            good = [row[0] for row in connection.execute("SELECT n FROM arrived")]
            rejects = connection.execute("SELECT key FROM kadb.rejects WHERE ftoid = 'numbers'::regclass")
            bad = [int(row[0]) for row in rejects]
        arrived = set(good + bad)
        assert len(arrived) == len(good + bad), f"{len(good + bad) - len(arrived)} messages arrived twice"
        assert all(n in arrived for numbers in self.committed for n in numbers), "committed messages are missing"
        assert not any(n in arrived for numbers in self.aborted for n in numbers), "aborted messages arrived"
        # A commit whose answer was lost may have happened or not. Only the log knows.
        log = [(message.partition() or 0, int(message.key() or b"")) for message in self.topic.read()]
        assert sorted(arrived) == sorted(n for _, n in log), "the table differs from the topic"
        assert all(n % BAD_EVERY for n in good) and not any(n % BAD_EVERY for n in bad)
        print(self.piped.check([(partition, n, n % BAD_EVERY != 0) for partition, n in log]))
        return len(arrived)


def soak(seed: int, faults: int, messages: int, brokers: int) -> int:
    """Returns the number of messages, each of which arrived exactly once."""
    quorum = {"min.insync.replicas": str(min(brokers, 2)), "transaction.state.log.min.isr": str(min(brokers, 2))}
    preloaded = {"shared_preload_libraries": "kadb_fdw"}
    with broker.cluster(brokers, settings=quorum, links=True) as nodes, database(preloaded) as server:
        topic = Kafka(broker.addresses(nodes)).topic(4, replicas=brokers)
        broker.set_fetch_quota(nodes[0], THROTTLED, QUOTA)
        with server.connect() as connection:
            connection.execute(f"""
                CREATE EXTENSION kadb_fdw;
                CREATE SERVER kafka FOREIGN DATA WRAPPER kadb_fdw OPTIONS (k_brokers '{broker.link_addresses(nodes)}',
                    k_consumer_group 'soak', k_seg_batch '2000', k_timeout_ms '50', k_latency_ms '1500');
                CREATE FOREIGN TABLE numbers (n bigint) SERVER kafka OPTIONS (k_topic '{topic.name}', format 'csv',
                    reject_limit 'unlimited');
                CREATE TABLE arrived (n bigint)""")
        run = Soak(seed, nodes, server, topic)
        writers = Writers(server, topic.kafka.topic(4, replicas=brokers), broker.link_addresses(nodes))
        with ThreadPoolExecutor(PRODUCERS + LOADERS + WRITERS + 2 * len(run.frail)) as pool:
            workers = [pool.submit(run.produce, n) for n in range(PRODUCERS)]
            workers += [pool.submit(run.load, n) for n in range(LOADERS)]
            workers += [pool.submit(writers.write, seed, n) for n in range(WRITERS)]
            workers += [pool.submit(work) for frail in run.frail for work in (frail.produce, frail.load)]
            try:
                injected = run.inject(faults, messages)
            finally:
                for stop in (run.stop, writers.stop, *(frail.stop for frail in run.frail)):
                    stop.set()
                for worker in workers:
                    worker.result()
        count = run.check()
        print(f"{server.installation.name}, {brokers} broker(s), seed {seed}: {count} messages arrived exactly once")
        print(
            f"  {sum(map(len, run.aborted))} aborted messages, {topic.partitions} partitions, loads "
            f"{dict(run.outcomes)}"
        )
        for frail in run.frail:
            print(f"  {frail.check()}")
        print(f"  {writers.check()}")
        print(f"  {faults} faults: {dict(injected)}")
        return count


if __name__ == "__main__":
    exit_cleanly_on_sigterm()
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in {"seed": 1, "faults": 200, "messages": 1_000_000, "brokers": 3}.items():
        parser.add_argument(f"--{option}", type=int, default=default)
    soak(**vars(parser.parse_args()))
