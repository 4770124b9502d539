"""One broker and one server for most tests. Each test has its own session, topics and tables."""

import contextlib
import re

import pytest
from helpers import Session, Trio, set_up, unique
from pipelines import drop_all

from kafka_test import broker, security
from kafka_test import registry as registries
from kafka_test.apicurio import apicurio
from kafka_test.database import Installation, database
from kafka_test.topics import Kafka


def pytest_configure(config):
    config.addinivalue_line("markers", "greenplum: about segments, so only for Greenplum")
    config.addinivalue_line("markers", "postgres: only for PostgreSQL")


def pytest_collection_modifyitems(config, items):
    other = "postgres" if Installation().is_greenplum else "greenplum"
    config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker(other)])
    items[:] = [item for item in items if not item.get_closest_marker(other)]


@pytest.fixture(scope="session")
def cluster():
    with broker.any_cluster() as brokers:
        yield Kafka(brokers)


@pytest.fixture
def kafka(cluster):
    yield cluster
    cluster.clean_up()


@pytest.fixture(scope="session")
def server(cluster):
    with database() as server:
        set_up(server, cluster.brokers).connection.close()
        yield server
        assert not re.findall(
            r"(?:terminated by signal (?:6|11)|panicked at(?!.*exports)|FailedAssertion).*", server.log()
        )


@pytest.fixture
def connect(server):
    """Opens further sessions."""
    sessions = []

    def connect(dbname="postgres", **how):
        sessions.append(Session(server, dbname, **how))
        return sessions[-1]

    yield connect
    for session in sessions:
        session.connection.close()
        assert not re.search("leak|still active|non-empty SPI", session.heard())


@pytest.fixture
def db(connect):
    return connect()


@pytest.fixture
def without_pipelines(connect, kafka):
    """Drops those that the test leaves, before their topics."""
    db = connect()
    yield
    drop_all(db)


@pytest.fixture
def new_database(server, cluster, db, connect):
    def create(how="", with_extension=True):
        name = unique("db")
        db.run(f"CREATE DATABASE {name} TEMPLATE template0 {how}")
        if with_extension:
            set_up(server, cluster.brokers, name).connection.close()
        return connect(name)

    return create


@pytest.fixture
def new_user(db, connect):
    """Returns the session of a new role, which may create tables."""

    def create():
        name = unique("role")
        db.run(f"CREATE ROLE {name} LOGIN; GRANT CREATE ON SCHEMA public TO {name}")
        session = connect(user=name)
        session.role = name
        return session

    return create


@pytest.fixture
def registry():
    with registries.registry() as registry:
        yield registry


@pytest.fixture(scope="session")
def real_registry():
    with apicurio() as registry:
        yield registry


@pytest.fixture(scope="session")
def own_broker():
    """One that tests may freeze, even with KAFKA_BROKERS set."""
    with broker.cluster() as [node]:
        yield node, Kafka(broker.addresses([node]))


@pytest.fixture(scope="module")
def three_brokers():
    # A leader stays where a test has moved it.
    with broker.cluster(3, settings={"auto.leader.rebalance.enable": "false"}) as nodes:
        yield Trio(nodes)


@pytest.fixture
def trio(three_brokers):
    """Three brokers that a test may kill or freeze, and leave so."""
    three_brokers.revive()
    return three_brokers


@pytest.fixture(scope="session")
def secured():
    with contextlib.ExitStack() as stack:
        secured = stack.enter_context(security.secured_cluster())
        secured.kafka = Kafka(secured.brokers["PLAINTEXT"])
        secured.server = stack.enter_context(database(env={"KRB5_CONFIG": str(secured.files / "krb5.conf")}))
        set_up(secured.server, secured.brokers["PLAINTEXT"]).connection.close()
        yield secured
