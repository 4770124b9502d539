"""Debezium in a standalone Kafka Connect, following a scratch PostgreSQL."""

import contextlib
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from .apicurio import Apicurio
from .database import USER, Database, Installation, database
from .maven import JAVA, jars
from .process import HOST, Daemon, free_port, say

Settings = Mapping[str, str]
JSON_CONVERTER = "org.apache.kafka.connect.json.JsonConverter"


def converters(name: str, settings: Settings) -> dict[str, str]:
    """For keys and values alike."""
    own = {"": name, **{f".{key}": value for key, value in settings.items()}}
    return {f"{part}.converter{key}": value for part in ("key", "value") for key, value in own.items()}


def as_json(with_schemas: bool) -> dict[str, str]:
    return converters(JSON_CONVERTER, {"schemas.enable": str(with_schemas).lower()})


def as_avro(registry: Apicurio) -> dict[str, str]:
    """With Confluent's prefix, by the settings that the extension's hint names."""
    settings = {"url": registry.own_url, "auto-register": "true"}
    settings |= {"as-confluent": "true", "use-id": "contentId", "headers.enabled": "false"}
    own = {f"apicurio.registry.{name}": value for name, value in settings.items()}
    return {
        **converters("io.apicurio.registry.utils.converter.AvroConverter", own),
        "schema.name.adjustment.mode": "avro",
    }


def source() -> contextlib.AbstractContextManager[Database]:
    """Debian's newest PostgreSQL, as Debezium cannot follow Greenplum. Without one, the server under test."""
    newest = max(Path("/usr/lib/postgresql").glob("*/bin/postgres"), key=lambda path: int(path.parts[-3]), default=None)
    installation = Installation(str(newest.with_name("pg_config"))) if newest else Installation()
    return database({"wal_level": "logical"}, installation=installation, with_extension=False)


def write_properties(path: Path, settings: Settings) -> Path:
    path.write_text("".join(f"{name}={value}\n" for name, value in settings.items()))
    return path


@contextlib.contextmanager
def debezium(server: Database, brokers: str, connectors: Mapping[str, Settings]) -> Iterator[None]:
    """Each connector writes to the topics NAME.SCHEMA.TABLE. It yields when all have taken their snapshots."""
    classes = f"{jars('debezium')}/*"
    say("Starting Kafka Connect with Debezium")
    with tempfile.TemporaryDirectory(prefix="kadb-connect-") as name, server.connect() as connection:
        directory = Path(name)
        worker = {
            "bootstrap.servers": brokers,
            "listeners": f"http://{HOST}:{free_port()}",
            "offset.storage.file.filename": str(directory / "offsets"),
            "plugin.discovery": "service_load",
            **as_json(with_schemas=True),
        }
        files = [write_properties(directory / "worker", worker)]
        connection.execute("CREATE PUBLICATION dbz_publication FOR ALL TABLES")
        for prefix, settings in connectors.items():
            usual = {
                "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
                "plugin.name": "pgoutput",
                "database.hostname": HOST,
                "database.port": str(server.port),
                "database.user": USER,
                "database.dbname": "postgres",
                "skipped.operations": "none",
                "poll.interval.ms": "20",
                "topic.creation.default.partitions": "1",
                "topic.creation.default.replication.factor": "-1",
            }
            names = dict.fromkeys(("name", "topic.prefix", "slot.name"), prefix)
            files.append(write_properties(directory / f"{prefix}.properties", {**usual, **names, **settings}))
        java = ["java", "-Xmx512m", *JAVA, f"-Djava.io.tmpdir={directory}", "-cp", classes]
        daemon = Daemon([*java, "org.apache.kafka.connect.cli.ConnectStandalone", *files], directory / "log")
        try:
            streaming = "SELECT pid FROM pg_stat_replication WHERE state = 'streaming'"
            daemon.wait_until(lambda: connection.execute(streaming).rowcount == len(connectors), "Debezium")
            yield
        finally:
            daemon.stop()
            _, failed, why = daemon.log.read_text().partition("Task threw an uncaught")
            assert not failed, why[:6000]
