"""The Schema Registry client."""

import base64
import json
import re
import ssl

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from helpers import BY_TOPIC, Stopwatch, datum, options, prefixed, record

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
    # The unknown id is asked for with the topic's subject and without.
    assert len(registry.reads) == 3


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


def test_a_registry_that_asks_for_patience_gets_it_and_a_cancel_still_works(db, kafka, registry):
    registry.failures, registry.retry_after = [429, 429, 429, 503], 1
    with Stopwatch() as watch:
        assert db.read(table_of(db, kafka, registry)) == [(7,)]
    assert watch.seconds > 3
    registry.failures, registry.retry_after = [429], 30
    table = table_of(db, kafka, registry)
    db.run("SET statement_timeout = 500")
    with Stopwatch() as watch:
        db.error(f"SELECT * FROM {table}", "57014")
    assert watch.seconds < 1.5


def test_an_id_means_the_schema_of_the_topics_own_context(db, kafka, registry):
    ours, theirs = kafka.topic(), kafka.topic()
    context = registry.contexts["eu"] = registries.Registry()
    for place, topic, name in [(registry, theirs, "a"), (context, ours, "b")]:
        place.register("inner", {"schema": json.dumps(record("Inner", **{name: "int"}))})
        reference = {"name": "Inner", "subject": "inner", "version": 1}
        place.register(f"{topic.name}-value", {"schema": json.dumps(record(v="Inner")), "references": [reference]})
        topic.send(prefixed(2, datum("int", 7)))
    tables = [db.table("v jsonb", topic, "avro", schema_registry_url=registry.url) for topic in (theirs, ours)]
    assert [db.read(table) for table in tables] == [[({"a": 7},)], [({"b": 7},)]]


def test_a_schema_under_another_subject_is_found(db, kafka, registry):
    registry.checks_subjects = True
    assert db.read(table_of(db, kafka, registry)) == [(7,)]


def test_confluent_cloud_gets_its_headers_with_a_token(db, kafka, registry):
    values = {"token": "t", "logical_cluster": "lsrc-1", "identity_pool": "pool-2"}
    table = table_of(db, kafka, registry, **{f"schema_registry_{name}": value for name, value in values.items()})
    assert db.read(table) == [(7,)]
    names = ("authorization", "target-sr-cluster", "confluent-identity-pool-id")
    assert [registry.last_headers[name] for name in names] == ["Bearer t", "lsrc-1", "pool-2"]


def test_schema_guids_in_headers(db, kafka, registry):
    client, topic = SchemaRegistryClient({"url": registry.url}), kafka.topic()
    settings = {"schema.id.serializer": header_schema_id_serializer, **BY_TOPIC}
    of_key, of_value = (AvroSerializer(client, json.dumps(record(**{name: "int"})), conf=settings) for name in "kv")
    # The first value starts with a zero byte, as a prefix does.
    for n in (0, 1):
        headers = []
        key = of_key({"k": n + 5}, SerializationContext(topic.name, MessageField.KEY, headers))
        value = of_value({"v": n}, SerializationContext(topic.name, MessageField.VALUE, headers))
        topic.send(value, key=key, headers=headers)
    columns = "k int OPTIONS (k_meta 'key', field 'k'), v int"
    assert db.read(db.table(columns, topic, "avro", key_format="avro", schema_registry_url=registry.url)) == [
        (5, 0),
        (6, 1),
    ]
    assert "schema_registry_url" in db.error(f"SELECT * FROM {db.table('v int', topic, 'avro')}", "HV002")


@pytest.mark.parametrize("format", ["avro", "protobuf", "json"])
@pytest.mark.parametrize("has_registry", [False, True])
@pytest.mark.parametrize(
    ("payload", "words"),
    [
        (bytes(8) + b"\7\x0e", "Apicurio's own 8-byte.*as-confluent"),
        (b"\3\0" + bytes(range(16)) + b"\x0e", "AWS Glue.*Confluent"),
    ],
)
def test_another_registrys_prefix_is_named(db, kafka, registry, format, has_registry, payload, words):
    more = (
        {"schema_registry_url": registry.url}
        if has_registry
        else {"protobuf_schema": "message M { optional int32 n = 1; }"}
    )
    assert re.search(words, db.error(f"SELECT * FROM {db.table('n int', kafka.topic().send(payload), format, **more)}"))


def test_apicurios_headers_are_named_even_if_the_payload_looks_prefixed(db, kafka, registry):
    registry.register("s", {"schema": json.dumps(record(n="int"))})
    topic = kafka.topic().send(prefixed(1, b"\2"), headers=[("apicurio.value.globalId", bytes(8))])
    table = db.table("n int", topic, "avro", schema_registry_url=registry.url, reject_limit="unlimited")
    assert re.search("Apicurio's own headers.*headers.enabled=false", db.error(f"SELECT * FROM {table}"))
