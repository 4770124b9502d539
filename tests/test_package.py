"""What `make package` builds is enough to scan a topic and to run a pipeline."""

import os

import pytest
from helpers import numbered, set_up
from pipelines import Pipeline

from kafka_test.database import Installation, database
from kafka_test.process import ROOT, run


@pytest.mark.parametrize("kind", ["deb", "tar.gz"])
def test_the_files_of_a_package_run_a_pipeline(kafka, tmp_path, kind):
    run([ROOT / "scripts" / "package.sh"], env={**os.environ, "PACKAGE_DIR": str(tmp_path)})
    [package], installation, stage = tmp_path.glob(f"*.{kind}"), Installation(), tmp_path / "stage"
    stage.mkdir()
    if kind == "deb":
        assert "libssl" in run(["dpkg-deb", "--field", package, "Depends"])
        run(["dpkg-deb", "--extract", package, tmp_path / "root"])
        (stage / "lib").symlink_to(f"{tmp_path}/root{installation.lib}")
        (stage / "extension").symlink_to(f"{tmp_path}/root{installation.share}/extension")
    else:
        run(["tar", "-xf", package, "-C", stage])
    with database(stage=stage) as server:
        db = set_up(server, kafka.brokers)
        table = db.table("n int", numbered(kafka, 3))
        assert db.read(f"{table} LIMIT 1") == [(0,)]
        assert sorted(Pipeline(db, table, db.target()).wait_for_messages(2).numbers()) == [1, 2]
