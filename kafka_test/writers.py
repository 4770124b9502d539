"""The part of `make soak` with sessions that INSERT into a topic."""

import collections
import contextlib
import random
import threading
import time
from typing import Any

import psycopg

from .database import Database
from .process import wait_until
from .topics import Topic


class Writers:
    """Each transaction writes a range of numbers that no other has, and notes it in the table `written`."""

    def __init__(self, server: Database, topic: Topic, brokers: str) -> None:
        self.server, self.topic, self.stop = server, topic, threading.Event()
        self.committed: list[range] = []
        self.rolled_back: list[range] = []
        # Their COMMIT failed, or got no answer.
        self.in_doubt: list[range] = []
        with server.connect() as connection:
            connection.execute(f"""
                CREATE SERVER writable FOREIGN DATA WRAPPER kadb_fdw OPTIONS (k_brokers '{brokers}', k_produce 'true',
                    k_latency_ms '1500', "#transaction.timeout.ms" '20000');
                CREATE FOREIGN TABLE outgoing (key bigint OPTIONS (k_meta 'key'), n bigint)
                    SERVER writable OPTIONS (k_topic '{topic.name}', format 'csv');
                CREATE TABLE written (first bigint)""")

    def transact(self, connection: psycopg.Connection[Any], numbers: range, choice: random.Random) -> None:
        def insert(first: int, stop: int) -> str:
            return f"INSERT INTO outgoing SELECT n, n FROM generate_series({first}::bigint, {stop - 1}) n"

        middle, outcome = choice.choice(numbers), self.rolled_back
        # Negative numbers must never be published.
        undone = f"SAVEPOINT s; {insert(-10, 0)}; ROLLBACK TO s;" if choice.random() < 0.2 else ""
        try:
            connection.execute(f"BEGIN; {undone} {insert(numbers.start, middle)}")
            connection.execute(f"INSERT INTO written VALUES ({numbers.start}); {insert(middle, numbers.stop)}")
            if choice.random() < 0.2:
                connection.execute("ROLLBACK")
            else:
                outcome = self.in_doubt
                connection.execute("COMMIT")
                outcome = self.committed
        except psycopg.Error as error:
            assert "Kafka-ADB: internal error" not in str(error), error
            connection.execute("ROLLBACK")
        finally:
            outcome.append(numbers)

    def write(self, seed: int, number: int) -> None:
        choice, first = random.Random(seed + 200 + number), number << 32
        while not self.stop.is_set():
            # The faults that hit loaders hit it too.
            with contextlib.suppress(psycopg.Error), self.server.connect(application_name="loader") as connection:
                while not self.stop.is_set():
                    self.transact(connection, range(first, first := first + choice.randint(1, 100)), choice)
                    time.sleep(choice.uniform(0, 0.2))
            time.sleep(0.05)

    def check(self) -> str:
        wait_until(lambda: self.topic.ends(committed=True) == self.topic.ends(), "all transactions to end", 120)
        counts = collections.Counter(int(message.value() or b"") for message in self.topic.read())
        with self.server.connect() as connection:
            noted = {first for (first,) in connection.execute("SELECT first FROM written")}
        assert self.committed, "no writer has committed"
        assert max(counts.values()) == 1, "a row was published twice"
        assert min(counts) >= 0, "a row of a savepoint that was rolled back was published"
        assert not any(n in counts for numbers in self.rolled_back for n in numbers), "rolled-back rows were published"
        whole = self.committed + [numbers for numbers in self.in_doubt if numbers.start in noted]
        assert all(n in counts for numbers in whole for n in numbers), "committed rows are missing"
        early = [
            numbers for numbers in self.in_doubt if numbers.start not in noted and any(n in counts for n in numbers)
        ]
        return (
            f"writers: {len(counts)} rows published once; {len(self.committed)} transactions committed, "
            f"{len(self.rolled_back)} rolled back, {len(self.in_doubt)} in doubt, "
            f"of which {len(early)} reached only Kafka"
        )
