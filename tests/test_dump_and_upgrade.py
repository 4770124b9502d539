"""Offsets through pg_dump and restore, and through the upgrade from the C extension."""

import pytest
from helpers import Session, numbered, set_up

from kafka_test.database import database
from kafka_test.process import run


@pytest.mark.parametrize("how", [["-Fp"], ["-Fp", "--inserts"], ["-Fc"]])
def test_after_a_restore_no_message_is_loaded_twice(new_database, kafka, tmp_path, how):
    old, topic = new_database(), numbered(kafka, 3, 2).send("x")
    read, edited, dropped = (old.table("n int", topic, reject_limit=1) for _ in range(3))
    old.run(f"SELECT * FROM {read}; SELECT * FROM {edited}; SELECT * FROM {dropped}; DROP FOREIGN TABLE {dropped}")
    old.run(f"UPDATE kadb.offsets SET off = 1 WHERE ftoid = '{edited}'::regclass")
    old.run(f'CREATE SCHEMA "Odd.name"; ALTER FOREIGN TABLE {edited} SET SCHEMA "Odd.name"')
    edited, new = f'"Odd.name".{edited}', new_database(with_extension=False)
    old.server.client("pg_dump", *how, "-f", tmp_path / "dump", old.dbname)
    if "-Fc" in how:
        old.server.client("pg_restore", "--exit-on-error", "-d", new.dbname, tmp_path / "dump")
    else:
        old.server.client("psql", "-X", "-v", "ON_ERROR_STOP=1", "-d", new.dbname, "-f", tmp_path / "dump")
    assert new.offsets(read) == ({} if new.is_greenplum else {0: 4, 1: 2})
    assert new.column("SELECT lag FROM kadb.status") == [0, 4]
    assert new.column("SELECT ftoid::regclass::text FROM kadb.rejects") == [edited, read]
    topic.send("7")
    assert new.read(read) == [(7,)]
    new.run("SELECT kadb.restore_offsets()")
    assert (new.offsets(edited), new.read("kadb.restored_offsets")) == ({0: 1, 1: 1}, [])
    assert new.column(f"SELECT n FROM {edited}") == [1, 2, 7, 101]


def test_a_restore_whose_oids_collide_with_the_old_ones(kafka, tmp_path):
    """Two new servers hand out the same OIDs, and a dump creates the tables in another order."""
    topic, oids = numbered(kafka, 5), "SELECT ftoid, table_name FROM kadb.tables"
    with database() as first:
        old = set_up(first, kafka.brokers)
        for n in reversed(range(20)):
            old.run(
                f"CREATE FOREIGN TABLE t{n:02} (n int) SERVER kafka OPTIONS (k_topic '{topic.name}', format 'csv'); SELECT * FROM t{n:02} LIMIT {n % 5}"
            )
            # A table takes several OIDs. With one more between them, some tables meet wherever the first one lies.
            old.run("CREATE SCHEMA filler; DROP SCHEMA filler")
        before = dict(old.rows(oids))
        first.client("pg_dump", "-f", tmp_path / "dump", "postgres")
    with database() as second:
        second.client("psql", "-X", "-v", "ON_ERROR_STOP=1", "-d", "postgres", "-f", tmp_path / "dump")
        new = Session(second)
        assert any(before.get(oid, name) != name for oid, name in new.rows(oids))
        assert [new.column(f"SELECT n FROM t{n:02}") for n in range(20)] == [list(range(n % 5, 5)) for n in range(20)]


def test_restored_offsets_remember_their_topic(new_database, kafka):
    db, topic = new_database(), numbered(kafka, 2)
    table = db.table("n int", topic)
    db.read(table)
    saved = db.rows("SELECT * FROM kadb.named_offsets")[0]
    db.run("DELETE FROM kadb.offsets; DELETE FROM kadb.origins")
    db.run("INSERT INTO kadb.restored_offsets VALUES (%s, %s, %s, %s, %s, %s)", *saved)
    topic.recreate().send("1", "2", "3")
    assert "re-created" in db.error(f"SELECT * FROM {table}")


def script_of_version_0_10_2(is_greenplum):
    """The objects that the C extension's version has, with unnamed arguments and none of ours."""
    function = lambda name, arguments, result, symbol=None: (
        f"CREATE FUNCTION kadb.{name}({arguments}) RETURNS {result} LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_{symbol or name}';"
    )
    columns = ", OUT ftoid oid, OUT prt integer, OUT off bigint"
    changing = "commit_offsets partitions_obtain partitions_clean partitions_reset offsets_to_earliest offsets_to_latest offsets_to_committed"
    showing = "load_partitions load_offsets_earliest load_offsets_latest load_offsets_committed"
    return "\n".join([
        f"CREATE TABLE kadb.offsets (ftoid oid, prt integer NOT NULL, off bigint NOT NULL, PRIMARY KEY (ftoid, prt)) {'DISTRIBUTED REPLICATED' * is_greenplum};",
        function("fdw_handler", "", "fdw_handler"), "ALTER FUNCTION kadb.fdw_handler() SECURITY DEFINER;",
        function("fdw_validator", "text[], oid", "void"),
        *(function(name, "oid", "void") for name in changing.split()), function("offsets_to_timestamp", "oid, bigint", "void"),
        *(function(name, "oid" + columns, "SETOF record") for name in showing.split()),
        function("load_offsets_at_timestamp", "oid, bigint" + columns, "SETOF record"),
        "CREATE FOREIGN DATA WRAPPER kadb_fdw HANDLER kadb.fdw_handler VALIDATOR kadb.fdw_validator",
        "OPTIONS (mpp_execute 'all segments', k_initial_offset '0', k_automatic_offsets 'true');",
    ])  # fmt: skip


MEMBERS = """SELECT pg_describe_object(classid, objid, 0) || coalesce(CASE classid WHEN 'pg_proc'::regclass THEN pg_get_functiondef(objid) END, '')
    FROM pg_depend JOIN pg_extension e ON e.oid = refobjid WHERE extname = 'kadb_fdw' AND deptype = 'e'"""


def test_an_upgrade_from_the_c_extension_goes_on_where_it_stopped(db, new_database, kafka, server):
    script = server.copied(server.installation.share) / "extension" / "kadb_fdw--0.10.2.sql"
    script.write_text(script_of_version_0_10_2(server.is_greenplum))
    run(["chmod", "a+r", script])
    old = new_database(with_extension=False)
    old.run("CREATE EXTENSION kadb_fdw VERSION '0.10.2'")
    script.unlink()
    table = old.table("n int", numbered(kafka, 3, 2), server=old.kafka_server(kafka.brokers))
    old.run(f"INSERT INTO kadb.offsets VALUES ('{table}'::regclass, 0, 2), ('{table}'::regclass, 1, 1)")
    old.run(f"CREATE VIEW mine AS SELECT * FROM kadb.load_partitions('{table}'::regclass)")
    assert "ALTER EXTENSION kadb_fdw UPDATE" in old.error(f"SELECT * FROM {table}", "55000")
    old.run("BEGIN; ALTER EXTENSION kadb_fdw UPDATE")
    assert old.column(f"SELECT n FROM {table}") == [2, 101]
    old.run("COMMIT")
    assert len(old.read("mine")) == 2
    assert old.column(MEMBERS) == db.column(MEMBERS)
    old.run("DROP EXTENSION kadb_fdw CASCADE; CREATE EXTENSION kadb_fdw")


def database_of_version_0_11_0(new_database, kafka):
    """One table has the very rows that 0.11.0 stored. The other was read before the SQL objects were updated."""
    old, topic = new_database(with_extension=False), numbered(kafka, 3, 2).send("x")
    old.run("CREATE EXTENSION kadb_fdw VERSION '0.11.0'")
    old.kafka_server(kafka.brokers, "kafka")
    stored, read = (old.table("n int", topic, reject_limit=1) for _ in range(2))
    oid = f"'{stored}'::regclass"
    old.run(f"""
        INSERT INTO kadb.offsets VALUES ({oid}, 0, 4), ({oid}, 1, 2);
        INSERT INTO kadb.origins VALUES ({oid}, '{topic.name}', '{topic.id()}', '[0:1]={{4,2}}', '[0:1]={{1,1}}');
        INSERT INTO kadb.reject_log VALUES ({oid}, 0, 3, 1, NULL, 'x', 'column "n" cannot take "x"', now());
        CREATE VIEW mine AS SELECT * FROM kadb.lag({oid})""")
    assert old.column(f"SELECT n FROM {read}") == [0, 1, 2, 100, 101]
    return old, topic, [stored, read]


def assert_loading_goes_on(db, topic, tables):
    topic.send("7", "y")
    for table in tables:
        assert db.read(table) == [(7,)]
        assert db.offsets(table) == {0: 6, 1: 2}
        assert db.column(f"SELECT payload FROM kadb.rejects WHERE ftoid = '{table}'::regclass") == [b"x", b"y"]
    assert db.column("SELECT lag FROM mine") == [0, 0]


def test_an_upgrade_from_0_11_0_goes_on_where_it_stopped(db, new_database, kafka):
    old, topic, tables = database_of_version_0_11_0(new_database, kafka)
    old.run("ALTER EXTENSION kadb_fdw UPDATE")
    assert old.column(MEMBERS) == db.column(MEMBERS)
    assert_loading_goes_on(old, topic, tables)


@pytest.mark.parametrize("how", [[], ["--inserts"]])
def test_a_dump_of_0_11_0_goes_on_where_it_stopped(new_database, kafka, tmp_path, how):
    (old, topic, tables), new = database_of_version_0_11_0(new_database, kafka), new_database(with_extension=False)
    old.server.client("pg_dump", *how, "-f", tmp_path / "dump", old.dbname)
    old.server.client("psql", "-X", "-v", "ON_ERROR_STOP=1", "-d", new.dbname, "-f", tmp_path / "dump")
    assert new.value("SELECT extversion FROM pg_extension WHERE extname = 'kadb_fdw'") != "0.11.0"
    assert_loading_goes_on(new, topic, tables)


def test_the_origins_of_0_11_0_still_tell_a_recreated_topic(new_database, kafka):
    old, topic, tables = database_of_version_0_11_0(new_database, kafka)
    old.run("ALTER EXTENSION kadb_fdw UPDATE")
    topic.recreate().send(*"123456")
    for table in tables:
        assert "re-created" in old.error(f"SELECT * FROM {table}")
