"""Options: their checks, levels and hints."""

import pytest
from helpers import numbered, options, unique


def refusal(db, state=None, columns="n int", **values):
    return db.error(f"CREATE FOREIGN TABLE never ({columns}) SERVER kafka {options(values)}", state)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("k_brokers", " "), ("k_topic", "^a.*"), ("k_seg_batch", "0"), ("k_seg_batch", "1e3"), ("k_timeout_ms", "-1"),
        ("k_timeout_ms", "99999999999999999999"), ("k_latency_ms", "soon"), ("k_initial_offset", "-1"),
        ("k_automatic_offsets", "maybe"), ("k_security_protocol", "tls"), ("kerberos_min_time_before_relogin", "x"),
        ("format", "xml"), ("avro_schema", "{"), ("avro_schema", '"nothing"'), ("csv_quote", "ab"), ("csv_quote", "é"),
        ("csv_delimeter", ""), ("csv_delimeter", "x" * 33), ("csv_delimeter", "\\t"), ("csv_ignore_header", "2"),
        ("k_partitions", "3-1"), ("k_partitions", ""), ("reject_limit", "101%"), ("reject_limit", "-1"),
        ("reject_limit", "nan%"), ("encoding", "klingon"), ("protobuf_schema", "message {"),
        ("protobuf_schema", 'import "/etc/passwd";'), ("schema_registry_url", "registry:8081"),
        ("fetch.wait.max.ms", "long"),
    ],
)  # fmt: skip
def test_a_wrong_value_is_refused_at_ddl_time(db, name, value):
    message = refusal(db, "22023", **{name: value})
    assert message.startswith("Kafka-ADB: invalid value for option") and name in message


@pytest.mark.parametrize(
    ("name", "meant"),
    [("k_topik", "k_topic"), ("brokers", "k_brokers"), ("csv_nul", "csv_null"), ("K_TOPIC", "k_topic")],
)
def test_an_unknown_option_is_a_warning_with_a_suggestion(db, name, meant):
    db.table("n int", "t", **{name: "x"})
    assert db.heard() == f'WARNING: Kafka-ADB: unknown option "{name}" is ignored Did you mean "{meant}"?'


def test_other_spellings(db, kafka):
    table = db.table("a int, b int", kafka.topic().send("1;2"), "CSV", csv_delimiter=";", mpp_execute="all segments")
    assert (db.read(table), db.heard()) == ([(1, 2)], "")
    manual = db.table("n int", numbered(kafka, 1), k_allow_offset_increase="false", schema='"int"')
    assert db.heard().count("deprecated") == 2
    assert db.read(manual) == []
    assert "same option" in refusal(db, csv_delimiter=";", csv_delimeter=";")


def test_table_beats_server_beats_wrapper(new_database, kafka):
    db, topic = new_database(), numbered(kafka, 5)
    db.run("ALTER FOREIGN DATA WRAPPER kadb_fdw OPTIONS (SET k_initial_offset '4')")
    own = db.kafka_server(kafka.brokers, k_initial_offset=3)
    tables = [
        db.table("n int", topic),
        db.table("n int", topic, server=own),
        db.table("n int", topic, server=own, k_initial_offset=2),
    ]
    assert [len(db.read(table)) for table in tables] == [1, 2, 3]


def test_a_property_beats_its_alias(db, kafka):
    server = db.kafka_server(None, **{"metadata.broker.list": kafka.brokers, "client.id": "mine"})
    assert db.read(db.table("n int", numbered(kafka, 1), server=server, k_brokers="127.0.0.1:1")) == [(0,)]


@pytest.mark.parametrize("missing", ["k_brokers", "k_topic", "format"])
def test_a_required_option_is_asked_for_when_a_query_runs(db, kafka, missing):
    values = {
        "k_brokers": kafka.brokers,
        "k_topic": "t",
        "k_consumer_group": "g",
        "k_seg_batch": 1,
        "k_timeout_ms": 0,
        "format": "csv",
    }
    name = unique("bare")
    db.run(f"CREATE SERVER {name} FOREIGN DATA WRAPPER kadb_fdw")
    db.run(f"CREATE FOREIGN TABLE {name} (n int) SERVER {name} {options({**values, missing: None})}")
    assert f'"{missing}" is required' in db.error(f"SELECT * FROM {name}", "HV002")


@pytest.mark.parametrize(
    "name",
    "enable.auto.commit enable.partition.eof plugin.library.paths error.cb auto.offset.reset topic.auto.offset.reset "
    "isolation.level check.crcs ssl.engine.location ssl.providers allow.auto.create.topics offset.store.path "
    "test.mock.num.brokers no.such".split(),
)
def test_dangerous_and_unknown_properties_are_refused_even_to_a_superuser(db, name):
    assert "cannot be set" in refusal(db, "HV00D", **{name: "1"})


@pytest.mark.parametrize("name", ["#interceptors", "#error_cb"])
def test_callbacks_are_refused(db, name):
    assert "it loads code" in refusal(db, **{name: "x"})


def test_options_belong_to_their_levels(db):
    assert "Set it on a column" in refusal(db, field="a")
    assert "not an option of a column" in refusal(db, columns="n int OPTIONS (k_topic 't')")
    assert "header:NAME" in refusal(db, columns="n int OPTIONS (k_meta 'headr')")
    assert "not an option of a user mapping" in db.error(
        "CREATE USER MAPPING FOR PUBLIC SERVER kafka OPTIONS (k_brokers 'x')"
    )


@pytest.mark.parametrize("value", ["any", "master"])
def test_only_all_segments_may_execute(db, value):
    create = f"CREATE FOREIGN TABLE elsewhere (n int) SERVER kafka OPTIONS (mpp_execute '{value}', k_topic 't', format 'csv')"
    assert "'all segments'" in db.error(f"{create}; SELECT * FROM elsewhere", "22023")


@pytest.mark.parametrize(
    ("columns", "values", "words"),
    [
        ("a text, b text", {"format": "text"}, "exactly one column"),
        ("a text", {"format": "binary"}, "bytea"),
        ("a int OPTIONS (field 'a[')", {"format": "json"}, "bracket"),
        ("a int OPTIONS (epoch_unit 's')", {"format": "json"}, "dates or times"),
        ("a int OPTIONS (k_meta 'key', field 'id')", {}, "key_format"),
        ("a int", {"csv_delimeter": '"'}, "quote"),
        ("a int", {"format": "protobuf"}, "protobuf_schema"),
        ("a int", {"format": "avro", "avro_framing": "raw"}, "avro_schema"),
        ("a int", {"kerberos_keytab": "/nowhere"}, "k_security_protocol"),
        ("a int", {"k_security_protocol": "sasl_plaintext"}, "#sasl.mechanism"),
    ],
)
def test_a_definition_that_cannot_work_fails_before_any_message(db, columns, values, words):
    assert words in db.error(f"SELECT * FROM {db.table(columns, 'never_asked_for', **values)}")
