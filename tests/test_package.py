"""What `make package` builds is enough to load a topic."""

import os

import pytest
from helpers import numbered, set_up

from kafka_test.database import Installation, database
from kafka_test.process import ROOT, run


@pytest.mark.parametrize("kind", ["deb", "tar.gz"])
def test_the_files_of_a_package_load_a_topic(kafka, tmp_path, kind):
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
        assert db.read(db.table("n int", numbered(kafka, 2))) == [(0,), (1,)]
