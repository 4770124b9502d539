"""Statements that run a scan within work of their own, which the scan's own SQL must not disturb."""

import pytest
from helpers import numbered, unique

ROWS = [0, 1, 100, 200]
FILLS = [
    "CREATE TABLE {new} AS SELECT * FROM {table}",
    "CREATE TEMPORARY TABLE {new} AS SELECT n, repeat('x', 9000) FROM {table}",
    "SELECT * INTO {new} FROM {table}",
    "PREPARE {new} AS SELECT * FROM {table}; CREATE TABLE {new} AS EXECUTE {new}",
    "EXPLAIN ANALYZE CREATE TABLE {new} AS SELECT * FROM {table}",
    "CREATE TABLE {new} AS SELECT unnest(array(SELECT n FROM {table})) AS n",
    "CREATE MATERIALIZED VIEW {new} AS SELECT * FROM {table}",
    "CREATE MATERIALIZED VIEW {new} AS SELECT * FROM {table} WITH NO DATA; REFRESH MATERIALIZED VIEW {new}",
    "CREATE MATERIALIZED VIEW {new} AS SELECT n, 't'::text FROM {table} LIMIT 9 WITH NO DATA; REFRESH MATERIALIZED VIEW {new}",
    "CREATE MATERIALIZED VIEW {new} AS SELECT unnest(array(SELECT n FROM {table})) AS n WITH NO DATA; REFRESH MATERIALIZED VIEW {new}",
    "CREATE TABLE {new} (n int); WITH batch AS (SELECT * FROM {table}) INSERT INTO {new} SELECT * FROM batch",
    "CREATE TABLE {new} (n int); DO $$ BEGIN INSERT INTO {new} SELECT * FROM {table};END $$",
]
COLUMNAR = "WITH (appendonly = true, orientation = column)"
GREENPLUM_FILLS = [
    f"CREATE TABLE {{new}} {COLUMNAR} AS SELECT * FROM {{table}} DISTRIBUTED REPLICATED",
    f"CREATE MATERIALIZED VIEW {{new}} {COLUMNAR} AS SELECT * FROM {{table}} WITH NO DATA; REFRESH MATERIALIZED VIEW {{new}}",
]


@pytest.mark.parametrize("in_transaction", [False, True])
@pytest.mark.parametrize(
    "fill", [*FILLS, *(pytest.param(fill, marks=pytest.mark.greenplum) for fill in GREENPLUM_FILLS)]
)
def test_a_statement_that_makes_a_relation_consumes_its_rows(db, kafka, fill, in_transaction):
    table, new = db.table("n int", numbered(kafka, 2, 1, 1)), unique("filled")
    statements = fill.format(table=table, new=new).split("; ")
    for statement in ["BEGIN", *statements, "COMMIT"] if in_transaction else statements:
        db.run(statement)
    assert (db.column(f"SELECT n FROM {new}"), db.offsets(table)) == (ROWS, {0: 2, 1: 1, 2: 1})


@pytest.mark.parametrize("how", ["", "CONCURRENTLY"])
def test_each_refresh_of_a_view_over_two_tables_loads_the_next_batch(db, kafka, how):
    topic, view = numbered(kafka, 2), unique("view")
    query = f"SELECT n FROM {db.table('n int', topic)} UNION ALL SELECT n + 10 FROM {db.table('n int', topic)}"
    db.run(f"CREATE MATERIALIZED VIEW {view} AS {query} {'DISTRIBUTED BY (n)' * db.is_greenplum}")
    db.run(f"CREATE UNIQUE INDEX ON {view} (n)")
    topic.send("2")
    db.run(f"REFRESH MATERIALIZED VIEW {how} {view}")
    assert db.column(f"SELECT n FROM {view}") == [2, 12]
    topic.send("3")
    db.run(f"REFRESH MATERIALIZED VIEW {view} WITH NO DATA")
    db.run(f"REFRESH MATERIALIZED VIEW {view}")
    assert db.column(f"SELECT n FROM {view}") == [3, 13]


def test_a_view_over_the_monitoring_functions_can_be_refreshed(db, kafka):
    topic, view = numbered(kafka, 2), unique("view")
    table = db.table("n int", topic)
    query = f"SELECT lag FROM kadb.status WHERE table_name = '{table}'"
    db.run(f"CREATE MATERIALIZED VIEW {view} AS {query}")
    topic.send("2")
    db.run(f"REFRESH MATERIALIZED VIEW {view}")
    assert db.read(view) == [(3,)]


def test_copy_consumes_what_it_writes(db, kafka):
    table = db.table("n int", numbered(kafka, 2, 1, 1))
    with db.connection.cursor().copy(f"COPY (SELECT * FROM {table}) TO STDOUT") as copy:
        assert sorted(int(n) for (n,) in copy.rows()) == ROWS
    assert db.read(table) == []


@pytest.mark.greenplum
def test_copy_on_segment_consumes_what_it_writes(db, kafka):
    table, name = db.table("n int", numbered(kafka, 2, 1, 1)), unique("copied")
    db.run(f"COPY (SELECT * FROM {table}) TO '{db.server.root}/{name}.<SEGID>' ON SEGMENT")
    assert sorted(int(n) for file in db.server.root.glob(f"{name}.*") for n in file.read_text().split()) == ROWS
    assert db.read(table) == []


@pytest.mark.greenplum
@pytest.mark.parametrize("instance", [0, 1], ids=["coordinator", "segment"])
def test_utility_mode_browses_and_refuses_to_consume(db, connect, kafka, instance):
    topic, local = numbered(kafka, 2, 1, 1), db.target()
    browsing, consuming = db.table("n int", topic, k_consume=False), db.table("n int", topic)
    role = "gp_session_role" if db.server.installation.version_num < 120000 else "gp_role"
    utility = connect(port=db.server.instances[instance].port, options=f"-c {role}=utility")
    queries = {
        "SELECT 1 FROM {0} LIMIT 1": [1],
        "SELECT row_number() OVER (ORDER BY n) FROM {0}": [1, 2, 3, 4],
        "SELECT count(DISTINCT n) FROM {0} GROUP BY n / 100": [1, 1, 2],
        "SELECT a.n FROM {0} AS a JOIN {0} AS b ON a.n = b.n + 1": [1],
        "SELECT n FROM {0} EXCEPT SELECT n FROM {1} ORDER BY 1": ROWS,
        "SELECT (SELECT max(n) FROM {0} WHERE n < g) FROM generate_series(1, 2) AS g": [0, 1],
    }
    for query, rows in queries.items():
        assert utility.column(query.format(browsing, local)) == rows
        for table in (browsing, consuming):
            assert "Motion" not in str(utility.rows(f"EXPLAIN {query.format(table, local)}"))
        assert "only from the coordinator" in utility.error(query.format(consuming, local), "0A000")
