"""Apache Kafka from Maven Central, run as KRaft processes."""

import base64
import contextlib
import os
import shutil
import signal
import tempfile
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from .link import Link
from .maven import jars
from .process import HOST, Daemon, free_port, is_listening, run, say

SETTINGS = {
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    # As on many real clusters. The extension must still create no topic.
    "auto.create.topics.enable": "true",
    "offsets.topic.num.partitions": "1",
    "transaction.state.log.num.partitions": "1",
    "transaction.state.log.min.isr": "1",
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": "1000",
    "group.initial.rebalance.delay.ms": "0",
    "message.max.bytes": "90000000",
    "log.retention.ms": "-1",
    "log.cleaner.backoff.ms": "100",
    "log.cleaner.dedupe.buffer.size": "8000000",
    "log.index.size.max.bytes": "1000000",
    "broker.heartbeat.interval.ms": "300",
    "broker.session.timeout.ms": "2500",
    "replica.lag.time.max.ms": "3000",
    "leader.imbalance.check.interval.seconds": "2",
    "connection.failed.authentication.delay.ms": "0",
}


class Node:
    def __init__(self, directory: Path, settings: Mapping[str, str], port: int, java: Sequence[str]) -> None:
        self.directory, self.port, self.java = directory, port, ["java", *java, "-cp", f"{jars('kafka')}/*"]
        self.properties = directory / "server.properties"
        self.id = int(settings["node.id"])
        self.daemon: Daemon | None = None
        self.link: Link | None = None
        self.controller_link: Link | None = None
        directory.mkdir()
        lines = {**SETTINGS, "log.dirs": str(directory / "data"), **settings}
        self.properties.write_text("".join(f"{name}={value}\n" for name, value in lines.items()))

    def launch(self) -> None:
        self.daemon = Daemon([*self.java, "kafka.Kafka", self.properties], self.directory / "log")

    def wait(self) -> None:
        assert self.daemon
        self.daemon.wait_until(lambda: is_listening(self.port), "Kafka")

    def kill(self) -> None:
        if self.daemon:
            self.daemon.stop()
            self.daemon = None

    def start(self) -> None:
        """Unless it runs."""
        if not self.daemon:
            self.launch()
            self.wait()

    def freeze(self, frozen: bool = True) -> None:
        assert self.daemon
        self.daemon.process.send_signal(signal.SIGSTOP if frozen else signal.SIGCONT)

    @contextlib.contextmanager
    def frozen(self) -> Iterator[None]:
        self.freeze()
        try:
            yield
        finally:
            self.freeze(False)


@contextlib.contextmanager
def cluster(
    brokers: int = 1,
    listeners: Mapping[str, tuple[str, int]] | None = None,
    settings: Mapping[str, str] | None = None,
    java: Sequence[str] = ("-Xmx768m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"),
    storage: Sequence[str] = (),
    links: bool = False,
) -> Iterator[list[Node]]:
    """Yields the brokers. One broker is its own controller; more share a separate one, which stays up. Each
    reaches it through its `controller_link`.

    `listeners` are further listeners of a single broker: name, protocol and port. With `links`, each broker has a
    listener that is reached through its `link`.
    """
    jars("kafka")
    say(f"Starting Apache Kafka with {brokers} broker{'s' if brokers > 1 else ''}")
    directory, controller = Path(tempfile.mkdtemp(prefix="kadb-kafka-")), free_port()
    roles = ["broker,controller"] if brokers == 1 else ["controller"] + ["broker"] * brokers
    java = [*java, "-Djava.net.preferIPv4Stack=true", "-XX:-UsePerfData", f"-Djava.io.tmpdir={directory}"]
    nodes: list[Node] = []
    try:
        for number, role in enumerate(roles):
            ours = {"PLAINTEXT": ("PLAINTEXT", free_port()), **(listeners or {})}
            link = Link(free_port()) if links and "broker" in role else None
            if link:
                ours["LINK"] = ("PLAINTEXT", link.target)
            controller_link = Link(controller) if role == "broker" else None
            every = {**ours, "CONTROLLER": ("PLAINTEXT", controller)}
            served = {
                name: port
                for name, (_, port) in every.items()
                if ("controller" if name == "CONTROLLER" else "broker") in role
            }
            own = {
                "process.roles": role,
                "node.id": str(number),
                "controller.quorum.voters": f"0@{HOST}:{controller_link.port if controller_link else controller}",
                "listeners": ",".join(f"{name}://{HOST}:{port}" for name, port in served.items()),
                "listener.security.protocol.map": ",".join(f"{name}:{kind}" for name, (kind, _) in every.items()),
                "offsets.topic.replication.factor": str(brokers),
                "transaction.state.log.replication.factor": str(brokers),
            }
            if link:
                own["advertised.listeners"] = own["listeners"].replace(f":{link.target}", f":{link.port}")
            nodes.append(Node(directory / str(number), {**own, **(settings or {})}, next(iter(served.values())), java))
            nodes[-1].link, nodes[-1].controller_link = link, controller_link
        identity = base64.urlsafe_b64encode(b"k" + uuid.uuid4().bytes[1:]).decode().rstrip("=")
        for node in nodes:
            run([*node.java, "kafka.tools.StorageTool", "format", "-t", identity, "-c", node.properties, *storage])
            node.launch()
        for node in nodes:
            node.wait()
        yield nodes[-brokers:]
    finally:
        for node in nodes:
            node.kill()
        shutil.rmtree(directory)


def addresses(nodes: Sequence[Node]) -> str:
    return ",".join(f"{HOST}:{node.port}" for node in nodes)


def link_addresses(nodes: Sequence[Node]) -> str:
    return ",".join(f"{HOST}:{node.link.port}" for node in nodes if node.link)


def set_fetch_quota(node: Node, client: str, bytes_per_second: int | None) -> None:
    """For the consumers with this `client.id`, on each broker of the node's cluster. `None` lifts it."""
    name = "consumer_byte_rate"
    change = ["--add-config", f"{name}={bytes_per_second}"] if bytes_per_second else ["--delete-config", name]
    entity = ["--entity-type", "clients", "--entity-name", client]
    run([*node.java, "kafka.admin.ConfigCommand", "--bootstrap-server", addresses([node]), "--alter", *entity, *change])


@contextlib.contextmanager
def any_cluster() -> Iterator[str]:
    """Yields the brokers of KAFKA_BROKERS, or else those of a new cluster."""
    if existing := os.environ.get("KAFKA_BROKERS"):
        yield existing
    else:
        with cluster() as nodes:
            yield addresses(nodes)
