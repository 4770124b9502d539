\echo Use "ALTER EXTENSION kadb_fdw UPDATE" to load this file. \quit

SET LOCAL search_path = pg_catalog, pg_temp;

-- The leader epochs of offsets. They are dumped in the way that the offsets are.

ALTER TABLE kadb.origins ADD COLUMN epochs text[];

CREATE TABLE kadb.restored_epochs (
    schema_name text NOT NULL,
    table_name text NOT NULL,
    prt integer NOT NULL,
    off bigint NOT NULL,
    epochs text NOT NULL
);
COMMENT ON TABLE kadb.restored_epochs IS 'The leader epochs of the offsets in kadb.restored_offsets.';

CREATE VIEW kadb.named_epochs AS
SELECT n.nspname::text AS schema_name, c.relname::text AS table_name, o.prt, o.off, g.epochs[o.prt] AS epochs
FROM kadb.offsets AS o
JOIN pg_class AS c ON c.oid = o.ftoid AND c.oid IN (SELECT ftrelid FROM pg_foreign_table)
JOIN pg_namespace AS n ON n.oid = c.relnamespace
JOIN kadb.origins AS g ON g.ftoid = o.ftoid AND g.offsets[o.prt] = o.off AND g.epochs[o.prt] IS NOT NULL;
COMMENT ON VIEW kadb.named_epochs IS 'The leader epochs of kadb.named_offsets, in the form of kadb.restored_epochs.';

SELECT pg_extension_config_dump('kadb.restored_epochs',
                                'WHERE true UNION ALL ' || rtrim(pg_get_viewdef('kadb.named_epochs'::regclass), ';'));

-- The functions on a table's offsets. They keep their comments and privileges.

CREATE OR REPLACE FUNCTION kadb.partitions_obtain(foreign_table oid)
RETURNS void LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_partitions_obtain';

CREATE OR REPLACE FUNCTION kadb.partitions_clean(foreign_table oid)
RETURNS void LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_partitions_clean';

CREATE OR REPLACE FUNCTION kadb.partitions_reset(foreign_table oid)
RETURNS void LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_partitions_reset';

CREATE OR REPLACE FUNCTION kadb.offsets_to_earliest(foreign_table oid)
RETURNS void LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_offsets_to_earliest';

CREATE OR REPLACE FUNCTION kadb.offsets_to_latest(foreign_table oid)
RETURNS void LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_offsets_to_latest';

CREATE OR REPLACE FUNCTION kadb.offsets_to_committed(foreign_table oid)
RETURNS void LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_offsets_to_committed';

CREATE OR REPLACE FUNCTION kadb.commit_offsets(foreign_table oid)
RETURNS void LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_commit_offsets';

CREATE OR REPLACE FUNCTION kadb.offsets_to_timestamp(foreign_table oid, timestamp_ms bigint)
RETURNS void LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_offsets_to_timestamp';

CREATE OR REPLACE FUNCTION kadb.load_partitions(foreign_table oid, OUT ftoid oid, OUT prt integer, OUT off bigint)
RETURNS SETOF record LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_load_partitions';

CREATE OR REPLACE FUNCTION kadb.load_offsets_earliest(foreign_table oid, OUT ftoid oid, OUT prt integer, OUT off bigint)
RETURNS SETOF record LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_load_offsets_earliest';

CREATE OR REPLACE FUNCTION kadb.load_offsets_latest(foreign_table oid, OUT ftoid oid, OUT prt integer, OUT off bigint)
RETURNS SETOF record LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_load_offsets_latest';

CREATE OR REPLACE FUNCTION kadb.load_offsets_committed(foreign_table oid, OUT ftoid oid, OUT prt integer, OUT off bigint)
RETURNS SETOF record LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_load_offsets_committed';

CREATE OR REPLACE FUNCTION kadb.load_offsets_at_timestamp(foreign_table oid, timestamp_ms bigint,
    OUT ftoid oid, OUT prt integer, OUT off bigint)
RETURNS SETOF record LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_load_offsets_at_timestamp';

CREATE OR REPLACE FUNCTION kadb.lag(foreign_table oid,
    OUT prt integer, OUT off bigint, OUT earliest bigint, OUT latest bigint, OUT lag bigint)
RETURNS SETOF record LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_lag';

CREATE FUNCTION kadb.held_back(foreign_table oid, OUT prt integer, OUT off bigint, OUT held_back bigint)
RETURNS SETOF record LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_held_back';
COMMENT ON FUNCTION kadb.held_back(oid) IS
    'For each partition with an open Kafka transaction: where that starts, and the offsets that wait from there on.';

CREATE FUNCTION kadb.seek(source regclass, "position" text, OUT ftoid oid, OUT prt integer, OUT off bigint)
RETURNS SETOF record LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_seek';
COMMENT ON FUNCTION kadb.seek(regclass, text) IS
    'Moves each partition to earliest, latest, committed or a timestamp, and returns the offsets that it stored.';

-- The same functions for a table's name in quotes, which the server would not take for an oid. They go through those
-- above, so that a right that was revoked there stays revoked.

CREATE FUNCTION kadb.table_oid(name text)
RETURNS oid LANGUAGE sql STRICT STABLE AS 'SELECT pg_catalog.regclassin(pg_catalog.textout($1))::pg_catalog.oid';
COMMENT ON FUNCTION kadb.table_oid(text) IS 'Internal. The table of a name or of an OID in quotes.';

CREATE FUNCTION kadb.partitions_obtain(foreign_table text)
RETURNS void LANGUAGE sql STRICT AS 'SELECT kadb.partitions_obtain(kadb.table_oid($1))';

CREATE FUNCTION kadb.partitions_clean(foreign_table text)
RETURNS void LANGUAGE sql STRICT AS 'SELECT kadb.partitions_clean(kadb.table_oid($1))';

CREATE FUNCTION kadb.partitions_reset(foreign_table text)
RETURNS void LANGUAGE sql STRICT AS 'SELECT kadb.partitions_reset(kadb.table_oid($1))';

CREATE FUNCTION kadb.offsets_to_earliest(foreign_table text)
RETURNS void LANGUAGE sql STRICT AS 'SELECT kadb.offsets_to_earliest(kadb.table_oid($1))';

CREATE FUNCTION kadb.offsets_to_latest(foreign_table text)
RETURNS void LANGUAGE sql STRICT AS 'SELECT kadb.offsets_to_latest(kadb.table_oid($1))';

CREATE FUNCTION kadb.offsets_to_committed(foreign_table text)
RETURNS void LANGUAGE sql STRICT AS 'SELECT kadb.offsets_to_committed(kadb.table_oid($1))';

CREATE FUNCTION kadb.commit_offsets(foreign_table text)
RETURNS void LANGUAGE sql STRICT AS 'SELECT kadb.commit_offsets(kadb.table_oid($1))';

CREATE FUNCTION kadb.offsets_to_timestamp(foreign_table text, timestamp_ms bigint)
RETURNS void LANGUAGE sql STRICT AS 'SELECT kadb.offsets_to_timestamp(kadb.table_oid($1), $2)';

CREATE FUNCTION kadb.load_partitions(foreign_table text, OUT ftoid oid, OUT prt integer, OUT off bigint)
RETURNS SETOF record LANGUAGE sql STRICT AS 'SELECT * FROM kadb.load_partitions(kadb.table_oid($1))';

CREATE FUNCTION kadb.load_offsets_earliest(foreign_table text, OUT ftoid oid, OUT prt integer, OUT off bigint)
RETURNS SETOF record LANGUAGE sql STRICT AS 'SELECT * FROM kadb.load_offsets_earliest(kadb.table_oid($1))';

CREATE FUNCTION kadb.load_offsets_latest(foreign_table text, OUT ftoid oid, OUT prt integer, OUT off bigint)
RETURNS SETOF record LANGUAGE sql STRICT AS 'SELECT * FROM kadb.load_offsets_latest(kadb.table_oid($1))';

CREATE FUNCTION kadb.load_offsets_committed(foreign_table text, OUT ftoid oid, OUT prt integer, OUT off bigint)
RETURNS SETOF record LANGUAGE sql STRICT AS 'SELECT * FROM kadb.load_offsets_committed(kadb.table_oid($1))';

CREATE FUNCTION kadb.load_offsets_at_timestamp(foreign_table text, timestamp_ms bigint,
    OUT ftoid oid, OUT prt integer, OUT off bigint)
RETURNS SETOF record LANGUAGE sql STRICT AS 'SELECT * FROM kadb.load_offsets_at_timestamp(kadb.table_oid($1), $2)';

CREATE FUNCTION kadb.lag(foreign_table text,
    OUT prt integer, OUT off bigint, OUT earliest bigint, OUT latest bigint, OUT lag bigint)
RETURNS SETOF record LANGUAGE sql STRICT AS 'SELECT * FROM kadb.lag(kadb.table_oid($1))';

CREATE FUNCTION kadb.held_back(foreign_table text, OUT prt integer, OUT off bigint, OUT held_back bigint)
RETURNS SETOF record LANGUAGE sql STRICT AS 'SELECT * FROM kadb.held_back(kadb.table_oid($1))';

DO $do$
DECLARE
    f record;
BEGIN
    FOR f IN
        SELECT by_name.oid::regprocedure AS signature, obj_description(by_oid.oid, 'pg_proc') AS about
        FROM pg_proc AS by_name JOIN pg_proc AS by_oid USING (proname, pronamespace)
        WHERE by_oid.probin = '$libdir/kadb_fdw' AND by_name.prosrc LIKE '%kadb.table_oid($1)%'
    LOOP
        EXECUTE format('COMMENT ON FUNCTION %s IS %L', f.signature, f.about);
    END LOOP;
END
$do$;

-- Topics, and tables for them.

CREATE FUNCTION kadb.topics(server text, OUT topic text, OUT partitions integer, OUT messages bigint)
RETURNS SETOF record LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_topics';
COMMENT ON FUNCTION kadb.topics(text) IS 'The topics of a server''s cluster, each with the span of its offsets.';

CREATE FUNCTION kadb.create_tables_in(server text, topics text, into_schema text,
    OUT topic text, OUT table_name text, OUT error text)
RETURNS SETOF record LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_create_tables';
COMMENT ON FUNCTION kadb.create_tables_in(text, text, text) IS 'Internal. kadb.create_tables, once the schema is known.';

CREATE FUNCTION kadb.create_tables(server text, topics text, into_schema text DEFAULT NULL,
    OUT topic text, OUT table_name text, OUT error text)
RETURNS SETOF record LANGUAGE sql
AS $$ SELECT * FROM kadb.create_tables_in($1, $2, coalesce($3, pg_catalog.current_schema()::pg_catalog.text, '')) $$;
COMMENT ON FUNCTION kadb.create_tables(text, text, text) IS
    'Creates the suggested table of each topic that matches a LIKE pattern, and leaves existing tables alone.';

-- Status. A condition on the table's name or OID applies before Kafka is asked.

CREATE FUNCTION kadb.stored_state()
RETURNS text LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_stored_state';
COMMENT ON FUNCTION kadb.stored_state() IS 'Internal. The offsets and rejects of the tables that the user may read.';

CREATE FUNCTION kadb.table_state(foreign_table oid, stored_state text)
RETURNS text LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_table_state';
COMMENT ON FUNCTION kadb.table_state(oid, text) IS 'Internal. A row of kadb.status, as JSON.';

CREATE OR REPLACE VIEW kadb.status AS
SELECT ftoid, schema_name, table_name, state ->> 'topic' AS topic, (state ->> 'offsets')::jsonb AS offsets,
       (state ->> 'lag')::bigint AS lag, (state ->> 'rejects')::bigint AS rejects, state ->> 'error' AS error
FROM (
    SELECT ftoid, schema_name COLLATE "default", table_name COLLATE "default",
           kadb.table_state(ftoid, (SELECT kadb.stored_state()))::json AS state
    FROM kadb.tables
    WHERE has_table_privilege(ftoid, 'SELECT')
    ORDER BY 2, 3
) AS states;

-- What only Greenplum has a syntax for.

DO $do$
DECLARE
    coordinator text := CASE WHEN current_setting('server_version_num')::int < 140000 THEN 'MASTER' ELSE 'COORDINATOR' END;
    signature regprocedure;
BEGIN
    IF to_regclass('pg_catalog.gp_id') IS NULL THEN
        RETURN;
    END IF;
    EXECUTE 'ALTER TABLE kadb.restored_epochs SET DISTRIBUTED REPLICATED';
    FOR signature IN
        SELECT p.oid FROM pg_proc AS p JOIN pg_namespace AS n ON n.oid = p.pronamespace
        WHERE n.nspname = 'kadb' AND p.proretset AND p.proname NOT IN ('collect_rejects', 'last_scan')
          AND p.oid IN (SELECT objid FROM pg_depend WHERE classid = 'pg_proc'::regclass AND deptype = 'e')
    LOOP
        EXECUTE format('ALTER FUNCTION %s EXECUTE ON %s', signature, coordinator);
    END LOOP;
END
$do$;
