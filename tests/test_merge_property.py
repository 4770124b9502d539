"""kadb.load equals applying the rows one at a time, whatever the size of its batches."""

import random

import pytest
from helpers import CHANGE, arguments, event

PLACEHOLDER = "__debezium_unavailable_value"
VALUES = ("version", "a", "b")


def known(compare):
    """A comparison with NULL is not true."""
    return lambda *sides: None not in sides and compare(*sides)


higher, not_lower = known(lambda a, b: a > b), known(lambda a, b: a >= b)
UPDATE_WHEN = {
    None: lambda source, target: True,
    "source.version > target.version": lambda source, target: higher(source["version"], target["version"]),
    "target.version <= source.version": lambda source, target: not_lower(source["version"], target["version"]),
    "source.version > 2": lambda source, target: higher(source["version"], 2),
    "target.own = 0 OR target.a < source.a": lambda source, target: (
        target["own"] == 0 or higher(source["a"], target["a"])
    ),
}
DELETE_WHEN = {
    None: lambda source, target: False,
    "source.version = 0": lambda source, target: source["version"] == 0,
    "source.version < target.version - 2": lambda source, target: (
        target is not None and source["version"] is not None and higher(target["version"], source["version"] + 2)
    ),
}


def random_events(choice, has_unchanged):
    def value(name):
        if name == "version":
            return choice.choice([None, *range(6)])
        return PLACEHOLDER if has_unchanged and choice.random() < 0.3 else choice.choice([None, *"pqrstu"])

    ops = choice.choices("cudt", [5, 20, 4, 0.3], k=40)
    return [(op, {"id": choice.randrange(7), **{name: value(name) for name in VALUES}}) for op in ops]


def one_at_a_time(rows, events, mode, update_columns, update_when, delete_when):
    for op, written in events:
        source = {name: None if value == PLACEHOLDER else value for name, value in written.items()}
        target = rows.get(source["id"])
        if op == "t":
            rows.clear()
        elif op == "d" or DELETE_WHEN[delete_when](source, target):
            rows.pop(source["id"], None)
        elif target is None and mode == "merge":
            rows[source["id"]] = {**source, "own": 0}
        elif target is not None and UPDATE_WHEN[update_when](source, target):
            target.update({name: source[name] for name in update_columns or VALUES if written[name] != PLACEHOLDER})
    return sorted(tuple(row.values()) for row in rows.values())


def message(op, row):
    return event(op) if op == "t" else event(op, **{"before" if op == "d" else "after": row})


@pytest.mark.parametrize("update_when", UPDATE_WHEN)
@pytest.mark.parametrize("delete_when", DELETE_WHEN)
def test_a_load_equals_one_row_at_a_time(db, kafka, update_when, delete_when):
    choice = random.Random(f"{update_when} {delete_when}")
    for round in range(2 if db.is_greenplum else 8):
        events, topic = random_events(choice, has_unchanged=round % 2), kafka.topic()
        topic.send(*(message(op, row) for op, row in events))
        how = {
            "mode": choice.choice(["merge", "merge", "merge", "update"]),
            "update_columns": choice.choice([None, None, ["version", "a"], ["b"]]),
            "update_when": update_when,
            "delete_when": delete_when,
        }
        rows = {id: {"id": id, "version": 3, "a": "r", "b": "old", "own": 1} for id in range(4)}
        values = ", ".join(str(tuple(row.values())) for row in rows.values())
        expected = one_at_a_time(rows, events, **how)
        for batch in [choice.randint(7, 20), 100] + [choice.randint(1, 3)] * (not db.is_greenplum):
            columns = "id int, version int, a text, b text"
            source = db.table(f"{columns}, {CHANGE}", topic, "json", envelope="debezium", k_seg_batch=batch)
            target = db.target(f"{columns}, own int DEFAULT 0" + choice.choice(["", ", UNIQUE (id)"]))
            db.run(f"INSERT INTO {target} VALUES {values}")
            for _ in range(0, len(events), batch):
                db.run(f"SELECT * FROM kadb.load({arguments(source, target, key=['id'], **how)})")
            assert db.read(f"{target} ORDER BY id") == expected, (round, batch, how)
