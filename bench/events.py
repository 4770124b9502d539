"""The benchmark's rows as Debezium's change events, and in Protobuf."""

import base64
import json
import struct
from datetime import timedelta
from typing import Any

from .data import EPOCH, Row

AFTER = """id bigint OPTIONS (field 'after.id'), quantity int OPTIONS (field 'after.quantity'),
    at timestamp OPTIONS (field 'after.at', epoch_unit 'us'), price numeric(12,2) OPTIONS (field 'after.price'),
    score float8 OPTIONS (field 'after.score'), paid boolean OPTIONS (field 'after.paid'),
    city text OPTIONS (field 'after.city'), note text OPTIONS (field 'after.note')"""
PROTOBUF = """syntax = "proto3"; import "google/protobuf/timestamp.proto";
    message Sale { int64 id = 1; int32 quantity = 2; google.protobuf.Timestamp at = 3; string price = 4;
        double score = 5; bool paid = 6; string city = 7; string note = 8; }"""


def micros(row: Row) -> int:
    return (row.at - EPOCH) // timedelta(microseconds=1)


def event(row: Row, price: str | None = None) -> str:
    """About 400 bytes."""
    millis = micros(row) // 1000
    after = (
        f'"id":{row.id},"quantity":{row.quantity},"at":{micros(row)},"price":{price or row.price},"score":{row.score},'
        f'"paid":{str(row.paid).lower()},"city":"{row.city}","note":"{row.note}"'
    )
    source = (
        f'"version":"3.7.1.Final","connector":"postgresql","name":"shop","ts_ms":{millis},"snapshot":"false",'
        f'"db":"shop","schema":"public","table":"sales","txId":{row.id % 10**7},"lsn":{7 * row.id}'
    )
    return (
        f'{{"before":null,"after":{{{after}}},"source":{{{source}}},"op":"c","ts_ms":{millis + 7},"transaction":null}}'
    )


def field(name: str, kind: str, /, **more: Any) -> dict[str, Any]:
    return {"type": kind, "optional": True, **more, "field": name}


def connect_schema() -> str:
    sale = [
        field("id", "int64"),
        field("quantity", "int32"),
        field("at", "int64", name="io.debezium.time.MicroTimestamp", version=1),
        field("price", "bytes", name="org.apache.kafka.connect.data.Decimal", version=1, parameters={"scale": "2"}),
        field("score", "double"),
        field("paid", "boolean"),
        field("city", "string"),
        field("note", "string"),
    ]
    source = [field(name, "string") for name in ("version", "connector", "name", "snapshot", "db", "schema", "table")]
    source += [field(name, "int64") for name in ("ts_ms", "txId", "lsn")]
    parts = [field(image, "struct", fields=sale) for image in ("before", "after")]
    parts += [field("source", "struct", fields=source), field("op", "string"), field("ts_ms", "int64")]
    return json.dumps({"type": "struct", "fields": parts, "name": "shop.public.sales.Envelope"}, separators=(",", ":"))


CONNECT_SCHEMA = connect_schema()


def event_with_schema(row: Row) -> str:
    price = base64.b64encode(int(100 * row.price).to_bytes(4, "big")).decode()
    return f'{{"schema":{CONNECT_SCHEMA},"payload":{event(row, json.dumps(price))}}}'


def varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def protobuf(row: Row) -> bytes:
    """As the first message of the registry's schema 2."""

    def number(tag: int, value: int) -> bytes:
        return bytes([tag << 3]) + varint(value)

    def nested(tag: int, value: bytes) -> bytes:
        return bytes([tag << 3 | 2, len(value)]) + value

    seconds, fraction = divmod(micros(row), 10**6)
    fields = [
        number(1, row.id),
        number(2, row.quantity),
        nested(3, number(1, seconds) + number(2, 1000 * fraction)),
        nested(4, str(row.price).encode()),
        bytes([5 << 3 | 1]) + struct.pack("<d", row.score),
        number(6, row.paid),
        nested(7, row.city.encode()),
        nested(8, row.note.encode()),
    ]
    return b"\0\0\0\0\2\0" + b"".join(fields)
