"""reject_limit, kadb.rejects and the error column."""

import pytest
from helpers import container, datum, prefixed, record, unique


def rejects(db, table, columns="prt, off, record_no"):
    return db.rows(f"SELECT {columns} FROM kadb.rejects WHERE ftoid = '{table}'::regclass ORDER BY prt, off, record_no")


def test_a_bad_record_is_kept_and_its_neighbours_load(db, kafka):
    table = db.table("n int", kafka.topic(2).send("1").send(b"2\nx\n\xff\n3", partition=1, key="k"), reject_limit=2)
    assert db.column(f"SELECT n FROM {table}") == [1, 2, 3]
    assert db.heard().startswith("NOTICE: Kafka-ADB: 2 bad records")
    assert rejects(db, table) == [(1, 0, 2), (1, 0, 3)]
    key, payload, error, is_recent = rejects(db, table, "key, payload, error, now() - rejected_at < '1 min'")[0]
    assert (key, payload, is_recent) == (b"k", b"2\nx\n\xff\n3", True)
    assert error.startswith('column "n" cannot take "x": invalid input syntax')


def test_one_bad_avro_value_costs_only_its_record(db, kafka):
    table = db.table(
        "n smallint",
        kafka.topic().send(container(record(n="int"), {"n": 1}, {"n": 10**6}, {"n": 3})),
        "avro",
        reject_limit=1,
    )
    assert (db.read(table), rejects(db, table)) == ([(1,), (3,)], [(0, 0, 2)])


@pytest.mark.parametrize(
    ("limit", "loads"), [("1", False), ("2", True), ("19%", False), ("20%", True), ("unlimited", True), ("0", False)]
)
def test_the_limit(db, kafka, limit, loads):
    table = db.table("n int", kafka.topic().send("x", "x", *"12345678"), reject_limit=limit)
    if loads:
        assert len(db.read(table)) == 8
    else:
        assert "reject_limit" in db.error(f"SELECT * FROM {table}", "22P02")
    assert (db.offsets(table), len(rejects(db, table))) == (({0: 10}, 2) if loads else ({}, 0))


def test_rejects_commit_and_roll_back_with_the_load(db, kafka):
    table = db.table("n int", kafka.topic().send("x", "1"), reject_limit=1)
    db.run(f"BEGIN; SELECT * FROM {table}")
    assert len(rejects(db, table)) == 1
    db.run("ROLLBACK")
    assert rejects(db, table) == []
    db.run(
        f"BEGIN; DECLARE c CURSOR FOR SELECT * FROM {table}; FETCH ALL c; SAVEPOINT s; CLOSE c; ROLLBACK TO s; COMMIT"
    )
    assert (rejects(db, table), db.offsets(table)) == ([(0, 0, 1)], {0: 2})
    assert db.server.temporary_files() == []


def test_rejects_of_a_message_cut_short_are_not_doubled(db, kafka):
    table = db.table("n int", kafka.topic().send("x", "y\n1\n2"), reject_limit=9)
    db.run(f"SELECT * FROM {table} LIMIT 1")
    assert rejects(db, table) == [(0, 0, 1)]
    assert db.read(table) == [(1,), (2,)]
    assert rejects(db, table) == [(0, 0, 1), (0, 1, 1)]


def test_a_large_message_is_not_repeated_without_end(db, kafka):
    table = db.table("n int", kafka.topic().send("x\n" * 100 + " " * 2**20), reject_limit="unlimited")
    db.read(table)
    assert [length is not None for (length,) in rejects(db, table, "length(payload)")] == [True] * 16 + [False] * 84


def test_an_error_column_returns_bad_records_as_rows(db, kafka):
    columns = "n int, t text, error text OPTIONS (k_meta 'error'), raw text OPTIONS (k_meta 'value'), o int OPTIONS (k_meta 'offset')"
    table = db.table(columns, kafka.topic().send("1,a", "x,b", b"1,\xff"))
    good, bad, invalid = db.read(table)
    assert good == (1, "a", None, "1,a", 0)
    assert bad[:2] + bad[3:] == (None, None, "x,b", 1) and 'cannot take "x"' in bad[2]
    assert invalid[3:] == ("1,\ufffd", 2)
    assert (rejects(db, table), db.offsets(table)) == ([], {0: 3})


def test_an_error_raised_in_user_code_fails_the_statement(db, kafka):
    name = unique("picky")
    db.run(f"CREATE FUNCTION {name}(n int) RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS 'BEGIN RETURN 1 / n > 0; END'")
    db.run(f"CREATE DOMAIN {name} AS int CHECK ({name}(VALUE))")
    table = db.table(f"n {name}", kafka.topic().send("1", "2", "0"), reject_limit="unlimited", k_seg_batch=2)
    assert db.read(table) == [(1,)]
    db.error(f"SELECT * FROM {table}", "22012")
    assert db.offsets(table) == {0: 2}


@pytest.mark.postgres
def test_no_subtransaction_is_used(db, kafka):
    table, target = db.table("n int", kafka.topic().send(*["1", "x"] * 200), reject_limit="unlimited"), db.target()
    db.run(f"INSERT INTO {target} SELECT * FROM {table}")
    writers = f"SELECT xmin::text FROM {target} UNION SELECT xmin::text FROM kadb.reject_log WHERE ftoid = '{table}'::regclass"
    assert len(db.rows(writers)) == 1


AN_OBJECT, A_RECORD = b'{"n": 1, "t": "x"}', (record(n="int", t="string"), {"n": 1, "t": "x"})


@pytest.mark.parametrize(
    ("payload", "wrong", "advice"),
    [
        (AN_OBJECT, ["csv", "avro"], "seems to need format 'json'."),
        (prefixed(1, AN_OBJECT), ["csv"], "seems to need format 'json'."),
        (container(*A_RECORD), ["csv", "json"], "seems to need format 'avro'."),
        (prefixed(1, datum(*A_RECORD)), ["csv", "json"], "seems to need format 'avro' or 'protobuf'."),
        (b"1,x", ["json"], "kadb.suggest_table()"),
        (b'{"n": "one"}', ["json"], '"reject_limit"'),
    ],
    ids=["json", "registry json", "container", "registry avro", "csv", "the right format"],
)
def test_the_hint_names_the_format_that_a_message_needs(db, kafka, payload, wrong, advice):
    topic = kafka.topic().send(payload)
    for format in wrong:
        assert advice in db.error(f"SELECT * FROM {db.table('n int, t text', topic, format)}")


def test_a_fault_that_is_no_bad_record_says_where_it_is(db, kafka):
    table = db.table("n int", kafka.topic().send(prefixed(1, b"")), "avro", reject_limit="unlimited")
    assert "partition 0, offset 0, record 1: the message refers to schema 1" in db.error(f"SELECT * FROM {table}")
