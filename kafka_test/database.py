"""A scratch PostgreSQL server, or a three-segment Greenplum cluster.

It runs from a private copy of the installation that PG_CONFIG names, so the extension is never
installed into the system's. As root it runs as `nobody`.
"""

import contextlib
import copy
import os
import pwd
import re
import shutil
import signal
import tempfile
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psycopg

from .process import HOST, Daemon, free_port, run, say

SEGMENTS = 3
USER = "kadb_admin"


class Installation:
    def __init__(self, pg_config: str | None = None) -> None:
        self.pg_config = pg_config or os.environ.get("PG_CONFIG", "pg_config")
        answers = run([self.pg_config, "--bindir", "--pkglibdir", "--sharedir", "--includedir-server"])
        self.bin, self.lib, self.share, include = map(Path, answers.splitlines())
        defines = dict(re.findall(r'#define (\w+) "?([^"\n]+)', (include / "pg_config.h").read_text()))
        self.is_greenplum = "GP_VERSION_NUM" in defines
        self.version_num = int(defines["PG_VERSION_NUM"])
        self.name = (
            f"Greenplum {defines['GP_VERSION'].split()[0]}"
            if self.is_greenplum
            else f"PostgreSQL {defines['PG_VERSION'].split()[0]}"
        )


@dataclass
class Instance:
    data: Path
    port: int
    daemon: Daemon | None = None


class Database:
    """`instances` starts with the coordinator."""

    def __init__(self, root: Path, installation: Installation, env: Mapping[str, str]) -> None:
        self.root, self.installation = root, installation
        self.is_greenplum = installation.is_greenplum
        self.segments = SEGMENTS if self.is_greenplum else 1
        self.instances = [Instance(root / f"node{n}", free_port()) for n in range(1 + SEGMENTS * self.is_greenplum)]
        self.port = self.instances[0].port
        self.env = {"PATH": "/usr/bin:/bin", "LD_LIBRARY_PATH": str(root / "libraries"), "HOME": str(root), **env}
        # Greenplum's coordinator connects to itself through its socket.
        self.env["PGHOST"] = str(root)
        self.account: dict[str, Any] = {}
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            self.account = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            os.chown(root, nobody.pw_uid, nobody.pw_gid)

    def copied(self, path: Path) -> Path:
        """The server finds its files by their places relative to its binary."""
        return self.root / "installation" / path.relative_to("/")

    def copy_installation(self) -> None:
        # The shared libraries that it needs are copied below.
        names = "bitcode pgxs man doc locale terminfo *.a lib*.so.* libicu* kadb_fdw* *.dict *.affix"
        unused = shutil.ignore_patterns(*names.split())
        for directory in (self.installation.bin, self.installation.lib, self.installation.share):
            shutil.copytree(
                directory, self.copied(directory), ignore=unused, dirs_exist_ok=True, ignore_dangling_symlinks=True
            )
        (self.root / "libraries").mkdir()
        for library in re.findall(
            r"=> (/.*) \(", run(["ldd", self.installation.bin / "initdb", self.installation.bin / "postgres"])
        ):
            if not library.startswith(("/lib", "/usr/lib/")):
                shutil.copy(library, self.root / "libraries")
        run(["chmod", "-R", "a+rX", self.root / "installation", self.root / "libraries"])

    def install(self, stage: Path) -> None:
        """`stage` has the directories lib and extension."""
        for part, home in (("lib", self.installation.lib), ("extension", self.installation.share / "extension")):
            for file in (stage / part).iterdir():
                (self.copied(home) / file.name).unlink(missing_ok=True)
                shutil.copy(file, self.copied(home))
                (self.copied(home) / file.name).chmod(0o755)

    def initialise(self, settings: Mapping[str, str]) -> None:
        usual = {
            "listen_addresses": HOST,
            "unix_socket_directories": str(self.root),
            "fsync": "off",
            "timezone": "UTC",
            "max_prepared_transactions": "100",
        }
        if self.installation.version_num >= 180000:
            # A copy of conda-forge's build still looks for its files where it was installed.
            usual["extension_control_path"] = f"{self.copied(self.installation.share)}:$system"
            usual["dynamic_library_path"] = f"{self.copied(self.installation.lib)}:$libdir"
        if self.is_greenplum:
            usual |= {
                "max_connections": "100",
                "shared_buffers": "64MB",
                "logging_collector": "off",
                "gp_fts_probe_interval": "10",
                # Segments would otherwise yield to Kafka and to the tests.
                "gp_segworker_relative_priority": "0",
            }
            if "gp_interconnect_address_type".encode() in (self.installation.bin / "postgres").read_bytes():
                usual["gp_interconnect_address_type"] = "unicast"
        first = self.instances[0].data
        initdb: list[str | Path] = [
            self.copied(self.installation.bin) / "initdb",
            "-D",
            first,
            "-U",
            USER,
            "-A",
            "trust",
            "-E",
            "UTF8",
            "--locale=C",
            "-N",
        ]
        run(initdb, env=self.env, cwd=self.root, **self.account)
        for instance in self.instances[1:]:
            run(["cp", "-a", first, instance.data])
        for number, instance in enumerate(self.instances):
            own = {"port": str(instance.port), **({"gp_contentid": str(number - 1)} if self.is_greenplum else {})}
            with (instance.data / "postgresql.conf").open("a") as file:
                file.writelines(f"{name} = '{value}'\n" for name, value in {**usual, **settings, **own}.items())
            if self.is_greenplum:
                with (instance.data / "pg_hba.conf").open("a") as file:
                    file.write(f"host replication {USER} {HOST}/32 trust\n")
                (instance.data / "internal.auto.conf").write_text(f"gp_dbid = {number + 1}\n")
        if self.is_greenplum:
            self.register_segments()

    def utility_mode(self) -> str:
        return "-c gp_session_role=utility" if self.installation.version_num < 120000 else "-c gp_role=utility"

    def register_segments(self) -> None:
        utility = self.utility_mode()
        self.launch(self.instances[0], "-c", "gp_role=utility")
        self.wait(self.instances[0], utility)
        with self.connect(options=utility) as connection:
            for number, instance in enumerate(self.instances):
                add = (
                    "SELECT gp_add_segment(%s::int2, %s::int2, 'p', 'p', 'n', 'u', %s::int4, %s::text, %s::text, "
                    "%s::text)"
                )
                connection.execute(add, [number + 1, number - 1, instance.port, HOST, HOST, str(instance.data)])
        self.stop(signal.SIGINT)

    def launch(self, instance: Instance, *arguments: str) -> None:
        command: list[str | Path] = [self.copied(self.installation.bin) / "postgres", "-D", instance.data, *arguments]
        instance.daemon = Daemon(command, instance.data.with_suffix(".log"), signal.SIGQUIT, self.env, **self.account)

    def answers(self, port: int | None = None, options: str = "", query: str = "SELECT 1") -> bool:
        try:
            with self.connect(port=port or self.port, options=options) as connection:
                return bool(connection.execute(query).fetchall())
        except psycopg.Error:
            return False

    def is_up(self) -> bool:
        return self.answers(query="SELECT 1 FROM gp_dist_random('gp_id')" if self.is_greenplum else "SELECT 1")

    def wait(self, instance: Instance, options: str = "") -> None:
        assert instance.daemon
        instance.daemon.wait_until(lambda: self.answers(instance.port, options), self.installation.name)

    def coordinator_arguments(self) -> list[str]:
        is_six = self.installation.version_num < 120000
        return [] if not self.is_greenplum else ["-E"] if is_six else ["-c", "gp_role=dispatch"]

    def start(self) -> None:
        is_six, next_second = self.installation.version_num < 120000, int(time.time()) + 1.02
        for instance in self.instances[1:]:
            self.launch(instance, *([] if is_six else ["-c", "gp_role=execute"]))
        for instance in self.instances[1:]:
            self.wait(instance, self.utility_mode())
        if self.is_greenplum:
            # See "Two starts in one second" in docs/greenplum.md.
            time.sleep(max(0, next_second - time.time()))
        self.launch(self.instances[0], *self.coordinator_arguments())
        assert self.instances[0].daemon
        self.instances[0].daemon.wait_until(self.is_up, self.installation.name)

    def stop(self, how: signal.Signals = signal.SIGQUIT, only_coordinator: bool = False) -> None:
        """SIGQUIT is a crash: the next start recovers from the log."""
        for instance in self.instances[: 1 if only_coordinator else None]:
            if instance.daemon:
                instance.daemon.stop_signal = how
                instance.daemon.stop()
                instance.daemon = None

    @contextlib.contextmanager
    def standby(self) -> Iterator["Database"]:
        """A streaming copy of the server, or of Greenplum's coordinator."""
        standby, instance = copy.copy(self), Instance(self.root / "node_standby", free_port())
        standby.instances, standby.port, dbid = [instance], instance.port, len(self.instances) + 1
        backup = ["-D", instance.data, "-R", "-c", "fast", "-X", "stream"]
        if self.is_greenplum:
            backup += ["--target-gp-dbid", str(dbid)]
            with self.connect(options=self.utility_mode()) as connection:
                add = "SELECT gp_add_master_standby(%s::text, %s::text, %s::text, %s::int4)"
                connection.execute(add, [HOST, HOST, str(instance.data), instance.port])
        client: list[str | Path] = [
            self.copied(self.installation.bin) / "pg_basebackup",
            "-h",
            HOST,
            "-p",
            str(self.port),
        ]
        run([*client, "-U", USER, *map(str, backup)], env=self.env, cwd=self.root, **self.account)
        self.launch(instance, "-p", str(instance.port), *self.coordinator_arguments())
        try:
            assert instance.daemon
            with self.connect() as connection:
                streaming = "SELECT 1 FROM pg_stat_replication WHERE state = 'streaming'"
                instance.daemon.wait_until(lambda: connection.execute(streaming).rowcount, "the standby")
            yield standby
        finally:
            standby.stop()

    def promote(self) -> None:
        pg_ctl = self.copied(self.installation.bin) / "pg_ctl"
        run([pg_ctl, "promote", "-D", self.instances[0].data], env=self.env, cwd=self.root, **self.account)

    def connect(self, dbname: str = "postgres", **how: Any) -> psycopg.Connection[Any]:
        how = {"host": HOST, "port": self.port, "user": USER, "client_encoding": "UTF8", "connect_timeout": 30, **how}
        return psycopg.connect(dbname=dbname, autocommit=True, prepare_threshold=None, **how)

    def client(self, program: str, *arguments: str | Path, **how: Any) -> str:
        """Runs psql, pg_dump or the like."""
        return run([self.installation.bin / program, "-h", HOST, "-p", str(self.port), "-U", USER, *arguments], **how)

    def log(self) -> str:
        files = [*self.root.glob("node*.log"), *self.root.glob("node*/*log/*.csv")]
        return "".join(file.read_text(errors="replace") for file in files)

    def temporary_files(self) -> list[Path]:
        return list(self.root.glob("node*/base/pgsql_tmp/*kadb*"))


@contextlib.contextmanager
def database(
    settings: Mapping[str, str] | None = None,
    env: Mapping[str, str] | None = None,
    stage: Path | None = None,
    installation: Installation | None = None,
    with_extension: bool = True,
) -> Iterator[Database]:
    """Has the files of `stage` installed, by default those of KADB_STAGE, which make sets."""
    installation = installation or Installation()
    say(f"Starting a scratch {installation.name}" + (f" with {SEGMENTS} segments" if installation.is_greenplum else ""))
    # Another user must be able to reach it, and a socket's path must be short.
    scratch = Database(Path(tempfile.mkdtemp(prefix="kadb-db-", dir="/tmp")), installation, env or {})
    try:
        scratch.copy_installation()
        if with_extension:
            scratch.install(stage or Path(os.environ["KADB_STAGE"]))
        scratch.initialise(settings or {})
        scratch.start()
        yield scratch
    finally:
        scratch.stop()
        shutil.rmtree(scratch.root)
