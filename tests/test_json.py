"""JSON."""

import json
import random
from decimal import Decimal

import pytest
from helpers import prefixed


@pytest.mark.parametrize(
    ("payload", "numbers"),
    [
        ('{"n": 1}', [1]),
        ('\n[ {"n": 1} ,\n{"n": 2} ] ', [1, 2]),
        ('{"n": 1}\r\n\r\n{"n": 2}\r{"n": 3}{"n": 4}\n', [1, 2, 3, 4]),
        ('{\n  "N": 1,\n  "other": {"n": 2}\n}', [1]),
        ('{"N": 2, "n": 1}\n{"n": 2, "n": 3}', [1, 3]),
        ('{"\\u006e": "1"}', [1]),
        ('{"n": 1.0}{"n": 1e3}{"n": null}', [1, 1000, None]),
        ('[] [{"n": 1}] {"n": 2}', [1, 2]),
        (" ", []),
        (prefixed(7, b'{"n": 1}'), [1]),
    ],
)
def test_messages(db, kafka, payload, numbers):
    assert db.read(db.table("n int", kafka.topic().send(payload), "json")) == [(n,) for n in numbers]


@pytest.mark.parametrize(
    ("payload", "words"),
    [
        ('{"n": 1', "end of the message"), ('{"n": 1,}', "a key"), ("{'n': 1}", "a key"), ('{"n": 01}', "a comma"),
        ('{"n": NaN}', "out of range"), ('{"n": 1, "x": [1,]}', "invalid JSON"), ('[{"n": 1}, {"n": 2}', "invalid JSON"),
        ('{"n": 1} x', "invalid JSON"), ("5", "no named fields"), ("null", "null"), ("[[1]]", "no named fields"),
        ('{"x": 1}', 'which has ["x"]'), ('{"n": 1.5}', "fraction"), ('{"n": 1e99999}', "out of range"),
        ('{"n": true}', "cannot take"), ('{"n": [1]}', "nested value"),
    ],
)  # fmt: skip
def test_bad_messages(db, kafka, payload, words):
    assert words in db.error(f"SELECT * FROM {db.table('n int', kafka.topic().send(payload), 'json')}")


def test_numbers_keep_every_digit(db, kafka):
    long = "12345678901234567890123456789.000000000000000000010"
    table = db.table(
        "a numeric, b bigint, c text, d jsonb",
        kafka.topic().send(f'{{"a": {long}, "b": 9007199254740993, "c": 1.10E2, "d": [{long}]}}'),
        "json",
    )
    assert db.texts(table) == [(long, "9007199254740993", "1.10E2", f"[{long}]")]


def test_nested_values(db, kafka):
    topic = kafka.topic().send(
        '{"a": {"k": [1,  2]}, "b": "s", "c": {"k": 1}, "d": [["a", null], ["1", 2]], "e": [{"k": 1}, [2], "s"], "f": ["2024-01-02"]}'
    )
    assert db.texts(db.table("a json, b jsonb, c text, d text[], e jsonb[], f date[]", topic, "json")) == [
        ('{"k": [1,  2]}', '"s"', '{"k": 1}', "{{a,NULL},{1,2}}", '{"{\\"k\\": 1}",[2],"\\"s\\""}', "{2024-01-02}")
    ]


def test_paths_and_strictness(db, kafka):
    topic = kafka.topic().send(
        '{"after": {"items": [{"SKU": "x"}], "n": 1.5}}', '{"after": null}', '{"after": {"items": []}}'
    )
    columns = "sku text OPTIONS (field 'after.items[0].sku'), n numeric OPTIONS (field 'after.n')"
    assert db.read(db.table(columns, topic, "json")) == [("x", Decimal("1.5")), (None, None), (None, None)]
    assert "offset 2" in db.error(f"SELECT * FROM {db.table(columns, topic, 'json', strict=True)}")


def test_a_broken_line_costs_only_itself(db, kafka):
    topic = kafka.topic().send(
        '{"n": 1}\n{"n": \n{"n": 3}\nnonsense\n{"n": 5}', '{"list": [\n{"n": 6},\n{"n": 7}\n', '[{"n": 8}, 5, {"n": 9}]'
    )
    assert db.column(f"SELECT n FROM {db.table('n int', topic, 'json', reject_limit=4)}") == [1, 3, 5, 8, 9]


def test_broken_lines_in_a_row_lose_no_good_line_silently(db, kafka):
    topic = kafka.topic().send('{"n": 1}\nbad\n{"n": [\n  {"n": 2}', '[INFO] x\nbad\n{"n": 3}')
    rows = db.read(db.table("n int, e text OPTIONS (k_meta 'error')", topic, "json"))
    assert [n for n, _ in rows] == [1, None, None, 2, None, 3]
    assert "it spoils 1 more line" in rows[4][1]


def test_random_documents_come_back_as_python_wrote_them(db, kafka):
    choice = random.Random(1)
    text = lambda: "".join(choice.choices('ab"\\/\n\t\x01é😀{[,', k=choice.randint(0, 20)))

    def value(depth):
        simple = [None, True, choice.randint(-(10**20), 10**20), choice.randint(-999, 999) / 4, text()]
        return choice.choice(
            simple + ([[value(depth - 1) for _ in range(3)], {text(): value(depth - 1)}] * 2 if depth else [])
        )

    rows = [(text(), value(2)) for _ in range(1000)]
    dump = lambda t, j: json.dumps(
        dict(choice.sample([("t", t), ("j", j), (text() + "_", 0)], 3)),
        ensure_ascii=choice.random() < 0.5,
        indent=choice.choice([None, 1]),
    )
    assert db.read(db.table("t text, j jsonb", kafka.topic().send(*(dump(*row) for row in rows)), "json")) == rows


def test_an_object_that_is_much_like_the_one_before_is_still_checked(db, kafka):
    numbers = ["10", "7", "010", "12345", "", "-3", "1.", "20", '20,"more":1', "20}"]
    messages = [f'{{"source":{{"lsn":{number},"db":"a"}},"n":{n}}}' for n, number in enumerate(numbers)]
    table = db.table("n int, source jsonb", kafka.topic().send(*messages), "json", reject_limit="unlimited")
    rows = db.rows(f"SELECT n, source ->> 'lsn' FROM {table} WHERE n IS NOT NULL")
    assert sorted(rows) == [(0, "10"), (1, "7"), (3, "12345"), (5, "-3"), (7, "20"), (8, "20")]
