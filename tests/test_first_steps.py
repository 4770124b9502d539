"""From an unknown cluster to rows: defaults, where a table starts, topics, and tables for them."""

import uuid

import pytest
from helpers import numbered, unique

from kafka_test.process import HOST, free_port

SINCE_2020 = 1_577_836_800_000


@pytest.fixture
def prefix():
    return f"first.{uuid.uuid4().hex[:8]}"


@pytest.fixture
def bare(db, kafka):
    """A server with nothing but its brokers."""
    return db.kafka_server(kafka.brokers, k_consumer_group=None, k_seg_batch=None, k_timeout_ms=None)


def test_brokers_a_topic_and_a_format_are_enough(db, kafka, bare):
    table = db.table("n int", kafka.topic().send(*map(str, range(100_001))), server=bare)
    assert [db.value(f"SELECT count(*) FROM {table}") for _ in range(3)] == [100_000, 1, 0]
    for call in (f"commit_offsets('{table}')", f"seek('{table}', 'committed')"):
        assert '"k_consumer_group" is required' in db.error(f"SELECT kadb.{call}", "HV002")


def test_every_function_takes_a_tables_name_in_quotes(db, kafka):
    table, schema = db.table("n int", numbered(kafka, 2)), unique("Odd schema")
    db.run(f'CREATE SCHEMA "{schema}"; ALTER FOREIGN TABLE {table} SET SCHEMA "{schema}"')
    name = f'"{schema}".{table}'
    oid = db.value("SELECT %s::regclass::oid", name)
    db.call("partitions_obtain", name)
    functions = db.rows(
        "SELECT proname, pronargs FROM pg_proc WHERE proargnames[1] = 'foreign_table' AND proargtypes[0] = 'oid'::regtype"
    )
    assert len(functions) >= 15
    for function, count in sorted(row for row in functions if not row[0].endswith("table_state")):
        results = [
            db.rows(f"SELECT * FROM kadb.{function}({argument}{', 0' * (count - 1)})")
            for argument in (f"'{name}'", f"'{oid}'", oid)
        ]
        assert results[0] == results[1] == results[2], function
    assert db.value(f"SELECT count(*) FROM (SELECT kadb.lag('{name}')) AS lags") == 1
    db.error("SELECT kadb.lag('no_such_table')", "42P01")


def dated(kafka, db):
    """Two partitions with a message a day from 2020 on, and a group that has committed 1 for the first only."""
    topic, group = kafka.topic(2), unique(f"group{db.pid}_")
    for n in range(3):
        for partition in range(2):
            topic.send(str(100 * partition + n), partition=partition, timestamp=SINCE_2020 + n * 86_400_000)
    topic.delete_before(1, partition=1)
    other = db.table("n int", topic, k_consumer_group=group, k_partitions="0", k_seg_batch=1)
    db.read(other)
    db.call("commit_offsets", other)
    return topic, group


PLACES = {
    "earliest": {0: 0, 1: 1},
    "LATEST": {0: 3, 1: 3},
    "committed": {0: 1, 1: 1},
    "2020-01-02 09:00:00.0001+09": {0: 2, 1: 2},
    "2020-01-02": {0: 1, 1: 1},
    "tomorrow": {0: 3, 1: 3},
    "-infinity": {0: 0, 1: 1},
}


@pytest.mark.parametrize("place", PLACES)
def test_a_table_starts_where_it_is_told_and_a_later_partition_at_its_start(db, kafka, place):
    (topic, group), offsets = dated(kafka, db), PLACES[place]
    table, obtained = (db.table("n int", topic, k_initial_offset=place, k_consumer_group=group) for _ in range(2))
    assert {prt: off for prt, off, *_ in db.call("lag", table)} == offsets
    db.call("partitions_obtain", obtained)
    assert db.offsets(obtained) == offsets
    assert db.column(f"SELECT n FROM {table}") == [100 * p + n for p in range(2) for n in range(offsets[p], 3)]
    assert ("partition 1 has no committed offset" in db.heard()) == (place == "committed")
    topic.grow(3)
    topic.send("3").send("200", partition=2, timestamp=SINCE_2020)
    assert (db.column(f"SELECT n FROM {table}"), db.heard()) == ([3, 200], "")
    db.call("partitions_obtain", obtained)
    assert db.offsets(obtained)[2] == 0


@pytest.mark.parametrize("place", PLACES)
def test_seek_works_on_a_table_that_was_never_read(db, kafka, place):
    topic, group = dated(kafka, db)
    table = db.table("n int", topic, k_consumer_group=group)
    assert dict(db.rows(f"SELECT prt, off FROM kadb.seek('{table}', '{place}')")) == db.offsets(table) == PLACES[place]


def test_seek_follows_its_transaction_and_keeps_an_offset_that_was_not_committed(db, kafka):
    topic, group = dated(kafka, db)
    table = db.table("n int", topic, k_consumer_group=group)
    db.read(table)
    db.run(f"BEGIN; SELECT kadb.seek('{table}', 'earliest'); ROLLBACK")
    assert db.rows(f"SELECT prt, off FROM kadb.seek('{table}', 'committed')") == [(0, 1)]
    assert db.offsets(table) == {0: 1, 1: 3}
    topic.recreate(1).send("7")
    db.run(f"SELECT kadb.seek(source := '{table}', \"position\" := 'earliest')")
    assert db.read(table) == [(7,)]


def test_what_is_no_place_is_refused(db, kafka, new_user):
    table = db.table("n int", numbered(kafka, 1))
    for text in ("end", "20200102", "", "é"):
        assert "'earliest', 'latest', 'committed' or a timestamp" in db.error(
            f"SELECT kadb.seek('{table}', '{text}')", "22023"
        )
    assert "'latest'" in db.error(f"ALTER FOREIGN TABLE {table} OPTIONS (k_initial_offset 'end')", "22023")
    new_user().error(f"SELECT kadb.seek('{table}', 'latest')", "42501")


def test_a_function_that_does_nothing_points_to_seek(db, kafka):
    table = db.table("n int", numbered(kafka, 1))
    db.call("offsets_to_latest", table)
    assert db.offsets(table) == {} and f"kadb.seek('public.{table}'::regclass" in db.heard()


@pytest.mark.parametrize(
    "query", ["SELECT * FROM {0} AS a JOIN {0} AS b USING (n)", "SELECT * FROM {0} UNION ALL SELECT * FROM {0}"]
)
def test_reading_a_table_twice_names_what_works_on_this_server(db, kafka, query):
    table = db.table("n int", numbered(kafka, 1))
    hint = db.error(query.format(table), "55006")
    if db.is_greenplum:
        way = f"CREATE TEMP TABLE batch ON COMMIT DROP AS SELECT * FROM public.{table}"
        assert way in db.error(f"WITH batch AS (SELECT * FROM {table}) {query.format('batch')}", "55006")
        db.run(f"BEGIN; {way}")
    else:
        way = f"WITH batch AS MATERIALIZED (SELECT * FROM public.{table})"
    assert way in hint and "cursor" not in hint
    assert set(db.rows(f"{'' if db.is_greenplum else way} {query.format('batch')}")) == {(0,)}


def test_topics_are_listed_without_internal_ones(db, kafka, bare, prefix):
    topic = kafka.topic(2, f"{prefix}.a").send("1", "2", "3").send("4", partition=1)
    topic.delete_before(1)
    topic.committed("makes the topic of offsets")
    kafka.topic(1, f"{prefix}.b")
    listed = db.rows("SELECT topic, partitions, messages FROM kadb.topics(%s)", bare)
    assert [row for row in listed if row[0].startswith((prefix, "__"))] == [
        (f"{prefix}.a", 2, 3),
        (f"{prefix}.b", 1, 0),
    ]
    dead = db.kafka_server(f"{HOST}:{free_port()}", k_latency_ms=300)
    assert "Connection refused" in db.error(f"SELECT * FROM kadb.topics('{dead}')", "08006")


def test_a_frozen_broker_does_not_delay_a_cancel_of_the_list(db, own_broker):
    node, kafka = own_broker
    server = db.kafka_server(kafka.brokers, k_latency_ms=600_000)
    db.run("SET statement_timeout = 500")
    with node.frozen():
        db.error(f"SELECT * FROM kadb.topics('{server}')", "57014")


def test_tables_are_created_for_the_topics_that_match(db, kafka, bare, prefix):
    long, schema = f"{prefix}.{'x' * 70}", unique('Odd "schema')
    payloads = {
        f"{prefix}.Json": '{"n": 1}',
        f"{prefix}.json": '{"n": 2}',
        f"{long}a": "3,x",
        f"{long}b": "4,x",
        f"{prefix}.taken": "5",
    }
    for name, payload in payloads.items():
        kafka.topic(1, name).send(payload)
    kafka.topic(1, f"{prefix}.empty")
    quoted = db.value("SELECT quote_ident(%s)", schema)
    db.run(f'CREATE SCHEMA {quoted}; CREATE TABLE {quoted}."{prefix}.taken" (mine int)')
    create = lambda: sorted(
        db.rows(
            "SELECT topic, table_name, error FROM kadb.create_tables(%s, %s, into_schema := %s)",
            bare,
            f"{prefix}%",
            schema,
        )
    )
    results = create()
    errors = {topic.removeprefix(prefix): error for topic, name, error in results if name is None}
    assert (
        sorted(errors) == [".empty", ".taken"]
        and "no messages" in errors[".empty"]
        and "already exists" in errors[".taken"]
    )
    tables = [f'{quoted}."{name}"' for _, name, error in results if error is None]
    assert [db.read(table)[0][0] for table in tables] == [1, 2, 3, 4]
    assert create() == results and db.heard().count("is left alone") == 4
    assert [db.read(table) for table in tables] == [[]] * 4


def test_tables_are_created_with_the_callers_rights(db, kafka, bare, prefix, new_user):
    user, schema = new_user(), unique("closed")
    kafka.topic(1, prefix).send('{"n": 1}')
    for call in (f"topics('{bare}')", f"create_tables('{bare}', '{prefix}')"):
        user.error(f"SELECT * FROM kadb.{call}", "42501")
    db.run(f"CREATE SCHEMA {schema}; GRANT USAGE ON FOREIGN SERVER {bare} TO {user.role}")
    user.error(f"SELECT * FROM kadb.create_tables('{bare}', '{prefix}', '{schema}')", "42501")
    user.error(f"SELECT * FROM kadb.create_tables('{bare}', '{prefix}', 'no_such_schema')", "3F000")
    user.run(f"SELECT kadb.create_tables('{bare}', '{prefix}')")
    assert user.read(f'"{prefix}"') == [(1,)]


def test_import_foreign_schema(db, kafka, bare, prefix):
    for name in "abc":
        kafka.topic(1, f"{prefix}.{name}").send('{"n": 1}')
    kafka.topic(1, f"{prefix}.empty")
    db.run(f"CREATE SCHEMA {(schema := unique('imported'))}")
    tables = lambda: db.column("SELECT right(table_name, 1) FROM kadb.tables WHERE schema_name = %s", schema)
    first = f'IMPORT FOREIGN SCHEMA kafka LIMIT TO ("{prefix}.a") FROM SERVER {bare} INTO {schema}'
    if db.server.installation.version_num < 90500:
        db.error(first, "42601")
        return
    db.run(first)
    assert tables() == ["a"]
    db.run(f'IMPORT FOREIGN SCHEMA "{prefix}%" EXCEPT ("{prefix}.c") FROM SERVER {bare} INTO {schema}')
    assert tables() == ["a", "b"] and f'topic "{prefix}.empty" gets no table' in db.heard()
    assert db.read(f'{schema}."{prefix}.b"') == [(1,)]
