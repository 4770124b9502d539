import argparse
import os
from pathlib import Path

from kafka_test import broker
from kafka_test.database import database
from kafka_test.process import exit_cleanly_on_sigterm, say
from kafka_test.topics import Kafka

from . import chart, data, greenplum, pipelines, postgres, writing
from .measure import Bench

GROUPS = ["load", "scan", "small", "scale", "backlog", "merge", "latency", "idle", "growth", "write"]

parser = argparse.ArgumentParser(prog="make bench ARGS=")
parser.add_argument("--rows", type=int, default=1_000_000)
parser.add_argument("--runs", type=int, default=7)
parser.add_argument("--only", nargs="+", choices=GROUPS, default=GROUPS)
parser.add_argument("--beside", type=Path, help="another build's directory in target/stage, to take turns with")
parser.add_argument("--chart", type=Path, help="an SVG file for the first comparison's medians")
arguments = parser.parse_args()
exit_cleanly_on_sigterm()

with broker.cluster(java=["-Xmx1g"]) as nodes, database() as server:
    say(f"Generating {arguments.rows:,} rows")
    rows, bench = data.generate(arguments.rows), Bench(arguments.runs)
    size = sum(len(row.csv()) for row in rows[:1000]) / 1000
    print(
        f"{server.installation.name}, {os.cpu_count()} cores, {len(rows):,} rows of {size:.0f} bytes as CSV, medians "
        f"of {bench.runs}"
    )
    kafka = Kafka(broker.addresses(nodes))
    if server.is_greenplum:
        greenplum.run(bench, server, kafka, rows, arguments.only)
    else:
        postgres.run(bench, server, kafka, rows, arguments.only, arguments.beside)
        pipelines.run(bench, server, kafka, rows, arguments.only)
        writing.run(bench, server, kafka, rows, arguments.only)
    if arguments.chart:
        arguments.chart.write_text(chart.draw(bench.first))
