"""Dead and frozen brokers, cancels, limits, and what they leave behind."""

import contextlib
import json
import time
import zlib
from pathlib import Path

import psycopg
import pytest
from helpers import Stopwatch, container, datum, handmade_container, long_log, numbered, record, unique

from kafka_test.process import HOST, free_port, wait_until
from kafka_test.soak import soak


def test_a_dead_broker_is_an_error(db):
    table = db.table("n int", "t", k_brokers=f"{HOST}:{free_port()}", k_latency_ms=500)
    for statement in (f"SELECT * FROM {table}", f"SELECT kadb.partitions_obtain('{table}'::regclass)"):
        with Stopwatch() as watch:
            message = db.error(statement, "08006")
        assert "Connection refused" in message and "k_brokers" in message and watch.seconds < 1.5


def test_an_address_that_is_no_brokers_is_named(db):
    table = db.table("n int", "t", k_brokers=f"http://{HOST}:{free_port()}", k_latency_ms=300)
    assert 'unsupported protocol "HTTP"' in db.error(f"SELECT * FROM {table}", "08006")


def test_a_missing_topic_is_an_error_and_is_not_created(db, kafka):
    assert 'does not have topic "kadb_missing"' in db.error(
        f"SELECT * FROM {db.table('n int', 'kadb_missing')}", "42704"
    )
    time.sleep(0.3)
    assert "kadb_missing" not in kafka.admin.list_topics().topics


@pytest.mark.parametrize(
    "statement",
    ["SELECT * FROM {0}", "SELECT kadb.commit_offsets('{0}'::regclass)", "SELECT * FROM kadb.lag('{0}'::regclass)"],
)
def test_a_frozen_broker_does_not_delay_a_timeout(db, own_broker, statement):
    node, kafka = own_broker
    table = db.table("n int", numbered(kafka, 2), k_brokers=kafka.brokers, k_latency_ms=60_000, k_seg_batch=1)
    assert db.read(table) == [(0,)]
    db.run("SET statement_timeout = 700")
    with node.frozen(), Stopwatch() as watch:
        db.error(statement.format(table), "57014")
    assert watch.seconds < 1.7
    db.run("RESET statement_timeout")
    assert db.read(table) == [(1,)]


@pytest.mark.parametrize("how", ["cancel", "terminate"])
def test_a_waiting_scan_can_be_ended(db, connect, own_broker, how):
    node, kafka = own_broker
    table, victim = (
        db.table("n int", numbered(kafka, 1, 1, 1), k_brokers=kafka.brokers, k_timeout_ms=600_000),
        connect(),
    )
    scan = victim.in_background(f"SELECT * FROM {table}")
    db.wait_until_reading(victim)
    with node.frozen(), Stopwatch() as watch:
        db.run(f"SELECT pg_{how}_backend({victim.pid})")
        assert isinstance(scan.exception(10), psycopg.OperationalError)
    assert watch.seconds < 1
    db.alter(table, "SET k_timeout_ms '0'")
    assert db.column(f"SELECT n FROM {table}") == [0, 100, 200]


def test_a_stalled_partition_warns_and_keeps_what_came(db, own_broker):
    node, kafka = own_broker
    _, table = long_log(db, kafka, k_latency_ms=2000)
    with contextlib.ExitStack() as stack:
        with db.paused_scan(table) as scan:
            stack.enter_context(node.frozen())
        first = [n for (n,) in scan.result(30)]
    assert "WARNING: Kafka-ADB: partition 0 of topic" in db.heard() and 0 < len(first) < 2000
    db.alter(table, "DROP k_latency_ms")
    assert first + db.column(f"SELECT n FROM {table}") == list(range(2000))


@pytest.mark.postgres
def test_a_stall_before_the_first_message_is_an_error(db, own_broker):
    node, kafka = own_broker
    table = db.table("n int", numbered(kafka, 1), k_brokers=kafka.brokers, k_latency_ms=2000)
    db.run(f"BEGIN; DECLARE c CURSOR FOR SELECT * FROM {table}")
    with node.frozen():
        assert "has a backlog but gave nothing" in db.error("FETCH ALL c", "08006")


def test_a_batch_corrupted_on_the_broker_is_never_skipped(db, own_broker):
    node, kafka = own_broker
    topic = kafka.topic().send("first").send("second").send("third")
    [log] = (node.directory / "data" / f"{topic.name}-0").glob("*.log")
    with log.open("r+b") as file:
        file.seek(file.read().index(b"second"))
        file.write(b"S")
    table = db.table("t text", topic, k_brokers=kafka.brokers, reject_limit="unlimited")
    assert "CRC" in db.error(f"SELECT * FROM {table}", "XX001")
    assert db.offsets(table) == {}


def test_a_panic_is_an_ordinary_error(db):
    name = unique("panic")
    db.run(f"CREATE FUNCTION {name}(text) RETURNS void LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_test_panic'")
    target = db.target("t text")
    db.run(f"INSERT INTO {target} VALUES ('on a segment')")
    assert "Kafka-ADB: internal error: here" in db.error(f"SELECT {name}('here')", "XX000")
    assert "Kafka-ADB: internal error: on a segment" in db.error(f"SELECT {name}(t) FROM {target}", "XX000")
    assert db.value("SELECT pg_backend_pid()") == db.pid


def test_a_server_error_unwinds_a_scan_in_progress(db, kafka):
    """If it skipped the Rust frames, the scan would stay borrowed and its client's threads would pile up."""
    name = unique("fails")
    db.run(
        f"CREATE FUNCTION {name}(n int) RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS $$ BEGIN IF n = 1 THEN RAISE 'mine' USING ERRCODE = 'P0042'; END IF; RETURN true; END $$"
    )
    db.run(f"CREATE DOMAIN {name} AS int CHECK ({name}(VALUE))")
    table = db.table(f"n {name}", numbered(kafka, 3))
    for _ in range(20):
        assert db.error(f"SELECT * FROM {table}", "P0042").startswith("mine")
    pids = processes(db)
    wait_until(lambda: max(usage(pid)[1] for pid in pids) < 15, "threads to end", 10)
    assert db.column(f"SELECT n FROM {table} LIMIT 1") == [0]


def processes(db):
    on_segments = db.on_segments("pg_backend_pid()") if db.is_greenplum else []
    return [db.pid, *on_segments]


def open_files(pid):
    """Their names. A file that is closed while they are listed is left out."""
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            yield link.readlink().name


def usage(pid):
    """Kilobytes of memory, threads, and file descriptors that are not tables."""
    status = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    try:
        files = sum(not name[:1].isdigit() for name in open_files(pid))
    except PermissionError:
        files = int(status["FDSize"])
    return int(status["RssAnon"].split()[0]), int(status["Threads"]), files


@pytest.mark.timeout(1500)
def test_five_thousand_statements_leave_the_session_as_it_was(db, kafka):
    topic = kafka.topic(3).send_all((n % 3, f"{n},text") for n in range(15_000))
    good = db.table("n int, t text", topic, k_seg_batch=1)
    bad, missing = db.table("n int, t int", topic, k_seg_batch=5), db.table("n int", "kadb_missing")
    waiting = db.table("n int", kafka.topic(), k_timeout_ms=60_000)
    failing = [
        f"SELECT * FROM {bad}",
        f"SELECT * FROM {missing}",
        f"SELECT n / 0 FROM {good}",
        f"SET LOCAL statement_timeout = 15; SELECT * FROM {waiting}",
    ]
    db.run(f"PREPARE next AS SELECT * FROM {good}")

    def run(statements):
        for n in range(statements):
            if n % 10:
                assert db.rows("EXECUTE next" if n % 2 else f"SELECT * FROM {good}")
            else:
                db.run("BEGIN")
                *before, statement = failing[n // 10 % 4].split("; ")
                db.run("; ".join(before))
                db.error(statement)
                db.run("ROLLBACK")
        db.read(good)
        time.sleep(1)
        return [usage(pid) for pid in processes(db)]

    # With assertions, the Greenplum 7 alpha rebuilds a foreign table's cache entry at each use and leaks its options.
    alpha_leaks = "alpha" in db.server.installation.name and db.value("SHOW debug_assertions") == "on"
    # A segment of Greenplum 6 keeps the rows that it has sent, in TupSerMemCtxt, until one does not fit into its packet.
    is_six = db.is_greenplum and db.server.installation.version_num < 120000
    of_coordinator = 100_000 if alpha_leaks else 6000
    limits = [of_coordinator, *[10_000 if is_six else of_coordinator] * db.segments * db.is_greenplum]
    for before, after, limit in zip(run(400), run(4600), limits, strict=True):
        assert after[0] < before[0] + limit, (before, after)
        assert after[1] <= before[1] + 4 and after[2] <= before[2] + 12, (before, after)
    assert db.server.temporary_files() == []


@pytest.mark.greenplum
def test_loads_that_never_fail_leave_the_segments_nearly_as_they_were(db, kafka):
    """Greenplum 6 itself keeps up to 1.3 kB for each, and would leak 2.3 more if a void column left a segment."""
    load = f"INSERT INTO {db.target()} SELECT * FROM {db.table('n int', numbered(kafka, 1400), k_seg_batch=1)}"
    segments = processes(db)[1:]

    def kilobytes_after(loads):
        for _ in range(loads):
            assert db.run(load).rowcount == 1
        return sum(usage(pid)[0] for pid in segments) / len(segments)

    when_warm = kilobytes_after(400)
    assert kilobytes_after(1000) < when_warm + 1800


def test_twenty_five_messages_of_five_megabytes_load_with_default_settings(db, kafka):
    topic = kafka.topic(4).send_all((n % 4, bytes([65 + n]) * 5_000_000) for n in range(25))
    assert db.rows(f"SELECT count(DISTINCT left(t, 1)), min(length(t)) FROM {db.table('t text', topic, 'text')}") == [
        (25, 5_000_000)
    ]


def deflated_zeros(megabytes):
    compressor = zlib.compressobj(1, wbits=-15)
    return b"".join(compressor.compress(bytes(2**20)) for _ in range(megabytes)) + compressor.flush()


NULLS = json.dumps(record(v={"type": "array", "items": "null"}))
LIST = json.dumps(record("Node", v=["null", "Node"]))
REPEATED = 'syntax = "proto3"; message M { repeated M v = 1; }'
EXCESSES = {
    "message": ("text", lambda: b"x" * (64 * 2**20 + 1), "67108864 bytes"),
    "decompressed": ("avro", lambda: handmade_container(NULLS, 1, deflated_zeros(1000), "deflate"), "268435456 bytes"),
    "avro items": ("avro", lambda: handmade_container(NULLS, 1, datum("long", 2**60)), "2000000 items"),
    "avro records": ("avro", lambda: handmade_container(json.dumps(record(v="null")), 2**60, b""), "16000000 records"),
    "avro nesting": ("avro", lambda: handmade_container(LIST, 1, b"\2" * 1_000_000), "100 levels"),
    "schema": ("avro", lambda: handmade_container(NULLS + " " * 2**22, 1, b"\0"), "4194304 bytes"),
    "json nesting": ("json", lambda: '{"v": ' + "[" * 1_000_000 + "]" * 1_000_000 + "}", "100 levels"),
    "json items": ("json", lambda: '{"v": [' + "0," * 3_000_000 + "0]}", "2000000 items"),
    "protobuf items": ("protobuf", lambda: b"\n\0" * 20_000_000, "2000000 items"),
}


@pytest.mark.parametrize("name", EXCESSES)
def test_past_a_limit_there_is_a_clear_error_within_bounded_memory(db, kafka, name):
    format, payload, words = EXCESSES[name]
    table = db.table("v jsonb", kafka.topic().send(payload()), format, protobuf_schema=REPEATED)
    pids = processes(db)
    assert f"exceeds the limit of {words}" in db.error(f"SELECT * FROM {table}", "54000")
    for pid in pids:
        peak = next(line for line in Path(f"/proc/{pid}/status").read_text().splitlines() if line.startswith("VmHWM"))
        assert int(peak.split()[1]) < 450_000


@pytest.mark.parametrize("column", ["text[]", "jsonb[]"])
def test_an_array_cannot_multiply_a_small_message(db, kafka, column):
    schema = record(v={"type": "array", "items": {"type": "enum", "name": "E", "symbols": ["A" * 2**20]}})
    payload = handmade_container(json.dumps(schema), 1, datum("long", 100_000) + bytes(100_001))
    assert "exceeds the limit" in db.error(
        f"SELECT * FROM {db.table(f'v {column}', kafka.topic().send(payload), 'avro')}", "54000"
    )


def test_just_within_the_limits_values_load(db, kafka):
    nested = "[" * 98 + "]" * 98
    assert db.texts(db.table("v json", kafka.topic().send(f'{{"v": {nested}}}'), "json")) == [(nested,)]
    many = container(record(v={"type": "array", "items": "int"}), {"v": [1] * 1_900_000})
    assert (
        db.value(f"SELECT array_length(v, 1) FROM {db.table('v int[]', kafka.topic().send(many), 'avro')}") == 1_900_000
    )


def test_a_deeply_nested_schema_is_refused(db):
    for name, schema in {
        "protobuf_schema": "message M { // }\n" * 100_000,
        "avro_schema": '{"type": "array", "items": ' * 100_000,
    }.items():
        assert "limit" in db.error(f"ALTER SERVER kafka OPTIONS ({name} '{schema}')", "22023")


def test_each_message_arrives_once_through_a_round_of_faults():
    assert soak(seed=1, faults=16, messages=20_000, brokers=1) >= 20_000


def test_an_idle_session_ends_with_no_threads_and_no_connections(db, kafka):
    table = db.table("n int", numbered(kafka, 1, 1, 1))
    pids = processes(db)
    before = [usage(pid)[1:] for pid in pids]
    db.read(table)
    assert usage(db.pid)[1] > before[0][0]

    def is_as_before(pid, then):
        try:
            _, threads, files = usage(pid)
        except (FileNotFoundError, ProcessLookupError, KeyError):
            # Greenplum ends the segments' processes of an idle session. One that is ending has no memory to report.
            return pid != db.pid
        return threads <= then[0] and files <= then[1] + 2 * db.is_greenplum

    wait_until(lambda: all(map(is_as_before, pids, before)), "the clients to expire", 30)
