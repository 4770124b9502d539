"""The part of `make soak` with pipelines. They load the same topic as the sessions, and nobody resumes them."""

import collections
import contextlib
import itertools
import os
import random
import signal
import time
from collections.abc import Callable, Sequence

import psycopg

from .database import Database
from .process import say, wait_until
from .topics import Topic

PIPELINES = ["appending", "merging"]
# The appending pipeline's target refuses one number in this many.
REFUSED_EVERY = 9973
# The merging pipeline keeps the last number of each partition and remainder, unless that number deletes it.
REMAINDERS, DELETING_EVERY = 500, 7


def check_each_once(what: str, found: Sequence[int], expected: Sequence[int]) -> None:
    counts, wanted = collections.Counter(found), collections.Counter(expected)
    missing, extra = sorted(wanted - counts), sorted(counts - wanted)
    assert counts == wanted, f"{what}: {len(missing)} missing {missing[:10]}, {len(extra)} too many {extra[:10]}"


def check_stretches(stretches: Sequence[tuple[int, ...]], expected: int) -> None:
    """Each has a partition, its first and its next offset, and a count of messages. They come sorted."""
    overlaps = [
        (one, later) for one, later in itertools.pairwise(stretches) if one[0] == later[0] and one[2] > later[1]
    ]
    assert not overlaps, f"these offsets were merged twice: {overlaps[:10]}"
    seen = sum(messages for *_, messages in stretches)
    assert seen == expected, f"no offset was merged twice, but after_batch has seen {seen} of {expected} messages"


class Piped:
    def __init__(self, server: Database, topic: Topic, choice: random.Random) -> None:
        self.server, self.choice = server, choice
        table = f"SERVER kafka OPTIONS (k_topic '{topic.name}', format 'csv', reject_limit 'unlimited')"
        self.run(f"""
            CREATE FOREIGN TABLE to_append (n bigint) {table};
            CREATE TABLE appended (n bigint CHECK (n % {REFUSED_EVERY} <> 0));
            SELECT kadb.create_pipeline('appending', 'to_append', 'appended', every := '200 ms', on_error := 'reject');
            CREATE FOREIGN TABLE to_merge (n bigint, prt int OPTIONS (k_meta 'partition'),
                off bigint OPTIONS (k_meta 'offset')) {table};
            CREATE VIEW keyed AS SELECT prt, n % {REMAINDERS} AS remainder, n, off FROM to_merge;
            CREATE TABLE stretches (prt int, from_off bigint, to_off bigint, messages bigint);
            SELECT kadb.create_pipeline('merging', 'keyed', 'merged', 'merge', ARRAY['prt', 'remainder'],
                delete_when := 'source.n % {DELETING_EVERY} = 0', every := '200 ms',
                after_batch := 'INSERT INTO stretches SELECT prt, from_off, to_off, messages FROM kadb.last_scan()')""")

    def run(self, statement: str) -> None:
        with self.server.connect() as connection:
            connection.execute(statement)

    def insist(self, statement: str) -> None:
        """A change may meet a fault that is still on, or lose a deadlock."""

        def succeeds() -> bool:
            with contextlib.suppress(psycopg.OperationalError):
                self.run(statement)
                return True
            return False

        wait_until(succeeds, statement)

    def a_worker(self) -> int:
        query = "SELECT pid FROM pg_stat_activity WHERE application_name IN ('kadb_fdw loader', 'kadb_fdw scheduler')"
        with self.server.connect() as connection:
            deadline = time.monotonic() + 60
            while not (pids := [int(row[0]) for row in connection.execute(query)]):
                assert time.monotonic() < deadline, "no worker has come back"
                time.sleep(0.05)
        return self.choice.choice(pids)

    def kill_worker(self) -> None:
        """The server takes it for a crash, ends all sessions and recovers."""
        with contextlib.suppress(ProcessLookupError):
            os.kill(self.a_worker(), signal.SIGKILL)
        time.sleep(0.2)
        wait_until(self.server.is_up, "the server to recover", 120)

    def stop_and_start(self) -> None:
        name = self.choice.choice(PIPELINES)
        self.insist(f"SELECT kadb.stop_pipeline('{name}')")
        with self.server.connect() as connection:
            messages = f"SELECT messages FROM kadb.pipelines WHERE name = '{name}'"
            before = connection.execute(messages).fetchall()
            time.sleep(self.choice.uniform(0, 0.3))
            assert connection.execute(messages).fetchall() == before, "a batch has committed after the stop"
        self.insist(f"SELECT kadb.start_pipeline('{name}')")

    def alter(self) -> None:
        every = self.choice.choice([20, 200, 500])
        self.insist(f"SELECT kadb.alter_pipeline('{self.choice.choice(PIPELINES)}', every := '{every} ms')")

    def restart_server(self) -> None:
        self.server.stop(signal.SIGINT)
        self.server.start()

    def faults(self) -> dict[str, tuple[Callable[[], object], int]]:
        """Each with its weight."""
        return {
            "terminate a worker": (lambda: self.run(f"SELECT pg_terminate_backend({self.a_worker()})"), 4),
            "kill a worker": (self.kill_worker, 1),
            "stop and start a pipeline": (self.stop_and_start, 3),
            "alter a pipeline": (self.alter, 3),
            "restart the server": (self.restart_server, 1),
        }

    def check(self, log: Sequence[tuple[int, int, bool]]) -> str:
        """`log` has each message's partition and number, and whether it is well-formed, in each partition's order."""
        with self.server.connect() as connection:
            # The lag counts rejects too. The Greenplum 7 alpha loses rows that are counted within their savepoint.
            behind = f"SELECT 1 FROM kadb.pipelines WHERE messages < {len(log)}"
            states = "SELECT state, lag, messages FROM kadb.pipelines"
            try:
                wait_until(lambda: not connection.execute(behind).rowcount, "all messages", 600)
                wait_until(lambda: all(row[:2] == ("running", 0) for row in connection.execute(states)), "no lag", 90)
            except TimeoutError as error:
                # The rows are checked first, as they tell a lost batch from a wrong total.
                say(f"{error}: {connection.execute('TABLE kadb.pipelines').fetchall()}")
            final = connection.execute(states).fetchall()
            rejects = "SELECT convert_from(key, 'UTF8')::bigint FROM kadb.rejects WHERE ftoid = 'to_append'::regclass"
            rejected = [row[0] for row in connection.execute(rejects)]
            appended = [row[0] for row in connection.execute("SELECT n FROM appended")]
            merged = {(prt, remainder): n for prt, remainder, n in connection.execute("TABLE merged")}
            stretches = connection.execute("SELECT * FROM stretches WHERE messages > 0 ORDER BY 1, 2, 3").fetchall()
        is_taken = {n: is_good and n % REFUSED_EVERY != 0 for _, n, is_good in log}
        check_each_once("appended", appended, [n for n in is_taken if is_taken[n]])
        check_each_once("rejected", rejected, [n for n in is_taken if not is_taken[n]])
        last = {(partition, n % REMAINDERS): n for partition, n, is_good in log if is_good}
        assert merged == {key: n for key, n in last.items() if n % DELETING_EVERY}, "the merged table is wrong"
        check_stretches(stretches, len(log))
        assert final == [("running", 0, len(log))] * 2, f"all rows are right, but the pipelines show {final}"
        return f"  pipelines: {len(appended)} rows appended, {len(rejected)} rejected; {len(merged)} merged"
