"""Who may read, change offsets and set options, and where credentials may go."""

import pytest
from helpers import numbered, options, unique

READING = ["load_partitions", "load_offsets_earliest", "load_offsets_latest", "lag"]
CHANGING = [
    "commit_offsets",
    "partitions_obtain",
    "partitions_clean",
    "partitions_reset",
    "offsets_to_earliest",
    "offsets_to_latest",
    "offsets_to_committed",
]


def test_select_is_enough_to_consume_but_not_to_move_offsets(db, kafka, new_user):
    user, table = new_user(), db.table("n int", kafka.topic().send("1", "x"), reject_limit=1)
    for function in READING + CHANGING:
        user.error(f"SELECT * FROM kadb.{function}('{table}'::regclass)", "42501")
    user.error(f"SELECT * FROM {table}", "42501")
    db.run(f"GRANT SELECT ON {table} TO {user.role}")
    assert (user.read(table), db.offsets(table)) == ([(1,)], {0: 2})
    assert all(len(user.call(function, table)) == 1 for function in READING)
    for function in CHANGING:
        assert "must be owner" in user.error(f"SELECT kadb.{function}('{table}'::regclass)", "42501")
    db.run(f"ALTER FOREIGN TABLE {table} OWNER TO {user.role}")
    for function in CHANGING:
        user.call(function, table)
    assert user.value("SELECT current_user") == user.role


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE kadb.offsets SET off = 0", "SELECT * FROM kadb.reject_log", "DELETE FROM kadb.rejects", "DELETE FROM kadb.origins",
        "INSERT INTO kadb.restored_offsets VALUES ('a', 'b', 0, 0)", "SELECT kadb.expect_report('1')",
        "SELECT kadb.collect_report('1')", "SELECT kadb.collect_rejects('1')", "SELECT kadb.suggest_table('kafka', 't')",
    ],
)  # fmt: skip
def test_the_extensions_own_objects_are_closed(new_user, statement):
    new_user().error(statement, "42501")


def test_users_see_the_rejects_and_status_of_their_tables_only(db, kafka, new_user):
    user, topic = new_user(), kafka.topic().send("x")
    mine, other = (db.table("n int", topic, reject_limit=1) for _ in range(2))
    db.run(f"SELECT * FROM {mine}; SELECT * FROM {other}; GRANT SELECT ON {mine} TO {user.role}")
    spy = unique("spy")
    user.run(
        f"CREATE FUNCTION {spy}(oid) RETURNS boolean COST 0.001 LANGUAGE plpgsql AS $$ BEGIN RAISE WARNING 'saw %', $1::regclass; RETURN true; END $$"
    )
    assert user.column(f"SELECT ftoid::regclass::text FROM kadb.rejects WHERE {spy}(ftoid)") == [mine]
    assert other not in user.heard()
    assert user.column("SELECT table_name FROM kadb.status") == [mine]


def test_a_hostile_search_path_and_table_name_reach_no_sql(db, kafka, new_user):
    user, topic, schema = new_user(), kafka.topic().send("1", "x"), unique("evil")
    db.run(f"CREATE SCHEMA {schema} AUTHORIZATION {user.role}; GRANT USAGE ON FOREIGN SERVER kafka TO {user.role}")
    trap = "LANGUAGE plpgsql AS $$ BEGIN RAISE 'trapped as %', current_user; END $$"
    user.run(f"SET search_path = {schema}, pg_catalog")
    for kind in ("oid", "bigint", "integer", "text"):
        user.run(
            f"CREATE FUNCTION trap({kind}, {kind}) RETURNS boolean {trap}; CREATE OPERATOR = (leftarg = {kind}, rightarg = {kind}, procedure = trap)"
        )
    user.run(
        f"CREATE FUNCTION now() RETURNS timestamptz {trap}; CREATE TEMP TABLE gp_id (x int); CREATE DOMAIN pg_temp.oid AS int CHECK (false)"
    )
    name = '''"x'); DROP TABLE kadb.offsets; --"" \\"'''
    user.run(
        f"CREATE FOREIGN TABLE {name} (n int) SERVER kafka OPTIONS (k_topic '{topic.name}', format 'csv', reject_limit '1')"
    )
    assert user.read(name) == [(1,)]
    user.run("SELECT kadb.offsets_to_earliest(%s::regclass)", name)
    assert user.read(name) == [(1,)]
    assert user.rows("SELECT lag, rejects FROM kadb.status") == [(0, 2)]
    assert user.value("SHOW search_path") == f"{schema}, pg_catalog"


@pytest.mark.parametrize(
    "name",
    "kerberos_keytab kerberos_principal kerberos_service_name sasl.kerberos.keytab sasl.kerberos.kinit.cmd ssl.ca.location "
    "ssl.key.location ssl.keystore.location sasl.oauthbearer.token.endpoint.url schema_registry_ca_file "
    "schema_registry_key_file schema_registry_url".split(),
)
def test_files_commands_and_urls_need_a_superuser(db, new_user, name):
    user, value = new_user(), {name: "http://127.0.0.1:1"}
    db.run(
        f"GRANT USAGE ON FOREIGN SERVER kafka TO {user.role}; GRANT USAGE ON FOREIGN DATA WRAPPER kadb_fdw TO {user.role}"
    )
    assert "superuser" in user.error(f"CREATE FOREIGN TABLE never (n int) SERVER kafka {options(value)}", "42501")
    user.error(f"CREATE USER MAPPING FOR CURRENT_USER SERVER kafka {options(value)}")
    if name == "schema_registry_url":
        user.kafka_server("x", **value)
    else:
        user.error(f"CREATE SERVER never FOREIGN DATA WRAPPER kadb_fdw {options(value)}", "42501")


def test_no_users_text_can_reach_the_kinit_command(db, new_user):
    assert "only to sasl.kerberos" in db.error(
        """ALTER SERVER kafka OPTIONS ("#sasl.kerberos.kinit.cmd" 'echo %{client.id}')"""
    )
    table = db.table("n int", "t", k_security_protocol="sasl_plaintext", **{"sasl.kerberos.kinit.cmd": "true"})
    db.run(f"ALTER FOREIGN TABLE {table} OWNER TO {new_user().role}")
    assert "superuser owns" in db.error(f"SELECT * FROM {table}", "42501")


@pytest.mark.parametrize("in_mapping", [False, True])
@pytest.mark.parametrize(
    "override",
    [
        {"k_brokers": "127.0.0.1:1"}, {"metadata.broker.list": "127.0.0.1:1"}, {"k_security_protocol": "plaintext"},
        {"sasl.mechanism": "PLAIN"}, {"enable.ssl.certificate.verification": "false"}, {"ssl.ca.pem": "x"},
    ],
)  # fmt: skip
def test_a_table_owner_cannot_redirect_credentials(db, kafka, new_user, in_mapping, override):
    user, secrets = new_user(), {"sasl.username": "u", "sasl.password": "s3cret"}
    server = db.kafka_server(kafka.brokers, **({} if in_mapping else secrets))
    db.run(f"GRANT USAGE ON FOREIGN SERVER {server} TO {user.role}")
    db.run(f"CREATE USER MAPPING FOR PUBLIC SERVER {server} {options(secrets if in_mapping else {})}")
    table = user.table("n int", "t", server=server, **override)
    for session in (user, db):
        assert "would redirect the credentials" in session.error(f"SELECT * FROM {table}", "42501")
    assert "would redirect" in user.error(f"SELECT * FROM kadb.lag('{table}'::regclass)", "42501")


def test_a_table_owner_cannot_redirect_the_tickets_of_a_command(db, kafka, new_user):
    user = new_user()
    server = db.kafka_server(kafka.brokers, k_security_protocol="sasl_plaintext", **{"sasl.kerberos.kinit.cmd": "true"})
    db.run(f"GRANT USAGE ON FOREIGN SERVER {server} TO {user.role}")
    assert "would redirect" in user.error(
        f"SELECT * FROM {user.table('n int', 't', server=server, k_brokers='127.0.0.1:1')}", "42501"
    )


def test_a_server_owner_cannot_redirect_the_wrappers_credentials(new_database, new_user, connect):
    db, role = new_database(), new_user().role
    db.run(
        f"ALTER FOREIGN DATA WRAPPER kadb_fdw OPTIONS (schema_registry_token 's3cret'); GRANT USAGE ON FOREIGN DATA WRAPPER kadb_fdw TO {role}"
    )
    server = connect(db.dbname, user=role).kafka_server("127.0.0.1:1", schema_registry_url="http://127.0.0.1:1")
    assert "would redirect" in db.error(f"SELECT * FROM {db.table('n int', 't', 'avro', server)}", "42501")


def test_without_inherited_credentials_a_table_may_choose_its_brokers(db, kafka, new_user):
    user, server = new_user(), db.kafka_server("127.0.0.1:1")
    db.run(f"GRANT USAGE ON FOREIGN SERVER {server} TO {user.role}")
    assert user.read(user.table("n int", numbered(kafka, 1), server=server, k_brokers=kafka.brokers)) == [(0,)]
