"""INSERT: who may, the parts of a message, and the statements and transactions around it."""

import datetime
import json

import pytest
from helpers import numbered, published, unique
from pipelines import Pipeline

from kafka_test.maven import jars
from kafka_test.process import run, wait_until

KEYED = "k text OPTIONS (k_meta 'key'), n int"


@pytest.fixture
def topic(kafka):
    return kafka.topic(3)


@pytest.fixture
def table(db, topic):
    return db.outlet("n int", topic)


def is_settled(topic):
    """Whether no open transaction holds its consumers up."""
    return topic.ends(committed=True) == topic.ends()


def test_only_a_server_can_allow_writing(db, topic, new_user):
    assert "ADD k_produce 'true'" in db.error(f"INSERT INTO {db.table('n int', topic)} VALUES (1)", "42501")
    create = "CREATE FOREIGN TABLE t (n int) SERVER kafka OPTIONS (k_topic 't', format 'csv', k_produce 'true')"
    assert "Set it on the server" in db.error(create)
    user, table = new_user(), db.outlet("n int", topic)
    db.run(f"GRANT SELECT ON {table} TO {user.role}")
    user.error(f"INSERT INTO {table} VALUES (1)", "42501")
    for function in ("flush_writes", "commit_writes"):
        user.error(f"SELECT kadb.{function}()", "42501")
    db.run(f"GRANT INSERT ON {table} TO {user.role}")
    assert user.run(f"INSERT INTO {table} VALUES (2)").rowcount == 1 and published(topic) == [2]


def test_update_delete_and_read_only_transactions_are_refused(db, topic, table):
    db.run(f"INSERT INTO {table} VALUES (1)")
    for statement in (f"UPDATE {table} SET n = 2", f"DELETE FROM {table}"):
        db.error(statement, "0A000")
    db.run("BEGIN READ ONLY")
    db.error(f"INSERT INTO {table} VALUES (2)", "25006")
    db.run("ROLLBACK")
    db.run(f"EXPLAIN INSERT INTO {table} VALUES (3)")
    assert published(topic) == [1] and db.offsets(table) == {}


def test_a_topic_is_never_created(db, kafka):
    name = unique("missing")
    assert "Topics are never created" in db.error(f"INSERT INTO {db.outlet('n int', name)} VALUES (1)")
    assert name not in kafka.admin.list_topics().topics


def test_columns_set_the_parts_of_a_message(db, topic):
    columns = """n int, k text OPTIONS (k_meta 'key'), p int OPTIONS (k_meta 'partition'),
        at timestamptz OPTIONS (k_meta 'timestamp'), h jsonb OPTIONS (k_meta 'headers'),
        trace int OPTIONS (k_meta 'header:trace'), gone boolean OPTIONS (k_meta 'tombstone'),
        off bigint OPTIONS (k_meta 'offset')"""
    table, at = db.outlet(columns, topic), datetime.datetime(2020, 1, 1, 0, 0, 0, 5000, datetime.UTC)
    db.run(f"ALTER FOREIGN TABLE {table} ADD dropped int; ALTER FOREIGN TABLE {table} DROP dropped")
    db.run(
        f"""INSERT INTO {table} VALUES (1, 'a', 2, '{at}', '{{"x": "y", "none": null, "b": "\\\\x00ff"}}', 7, false)"""
    )
    db.run(f"INSERT INTO {table} (k, p, gone) VALUES ('', 1, true)")
    gone, first = sorted(topic.read(), key=lambda message: message.partition())
    assert (first.value(), first.key(), first.partition(), first.timestamp()[1]) == (b"1", b"a", 2, 1577836800005)
    assert dict(first.headers()) == {"x": b"y", "none": None, "b": b"\0\xff", "trace": b"7"}
    assert (gone.value(), gone.key(), gone.partition(), gone.headers()) == (None, b"", 1, None)
    headers = {"x": "y", "none": None, "b": "\\x00ff", "trace": "7"}
    assert db.rows(f"SELECT * FROM {table} WHERE NOT gone") == [(1, "a", 2, at, headers, 7, False, 0)]
    for column, value, words in [
        ("off", 0, 'column "off" cannot be written: Kafka gives each message its offset'),
        ("p", 3, "Its partitions are 0 to 2"),
        ("p", -1, 'column "p"'),
        ("at", "'1960-01-01'", 'column "at"'),
        ("at", "'infinity'", 'column "at"'),
        ("h", "'[1]'", 'column "h" cannot be written: it is no JSON object'),
    ]:
        assert words in db.error(f"INSERT INTO {table} (n, {column}) VALUES (1, {value})")


def test_a_key_goes_where_javas_producer_sends_it(db, kafka):
    ours, javas = kafka.topic(7), kafka.topic(7)
    keys = [f"{'é' * (n % 5)}{n}" for n in range(200)]
    producer = ["java", "-Dfile.encoding=UTF-8", "-cp", f"{jars('kafka')}/*", "org.apache.kafka.tools.ConsoleProducer"]
    keyed = ["--bootstrap-server", kafka.brokers, "--topic", javas.name, "--property", "parse.key=true"]
    run([*producer, *keyed], input="".join(f"{key}\t1\n" for key in keys))
    db.run(f"INSERT INTO {db.outlet(KEYED, ours)} SELECT unnest(%s::text[]), 1", keys)
    places = [{message.key(): message.partition() for message in topic.read()} for topic in (ours, javas)]
    assert places[0] == places[1] and len(places[0]) == 200


def test_a_session_sees_added_partitions(db, kafka):
    topic = kafka.topic()
    insert = f"INSERT INTO {db.outlet(KEYED, topic)} SELECT n::text, n FROM generate_series(1, 60) n"
    db.run(insert)
    topic.grow(3)
    db.run(insert)
    assert {message.partition() for message in topic.read()} == {0, 1, 2} and len(published(topic)) == 120


def test_rows_keep_their_order_for_each_key(db, topic):
    source = db.target("k text, n int")
    db.run(f"INSERT INTO {source} SELECT n % 7, n FROM generate_series(1, 5000) n")
    query = f"SELECT k, n FROM {source} ORDER BY n"
    if db.is_greenplum:
        query = (
            f"SELECT k, n FROM (SELECT *, row_number() OVER (PARTITION BY k ORDER BY n) r FROM {source}) s WHERE r > 0"
        )
    db.run(f"INSERT INTO {db.outlet(KEYED, topic)} {query}")
    messages = [(int(message.key()), int(message.value())) for message in topic.read()]
    for key in range(7):
        assert [n for k, n in messages if k == key] == [n for n in range(1, 5001) if n % 7 == key]


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("text OPTIONS (k_meta 'key')", "n % 3"),
        ("numeric OPTIONS (k_meta 'key')", "n % 3"),
        ("json OPTIONS (k_meta 'key')", "to_json(n % 3)"),
        ("int OPTIONS (k_meta 'partition')", "n % 3"),
    ],
)
def test_rows_from_one_process_keep_their_order_without_help(db, kafka, column, value):
    first, second = kafka.topic(3), kafka.topic(3)
    one, other = (db.outlet(f"gone int, n int, k {column}", topic) for topic in (first, second))
    db.run(f"ALTER FOREIGN TABLE {one} DROP gone; ALTER FOREIGN TABLE {other} DROP gone")
    db.run(f"PREPARE ten (int) AS INSERT INTO {one} SELECT n, {value} FROM generate_series($1, $1 + 99) n")
    # The later runs share a plan.
    for start in range(0, 800, 100):
        db.run(f"EXECUTE ten ({start})")
    db.run(f"INSERT INTO {other} SELECT * FROM {one}")
    for topic in (first, second):
        numbers = [int(message.value()) for message in topic.read()]
        assert [[n for n in numbers if n % 3 == k] for k in range(3)] == [list(range(k, 800, 3)) for k in range(3)]


def test_nothing_is_published_before_the_commit_or_after_a_rollback(db, topic, table):
    db.run(f"BEGIN; INSERT INTO {table} SELECT generate_series(1, 100)")
    assert published(topic) == [] and not is_settled(topic)
    db.run("ROLLBACK")
    db.error(f"INSERT INTO {table} SELECT 1 / (50000 - n) FROM generate_series(1, 50000) n", "22012")
    db.run(f"BEGIN; INSERT INTO {table} VALUES (101); INSERT INTO {table} VALUES (102), (103); COMMIT")
    wait_until(lambda: is_settled(topic), "the transactions to end", 10)
    assert published(topic) == [101, 102, 103]


@pytest.mark.postgres
def test_a_deferred_constraint_that_fails_the_commit_publishes_nothing(db, topic, table):
    target = db.target("n int UNIQUE DEFERRABLE INITIALLY DEFERRED")
    db.run(f"BEGIN; INSERT INTO {table} VALUES (1), (2); INSERT INTO {target} VALUES (1), (1)")
    db.error("COMMIT", "23505")
    wait_until(lambda: is_settled(topic), "the transaction to end", 10)
    assert published(topic) == []


def test_savepoints(db, topic, table):
    def insert(n):
        return f"INSERT INTO {table} VALUES ({n})"

    db.run(f"BEGIN; SAVEPOINT s; {insert(-1)}; ROLLBACK TO s; {insert(1)}; RELEASE s; COMMIT")
    db.run(f"BEGIN; {insert(2)}; SAVEPOINT s; SELECT 1; ROLLBACK TO s; {insert(3)}; COMMIT")
    db.run(f"BEGIN; SAVEPOINT a; {insert(4)}; RELEASE a; SAVEPOINT b; ROLLBACK TO b; COMMIT")
    db.run(f"BEGIN; SAVEPOINT a; SAVEPOINT b; {insert(-2)}; RELEASE b; {insert(-3)}; ROLLBACK TO a; COMMIT")
    db.run(f"DO $$ BEGIN {insert(-4)}; RAISE 'no'; EXCEPTION WHEN raise_exception THEN {insert(5)}; END $$")
    for last in ("COMMIT", insert(-7)):
        db.run(f"BEGIN; {insert(-5)}; SAVEPOINT s; {insert(-6)}; ROLLBACK TO s")
        assert "has undone only some" in db.error(last)
        db.run("ROLLBACK")
    wait_until(lambda: is_settled(topic), "the transactions to end", 10)
    assert published(topic) == [1, 2, 3, 4, 5]


@pytest.mark.postgres
def test_prepare_transaction_is_refused(db, topic, table):
    db.run(f"BEGIN; INSERT INTO {table} VALUES (1)")
    assert "cannot be prepared" in db.error("PREPARE TRANSACTION 'x'", "0A000")
    assert published(topic) == []


def test_a_session_that_ends_gives_up_its_transaction_at_once(db, connect, topic, table):
    for end in (
        lambda other: other.connection.close(),
        lambda other: db.run(f"SELECT pg_terminate_backend({other.pid})"),
    ):
        other = connect()
        other.run(f"BEGIN; INSERT INTO {table} SELECT generate_series(1, 100)")
        end(other)
        wait_until(lambda: is_settled(topic), "the transaction to end", 10)
    assert published(topic) == []


def test_sessions_write_side_by_side_with_a_bounded_set_of_ids(db, kafka, connect, topic):
    prefix = unique(topic.name) + "-"
    table = db.outlet("n int", topic, k_transactional_id_prefix=prefix)
    sessions = [connect() for _ in range(3)]
    for n, session in enumerate(sessions):
        session.run(f"BEGIN; INSERT INTO {table} SELECT {100 * n} + generate_series(0, 99)")
    for session in sessions:
        session.run("COMMIT")
        session.connection.close()
    for n in range(3, 23):
        with connect().connection as connection:
            connection.execute(f"INSERT INTO {table} SELECT {100 * n} + generate_series(0, 99)")
    assert published(topic) == list(range(2300))
    tool = ["java", "-cp", f"{jars('kafka')}/*", "org.apache.kafka.tools.TransactionsCommand"]
    ids = [
        line for line in run([*tool, "--bootstrap-server", kafka.brokers, "list"]).split() if line.startswith(prefix)
    ]
    assert 3 * db.segments <= len(ids) <= 12 * db.segments


def test_without_transactions_each_statement_sends_its_messages(db, topic):
    table = db.outlet("n int", topic, k_transactional=False)
    db.run(f"BEGIN; INSERT INTO {table} SELECT generate_series(1, 100)")
    assert published(topic) == list(range(1, 101))
    db.run(f"SAVEPOINT s; INSERT INTO {table} VALUES (101); ROLLBACK TO s; ROLLBACK")
    assert published(topic) == list(range(1, 102)) and sum(topic.ends().values()) == 101


@pytest.mark.parametrize("transactional", [True, False])
def test_a_message_that_is_too_large_fails_the_statement(db, kafka, transactional):
    topic = kafka.topic(config={"max.message.bytes": "50000"})
    table = db.outlet("t text", topic, "text", k_transactional=transactional)
    assert "message.max.bytes, which is 1000000" in db.error(
        f"INSERT INTO {table} VALUES (repeat('x', 1100000))", "54000"
    )
    assert "max.message.bytes" in db.error(f"INSERT INTO {table} VALUES (repeat('x', 60000))", "54000")
    db.run(f"INSERT INTO {table} VALUES ('1')")
    assert published(topic) == [1]
    large = db.outlet(
        "t text", kafka.topic(), "text", k_transactional=transactional, **{"message.max.bytes": 30_000_000}
    )
    db.run(f"INSERT INTO {large} VALUES (repeat('x', 20000000))")
    assert db.value(f"SELECT length(t) FROM {large}") == 20_000_000


def test_producer_properties_but_none_that_could_lose_a_message(db, kafka, topic):
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        table = db.outlet(
            "n int", topic, **{"compression.type": codec, "linger.ms": 20, "batch.size": 5000, "acks": "all"}
        )
        db.run(f"INSERT INTO {table} SELECT generate_series(1, 1000)")
    assert db.value(f"SELECT count(*) FROM {table}") == 4000
    for name, value in {"acks": 1, "enable.idempotence": False, "retries": 0, "transactional.id": "x"}.items():
        assert "lose or repeat" in db.error(f"""ALTER FOREIGN TABLE {table} OPTIONS (ADD "#{name}" '{value}')""")


def test_two_tables_and_two_clusters_commit_together(db, kafka, own_broker):
    other = own_broker[1]
    topics = [kafka.topic(), kafka.topic(2), other.topic()]
    tables = [db.outlet("n int", topic, k_brokers=topic.kafka.brokers) for topic in topics]
    for n, end in enumerate(["ROLLBACK", "COMMIT"]):
        db.run(f"BEGIN; {'; '.join(f'INSERT INTO {table} VALUES ({n})' for table in tables * 2)}; {end}")
    assert [published(topic) for topic in topics] == [[1, 1]] * 3


def test_returning_and_a_prepared_statement(db, topic, table):
    assert db.column(f"INSERT INTO {table} SELECT generate_series(1, 3) RETURNING n * 10") == [10, 20, 30]
    db.run(f"PREPARE send (int) AS INSERT INTO {table} VALUES ($1)")
    for n in range(4, 14):
        db.run(f"EXECUTE send({n})")
    assert published(topic) == list(range(1, 14))


def test_a_function_and_a_view_write(db, topic, table):
    view = unique("view")
    db.run(f"CREATE VIEW {view} AS SELECT * FROM {table}; INSERT INTO {view} VALUES (0)")
    db.run(f"DO $$ BEGIN FOR n IN 1..300 LOOP INSERT INTO {table} VALUES (n); END LOOP; END $$")
    assert published(topic) == list(range(301))


@pytest.mark.postgres
def test_triggers(db, topic, table):
    target = db.target("n int CHECK (n > 0)")
    db.run(f"""
        CREATE FUNCTION {target}_send() RETURNS trigger LANGUAGE plpgsql AS $$
            BEGIN INSERT INTO {table} VALUES (NEW.n); RETURN NEW; END $$;
        CREATE TRIGGER send BEFORE INSERT ON {target} FOR EACH ROW EXECUTE PROCEDURE {target}_send();
        CREATE FUNCTION {table}_double() RETURNS trigger LANGUAGE plpgsql AS $$
            BEGIN NEW.n := 2 * NEW.n; RETURN NEW; END $$;
        CREATE TRIGGER twice BEFORE INSERT ON {table} FOR EACH ROW EXECUTE PROCEDURE {table}_double()""")
    db.error(f"INSERT INTO {target} VALUES (9), (0)", "23514")
    db.run(f"INSERT INTO {target} VALUES (1), (2)")
    assert published(topic) == [2, 4]


@pytest.mark.greenplum
def test_a_trigger_on_the_foreign_table(db, topic, table):
    db.run(f"""
        CREATE FUNCTION {table}_double() RETURNS trigger LANGUAGE plpgsql AS $$
            BEGIN NEW.n := 2 * NEW.n; RETURN NEW; END $$;
        CREATE TRIGGER twice BEFORE INSERT ON {table} FOR EACH ROW EXECUTE PROCEDURE {table}_double()""")
    db.run(f"INSERT INTO {table} VALUES (1), (2)")
    assert published(topic) == [2, 4]


@pytest.mark.greenplum
def test_each_segment_writes_its_own_rows(db, topic):
    source, table = db.target("n int", "DISTRIBUTED BY (n)"), db.outlet("n int", topic)
    db.run(f"INSERT INTO {source} SELECT generate_series(1, 300)")
    assert "Gather" not in str(db.rows(f"EXPLAIN INSERT INTO {table} SELECT * FROM {source}"))
    db.run(f"INSERT INTO {table} SELECT * FROM {source}")
    replicated = db.target("n int", "DISTRIBUTED REPLICATED")
    db.run(f"INSERT INTO {replicated} VALUES (301); INSERT INTO {table} SELECT * FROM {replicated}")
    assert published(topic) == list(range(1, 302)) and db.heard() == ""


def test_copy_from(db, topic, table):
    def copy(data):
        with db.connection.cursor().copy(f"COPY {table} FROM STDIN") as rows:
            rows.write(data)

    with pytest.raises(Exception, match="cannot copy to foreign table|only an INSERT|invalid input"):
        copy("1\n2\nx\n")
    if not db.is_greenplum:
        copy("3\n4\n")
    assert published(topic) == ([] if db.is_greenplum else [3, 4])


@pytest.mark.postgres
def test_a_foreign_partition_takes_its_rows(db, topic):
    parent = db.target("n int", "PARTITION BY RANGE (n)")
    db.run(f"""CREATE TABLE {parent}_low PARTITION OF {parent} FOR VALUES FROM (0) TO (3);
        CREATE FOREIGN TABLE {parent}_high PARTITION OF {parent} DEFAULT
            SERVER writable OPTIONS (k_topic '{topic.name}', format 'csv')""")
    db.run(f"INSERT INTO {parent} SELECT generate_series(1, 4)")
    assert published(topic) == [3, 4]


def test_one_topic_into_another_moves_offsets_and_messages_together(db, kafka, topic):
    source, table = db.table("n int", numbered(kafka, 2, 2, 2)), db.outlet("n int", topic, "json")
    db.run(f"BEGIN; INSERT INTO {table} SELECT * FROM {source}; ROLLBACK")
    for count in (6, 0):
        assert db.run(f"INSERT INTO {table} SELECT * FROM {source}").rowcount == count
    assert sorted(json.loads(message.value())["n"] for message in topic.read()) == [0, 1, 100, 101, 200, 201]


def test_the_next_statement_reads_what_was_committed(db, table):
    for n in range(40):
        db.run(f"INSERT INTO {table} SELECT {n} FROM generate_series(1, 20)")
        assert db.column(f"SELECT n FROM {table}") == [n] * 20


def test_a_table_into_itself_reads_only_what_was_committed(db, topic, table):
    db.run(f"INSERT INTO {table} VALUES (1), (2)")
    db.run(f"INSERT INTO {table} SELECT n + 10 FROM {table}")
    assert published(topic) == [1, 2, 11, 12]


@pytest.mark.parametrize("on_error", ["retry", "reject"])
def test_a_pipeline_may_have_such_a_target(db, kafka, topic, without_pipelines, on_error):
    incoming, target = (
        numbered(kafka, 2, 2),
        db.outlet("n bigint", topic, "avro", avro_schema='"int"', avro_framing="raw"),
    )
    db.run(f"ALTER FOREIGN TABLE {target} ALTER n OPTIONS (field '$')")
    pipeline = Pipeline(db, db.table("n bigint", incoming), target, on_error=on_error).wait_for_messages(4)
    incoming.send("2", "3000000000", "3")
    if on_error == "retry":
        pipeline.wait_for_state("failing", "out of range")
    else:
        pipeline.wait_for_messages(7)
        assert db.column(f"SELECT off FROM kadb.rejects WHERE ftoid = '{pipeline.source}'::regclass") == [3]
    pipeline.call("stop")
    wait_until(lambda: is_settled(topic), "the transactions to end", 10)
    assert db.column(f"SELECT n FROM {target}") == ([0, 1, 100, 101] if on_error == "retry" else [0, 1, 2, 3, 100, 101])
