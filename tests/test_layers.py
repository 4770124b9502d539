"""The check of imports, which `make lint` runs, finds what it is there for."""

import shutil

import pytest

from kafka_test.process import ROOT
from scripts.layers import problems

MISTAKES = [
    ("src/host/transaction.rs", "use crate::scan::OpenScans;", "host::transaction imports scan::open"),
    ("src/host/datum.rs", "fn f() { crate::table::Table::open(); }", "host::datum imports table"),
    ("src/host/datum.rs", "use kadb_kafka::Message;", "host::datum imports kadb_kafka"),
    ("src/functions/status.rs", "use crate::{error::Error, scan::{self, begin}};", "functions::status imports scan"),
    ("src/host/catch.rs", "use super::encoding::to_server;", "a circle"),
    ("src/host/postgres.rs", "fn f() { super::wrapper::routine(); }", "a circle"),
    ("src/table.rs", "use crate::offsets::Stored;", "a circle"),
    ("crates/decode/src/path.rs", "use crate::Wanted;", "a circle"),
    ("crates/kafka/src/property.rs", "use crate::client::check_property as check;", "a circle"),
    ("src/new.rs", "", "new is in no layer"),
]


def test_the_project_has_no_circle():
    assert problems(ROOT) == []


@pytest.mark.parametrize(("file", "line", "words"), MISTAKES)
def test_a_wrong_import_is_found(tmp_path, file, line, words):
    for directory in ("src", "crates"):
        shutil.copytree(ROOT / directory, tmp_path / directory)
    file = tmp_path / file
    file.write_text(f"{line}\n{file.read_text() if file.exists() else ''}")
    assert words in "\n".join(problems(tmp_path))
