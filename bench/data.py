"""The benchmark's rows, in each format."""

import io
import json
import random
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

import fastavro

from kafka_test.topics import Kafka, Topic

COLUMNS = "id bigint, quantity int, at timestamp, price numeric(12,2), score float8, paid boolean, city text, note text"
OFFSET = "off bigint OPTIONS (k_meta 'offset')"
# It needs every column, and costs little next to reading them.
CHECKSUM = (
    "count(*), sum(id), sum(quantity), max(at), sum(price), max(score), sum(paid::int), sum(octet_length(city) + "
    "octet_length(note))"
)
SCHEMA: dict[str, Any] = {
    "type": "record",
    "name": "Sale",
    "fields": [
        {"name": "id", "type": "long"},
        {"name": "quantity", "type": "int"},
        {"name": "at", "type": {"type": "long", "logicalType": "timestamp-micros"}},
        {"name": "price", "type": {"type": "bytes", "logicalType": "decimal", "precision": 12, "scale": 2}},
        {"name": "score", "type": "double"},
        {"name": "paid", "type": "boolean"},
        {"name": "city", "type": "string"},
        {"name": "note", "type": "string"},
    ],
}
PARSED = fastavro.parse_schema(SCHEMA)
CITIES = ["Amsterdam", "Berlin", "Cairo", "Denver", "Edinburgh", "Florence", "Geneva", "Helsinki"]
EPOCH = datetime(1970, 1, 1)


@dataclass(slots=True)
class Row:
    id: int
    quantity: int
    at: datetime
    price: Decimal
    score: float
    paid: bool
    city: str
    note: str

    def csv(self) -> str:
        return (
            f"{self.id},{self.quantity},{self.at},{self.price},{self.score},{str(self.paid).lower()},{self.city},"
            f"{self.note}"
        )

    def json(self) -> str:
        texts = f'"city":{json.dumps(self.city)},"note":{json.dumps(self.note)}'
        numbers = f'"price":{self.price},"score":{self.score},"paid":{str(self.paid).lower()}'
        return f'{{"id":{self.id},"quantity":{self.quantity},"at":"{self.at}",{numbers},{texts}}}'

    def avro(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__slots__} | {
            "at": (self.at - EPOCH) // timedelta(microseconds=1)
        }

    def framed(self) -> bytes:
        """As the registry's schema 1."""
        out = io.BytesIO()
        fastavro.schemaless_writer(out, PARSED, self.avro())
        return b"\0\0\0\0\1" + out.getvalue()


def generate(count: int) -> list[Row]:
    choice, start = random.Random(1), datetime(2025, 1, 1)
    return [
        Row(
            10**9 + n,
            choice.randrange(10_000),
            start + timedelta(milliseconds=choice.randrange(10**10)),
            Decimal(choice.randrange(10**7)).scaleb(-2),
            choice.randrange(10**7) / 10**4,
            choice.random() < 0.5,
            choice.choice(CITIES),
            f"order {choice.getrandbits(40):010x}",
        )
        for n in range(count)
    ]


def checksum(rows: list[Row]) -> tuple[Any, ...]:
    sums = [sum(getattr(row, name) for row in rows) for name in ("id", "quantity", "price", "paid")]
    latest, best = max(row.at for row in rows), max(row.score for row in rows)
    return (len(rows), *sums[:2], latest, sums[2], best, sums[3], sum(len(row.city) + len(row.note) for row in rows))


def containers(rows: list[Row], size: int) -> Iterator[bytes]:
    """All share one header, which is written once."""
    out = io.BytesIO()
    writer = fastavro.write.Writer(out, PARSED, sync_interval=1 << 30)
    header = out.getvalue()
    for at in range(0, len(rows), size):
        for row in rows[at : at + size]:
            writer.write(row.avro())
        writer.flush()
        yield out.getvalue()
        out.seek(len(header))
        out.truncate()


def publish(
    kafka: Kafka, payloads: Iterator[bytes | str], partitions: int = 12, batch: int = 16_384, codec: str = "none"
) -> Topic:
    # Full batches, as a busy producer sends them.
    producer = kafka.producer({"linger.ms": 2000, "batch.size": batch, "compression.codec": codec})
    return kafka.topic(partitions).send_all(((n % partitions, payload) for n, payload in enumerate(payloads)), producer)
