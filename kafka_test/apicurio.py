"""A real schema registry: Apicurio, which keeps its data in memory and serves Confluent's interface too."""

import contextlib
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .maven import JAVA, unpacked
from .process import HOST, Daemon, free_port, is_listening, say

ARTIFACT = "io.apicurio:apicurio-registry-app:2.3.1.Final:tar.gz:all"


@dataclass
class Apicurio:
    # Of Confluent's interface, and of Apicurio's own.
    url: str
    own_url: str


@contextlib.contextmanager
def apicurio() -> Iterator[Apicurio]:
    [jar], port = unpacked("apicurio", ARTIFACT).glob("*-runner.jar"), free_port()
    say("Starting Apicurio Registry")
    with tempfile.TemporaryDirectory(prefix="kadb-registry-") as directory:
        settings = [f"-Dquarkus.http.host={HOST}", f"-Dquarkus.http.port={port}", f"-Djava.io.tmpdir={directory}"]
        daemon = Daemon(["java", "-Xmx256m", *JAVA, *settings, "-jar", jar], Path(directory) / "log")
        try:
            daemon.wait_until(lambda: is_listening(port), "Apicurio Registry")
            yield Apicurio(f"http://{HOST}:{port}/apis/ccompat/v6", f"http://{HOST}:{port}/apis/registry/v2")
        finally:
            daemon.stop()
