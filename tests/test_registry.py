"""The Schema Registry client."""

import base64
import json
import ssl

import pytest
from helpers import Stopwatch, datum, options, prefixed, record

from kafka_test import registry as registries
from kafka_test.process import HOST, free_port
from kafka_test.security import certificates


def table_of(db, kafka, registry, **values):
    schema_id = registry.register("s", {"schema": json.dumps(record(n="int"))})["id"]
    topic = kafka.topic().send(*[prefixed(schema_id, datum("int", 7))] * 3)
    return db.table(
        "n int",
        topic,
        "avro",
        **{"schema_registry_url": registry.url, "k_seg_batch": 1, "reject_limit": "unlimited", **values},
    )


def test_a_schema_is_fetched_once(db, kafka, registry):
    table = table_of(db, kafka, registry)
    assert [db.read(table) for _ in range(3)] == [[(7,)]] * 3
    assert registry.reads == ["schemas/ids/1"]


def test_failover_and_retries(db, kafka, registry):
    registry.failures = [500, 503]
    assert db.read(
        table_of(db, kafka, registry, schema_registry_url=f"http://{HOST}:{free_port()}, {registry.url}/")
    ) == [(7,)]


@pytest.mark.parametrize("status", [500, 302, 404])
def test_an_outage_is_no_bad_record(db, kafka, registry, status):
    registry.failures = [status] * 3
    table = table_of(db, kafka, registry)
    assert f"HTTP {status}" in db.error(f"SELECT * FROM {table}", "08006")
    assert (db.offsets(table), set(registry.reads)) == ({}, {"schemas/ids/1"})
    assert db.read(table) == [(7,)]


def test_an_unknown_id_or_another_type_is_a_bad_record(db, kafka, registry):
    registry.register("s", {"schema": "{}", "schemaType": "JSON"})
    table = db.table(
        "n int, e text OPTIONS (k_meta 'error')",
        kafka.topic().send(*[prefixed(9, b"")] * 5, prefixed(1, b"")),
        "avro",
        schema_registry_url=registry.url,
    )
    assert [error for _, error in db.read(table)] == ["the Schema Registry has no schema 9"] * 5 + [
        "schema 1 of the registry is not Avro but Json"
    ]
    assert len(registry.reads) == 2


def test_a_silent_registry_times_out_and_can_be_cancelled(db, kafka, registry):
    table = table_of(db, kafka, registry, k_latency_ms=1500)
    registry.awake.clear()
    assert "timeout" in db.error(f"SELECT * FROM {table}", "08006")
    db.alter(table, "SET k_latency_ms '60000'")
    db.run("SET statement_timeout = 500")
    with Stopwatch() as watch:
        db.error(f"SELECT * FROM {table}", "57014")
    assert watch.seconds < 1.5


@pytest.mark.parametrize(
    ("secrets", "header"),
    [
        (
            {"schema_registry_user": "u", "schema_registry_password": "s3cret"},
            "Basic " + base64.b64encode(b"u:s3cret").decode(),
        ),
        ({"schema_registry_token": "s3cret"}, "Bearer s3cret"),
    ],
)
def test_credentials_come_from_the_mapping_and_keep_their_own_cache(db, kafka, registry, secrets, header):
    registry.authorization, server = header, db.kafka_server(kafka.brokers)
    table = table_of(db, kafka, registry, server=server)
    db.run(f"CREATE USER MAPPING FOR CURRENT_USER SERVER {server} {options(secrets)}")
    assert db.read(table) == [(7,)]
    db.run(f"ALTER USER MAPPING FOR CURRENT_USER SERVER {server} OPTIONS (SET {[*secrets][-1]} 'wr0ng')")
    message = db.error(f"SELECT * FROM {table}", "08006")
    assert "refuses the credentials" in message and "wr0ng" not in message


def test_a_url_with_a_password_is_refused_without_showing_it(db):
    message = db.error("ALTER SERVER kafka OPTIONS (schema_registry_url 'http://u:s3cret@localhost')", "22023")
    assert "schema_registry_password" in message and "s3cret" not in message


def test_mutual_tls(db, kafka):
    with certificates() as files:
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=files / "ca.pem")
        context.load_cert_chain(files / "server.pem", files / "server.key")
        context.verify_mode = ssl.CERT_REQUIRED
        with registries.registry(context) as registry:
            identity = {
                "schema_registry_cert_file": files / "alice.pem",
                "schema_registry_key_file": files / "alice.key",
            }
            trusting = {"schema_registry_ca_file": files / "ca.pem"}
            assert db.read(table_of(db, kafka, registry, **identity, **trusting)) == [(7,)]
            assert "certificate verify failed" in db.error(
                f"SELECT * FROM {table_of(db, kafka, registry, **identity)}", "08006"
            )
            db.error(f"SELECT * FROM {table_of(db, kafka, registry, **trusting)}", "08006")
