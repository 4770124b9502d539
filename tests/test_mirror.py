"""Real Debezium follows a table, and one pipeline keeps a copy of it."""

import contextlib
import os
import random
import signal

import psycopg
import pytest
from helpers import Session, set_up
from pipelines import WORKERS, Pipeline

from kafka_test import debezium
from kafka_test.database import database
from kafka_test.process import wait_until

COLUMNS = "id int, n int, price numeric(10,2), at timestamptz, body text, bin bytea"
LARGE = "(SELECT string_agg(md5(random()::text), '') FROM generate_series(1, 100))"


def change_at_random(source, choice, count):
    for _ in range(count):
        ids = source.column("SELECT id FROM items")
        id, free = choice.choice(ids), choice.choice(sorted(set(range(200)) - set(ids)))
        statements = {
            f"INSERT INTO items VALUES ({free}, 0, 1.5, now(), {LARGE}, decode({LARGE}, 'hex'))": 4,
            f"UPDATE items SET n = n + 1, price = {choice.randint(-9999, 9999) / 100} WHERE id = {id}": 8,
            f"UPDATE items SET body = {choice.choice([LARGE, 'NULL', repr('short')])} WHERE id = {id}": 3,
            f"UPDATE items SET id = {free} WHERE id = {id}": 4,
            f"UPDATE items SET n = -n WHERE id % 5 = {id % 5}": 1,
            f"DELETE FROM items WHERE id = {id}": 3 if len(ids) > 5 else 0,
        }
        source.run(choice.choices(list(statements), list(statements.values()))[0])


def test_a_mirror_ends_equal_to_its_source_also_across_a_crash(own_broker):
    kafka, choice = own_broker[1], random.Random(1)
    with contextlib.ExitStack() as stack:
        source = Session(stack.enter_context(debezium.source()))
        source.run(f"""CREATE TABLE items ({COLUMNS}, PRIMARY KEY (id));
            ALTER TABLE items ALTER body SET STORAGE EXTERNAL, ALTER bin SET STORAGE EXTERNAL;
            INSERT INTO items SELECT n, 0, n, now(), {LARGE}, decode({LARGE}, 'hex') FROM generate_series(1, 10) AS n""")
        stack.enter_context(debezium.debezium(source.server, kafka.brokers, {"mirror": debezium.as_json(True)}))
        server = stack.enter_context(database())
        db, topic = set_up(server, kafka.brokers), "mirror.public.items"
        wait_until(lambda: (topic, 1, 10) in db.rows("SELECT * FROM kadb.topics('kafka')"), "the snapshot")

        # The first target is created. Small batches end between the two events of a changed key.
        storages = [
            None,
            "",
            *["WITH (appendonly = true)", "WITH (appendonly = true, orientation = column)"] * db.is_greenplum,
        ]
        pipelines = []
        for number, storage in enumerate(storages):
            db.run(f"CREATE SCHEMA s{number}; SELECT * FROM kadb.create_tables('kafka', 'mirror.%', 's{number}')")
            table, target = f's{number}."{topic}"', "copy" if storage is None else db.target(COLUMNS, storage)
            if number == 1:
                db.alter(table, f"k_seg_batch '{20 if db.is_greenplum else 2}'")
            pipelines.append(Pipeline(db, table, target, mode="merge", key=["id"]))

        change_at_random(source, choice, 100)
        os.kill(db.rows(WORKERS)[-1][0], signal.SIGKILL)
        change_at_random(source, choice, 100)
        with pytest.raises(psycopg.OperationalError):
            db.run("SELECT pg_sleep(30)")
        source.run("INSERT INTO items (id) VALUES (1000)")
        wait_until(server.is_up, "the server to recover", 120)

        db = Session(server)
        for pipeline in pipelines:
            pipeline.db = db
            last = f"SELECT 1 FROM {pipeline.target} WHERE id = 1000"
            pipeline.wait_until(lambda _, last=last: db.rows(last), "the last change")
            assert db.read(f"{pipeline.target} ORDER BY id") == source.read("items ORDER BY id")
            assert pipeline.row().state == "running"
