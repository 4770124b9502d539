\echo Use "ALTER EXTENSION kadb_fdw UPDATE" to load this file. \quit

-- Others may have had the right to create objects in a schema kadb that was there before.
SET LOCAL search_path = pg_catalog, pg_temp;

GRANT USAGE ON SCHEMA kadb TO PUBLIC;

-- Tables. They are listed as data so that Greenplum's distribution clauses can be added.

DO $do$
DECLARE
    is_greenplum boolean := to_regclass('pg_catalog.gp_id') IS NOT NULL;
    t record;
BEGIN
    FOR t IN VALUES
        ('origins', 'REPLICATED',
         'ftoid oid PRIMARY KEY, topic text NOT NULL, topic_id text, offsets bigint[] NOT NULL, turns bigint[] NOT NULL',
         'Internal. The topic that the offsets of a table were taken from, those offsets, and when each partition last moved.'),
        ('restored_offsets', 'REPLICATED',
         'schema_name text NOT NULL, table_name text NOT NULL, prt integer NOT NULL, off bigint NOT NULL, topic text, topic_id text',
         'Offsets from a dump, by table name. They move to kadb.offsets with kadb.restore_offsets() or the table''s next scan.'),
        -- A regclass is dumped as a name, so these rows follow their table to its new OID.
        ('reject_log', 'RANDOMLY',
         'ftoid regclass NOT NULL, prt integer NOT NULL, off bigint NOT NULL, record_no integer NOT NULL, key bytea,
          payload bytea, error text NOT NULL, rejected_at timestamptz NOT NULL',
         'Internal. The rows of kadb.rejects for all tables.')
    LOOP
        EXECUTE format('CREATE TABLE kadb.%I (%s) %s', t.column1, t.column3,
                       CASE WHEN is_greenplum THEN 'DISTRIBUTED ' || t.column2 END);
        EXECUTE format('COMMENT ON TABLE kadb.%I IS %L', t.column1, t.column4);
    END LOOP;
END
$do$;

COMMENT ON TABLE kadb.offsets IS 'The next offset to read (off) of each partition (prt) of each foreign table (ftoid).';
COMMENT ON FOREIGN DATA WRAPPER kadb_fdw IS 'Loads Kafka topics exactly once.';

-- Functions: name, arguments, result columns or type, where Greenplum runs it, comment.
-- Those that are run 'BY OWNER' are for the extension's own statements.

DO $do$
DECLARE
    is_greenplum boolean := to_regclass('pg_catalog.gp_id') IS NOT NULL;
    coordinator text := CASE WHEN current_setting('server_version_num')::int < 140000 THEN 'MASTER' ELSE 'COORDINATOR' END;
    tab text := 'foreign_table oid';
    at_time text := 'foreign_table oid, timestamp_ms bigint';
    offsets text := 'OUT ftoid oid, OUT prt integer, OUT off bigint';
    f record;
    signature text;
BEGIN
    FOR f IN SELECT * FROM (VALUES
        ('fdw_handler', '', NULL, 'fdw_handler', 'ANY', 'Internal. The callbacks of the wrapper.'),
        ('fdw_validator', 'options text[], catalog oid', NULL, 'void', 'ANY', 'Internal. Checks options.'),
        ('commit_offsets', tab, NULL, 'void', 'ANY', 'Commits the stored offsets to the table''s consumer group.'),
        ('load_partitions', tab, offsets, NULL, coordinator, 'The partitions in Kafka, each with k_initial_offset.'),
        ('partitions_obtain', tab, NULL, 'void', 'ANY', 'Adds the partitions that kadb.offsets lacks.'),
        ('partitions_clean', tab, NULL, 'void', 'ANY', 'Deletes the offsets of partitions that Kafka lacks.'),
        ('partitions_reset', tab, NULL, 'void', 'ANY', 'Replaces the offsets with those of kadb.load_partitions.'),
        ('load_offsets_at_timestamp', at_time, offsets, NULL, coordinator,
         'The first offset of each stored partition at or after a time, in milliseconds since 1970.'),
        ('offsets_to_timestamp', at_time, NULL, 'void', 'ANY', 'Stores the offsets of kadb.load_offsets_at_timestamp.'),
        ('load_offsets_earliest', tab, offsets, NULL, coordinator, 'The start of each stored partition.'),
        ('offsets_to_earliest', tab, NULL, 'void', 'ANY', 'Moves each stored partition to its start.'),
        ('load_offsets_latest', tab, offsets, NULL, coordinator, 'The end of each stored partition.'),
        ('offsets_to_latest', tab, NULL, 'void', 'ANY', 'Moves each stored partition to its end.'),
        ('load_offsets_committed', tab, offsets, NULL, coordinator, 'What the consumer group has committed for each stored partition.'),
        ('offsets_to_committed', tab, NULL, 'void', 'ANY', 'Stores the offsets of kadb.load_offsets_committed.'),
        ('restore_offsets', '', NULL, 'void', 'ANY', 'Moves offsets from kadb.restored_offsets to kadb.offsets.'),
        ('lag', tab, 'OUT prt integer, OUT off bigint, OUT earliest bigint, OUT latest bigint, OUT lag bigint', NULL, coordinator,
         'For each partition: where the next scan starts, the start and end of the log, and the offsets left to read.'),
        ('scan_report', '', 'OUT ftoid oid, OUT prt integer, OUT from_off bigint, OUT to_off bigint, OUT messages bigint,
                             OUT bytes bigint, OUT row_count bigint, OUT rejected bigint, OUT drained boolean', NULL, coordinator,
         'Internal. The rows of kadb.last_scan.'),
        ('table_status', '', 'OUT ftoid oid, OUT schema_name text, OUT table_name text, OUT topic text, OUT offsets text,
                              OUT lag bigint, OUT rejects bigint, OUT error text', NULL, coordinator,
         'Internal. The rows of kadb.status.'),
        ('suggest_table', 'server text, topic text', NULL, 'text', 'ANY',
         'A CREATE FOREIGN TABLE statement for a topic, inferred from its newest messages.'),
        ('expect_report', 'token text', NULL, 'void', 'BY OWNER', 'Internal. Makes a place for the report of a scan.'),
        ('collect_report', 'token text', NULL, 'text', 'BY OWNER', 'Internal. The report of a scan.'),
        ('collect_rejects', 'token text', 'OUT prt integer, OUT off bigint, OUT record_no integer, OUT key bytea,
                                           OUT payload bytea, OUT error text', NULL, 'BY OWNER',
         'Internal. The bad records of a scan.')
    ) AS functions (name, arguments, columns, result, place, about)
    LOOP
        -- Older servers would let a replaced function keep its owner.
        IF EXISTS (SELECT 1 FROM pg_proc AS p JOIN pg_namespace AS n ON n.oid = p.pronamespace
                   WHERE n.nspname = 'kadb' AND p.proname = f.name AND p.prolang <> (SELECT oid FROM pg_language WHERE lanname = 'c')
                     AND NOT (SELECT rolsuper FROM pg_roles WHERE oid = p.proowner)) THEN
            RAISE 'Kafka-ADB: schema kadb already has a user''s function named %', f.name USING HINT = 'Drop or rename it.';
        END IF;
        signature := format('kadb.%I(%s)', f.name, concat_ws(', ', nullif(f.arguments, ''), f.columns));
        EXECUTE format('CREATE OR REPLACE FUNCTION %s RETURNS %s LANGUAGE C STRICT VOLATILE %s AS %L, %L',
                       signature, coalesce(f.result, 'SETOF record'),
                       CASE WHEN is_greenplum AND f.place <> 'BY OWNER' THEN 'EXECUTE ON ' || f.place END,
                       '$libdir/kadb_fdw', 'kadb_' || f.name);
        EXECUTE format('COMMENT ON FUNCTION %s IS %L', signature, f.about);
        IF f.place = 'BY OWNER' THEN
            EXECUTE format('REVOKE ALL ON FUNCTION %s FROM PUBLIC', signature);
        END IF;
    END LOOP;
END
$do$;

-- On Greenplum, kadb.scan_report and kadb.table_status must run in the session's own process, which a function scan
-- below a motion does not. A scalar subquery does, so their rows pass through one as JSON. EXECUTE ON INITPLAN would
-- do too, but the 7.0 alpha mixes up the columns of such a function. STABLE lets the planner inline this one.

CREATE FUNCTION kadb.last_scan(OUT ftoid oid, OUT prt integer, OUT from_off bigint, OUT to_off bigint, OUT messages bigint,
                               OUT bytes bigint, OUT row_count bigint, OUT rejected bigint, OUT drained boolean)
RETURNS SETOF record LANGUAGE sql STABLE AS $$
    SELECT * FROM pg_catalog.json_to_recordset((SELECT coalesce(pg_catalog.json_agg(r), '[]') FROM kadb.scan_report() AS r))
    AS (ftoid pg_catalog.oid, prt integer, from_off bigint, to_off bigint, messages bigint,
        bytes bigint, row_count bigint, rejected bigint, drained boolean)
$$;
COMMENT ON FUNCTION kadb.last_scan() IS 'What the latest scan of this session read from each partition.';

DO $do$
BEGIN
    -- GPORCA does not inline. It leaves a query with this mark to the planner that does.
    IF to_regclass('pg_catalog.gp_id') IS NOT NULL THEN
        EXECUTE 'ALTER FUNCTION kadb.last_scan() EXECUTE ON INITPLAN';
    END IF;
END
$do$;

-- Views.

CREATE VIEW kadb.tables AS
SELECT c.oid AS ftoid, n.nspname::text AS schema_name, c.relname::text AS table_name
FROM pg_foreign_table AS t
JOIN pg_foreign_server AS s ON s.oid = t.ftserver
JOIN pg_foreign_data_wrapper AS w ON w.oid = s.srvfdw
JOIN pg_class AS c ON c.oid = t.ftrelid
JOIN pg_namespace AS n ON n.oid = c.relnamespace
WHERE w.fdwhandler = 'kadb.fdw_handler()'::regprocedure;
COMMENT ON VIEW kadb.tables IS 'The foreign tables of kadb_fdw.';

CREATE VIEW kadb.status AS
SELECT ftoid, schema_name, table_name, topic, offsets::jsonb, lag, rejects, error
FROM json_to_recordset((SELECT coalesce(json_agg(s), '[]') FROM kadb.table_status() AS s))
AS (ftoid oid, schema_name text, table_name text, topic text, offsets text, lag bigint, rejects bigint, error text);
COMMENT ON VIEW kadb.status IS 'For each foreign table that the user may read: its topic, offsets, lag and rejects, or what keeps it from being read.';

-- The rows of dropped tables are left to those who may read the log itself.
CREATE VIEW kadb.rejects WITH (security_barrier) AS
SELECT ftoid::oid, prt, off, record_no, key, payload, error, rejected_at
FROM kadb.reject_log
WHERE coalesce(has_table_privilege(ftoid::oid, 'SELECT'), has_table_privilege('kadb.reject_log'::regclass::oid, 'SELECT'));
COMMENT ON VIEW kadb.rejects IS 'The bad records that reject_limit let scans skip, of the tables that the user may read.';

GRANT SELECT ON kadb.tables, kadb.status, kadb.rejects TO PUBLIC;

-- Dump and restore. OIDs change, so kadb.offsets itself is not dumped. pg_dump appends a
-- table's condition to its SELECT, which lets it dump the offsets by name in the place of
-- kadb.restored_offsets. It refuses to read views, so the conditions spell them out.

CREATE VIEW kadb.named_offsets AS
SELECT n.nspname::text AS schema_name, c.relname::text AS table_name, o.prt, o.off, g.topic, g.topic_id
FROM kadb.offsets AS o
JOIN pg_class AS c ON c.oid = o.ftoid AND c.oid IN (SELECT ftrelid FROM pg_foreign_table)
JOIN pg_namespace AS n ON n.oid = c.relnamespace
LEFT JOIN kadb.origins AS g ON g.ftoid = o.ftoid AND g.offsets[o.prt] = o.off;
COMMENT ON VIEW kadb.named_offsets IS 'kadb.offsets by table name, in the form of kadb.restored_offsets.';

SELECT pg_extension_config_dump('kadb.restored_offsets',
                                'WHERE true UNION ALL ' || rtrim(pg_get_viewdef('kadb.named_offsets'::regclass), ';'));
SELECT pg_extension_config_dump('kadb.reject_log', 'WHERE ftoid::oid IN (SELECT ftrelid FROM pg_catalog.pg_foreign_table)');

-- Greenplum's triggers cannot write to other tables.
DO $do$
BEGIN
    IF to_regclass('pg_catalog.gp_id') IS NULL THEN
        CREATE FUNCTION kadb.after_restore() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN PERFORM kadb.restore_offsets(); RETURN NULL; END';
        COMMENT ON FUNCTION kadb.after_restore() IS 'Internal. Calls kadb.restore_offsets() when a dump is restored.';
        EXECUTE 'CREATE TRIGGER after_restore AFTER INSERT ON kadb.restored_offsets
                 FOR EACH STATEMENT EXECUTE PROCEDURE kadb.after_restore()';
    END IF;
END
$do$;
