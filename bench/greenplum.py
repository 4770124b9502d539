"""Greenplum: against the C extension, in a second cluster, as both libraries have one name."""

import contextlib
import shutil
import tempfile
from pathlib import Path

from kafka_test.database import SEGMENTS, Database, Installation, database
from kafka_test.process import say
from kafka_test.topics import Kafka

from .data import COLUMNS, Row, checksum, containers, publish
from .measure import Bench, Session, Trial


def stage_c_extension(installation: Installation, stage: Path) -> bool:
    extension = installation.share / "extension"
    if not (extension / "kadb_fdw.control").exists() or "'0.10.2'" not in (extension / "kadb_fdw.control").read_text():
        return False
    for part, files in {
        "lib": [installation.lib / "kadb_fdw.so"],
        "extension": list(extension.glob("kadb_fdw*")),
    }.items():
        (stage / part).mkdir()
        for file in files:
            shutil.copy(file, stage / part)
    return True


def until_whole(trial: Trial) -> Trial:
    """The C extension counts the end of a partition as a message, so its batch is sometimes one short."""

    def repeated() -> float:
        for _ in range(10):
            with contextlib.suppress(AssertionError):
                return trial()
        return trial()

    return repeated


def append_optimized(bench: Bench, server: Database, db: Session, kafka: Kafka, rows: list[Row]) -> None:
    """Both sources' rows travel to the segments that the target wants them on."""
    topic, expected = publish(kafka, map(Row.csv, rows), 2 * SEGMENTS, 65_536), checksum(rows)
    source = db.table(topic.name, "csv", len(rows) // SEGMENTS)
    db.run(f"""CREATE TABLE sales ({COLUMNS}) WITH (appendonly = true) DISTRIBUTED BY (id);
        CREATE TABLE local ({COLUMNS}) DISTRIBUTED RANDOMLY; INSERT INTO local SELECT * FROM {source}""")
    name, other = "load CSV, append-optimized", "INSERT from a local table"
    floor = db.floor(server.connect(), topic.name, len(rows) // SEGMENTS, expected)
    bench.compare({name: db.load(source, expected), other: db.load("local", expected), "floor": floor})
    bench.ratio("floor", other)
    bench.ratio(name, other, 1.3)


def run(bench: Bench, server: Database, kafka: Kafka, rows: list[Row], only: list[str]) -> None:
    with contextlib.ExitStack() as stack:
        sessions = {"": Session(server.connect(), kafka.brokers)}
        stage = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if stage_c_extension(server.installation, stage):
            sessions["C extension: "] = Session(stack.enter_context(database(stage=stage)).connect(), kafka.brokers)
        else:
            say("The C extension 0.10.2 is not installed in this Greenplum, so it is left out")
        if "load" in only:
            append_optimized(bench, server, sessions[""], kafka, rows[: len(rows) // 2400 * 1200])
        # Every partition gets the same number of messages.
        rows = rows[: len(rows) // 1200 * 1200]
        csv, expected = publish(kafka, map(Row.csv, rows)), checksum(rows)
        scans = [
            ("scan CSV", "csv", 1, 0.5),
            ("scan containers of 100", "avro", 100, 0.2),
            ("scan containers of 1", "avro", 1, 0.2),
        ]
        for name, format, size, target in scans if "scan" in only else []:
            topic, batch = (
                csv if format == "csv" else publish(kafka, containers(rows, size)),
                len(rows) // size // SEGMENTS,
            )
            trials = {who: db.scan(db.table(topic.name, format, batch), expected) for who, db in sessions.items()}
            bench.compare({who + name: until_whole(trial) if who else trial for who, trial in trials.items()})
            bench.ratio(name, f"C extension: {name}", target)
        if "small" in only:
            name = "statement of 100 messages a segment"
            bench.compare(
                {
                    who + name: db.small_batch(db.table(csv.name, "csv", 100), 100 * SEGMENTS)
                    for who, db in sessions.items()
                },
                100,
            )
            bench.ratio(name, f"C extension: {name}", 1 / 3)
