"""A pipeline with short ways to change it and to wait for it."""

from helpers import arguments, unique
from psycopg.rows import namedtuple_row

from kafka_test.process import wait_until

WORKERS = "SELECT pid FROM pg_stat_activity WHERE application_name LIKE 'kadb_fdw %' AND datname = current_database()"


class Pipeline:
    def __init__(self, db, source, target=None, name=None, **more):
        self.db, self.source, self.target, self.name = db, source, target, name or unique("pipeline")
        more = {"every": "20 ms", **more}
        db.run(f"SELECT kadb.create_pipeline({arguments(self.name, source=source, target=target, **more)})")

    def statement(self, verb, **more):
        return f"SELECT * FROM kadb.{verb}_pipeline({arguments(self.name, **more)})"

    def call(self, verb, **more):
        return self.db.rows(self.statement(verb, **more))[0]

    def query(self, statement):
        with self.db.connection.cursor(row_factory=namedtuple_row) as cursor:
            return cursor.execute(statement, [self.name]).fetchall()

    def row(self, columns="state, last_error, next_try_at, batch_started_at, pid, waiting_for, messages"):
        [row] = self.query(f"SELECT {columns} FROM kadb.pipelines WHERE name = %s")
        return row

    def batches(self):
        return self.query("SELECT * FROM kadb.pipeline_batches WHERE name = %s ORDER BY started_at")

    def wait_until(self, condition, what):
        try:
            wait_until(lambda: condition(self.row()), what, 40)
        except TimeoutError as timeout:
            raise TimeoutError(f"{timeout}: {self.row('*')}") from None
        return self

    def wait_for_messages(self, count):
        """It waits for as long as more arrive."""
        while (before := self.row().messages) < count:
            self.wait_until(lambda row: row.messages > before, f"{count} messages")
        self.wait_for_state("running")
        assert self.row().messages == count
        return self

    def wait_for_state(self, state, words=""):
        return self.wait_until(lambda row: row.state == state and words in (row.last_error or ""), f"{state} {words}")

    def wait_for_lock(self):
        return self.wait_until(lambda row: row.waiting_for, "a wait for a lock")

    def numbers(self):
        return self.db.column(f"SELECT n FROM {self.target}")


def drop_all(db):
    db.run("SELECT kadb.drop_pipeline(name) FROM kadb.pipelines")
    wait_until(lambda: not db.rows(WORKERS), "the workers to end")


def may_create(db, user):
    """Lets a user create foreign tables and pipelines."""
    function = db.value("SELECT 'kadb.create_pipeline'::regproc::regprocedure::text")
    db.run(f"GRANT USAGE ON FOREIGN SERVER kafka TO {user.role}; GRANT EXECUTE ON FUNCTION {function} TO {user.role}")
    return user
