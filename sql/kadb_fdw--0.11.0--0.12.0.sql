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

-- Loads.

CREATE FUNCTION kadb.load(source regclass, target regclass, mode text DEFAULT 'append', key text[] DEFAULT NULL,
    order_by text DEFAULT NULL, update_columns text[] DEFAULT NULL,
    update_when text DEFAULT NULL, delete_when text DEFAULT NULL)
RETURNS TABLE (inserted bigint, updated bigint, deleted bigint) LANGUAGE C ROWS 1 AS '$libdir/kadb_fdw', 'kadb_load';
COMMENT ON FUNCTION kadb.load(regclass, regclass, text, text[], text, text[], text, text) IS
    'Loads one batch into a table, by appending, updating or merging.';

CREATE FUNCTION kadb.next_number()
RETURNS bigint LANGUAGE C AS '$libdir/kadb_fdw', 'kadb_next_number';
COMMENT ON FUNCTION kadb.next_number() IS 'Internal. Numbers the rows of a batch as they arrive.';

-- Pipelines. Times in their tables are microseconds since 1970.

CREATE TABLE kadb.pipeline_definitions (
    id bigint NOT NULL,
    name text NOT NULL,
    revision bigint NOT NULL,
    is_started boolean NOT NULL,
    -- A row from a dump has only the name, and all others only the OID.
    owner oid,
    owner_name text,
    source regclass,
    foreign_table regclass,
    target regclass,
    arguments text NOT NULL
);
COMMENT ON TABLE kadb.pipeline_definitions IS 'Internal. What kadb.create_pipeline was told.';

CREATE TABLE kadb.pipeline_totals (
    id bigint PRIMARY KEY,
    slot integer NOT NULL,
    batches bigint NOT NULL,
    last_batch_at bigint,
    messages bigint NOT NULL,
    bytes bigint NOT NULL,
    inserted bigint NOT NULL,
    updated bigint NOT NULL,
    deleted bigint NOT NULL,
    rejected bigint NOT NULL
) WITH (fillfactor = 50);
COMMENT ON TABLE kadb.pipeline_totals IS 'Internal. The totals of each pipeline, and its newest slot in kadb.pipeline_log.';

CREATE TABLE kadb.pipeline_log (
    id bigint NOT NULL,
    slot integer NOT NULL,
    started_at bigint NOT NULL,
    ended_at bigint NOT NULL,
    messages bigint NOT NULL,
    bytes bigint NOT NULL,
    inserted bigint NOT NULL,
    updated bigint NOT NULL,
    deleted bigint NOT NULL,
    rejected bigint NOT NULL,
    error text,
    PRIMARY KEY (id, slot)
) WITH (fillfactor = 70);
COMMENT ON TABLE kadb.pipeline_log IS 'Internal. The rows of kadb.pipeline_batches, in a ring for each pipeline.';

-- A dump has this view's rows in the place of the table's.
CREATE VIEW kadb.dumped_pipelines AS
SELECT d.id, d.name, d.revision, false AS is_started, NULL::oid AS owner,
       coalesce(r.rolname::text, d.owner_name) AS owner_name,
       s.oid::regclass AS source, f.oid::regclass AS foreign_table, t.oid::regclass AS target, d.arguments
FROM kadb.pipeline_definitions AS d
LEFT JOIN pg_roles AS r ON r.oid = d.owner
LEFT JOIN pg_class AS s ON s.oid = d.source::oid
LEFT JOIN pg_class AS f ON f.oid = d.foreign_table::oid
LEFT JOIN pg_class AS t ON t.oid = d.target::oid;
COMMENT ON VIEW kadb.dumped_pipelines IS 'Internal. The pipelines as a dump has them: stopped, and without OIDs.';

SELECT pg_extension_config_dump('kadb.pipeline_definitions',
                                'WHERE false UNION ALL ' || rtrim(pg_get_viewdef('kadb.dumped_pipelines'::regclass), ';'));

CREATE FUNCTION kadb.create_pipeline(name text, source regclass, target text DEFAULT NULL, mode text DEFAULT 'append',
    key text[] DEFAULT NULL, order_by text DEFAULT NULL, update_columns text[] DEFAULT NULL,
    update_when text DEFAULT NULL, delete_when text DEFAULT NULL, sql text DEFAULT NULL,
    every interval DEFAULT '1 second', after_batch text DEFAULT NULL, on_error text DEFAULT 'retry',
    start boolean DEFAULT true)
RETURNS void LANGUAGE C AS '$libdir/kadb_fdw', 'kadb_create_pipeline';
COMMENT ON FUNCTION kadb.create_pipeline(text, regclass, text, text, text[], text, text[], text, text, text, interval,
                                         text, text, boolean) IS 'Has a source loaded batch after batch, in the background.';
REVOKE ALL ON FUNCTION kadb.create_pipeline(text, regclass, text, text, text[], text, text[], text, text, text, interval,
                                            text, text, boolean) FROM PUBLIC;

CREATE FUNCTION kadb.alter_pipeline(name text, source regclass DEFAULT NULL, target text DEFAULT NULL,
    mode text DEFAULT NULL, key text[] DEFAULT NULL, order_by text DEFAULT NULL, update_columns text[] DEFAULT NULL,
    update_when text DEFAULT NULL, delete_when text DEFAULT NULL, sql text DEFAULT NULL,
    every interval DEFAULT NULL, after_batch text DEFAULT NULL, on_error text DEFAULT NULL, start boolean DEFAULT NULL)
RETURNS void LANGUAGE C AS '$libdir/kadb_fdw', 'kadb_alter_pipeline';
COMMENT ON FUNCTION kadb.alter_pipeline(text, regclass, text, text, text[], text, text[], text, text, text, interval,
                                        text, text, boolean) IS 'Changes the arguments that are given. An empty one is taken away.';

CREATE FUNCTION kadb.start_pipeline(name text)
RETURNS void LANGUAGE C AS '$libdir/kadb_fdw', 'kadb_start_pipeline';
COMMENT ON FUNCTION kadb.start_pipeline(text) IS 'Has a pipeline run, and starts the database''s workers if it has none.';

CREATE FUNCTION kadb.stop_pipeline(name text)
RETURNS void LANGUAGE C AS '$libdir/kadb_fdw', 'kadb_stop_pipeline';
COMMENT ON FUNCTION kadb.stop_pipeline(text) IS 'Stops a pipeline. No batch commits after this has.';

CREATE FUNCTION kadb.drop_pipeline(name text)
RETURNS void LANGUAGE C AS '$libdir/kadb_fdw', 'kadb_drop_pipeline';
COMMENT ON FUNCTION kadb.drop_pipeline(text) IS 'Drops a pipeline and its history. Its tables and offsets stay.';

CREATE FUNCTION kadb.run_pipeline(name text)
RETURNS TABLE (inserted bigint, updated bigint, deleted bigint) LANGUAGE C ROWS 1
AS '$libdir/kadb_fdw', 'kadb_run_pipeline';
COMMENT ON FUNCTION kadb.run_pipeline(text) IS 'Loads one batch of a pipeline in the caller''s transaction.';

CREATE FUNCTION kadb.pipeline_states()
RETURNS text LANGUAGE C AS '$libdir/kadb_fdw', 'kadb_pipeline_states';
COMMENT ON FUNCTION kadb.pipeline_states() IS 'Internal. The rows of kadb.pipelines, as JSON.';

-- The planner leaves out STABLE functions whose results are not needed, so only a query for the lag asks Kafka.

CREATE FUNCTION kadb.stable_stored_state()
RETURNS text LANGUAGE C STABLE AS '$libdir/kadb_fdw', 'kadb_stored_state';
COMMENT ON FUNCTION kadb.stable_stored_state() IS 'Internal. kadb.stored_state.';

CREATE FUNCTION kadb.stable_table_state(foreign_table oid, stored_state text)
RETURNS text LANGUAGE C STRICT STABLE AS '$libdir/kadb_fdw', 'kadb_table_state';
COMMENT ON FUNCTION kadb.stable_table_state(oid, text) IS 'Internal. kadb.table_state.';

CREATE VIEW kadb.pipelines AS
SELECT name, owner, source::regclass, target::regclass, state,
       (kadb.stable_table_state(foreign_table, (SELECT kadb.stable_stored_state()))::json ->> 'lag')::bigint AS lag,
       timestamptz 'epoch' + last_batch_at * interval '1 microsecond' AS last_batch_at, last_error,
       timestamptz 'epoch' + next_try_at * interval '1 microsecond' AS next_try_at,
       batches, messages, bytes, inserted, updated, deleted, rejected,
       timestamptz 'epoch' + batch_started_at * interval '1 microsecond' AS batch_started_at, pid, waiting_for,
       arguments::jsonb
FROM json_to_recordset((SELECT kadb.pipeline_states()::json))
AS (name text, owner text, source oid, foreign_table oid, target oid, state text, last_batch_at bigint,
    last_error text, next_try_at bigint, batches bigint, messages bigint, bytes bigint, inserted bigint, updated bigint,
    deleted bigint, rejected bigint, batch_started_at bigint, pid integer, waiting_for text, arguments text);
COMMENT ON VIEW kadb.pipelines IS 'The user''s pipelines: their states, lags and totals.';

CREATE VIEW kadb.pipeline_batches WITH (security_barrier) AS
SELECT d.name, timestamptz 'epoch' + l.started_at * interval '1 microsecond' AS started_at,
       (l.ended_at - l.started_at) * interval '1 microsecond' AS duration,
       l.messages, l.bytes, l.inserted, l.updated, l.deleted, l.rejected, l.error
FROM kadb.pipeline_log AS l JOIN kadb.pipeline_definitions AS d USING (id)
WHERE pg_has_role(coalesce(d.owner, 0), 'USAGE');
COMMENT ON VIEW kadb.pipeline_batches IS 'The recent batches of the user''s pipelines, and their failures.';

GRANT SELECT ON kadb.pipelines, kadb.pipeline_batches TO PUBLIC;

-- INSERT. Greenplum's coordinator calls these on the segments, as the extension's owner.

CREATE FUNCTION kadb.flush_writes()
RETURNS text LANGUAGE C AS '$libdir/kadb_fdw', 'kadb_flush_writes';
COMMENT ON FUNCTION kadb.flush_writes() IS 'Internal. Waits until Kafka has what this process has written, and says where.';

CREATE FUNCTION kadb.commit_writes()
RETURNS void LANGUAGE C AS '$libdir/kadb_fdw', 'kadb_commit_writes';
COMMENT ON FUNCTION kadb.commit_writes() IS 'Internal. Commits the Kafka transactions of this process.';

REVOKE ALL ON FUNCTION kadb.flush_writes(), kadb.commit_writes() FROM PUBLIC;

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
    EXECUTE 'ALTER TABLE kadb.pipeline_definitions SET DISTRIBUTED REPLICATED';
    FOR signature IN
        SELECT p.oid FROM pg_proc AS p JOIN pg_namespace AS n ON n.oid = p.pronamespace
        WHERE n.nspname = 'kadb' AND p.proretset AND p.proname NOT IN ('collect_rejects', 'last_scan')
          AND p.oid IN (SELECT objid FROM pg_depend WHERE classid = 'pg_proc'::regclass AND deptype = 'e')
    LOOP
        EXECUTE format('ALTER FUNCTION %s EXECUTE ON %s', signature, coordinator);
    END LOOP;
END
$do$;

-- Greenplum takes these only from a table that is replicated.
ALTER TABLE kadb.pipeline_definitions ADD PRIMARY KEY (id), ADD UNIQUE (name), ADD UNIQUE (foreign_table);
