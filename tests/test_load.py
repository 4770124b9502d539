"""kadb.load: one batch into a table."""

import json

import pytest
from helpers import CHANGE, OFFSET, arguments, event, numbered, unique


def load(db, source, target, **more):
    [counts] = db.rows(f"SELECT * FROM kadb.load({arguments(source, target, **more)})")
    return counts


def refusal(db, source, target, state=None, **more):
    return db.error(f"SELECT * FROM kadb.load({arguments(source, target, **more)})", state)


def view(db, query):
    name = unique("view")
    db.run(f"CREATE VIEW {name} AS {query}")
    return name


def changes(db, topic, columns="id int, v text", **more):
    return db.table(f"{columns}, {CHANGE}", topic, "json", envelope="debezium", **more)


def test_an_append_meets_columns_by_name_with_casts_and_defaults(db, kafka):
    source = db.table(f"b numeric, a text, {OFFSET}, p int OPTIONS (k_meta 'partition')", kafka.topic().send("1.6,x"))
    target = db.target("a varchar(3), own text DEFAULT 'd', b int, off int")
    assert (load(db, source, target), load(db, source, target)) == ((1, 0, 0), (0, 0, 0))
    assert (db.read(target), db.offsets(source)) == ([("x", "d", 2, 0)], {0: 1})


def test_a_load_takes_one_batch_in_the_callers_transaction(db, kafka):
    source, target = db.table(f"n int, {OFFSET}", numbered(kafka, 5), k_seg_batch=2), db.target("n int PRIMARY KEY")
    db.run("BEGIN")
    assert [load(db, source, target, mode="merge") for _ in range(2)] == [(2, 0, 0)] * 2
    db.run("SAVEPOINT s")
    assert (load(db, source, target, mode="merge"), db.offsets(source)) == ((1, 0, 0), {0: 5})
    db.run("ROLLBACK TO s; COMMIT")
    assert (db.column(f"SELECT n FROM {target}"), db.offsets(source)) == ([0, 1, 2, 3], {0: 4})


def test_a_view_maps_filters_and_calls_a_parser(db, kafka):
    table, parse = db.table(f"line text, {OFFSET}", kafka.topic().send("1=a", "2=b", "1=c", "3=d"), "text"), unique("f")
    db.run(f"CREATE FUNCTION {parse}(text, int) RETURNS text LANGUAGE sql AS $$ SELECT split_part($1, '=', $2) $$")
    inner = view(db, f"SELECT {parse}(line, 1)::int AS id, {parse}(line, 2) AS v, off AS place FROM {table}")
    source, target = view(db, f"SELECT * FROM {inner} WHERE id < 3"), db.target("id int PRIMARY KEY, v text")
    assert load(db, source, target, mode="merge") == (2, 0, 0)
    assert (sorted(db.read(target)), db.offsets(table)) == ([(1, "c"), (2, "b")], {0: 4})


def test_update_changes_only_matching_rows_and_only_the_named_columns(db, kafka):
    source = db.table(f"id int, a text, b text, {OFFSET}", kafka.topic().send("1,x,x", "2,y,y"))
    target = db.target("id int, a text, b text, own int")
    db.run(f"INSERT INTO {target} VALUES (1, 'old', 'old', 7), (1, 'old', 'old', 8)")
    assert load(db, source, target, mode="update", key=["id"], update_columns=["a"]) == (0, 2, 0)
    assert sorted(db.read(target)) == [(1, "x", "old", 7), (1, "x", "old", 8)]


def test_order_by_and_conditions_may_use_columns_that_the_target_lacks(db, kafka):
    source = db.table("id int, v text, rank int, gone boolean", kafka.topic().send("1,b,2,f", "1,a,1,f", "2,x,1,t"))
    target = db.target("id int PRIMARY KEY, v text")
    db.run(f"INSERT INTO {target} VALUES (2, 'old')")
    assert load(db, source, target, mode="merge", order_by="rank", delete_when="source.gone -- done") == (1, 0, 1)
    assert db.read(target) == [(1, "b")]


def test_the_records_of_one_message_apply_in_their_order(db, kafka):
    lines = "\n".join(f"{n % 3},{n},{'x' * (n * 37 % 900)}" for n in range(3000))
    source = db.table(f"id int, n int, pad text, {OFFSET}", kafka.topic().send(lines))
    target = db.target("id int PRIMARY KEY, n int, pad text")
    load(db, source, target, mode="merge")
    assert db.column(f"SELECT n FROM {target}") == [2997, 2998, 2999]


def test_keys_are_compared_as_the_target_stores_them(db, kafka):
    source = db.table(f"id numeric, v text, {OFFSET}", kafka.topic().send("1.1,a", "0.9,b"))
    target = db.target("id int PRIMARY KEY, v text")
    assert (load(db, source, target, mode="merge"), db.read(target)) == ((1, 0, 0), [(1, "b")])


def test_unchanged_values_are_kept_also_under_another_name(db, kafka):
    kept = "__debezium_unavailable_value"
    topic = kafka.topic().send(event("c", after={"id": 1, "v": "large", "n": 0}))
    table, target = changes(db, topic, "id int, v text, n int"), db.target("id int PRIMARY KEY, body text, n int")
    source = view(db, f"SELECT id, v AS body, n, op AS what, off, unchanged AS same FROM {table}")
    load(db, source, target, mode="merge")
    topic.send(*(event("u", after={"id": id, "v": kept, "n": n}) for id, n in [(1, 1), (1, 2), (2, 3)]))
    load(db, source, target, mode="merge")
    assert sorted(db.read(target)) == [(1, "large", 2), (2, None, 3)]
    assert "1 of the rows that are new to the target lack unchanged values" in db.heard()


def test_a_truncate_applies_in_its_place_or_says_how_to_go_on(db, kafka):
    events = [event("c", after={"id": 1}), event("t"), event("c", after={"id": 2})]
    target = db.target("id int PRIMARY KEY, v text")
    db.run(f"INSERT INTO {target} VALUES (9)")
    assert load(db, changes(db, kafka.topic().send(*events)), target, mode="merge") == (1, 0, 1)
    assert db.read(target) == [(2, None)]
    spread = changes(db, kafka.topic(2).send(*events))
    assert "WHERE op <> 'truncate'" in refusal(db, spread, target, "0A000", mode="merge")
    load(db, view(db, f"SELECT * FROM {spread} WHERE op <> 'truncate'"), target, mode="merge")
    assert db.column(f"SELECT id FROM {target}") == [1, 2]


@pytest.mark.postgres
def test_rows_may_pass_on_a_unique_value_and_refer_to_each_other(db, kafka):
    topic, target = kafka.topic().send("1,a,", "2,b,"), unique("people")
    db.run(f"CREATE TABLE {target} (id int PRIMARY KEY, mail text UNIQUE, boss int REFERENCES {target})")
    source = db.table(f"id int, mail text, boss int, {OFFSET}", topic)
    load(db, source, target, mode="merge")
    topic.send("1,spare,", "2,a,", "3,c,", "1,b,3")
    load(db, source, target, mode="merge")
    assert sorted(db.read(target)) == [(1, "b", 3), (2, "a", None), (3, "c", None)]
    topic.send("4,d,", "5,a,")
    assert "duplicate key" in refusal(db, source, target, "23505", mode="merge")


@pytest.mark.postgres
def test_identity_columns_take_their_values_and_generated_ones_do_not(db, kafka):
    source = db.table(f"id int, n int, twice int, {OFFSET}", kafka.topic().send("7,1,0", "7,2,0"), k_seg_batch=1)
    target = db.target(
        "id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, n int, twice int GENERATED ALWAYS AS (2 * n) STORED"
    )
    assert (load(db, source, target), load(db, source, target, mode="merge")) == ((1, 0, 0), (0, 1, 0))
    assert db.read(target) == [(7, 2, 4)]


def test_a_merge_moves_a_row_to_another_partition(db, kafka):
    source, columns = (
        db.table(f"id int, year int, {OFFSET}", kafka.topic().send("1,2", "2,1")),
        "id int, year int, own int",
    )
    if db.is_greenplum:
        target = db.target(columns, "DISTRIBUTED BY (id) PARTITION BY RANGE (year) (START (1) END (3) EVERY (1))")
    else:
        target = db.target(columns, "PARTITION BY LIST (year)")
        for year in (1, 2):
            db.run(f"CREATE TABLE {target}_{year} PARTITION OF {target} FOR VALUES IN ({year})")
    db.run(f"INSERT INTO {target} VALUES (1, 1, 7)")
    assert load(db, source, target, mode="merge", key=["id"]) == (1, 1, 0)
    assert sorted(db.read(target)) == [(1, 2, 7), (2, 1, None)]


@pytest.mark.greenplum
@pytest.mark.parametrize(
    "how",
    [
        "WITH (appendonly = true) DISTRIBUTED BY (id)",
        "WITH (appendonly = true, orientation = column) DISTRIBUTED RANDOMLY",
        "DISTRIBUTED REPLICATED",
        "DISTRIBUTED BY (v)",
    ],
)
def test_every_kind_of_greenplum_table_takes_a_merge(db, kafka, how):
    events = [event("u", after={"id": 1, "v": "new"}), event("d", before={"id": 2}), event("c", after={"id": 3})]
    source, target = changes(db, kafka.topic(3).send_all(enumerate(events))), db.target("id int, v text, own int", how)
    db.run(f"INSERT INTO {target} VALUES (1, 'old', 7), (2, 'old', 8)")
    assert load(db, source, target, mode="merge", key=["id"]) == (1, 1, 1)
    assert sorted(db.read(target)) == [(1, "new", 7), (3, None, None)]


def test_a_few_changes_do_not_scan_the_target(db, kafka):
    messages = [json.dumps({"id": 1000 * n, "gone": n % 2 == 0}) for n in range(50, 150)]
    source = db.table(f"id int, v text, gone boolean, {OFFSET}", kafka.topic().send(*messages), "json")
    target = db.target("id int PRIMARY KEY, v text")
    db.run(f"INSERT INTO {target} SELECT n, 'old' FROM generate_series(1, 100000) AS n; ANALYZE {target}")
    read = f"pg_stat_get_xact_tuples_returned('{target}'::regclass)"
    rows_read = lambda: sum(map(int, db.on_segments(read))) if db.is_greenplum else db.value(f"SELECT {read}")
    db.run("BEGIN")
    before = rows_read()
    assert load(db, source, target, mode="merge", delete_when="gone") == (25, 25, 26)
    assert rows_read() - before < 1000
    db.run("COMMIT")


@pytest.mark.postgres
def test_a_merge_goes_through_the_targets_rules(db, kafka):
    source = db.table(f"id int, n int, {OFFSET}", kafka.topic().send("1,5", "2,6"))
    target, diverted = db.target("id int PRIMARY KEY, n int"), db.target("id int, n int")
    db.run(f"""INSERT INTO {target} VALUES (1, 0); INSERT INTO {diverted} VALUES (1, 0);
        CREATE RULE divert AS ON UPDATE TO {target} DO INSTEAD UPDATE {diverted} SET n = new.n WHERE id = old.id""")
    db.run(f"SELECT kadb.load('{source}', '{target}', 'merge')")
    assert (db.read(f"{target} ORDER BY id"), db.read(diverted)) == ([(1, 0), (2, 6)], [(1, 5)])


def test_merges_leave_the_catalogs_alone(db, kafka):
    source = db.table(f"n int, {OFFSET}", numbered(kafka, 20), k_seg_batch=1)
    target = db.target("n int PRIMARY KEY")
    own = "SELECT oid, xmin::text, pg_relation_size(oid) FROM pg_class WHERE relnamespace = pg_my_temp_schema()"
    load(db, source, target, mode="merge")
    before = sorted(db.rows(own))
    for _ in range(19):
        load(db, source, target, mode="merge")
    assert sorted(db.rows(own)) == before and {size for *_, size in before} == {0}


def test_two_merges_of_one_key_take_turns(db, connect, kafka):
    topic, other, target = kafka.topic().send("1"), connect(), db.target("n int")
    first, second = (db.table(f"n int, {OFFSET}", topic) for _ in range(2))
    db.run("BEGIN")
    load(db, first, target, mode="merge", key=["n"])
    waiting = other.in_background(f"SELECT * FROM kadb.load({arguments(second, target, mode='merge', key=['n'])})")
    db.wait_until_blocked(other)
    db.run("COMMIT")
    assert (waiting.result(30), db.read(target)) == ([(0, 0, 0)], [(1,)])


def test_names_stay_names(db, kafka):
    odd, target = '"a"" int); --\'\\"', f'"{unique("T")}; DROP"'
    db.run(f'CREATE TABLE {target} ({odd} int PRIMARY KEY, source text, "Target" text)')
    topic = kafka.topic().send("1,a,b", "1,c,d")
    source = db.table(f'{odd} int, source text, "Target" text, "order" bigint OPTIONS (k_meta \'offset\')', topic)
    load(db, source, target, mode="merge", key=["a\" int); --'\\"], update_when="source.source <> target.source")
    assert db.read(target) == [(1, "c", "d")]


def test_a_load_has_the_callers_rights(db, kafka, new_user):
    user, source, target = new_user(), db.table(f"n int, {OFFSET}", numbered(kafka, 1)), db.target("n int PRIMARY KEY")
    db.run(f"GRANT SELECT ON {target} TO {user.role}")
    assert source in refusal(user, source, target, "42501", mode="merge")
    db.run(f"GRANT SELECT ON {source} TO {user.role}")
    assert target in refusal(user, source, target, "42501", mode="merge")
    db.run(f"GRANT INSERT ON {target} TO {user.role}")
    assert load(user, source, target, mode="merge") == (1, 0, 0)


MISTAKES = [
    ("id int, extra int", {}, "42703", 'no column "extra"'),
    ("id text", {}, "42804", "is of type integer"),
    (f"id text, {OFFSET}", {"mode": "merge"}, "42804", "is of type integer"),
    ("id int", {"mode": "upsert"}, "22023", "'append', 'update' or 'merge'"),
    ("id int", {"mode": "merge"}, "22023", "k_meta 'offset', or pass order_by"),
    ("id int", {"delete_when": "true"}, "22023", "Add mode := 'merge'"),
    (f"v text, {OFFSET}", {"mode": "merge"}, "42703", 'primary key has the column "id"'),
    (f"id int, {OFFSET}", {"mode": "merge", "key": ["ID"]}, "42703", 'has the column "ID"'),
    (f"id int, {OFFSET}", {"mode": "merge", "update_columns": ["v"]}, "42703", 'has the column "v"'),
    (f"id int, v text, {OFFSET}", {"mode": "merge", "update_when": "source.no"}, "42703", "source.no"),
    (f"id int, {OFFSET}", {"mode": "merge", "delete_when": "true; SELECT 1"}, "42601", "not an expression"),
]


@pytest.mark.parametrize(("columns", "more", "state", "words"), MISTAKES)
def test_a_mistake_shows_even_with_nothing_to_load(db, kafka, columns, more, state, words):
    source, target = db.table(columns, kafka.topic()), db.target("id int PRIMARY KEY, v text")
    assert words in refusal(db, source, target, state, **more)


def test_what_cannot_be_loaded_is_refused_and_stays(db, kafka):
    topic, target, keyless = (
        kafka.topic().send(",x"),
        db.target("id int PRIMARY KEY, v text"),
        db.target("id int, v text"),
    )
    source, other = (db.table(f"id int, v text, {OFFSET}", topic) for _ in range(2))
    assert "the key is NULL" in refusal(db, source, keyless, "23502", mode="merge", key=["id"])
    assert "no primary key" in refusal(db, source, keyless, "22023", mode="merge")
    for wrong in (keyless, db.table("id int", topic, k_consume=False), view(db, "SELECT 1 AS id")):
        assert "no consuming foreign table" in refusal(db, wrong, target, "42809")
    both = view(db, f"SELECT * FROM {source} UNION ALL SELECT * FROM {other}")
    assert "more than one" in refusal(db, both, target, "42809")
    without_op = view(db, f"SELECT id, v, off FROM {changes(db, topic)}")
    assert "leaves out the k_meta 'op'" in refusal(db, without_op, target, "22023", mode="merge")
    assert "needs a source" in db.error(f"SELECT * FROM kadb.load(NULL, '{target}')")
    db.run("SET kadb.consume = off")
    assert "RESET kadb.consume" in refusal(db, source, keyless)
    assert db.offsets(source) == {}


@pytest.mark.postgres
def test_a_merge_into_an_empty_table_does_not_pass_the_rows_that_it_inserts(db, kafka):
    """Each pass would read all their pages, and so the time would grow with the square of the batch."""
    target, topic = db.target("n int PRIMARY KEY"), kafka.topic().send(*map(str, range(6000)))
    source = db.table(f"n int, {OFFSET}", topic)
    db.run(f"VACUUM ANALYZE {target}")
    db.run("BEGIN")
    assert db.rows(f"SELECT * FROM kadb.load('{source}', '{target}', 'merge')") == [(6000, 0, 0)]
    assert db.value(f"SELECT pg_stat_get_xact_blocks_fetched('{target}'::regclass)") < 3 * 6000
