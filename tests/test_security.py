"""Secured listeners of a real broker, and a real KDC."""

from pathlib import Path

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)
from helpers import Session, Stopwatch, numbered, options, published

from kafka_test import broker
from kafka_test.process import HOST, free_port, wait_until
from kafka_test.security import PASSWORDS
from kafka_test.topics import Kafka


@pytest.fixture
def db(secured):
    session = Session(secured.server)
    yield session
    session.connection.close()


def password(mechanism="PLAIN", user="alice", **more):
    return {
        "k_security_protocol": "sasl_plaintext",
        "sasl.mechanism": mechanism,
        "sasl.username": user,
        "sasl.password": PASSWORDS[user],
        **more,
    }


def kerberos(user="alice", **more):
    return {
        "k_security_protocol": "sasl_plaintext",
        "kerberos_keytab": f"FILES/{user}.keytab",
        "kerberos_principal": user,
        **more,
    }


TLS = {"k_security_protocol": "ssl", "ssl.ca.location": "FILES/ca.pem"}
IDENTITY = {"ssl.certificate.location": "FILES/alice.pem", "ssl.key.location": "FILES/alice.key"}


def table_on(db, secured, topic, listener, values):
    values = {name: str(value).replace("FILES", str(secured.files)) for name, value in values.items()}
    return db.table("n int", topic, server=db.kafka_server(secured.brokers[listener], **values))


def allow_only(secured, topic, user, operation=AclOperation.READ):
    acl = AclBinding(
        ResourceType.TOPIC,
        topic.name,
        ResourcePatternType.LITERAL,
        f"User:{user}",
        "*",
        operation,
        AclPermissionType.ALLOW,
    )
    secured.kafka.admin.create_acls([acl])[acl].result()
    # The broker applies changes in order, so it has the ACL once it has this topic.
    secured.kafka.topic()


@pytest.mark.parametrize(
    ("listener", "values"),
    [
        ("TLS", TLS),
        ("MTLS", {**TLS, **IDENTITY}),
        ("SASL", password()),
        ("SASL", password("SCRAM-SHA-256")),
        ("SASLTLS", {**password("SCRAM-SHA-512"), **TLS, "k_security_protocol": "SASL_SSL"}),
        ("SASL", kerberos()),
        (
            "SASLTLS",
            kerberos(
                **{**TLS, "k_security_protocol": "sasl_ssl"},
                kerberos_service_name="kafka",
                kerberos_min_time_before_relogin=0,
            ),
        ),
    ],
)
def test_each_mechanism_loads_commits_and_writes(db, secured, listener, values):
    topic = numbered(secured.kafka, 1, 1, 1)
    table = table_on(db, secured, topic, listener, {**values, "k_produce": True})
    assert db.column(f"SELECT n FROM {table}") == [0, 100, 200]
    db.call("commit_offsets", table)
    assert [row[2] for row in db.call("load_offsets_committed", table)] == [1, 1, 1]
    db.run(f"INSERT INTO {table} VALUES (1)")
    assert published(topic) == [0, 1, 100, 200]


@pytest.mark.parametrize(
    ("listener", "values", "state", "words"),
    [
        ("SASL", password(**{"sasl.password": "wr0ng"}), "28000", "Invalid username or password"),
        ("SASL", password("SCRAM-SHA-512", **{"sasl.password": "wr0ng"}), "28000", "invalid credentials"),
        ("SASL", kerberos(kerberos_principal="bob"), "28000", "Kerberos login as bob failed"),
        (
            "SASL",
            kerberos(kerberos_keytab='/nowhere"; touch FILES/shell; "'),
            "28000",
            "Kerberos login as alice failed",
        ),
        ("SASL", kerberos(kerberos_service_name="other"), "28000", "not found in Kerberos database"),
        ("TLS", {**TLS, "ssl.ca.location": "FILES/other-ca.pem"}, "08006", "certificate verify failed"),
        ("TLS", {**TLS, "ssl.ca.location": "FILES/none.pem"}, "22023", "ssl.ca.location"),
        ("MTLS", TLS, "08006", "certificate"),
        ("TLS", {}, "08006", "k_security_protocol"),
        ("SASL", {}, "08006", "k_security_protocol"),
        ("PLAINTEXT", TLS, "08006", "k_security_protocol"),
        ("PLAINTEXT", password(), "28000", "SASL"),
    ],
)
def test_each_mistake_is_named_in_time(db, secured, listener, values, state, words):
    # A connection that fails is tried again until the time is up. A refusal ends the wait.
    latency = 2000 if state == "08006" else 5000
    table = table_on(db, secured, numbered(secured.kafka, 0), listener, {**values, "k_latency_ms": latency})
    with Stopwatch() as watch:
        message = db.error(f"SELECT * FROM {table}", state)
    assert words in message and "wr0ng" not in message and watch.seconds < latency / 1000 + 1


@pytest.mark.parametrize("describe_only", [False, True])
def test_a_denied_topic(db, secured, describe_only):
    topic = numbered(secured.kafka, 1)
    allow_only(secured, topic, *(["alice", AclOperation.DESCRIBE] if describe_only else ["bob"]))
    table = table_on(db, secured, topic, "SASL", password(k_latency_ms=5000))
    with Stopwatch() as watch:
        assert "Kafka denies access" in db.error(f"SELECT * FROM {table}", "42501")
    assert watch.seconds < 6


@pytest.mark.parametrize("login", [kerberos, lambda user: password(user=user)], ids=["kerberos", "plain"])
def test_two_principals_in_one_session_do_not_mix(db, secured, login):
    topics = {user: numbered(secured.kafka, 3) for user in PASSWORDS}
    for user, topic in topics.items():
        allow_only(secured, topic, user)
    alice, bob = (table_on(db, secured, topics[user], "SASL", {**login(user), "k_seg_batch": 1}) for user in PASSWORDS)
    for n in range(3):
        assert db.column(f"SELECT n FROM {alice} UNION ALL SELECT n FROM {bob}") == [n, n]
    db.error(f"SELECT * FROM {table_on(db, secured, topics['alice'], 'SASL', login('bob'))}", "42501")


def test_each_user_connects_with_the_secrets_of_their_own_mapping(db, secured):
    topic = numbered(secured.kafka, 3)
    allow_only(secured, topic, "alice")
    server = db.kafka_server(
        secured.brokers["SASL"], k_seg_batch=1, k_security_protocol="sasl_plaintext", **{"sasl.mechanism": "PLAIN"}
    )
    table = db.table("n int", topic, server=server)
    db.run(f"CREATE VIEW {table}_view AS SELECT * FROM {table}; GRANT SELECT ON {table}, {table}_view TO PUBLIC")
    for user, secret in PASSWORDS.items():
        db.run(f"CREATE ROLE {user}")
        db.run(
            f"""CREATE USER MAPPING FOR {user} SERVER {server} OPTIONS ("#sasl.username" '{user}', "#sasl.password" '{secret}')"""
        )
    db.run(f"ALTER VIEW {table}_view OWNER TO alice; SET ROLE alice")
    assert db.read(table) == [(0,)]
    assert "s3cret" not in str(db.rows(f"EXPLAIN (ANALYZE, VERBOSE) SELECT * FROM {table}"))
    db.run("SET ROLE bob")
    db.error(f"SELECT * FROM {table}", "42501")
    assert db.read(f"{table}_view") == [(2,)]
    assert "s3cret" not in secured.server.log()


def test_a_writer_has_the_rights_of_its_user_mapping(db, secured):
    topic, prefix = secured.kafka.topic(), "only-bobs-"
    allow_only(secured, topic, "alice", AclOperation.WRITE)
    ids = AclBinding(
        ResourceType.TRANSACTIONAL_ID,
        prefix,
        ResourcePatternType.PREFIXED,
        "User:bob",
        "*",
        AclOperation.WRITE,
        AclPermissionType.ALLOW,
    )
    secured.kafka.admin.create_acls([ids])[ids].result()
    secured.kafka.topic()
    how = {"k_security_protocol": "sasl_plaintext", "sasl.mechanism": "PLAIN", "k_produce": True}
    server = db.kafka_server(secured.brokers["SASL"], **how)
    table = db.table("n int", topic, server=server)
    db.run(f"CREATE VIEW {table}_view AS SELECT * FROM {table}; GRANT INSERT ON {table}, {table}_view TO PUBLIC")
    for user, secret in PASSWORDS.items():
        login = options({"sasl.username": user, "sasl.password": secret})
        db.run(f"CREATE ROLE writing_{user}; CREATE USER MAPPING FOR writing_{user} SERVER {server} {login}")
    db.run(f"ALTER VIEW {table}_view OWNER TO writing_alice; SET ROLE writing_bob")
    assert "Kafka denies access" in db.error(f"INSERT INTO {table} VALUES (0)", "42501")
    db.run(f"INSERT INTO {table}_view VALUES (1); RESET ROLE")
    db.alter(table, f"ADD k_transactional_id_prefix '{prefix}'")
    db.run("SET ROLE writing_alice")
    assert "k_transactional 'false'" in db.error(f"INSERT INTO {table} VALUES (0)")
    db.run("RESET ROLE")
    db.alter(table, "ADD k_transactional 'false'")
    db.run(f"SET ROLE writing_alice; INSERT INTO {table} VALUES (2)")
    assert published(topic) == [1, 2] and "s3cret" not in secured.server.log()


def test_an_idle_session_does_not_go_on_trying_an_old_password(db):
    def set_password(text):
        mechanism = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_256, 4096)
        change = UserScramCredentialUpsertion("alice", mechanism, text.encode())
        own.admin.alter_user_scram_credentials([change])["alice"].result()
        own.topic()

    module = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    settings = {"sasl.enabled.mechanisms": "SCRAM-SHA-256", "listener.name.sasl.scram-sha-256.sasl.jaas.config": module}
    port = free_port()
    with broker.cluster(listeners={"SASL": ("SASL_PLAINTEXT", port)}, settings=settings) as [node]:
        own = Kafka(broker.addresses([node]))
        set_password(PASSWORDS["alice"])
        table = db.table(
            "n int", numbered(own, 1), server=db.kafka_server(f"{HOST}:{port}", **password("SCRAM-SHA-256"))
        )
        threads = Path(f"/proc/{db.pid}/task")
        db.value("SELECT count(*) FROM kadb.offsets")
        before = len(list(threads.iterdir()))
        assert db.read(table) == [(0,)]
        set_password("another")
        node.kill()
        # Well before the clients would expire by the clock.
        wait_until(lambda: len(list(threads.iterdir())) <= before, "the session's clients to end", 5)
        node.start()
        assert "authentication failed" in db.error(f"SELECT * FROM {table}", "28000")
        wait_until(lambda: len(list(threads.iterdir())) <= before, "the failed client to end", 5)
