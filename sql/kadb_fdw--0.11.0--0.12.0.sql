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
        WHERE n.nspname = 'kadb' AND p.probin = '$libdir/kadb_fdw' AND p.proretset AND p.proname <> 'collect_rejects'
    LOOP
        EXECUTE format('ALTER FUNCTION %s EXECUTE ON %s', signature, coordinator);
    END LOOP;
END
$do$;
