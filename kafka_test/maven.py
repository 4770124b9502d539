"""Java programs from Maven Central, fetched once into the build's cache."""

import fcntl
import hashlib
import shutil
from pathlib import Path

from .process import CACHE, run, say

PLUGIN = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1"
# Quick to start, small, and on loopback's IPv4 address only.
JAVA = ["-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData", "-Djava.net.preferIPv4Stack=true"]


def fetched(name: str, version: bytes, *arguments: str | Path) -> Path:
    directory = CACHE / f"{name}-{hashlib.sha256(version).hexdigest()[:8]}"
    with directory.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not directory.exists():
            say(f"Fetching {name} from Maven Central")
            partial = directory.with_suffix(".partial")
            shutil.rmtree(partial, ignore_errors=True)
            places = [f"-DoutputDirectory={partial}", f"-DmarkersDirectory={partial}"]
            run(["mvn", "--batch-mode", "--quiet", *arguments, *places], cwd=CACHE)
            partial.rename(directory)
    return directory


def jars(name: str) -> Path:
    """Those that `jars/NAME.xml` lists, with their dependencies."""
    pom = Path(__file__).with_name("jars") / f"{name}.xml"
    return fetched(name, pom.read_bytes(), "--file", pom, f"{PLUGIN}:copy-dependencies")


def unpacked(name: str, artifact: str) -> Path:
    """An archive's files, without what its POM depends on."""
    return fetched(name, artifact.encode(), f"{PLUGIN}:unpack", f"-Dartifact={artifact}")
