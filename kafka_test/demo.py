"""`make demo`: loads Avro and CSV from Kafka, shows that rows and offsets commit together, and starts a pipeline."""

import contextlib
import io
import textwrap
from datetime import datetime, timezone
from decimal import Decimal

import fastavro

from . import broker, mock
from .database import Database, database
from .process import exit_cleanly_on_sigterm, say, wait_until
from .topics import Kafka, Topic

ORDER = {
    "type": "record",
    "name": "Order",
    "fields": [
        {"name": "id", "type": "long"},
        {"name": "item", "type": "string"},
        {"name": "price", "type": {"type": "bytes", "logicalType": "decimal", "precision": 10, "scale": 2}},
        {"name": "placed", "type": {"type": "long", "logicalType": "timestamp-millis"}},
    ],
}


def container(number: int, item: str, price: str) -> bytes:
    out, placed = io.BytesIO(), datetime(2025, 3, 1, 9, number, tzinfo=timezone.utc)
    fastavro.writer(out, ORDER, [{"id": number, "item": item, "price": Decimal(price), "placed": placed}])
    return out.getvalue()


def two_topics(stack: contextlib.ExitStack) -> tuple[Topic, Topic]:
    try:
        kafka = Kafka(stack.enter_context(broker.any_cluster()))
    except (OSError, RuntimeError) as error:
        say(f"Apache Kafka is not available: {textwrap.shorten(str(error), 400)}")
        say("Falling back to librdkafka's built-in mock broker")
        kafka = Kafka(mock.start(["orders_avro", "orders_csv"], 2))
        return Topic(kafka, "orders_avro", 2), Topic(kafka, "orders_csv", 2)
    stack.callback(kafka.clean_up)
    return kafka.topic(2), kafka.topic(2)


def show(server: Database, title: str, statements: str) -> None:
    print(f"\n-- {title}")
    script = textwrap.dedent(statements).strip() + "\n"
    print(
        server.client("psql", "-X", "--echo-all", "-v", "ON_ERROR_STOP=1", "-d", "postgres", input=script),
        end="",
        flush=True,
    )


def run_a_pipeline(server: Database, csv: Topic) -> None:
    show(
        server,
        "From here on, a pipeline does the loading",
        "SELECT kadb.create_pipeline('orders', source := 'csv_orders', target := 'orders');",
    )
    csv.send("7,whisk,4.10,2025-03-01 09:07:00Z").send("8,ladle,6.30,2025-03-01 09:08:00Z", partition=1)
    with server.connect() as connection:
        has_loaded = "SELECT 1 FROM kadb.pipelines WHERE messages = 2"
        wait_until(lambda: connection.execute(has_loaded).rowcount, "the pipeline to load")
    show(
        server,
        "Two more messages have arrived, and nobody has run a statement",
        """
        SELECT * FROM orders WHERE id > 6 ORDER BY id;
        SELECT name, state, lag, messages FROM kadb.pipelines;""",
    )


def main() -> None:
    exit_cleanly_on_sigterm()
    with contextlib.ExitStack() as stack:
        avro, csv = two_topics(stack)
        server = stack.enter_context(database())
        avro.send(container(1, "kettle", "24.90"), container(2, "toaster", "31.50"))
        avro.send(container(3, "lamp", "12.00"), partition=1)
        csv.send("4,mug,3.20,2025-03-01 09:04:00Z").send('5,"plate, deep",5.75,2025-03-01 09:05:00Z', partition=1)
        offsets = "SELECT ftoid::regclass AS source, prt, off FROM kadb.offsets ORDER BY 1, 2;"
        columns = "id bigint, item text, price numeric(10,2), placed timestamptz"
        show(
            server,
            "Point two foreign tables at two topics",
            f"""
            CREATE EXTENSION kadb_fdw;
            CREATE SERVER kafka FOREIGN DATA WRAPPER kadb_fdw OPTIONS (k_brokers '{avro.kafka.brokers}');
            CREATE FOREIGN TABLE avro_orders ({columns})
                SERVER kafka OPTIONS (k_topic '{avro.name}', format 'avro');
            CREATE FOREIGN TABLE csv_orders ({columns})
                SERVER kafka OPTIONS (k_topic '{csv.name}', format 'csv');
            CREATE TABLE orders ({columns});""",
        )
        show(
            server,
            "Load both. The offsets move with the rows",
            f"""
            INSERT INTO orders SELECT * FROM avro_orders;
            INSERT INTO orders SELECT * FROM csv_orders;
            SELECT * FROM orders ORDER BY id;
            {offsets}""",
        )
        csv.send("6,teapot,18.00,2025-03-01 09:06:00Z")
        show(
            server,
            "One more message has arrived. A load that is rolled back loses nothing",
            f"""
            BEGIN;
            INSERT INTO orders SELECT * FROM csv_orders;
            ROLLBACK;
            SELECT * FROM kadb.lag('csv_orders');
            INSERT INTO orders SELECT * FROM csv_orders;
            INSERT INTO orders SELECT * FROM csv_orders;
            {offsets}""",
        )
        show(
            server,
            "Replay a topic from its earliest offset",
            """
            SELECT kadb.offsets_to_earliest('avro_orders');
            SELECT * FROM avro_orders ORDER BY id;""",
        )
        run_a_pipeline(server, csv)


if __name__ == "__main__":
    main()
