"""The examples of the README and the docs run, and print what the pages say."""

import json
import re
from decimal import Decimal

import pytest
from helpers import Session, datum, logical, numbered, prefixed, record
from pipelines import drop_all

from kafka_test.process import ROOT, wait_until

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
PURCHASE = record(
    id="long", price=logical("bytes", "decimal", precision=9, scale=2), buyer=record("Buyer", city="string")
)
# Those whose messages a page cannot show.
OTHER_TOPICS = {
    "purchases": [prefixed(1, datum(PURCHASE, {"id": 1, "price": Decimal("24.90"), "buyer": {"city": "Oslo"}}))],
    "parcels": [b"\x08\x07\x12\x07fragile"],
    "alerts": [],
}
PIPELINES_BEHIND = "SELECT name FROM kadb.pipelines WHERE lag IS DISTINCT FROM 0 OR batch_started_at IS NOT NULL"


def blocks(page):
    return [(info.split(), body) for info, body in re.findall(r"^```(.+)\n((?:.*\n)*?)```", page.read_text(), re.M)]


def lines(output):
    return [line.rstrip() for line in output.splitlines() if line.strip() and not re.match(r"\(\d+ rows?\)", line)]


def run_examples(page, db, kafka, replacements):
    output = None
    for (kind, *arguments), body in blocks(page):
        if kind == "kafka":
            topic = kafka.topic(name=arguments[0])
            for line in body.splitlines():
                key, value = line.split(" =>") if "keyed" in arguments else (None, line)
                topic.send(value.strip() or None, key=key)
        elif kind == "sql":
            for old, new in replacements.items():
                body = body.replace(old, new)
            quiet = "SET client_min_messages = warning;\n"
            output = db.server.client("psql", "-Xq", "-v", "ON_ERROR_STOP=1", "-d", db.dbname, input=quiet + body)
            assert "WARNING" not in output
            wait_until(lambda: not db.rows(PIPELINES_BEHIND), "the pipelines to catch up")
        elif kind == "text":
            assert lines(output) == lines(body)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```sql" in page.read_text() and page.stem != "security"],
    ids=lambda page: page.stem,
)
def test_examples(page, new_database, own_broker, registry):
    db, kafka, text = new_database(with_extension=False), own_broker[1], page.read_text()
    registry.register("purchases-value", {"schema": json.dumps(PURCHASE)})
    if "CREATE EXTENSION" not in text:
        db.run("CREATE EXTENSION kadb_fdw")
        db.kafka_server(kafka.brokers, "kafka")
    for name, payloads in OTHER_TOPICS.items():
        if f"k_topic '{name}'" in text:
            kafka.topic(name=name).send(*payloads)
    run_examples(page, db, kafka, {"localhost:9092": kafka.brokers, "http://localhost:8081": registry.url})
    drop_all(db)


def test_every_server_of_the_security_page_loads(secured):
    Session(secured.server).run("CREATE DATABASE page")
    db, topic = Session(secured.server, "page"), numbered(secured.kafka, 1)
    db.run("CREATE EXTENSION kadb_fdw")
    listeners = {9093: "TLS", 9094: "MTLS", 9095: "SASLTLS", 9096: "SASL"}
    replacements = {f"kafka.example.com:{port}": secured.brokers[name] for port, name in listeners.items()}
    replacements |= {"/etc/kafka": str(secured.files), "registry.example.com": "127.0.0.1:1"}
    run_examples(ROOT / "docs" / "security.md", db, secured.kafka, replacements)
    servers = db.column("SELECT srvname FROM pg_foreign_server WHERE srvoptions IS NOT NULL")
    assert [db.read(db.table("n int", topic, server=server, k_latency_ms=20_000)) for server in servers] == [[(0,)]] * 5


def test_every_option_and_property_is_documented():
    options = re.findall(r'spec\(\s*"(\w+)"', (ROOT / "src/options/spec.rs").read_text())
    allowed = (ROOT / "crates/kafka/src/property.rs").read_text().split("const ALLOWED")[1].split("const ALIASES")[0]
    names, page = options + re.findall(r"[a-z]+(?:\.[a-z]+)+", allowed), (ROOT / "docs/options.md").read_text()
    assert len(names) > 100 and [name for name in names if f"`{name}`" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        text = (page.parent / path if path else page).read_text()
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in re.findall(r"^#+ (.*)", text, re.M)
        ]
