-- What the C extension's 0.10.2 has too, and the upgrade script leaves alone.
-- The install script is this file followed by the upgrade scripts.
\echo Use "CREATE EXTENSION kadb_fdw" to load this file. \quit

DO $do$
BEGIN
    EXECUTE 'CREATE TABLE kadb.offsets (
        ftoid oid,
        prt integer NOT NULL,
        off bigint NOT NULL,
        PRIMARY KEY (ftoid, prt)
    )' || CASE WHEN pg_catalog.to_regclass('pg_catalog.gp_id') IS NULL THEN '' ELSE ' DISTRIBUTED REPLICATED' END;
END
$do$;

CREATE FUNCTION kadb.fdw_handler() RETURNS fdw_handler
LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_fdw_handler';

CREATE FUNCTION kadb.fdw_validator(text[], oid) RETURNS void
LANGUAGE C STRICT AS '$libdir/kadb_fdw', 'kadb_fdw_validator';

CREATE FOREIGN DATA WRAPPER kadb_fdw HANDLER kadb.fdw_handler VALIDATOR kadb.fdw_validator
OPTIONS (mpp_execute 'all segments', k_initial_offset '0', k_automatic_offsets 'true');
