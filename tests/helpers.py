"""A session with short ways to say: messages in, SQL, rows out."""

import contextlib
import io
import itertools
import json
import threading
import time
from concurrent.futures import Future

import fastavro
import psycopg
import pytest
from psycopg import sql

from kafka_test import broker
from kafka_test.process import wait_until
from kafka_test.topics import Kafka

# Confluent's serializers would first ask the registry what subject a topic has.
BY_TOPIC = {"subject.name.strategy.type": "TOPIC"}

OFFSET = "off bigint OPTIONS (k_meta 'offset')"
# The columns that steer a merge of Debezium's events.
CHANGE = f"op text OPTIONS (k_meta 'op'), {OFFSET}, unchanged text[] OPTIONS (k_meta 'unchanged')"

_numbers = itertools.count(1)


def unique(prefix):
    return f"{prefix}{next(_numbers)}"


def options(values):
    """A key with a dot is a librdkafka property."""
    pairs = ((f"#{name}" if "." in name else name, str(value)) for name, value in values.items() if value is not None)
    listed = ", ".join(f"{sql.Identifier(name).as_string()} {sql.Literal(value).as_string()}" for name, value in pairs)
    return f"OPTIONS ({listed})" if listed else ""


def arguments(*values, **named):
    """Of a SQL function. A list is an array of text, and None is left out."""

    def literal(value):
        if isinstance(value, list):
            return f"ARRAY[{', '.join(map(literal, value))}]"
        return sql.Literal(value).as_string()

    given = (f"{name} := {literal(value)}" for name, value in named.items() if value is not None)
    return ", ".join([*map(literal, values), *given])


def event(op, **parts):
    """One of Debezium's, without a schema."""
    return json.dumps({"before": None, "after": None, "source": {"lsn": 7}, "op": op, **parts})


class Session:
    def __init__(self, server, dbname="postgres", **how):
        self.server, self.dbname = server, dbname
        self.connection = server.connect(dbname, **how)
        self.segments, self.is_greenplum = server.segments, server.is_greenplum
        self.pid = self.connection.info.backend_pid
        self.messages = []
        self.connection.add_notice_handler(self._note)

    def _note(self, notice):
        if "Kafka-ADB" in notice.message_primary or notice.severity == "WARNING":
            self.messages.append(f"{notice.severity}: {notice.message_primary} {notice.message_hint or ''}")

    def run(self, statement, *parameters):
        return self.connection.execute(statement, parameters or None)

    def rows(self, statement, *parameters):
        return self.run(statement, *parameters).fetchall()

    def value(self, statement, *parameters):
        [(value,)] = self.rows(statement, *parameters)
        return value

    def column(self, statement, *parameters):
        """Sorted, as segments answer in any order."""
        return sorted((row[0] for row in self.rows(statement, *parameters)), key=lambda value: (value is None, value))

    def error(self, statement, state=None):
        """Returns the message and the hint."""
        with pytest.raises(psycopg.Error) as caught:
            self.run(statement)
        assert state in (None, caught.value.sqlstate), f"{caught.value.sqlstate}: {caught.value}"
        assert "internal error" not in str(caught.value) or state == "XX000"
        return f"{caught.value.diag.message_primary} {caught.value.diag.message_hint or ''}"

    def heard(self):
        """Our notices and all warnings since the last call."""
        heard, self.messages = "\n".join(self.messages), []
        return heard

    def table(self, columns, topic, format="csv", server="kafka", **more):
        name, topic = unique("ft"), getattr(topic, "name", topic)
        self.run(
            f"CREATE FOREIGN TABLE {name} ({columns}) SERVER {server} {options({'k_topic': topic, 'format': format, **more})}"
        )
        return name

    def outlet(self, columns, topic, format="csv", **more):
        """A table that can be written."""
        return self.table(columns, topic, format, "writable", **more)

    def kafka_server(self, brokers, name=None, **more):
        name = name or unique("server")
        usual = {"k_brokers": brokers, "k_consumer_group": "tests", "k_seg_batch": 1_000_000, "k_timeout_ms": 0}
        # A broker that shares its cores with the tests may pause for longer than the default allows.
        usual["k_latency_ms"] = 30_000
        self.run(f"CREATE SERVER {name} FOREIGN DATA WRAPPER kadb_fdw {options({**usual, **more})}")
        return name

    def target(self, columns="n int", how=""):
        name = unique("target")
        self.run(f"CREATE TABLE {name} ({columns}) {how}")
        return name

    def alter(self, table, change):
        self.run(f"ALTER FOREIGN TABLE {table} OPTIONS ({change})")

    def read(self, table):
        """In the order of the log, for a topic of one partition."""
        return self.rows(f"SELECT * FROM {table}")

    def texts(self, table):
        """Rows as the server prints them."""
        with self.connection.cursor() as cursor:
            result = cursor.execute(f"SELECT * FROM {table}").pgresult
            values = ((result.get_value(row, at) for at in range(result.nfields)) for row in range(result.ntuples))
            return [tuple(None if value is None else value.decode() for value in row) for row in values]

    def offsets(self, table):
        return dict(self.rows("SELECT prt, off FROM kadb.offsets WHERE ftoid = %s::regclass", table))

    def call(self, function, table, *more):
        return self.rows(f"SELECT * FROM kadb.{function}({', '.join([f'{table!r}::regclass', *map(str, more)])})")

    def on_segments(self, expression):
        """Its text on each segment. Outside a volatile function the coordinator might evaluate it."""
        name = unique("evaluate")
        self.run(f"CREATE FUNCTION {name}() RETURNS text LANGUAGE plpgsql AS $$ BEGIN RETURN {expression}; END $$")
        return self.column(f"SELECT public.{name}() FROM gp_dist_random('gp_id')")

    def in_background(self, statement):
        future = Future()

        def work():
            try:
                cursor = self.run(statement)
                future.set_result(cursor.fetchall() if cursor.description else cursor.rowcount)
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        return future

    @contextlib.contextmanager
    def paused_scan(self, table):
        """Yields the future of a scan of column n, which stands at the row with 0 until the block ends."""
        name = unique("pause")
        self.run(f"""CREATE FUNCTION {name}(n int) RETURNS boolean LANGUAGE plpgsql AS $$ BEGIN
            IF n <> 0 THEN RETURN true; END IF;
            RAISE LOG '% is reached', '{name}';
            WHILE '{name}' IN (SELECT pg_ls_dir('.')) LOOP PERFORM pg_sleep(0.02); END LOOP;
            RETURN true;
        END $$""")
        gates = [instance.data / name for instance in self.server.instances]
        for gate in gates:
            gate.touch()
        try:
            scan = self.in_background(f"SELECT n FROM {table} WHERE {name}(n)")
            wait_until(lambda: scan.done() or f"{name} is reached" in self.server.log(), "the first row")
            yield scan
        finally:
            for gate in gates:
                gate.unlink()

    def wait_until_blocked(self, other):
        waiting = f"SELECT count(*) FROM pg_locks WHERE pid = {other.pid} AND NOT granted"
        wait_until(lambda: self.value(waiting), "the other session to wait", 20)

    def wait_until_reading(self, other):
        locked = f"SELECT count(*) FROM pg_locks WHERE pid = {other.pid} AND classid = 'pg_foreign_table'::regclass"
        wait_until(lambda: self.value(locked), "the other session to read", 20)
        time.sleep(0.2)


class Trio:
    def __init__(self, nodes):
        self.nodes, self.kafka = {node.id: node for node in nodes}, Kafka(broker.addresses(nodes))
        # The topic of consumer groups can be created only while all brokers run.
        self.canary = self.kafka.placed_topic([1], [2], [3])
        self.canary.committed("canary")

    def revive(self):
        for node in self.nodes.values():
            node.start()
            node.freeze(False)
        for node in self.nodes.values():
            self.canary.wait_for(leader=node.id, partition=node.id - 1)
        wait_until(lambda: self.kafka.is_replicated("__"), "the replicas to catch up")

    def table(self, db, columns, topic, **more):
        return db.table(columns, topic, k_brokers=self.kafka.brokers, **more)


def set_up(server, brokers, dbname="postgres"):
    session = Session(server, dbname)
    session.run("CREATE EXTENSION kadb_fdw")
    session.kafka_server(brokers, "kafka")
    session.kafka_server(brokers, "writable", k_produce=True)
    return session


def numbered(kafka, *counts):
    """A topic with that many messages in each partition. Those of partition 2 are 200, 201 and so on."""
    messages = [(partition, str(100 * partition + n)) for partition, count in enumerate(counts) for n in range(count)]
    return kafka.topic(len(counts)).send_all(messages)


def published(topic):
    """The numbers that are the committed messages of a topic, sorted."""
    return sorted(int(message.value()) for message in topic.read())


def long_log(db, kafka, **more):
    """A topic of 2,000 numbered messages, and a table that fetches only a part of it ahead."""
    topic = kafka.topic().send(*(f"{n},{'x' * 1000}" for n in range(2000)))
    small_fetches = {"queued.min.messages": 1, "fetch.message.max.bytes": 1000}
    return topic, db.table("n int, t text", topic, k_brokers=kafka.brokers, **small_fetches, **more)


def record(name="R", **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": value} for key, value in fields.items()]}


def logical(base, name, **more):
    return {"type": base, "logicalType": name, **more}


def container(schema, *records, **how):
    out = io.BytesIO()
    fastavro.writer(out, schema, records, **how)
    return out.getvalue()


def datum(schema, value):
    out = io.BytesIO()
    fastavro.schemaless_writer(out, schema, value)
    return out.getvalue()


def handmade_container(schema_text, count, block, codec="null"):
    """For schemas and blocks that a careful writer refuses."""
    header = datum(
        {"type": "map", "values": "bytes"}, {"avro.schema": schema_text.encode(), "avro.codec": codec.encode()}
    )
    return b"Obj\x01" + header + b"S" * 16 + datum("long", count) + datum("bytes", block) + b"S" * 16


def prefixed(schema_id, body):
    return b"\0" + schema_id.to_bytes(4, "big") + body


class Stopwatch:
    """For the time limits that are part of the contract."""

    def __enter__(self):
        self.start = time.monotonic()
        return self

    def __exit__(self, *_):
        self.seconds = time.monotonic() - self.start
