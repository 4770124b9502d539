"""Runs competitors in turn, checks their rows, and prints medians and ratios."""

import os
import statistics
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psycopg

from kafka_test.process import say

from .data import CHECKSUM, COLUMNS, OFFSET

# Does the work once, checks it, and returns the seconds that the work alone took.
Trial = Callable[[], float]


class Seconds(float):
    """Wall time, with the CPU-seconds that the backend and the whole machine have used in it."""

    backend: float | None
    machine: float


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def cpu_seconds(pids: list[int]) -> float:
    """What these processes have used so far, with all their threads."""
    fields = (Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split() for pid in pids)
    return sum(int(field[11]) + int(field[12]) for field in fields) / os.sysconf("SC_CLK_TCK")


def machine_seconds() -> float:
    user, nice, system, _, _, hard, soft = map(int, Path("/proc/stat").read_text().split()[1:8])
    return (user + nice + system + hard + soft) / os.sysconf("SC_CLK_TCK")


def timed_with_cpu(work: Callable[[], object], pid: int | None) -> Seconds:
    backend, machine = cpu_seconds([pid] if pid else []), machine_seconds()
    seconds = Seconds(timed(work))
    seconds.backend, seconds.machine = cpu_seconds([pid]) - backend if pid else None, machine_seconds() - machine
    return seconds


def cpu_of(times: list[float]) -> str:
    measured = [one for one in times if isinstance(one, Seconds)]
    backend = [one.backend for one in measured if one.backend is not None]
    of_backend = f"backend {statistics.median(backend):.2f} s, " if backend else ""
    return f"   CPU: {of_backend}machine {statistics.median(one.machine for one in measured):.2f} s" if measured else ""


def peak_megabytes(connection: psycopg.Connection[Any], statement: str) -> tuple[float, psycopg.Cursor[Any]]:
    """What a new session's peak resident memory rises by in a statement, without the server's shared buffers."""

    def kilobytes(field: str) -> int:
        status = Path(f"/proc/{connection.info.backend_pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0])

    idle = kilobytes("VmRSS") - kilobytes("RssShmem")
    cursor = connection.execute(statement)
    return (kilobytes("VmHWM") - kilobytes("RssShmem") - idle) / 1024, cursor


def verdict(value: float, target: float) -> str:
    return f"   target {target:g}: {'met' if value <= target else 'MISSED'}"


def one_round(trials: Mapping[str, Trial]) -> dict[str, float]:
    seconds = {}
    for name, trial in trials.items():
        try:
            seconds[name] = trial()
        except AssertionError as error:
            raise AssertionError(f"{name}: {error}") from None
    return seconds


@dataclass
class Bench:
    runs: int
    results: dict[str, float] = field(default_factory=dict)
    first: dict[str, float] = field(default_factory=dict)
    times: dict[str, list[float]] = field(default_factory=dict)

    def compare(self, trials: Mapping[str, Trial], runs: int | None = None, warm_up: int = 1) -> None:
        """The rounds that warm up are not counted."""
        say(f"Timing {', '.join(trials)}")
        rounds = [one_round(trials) for _ in range(warm_up + (runs or self.runs))][warm_up:]
        for name in trials:
            times = self.times[name] = [one[name] for one in rounds]
            self.results[name] = statistics.median(times)
            print(
                f"{name:<58}{1000 * self.results[name]:>9.1f} ms   ({1000 * min(times):.1f} to "
                f"{1000 * max(times):.1f}){cpu_of(times)}",
                flush=True,
            )
        self.first = self.first or dict(self.results)

    def ratio(self, name: str, other: str, target: float | None = None) -> None:
        if name in self.results and other in self.results:
            ratio = self.results[name] / self.results[other]
            each = [ours / theirs for ours, theirs in zip(self.times[name], self.times[other], strict=True)]
            spread = f" ({min(each):.2f} to {max(each):.2f})" if len(each) == self.runs else ""
            print(f"  {name} / {other} = {ratio:.2f}{spread}{verdict(ratio, target) if target else ''}", flush=True)


class Session:
    def __init__(self, connection: psycopg.Connection[Any], brokers: str) -> None:
        self.connection, self.brokers, self.tables = connection, brokers, 0
        self.run("CREATE EXTENSION IF NOT EXISTS kadb_fdw; DROP SERVER IF EXISTS kafka CASCADE")
        # Older versions need a group. A pipeline would commit to it, which a loop of INSERTs does not.
        self.is_old = self.value("SELECT extversion FROM pg_extension WHERE extname = 'kadb_fdw'") < "0.12"
        group = ", k_consumer_group 'bench'" if self.is_old else ""
        # On Greenplum the work is spread over many processes.
        self.pid = None if "Greenplum" in self.value("SELECT version()") else connection.info.backend_pid
        self.run(f"CREATE SERVER kafka FOREIGN DATA WRAPPER kadb_fdw OPTIONS (k_brokers '{brokers}'{group})")

    def run(self, statement: str) -> psycopg.Cursor[Any]:
        return self.connection.execute(statement)

    def value(self, query: str) -> Any:
        return self.run(query).fetchall()[0][0]

    def table(
        self, topic: str, format: str, batch: int, more: str = "", columns: str = COLUMNS, timeout: int = 20_000
    ) -> str:
        """The batch is exactly what there is to read, so that no competitor waits for more."""
        self.tables += 1
        options = f"k_topic '{topic}', format '{format}', k_seg_batch '{batch}', k_timeout_ms '{timeout}' {more}"
        self.run(f"CREATE FOREIGN TABLE source{self.tables} ({columns}) SERVER kafka OPTIONS ({options})")
        return f"source{self.tables}"

    def rewind(self) -> None:
        self.run("UPDATE kadb.offsets SET off = 0")

    def check(self, source: str, expected: tuple[object, ...], what: str = CHECKSUM) -> None:
        found = self.run(f"SELECT {what} FROM {source}").fetchone()
        assert found == expected, f"{source} gave {found} instead of {expected}"

    def scan(self, source: str, expected: tuple[object, ...], what: str = CHECKSUM) -> Trial:
        def trial() -> float:
            self.rewind()
            return timed(lambda: self.check(source, expected, what))

        return trial

    def load(
        self,
        work: str | Callable[[], object],
        expected: tuple[object, ...],
        target: str = "sales",
        what: str = CHECKSUM,
    ) -> Trial:
        """`work` is a table to read, or fills the target itself."""

        def insert() -> None:
            self.run(f"INSERT INTO {target} SELECT * FROM {work}")

        def trial() -> float:
            self.rewind()
            self.run(f"TRUNCATE {target}, kadb.reject_log")
            seconds = timed_with_cpu(insert if isinstance(work, str) else work, self.pid)
            self.check(target, expected, what)
            self.run(f"TRUNCATE {target}")
            return seconds

        return trial

    def floor(self, other: psycopg.Connection[Any], topic: str, batch: int, expected: tuple[object, ...]) -> Trial:
        """A load of messages that take no time to decode would take about this long.

        The table `local` goes into `sales`, while the `other` session fetches the topic and decodes nothing.
        """
        source = self.table(topic, "binary", batch, columns=OFFSET)

        def both() -> None:
            with ThreadPoolExecutor() as pool:
                fetched = pool.submit(lambda: other.execute(f"SELECT count(*) FROM {source}").fetchone())
                self.run("INSERT INTO sales SELECT * FROM local")
            assert fetched.result() == expected[:1]

        return self.load(both, expected)

    def small_batch(self, source: str, rows: int) -> Trial:
        """Each statement goes on where the one before it stopped."""

        def trial() -> float:
            start = time.perf_counter()
            found = self.run(f"SELECT {CHECKSUM} FROM {source}").fetchone()
            seconds = time.perf_counter() - start
            assert found and found[0] == rows, f"{source} gave {found}"
            return seconds

        return trial
