/*
 * What Rust cannot take from Greenplum's headers: macros, inline functions,
 * and whatever differs between Greenplum 6, Greenplum 7 and Cloudberry.
 */
#include "postgres.h"

/* Cloudberry counts GP_VERSION_NUM from 1 again, so servers are told apart by their base. */
#define GREENPLUM_6 (PG_VERSION_NUM < 120000)
#define CLOUDBERRY (PG_VERSION_NUM >= 140000)

#include "access/reloptions.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/namespace.h"
#include "catalog/pg_class.h"
#include "cdb/cdbutil.h"
#include "cdb/cdbvars.h"
#include "commands/async.h"
#include "commands/defrem.h"
#include "commands/explain.h"
#include "commands/extension.h"
#include "executor/executor.h"
#include "executor/spi.h"
#include "foreign/fdwapi.h"
#include "foreign/foreign.h"
#include "funcapi.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/pathnode.h"
#include "optimizer/planmain.h"
#include "optimizer/restrictinfo.h"
#include "pgstat.h"
#include "postmaster/bgworker.h"
#include "rewrite/rewriteHandler.h"
#include "storage/ipc.h"
#include "storage/lmgr.h"
#include "storage/proc.h"
#include "tcop/pquery.h"
#include "tcop/tcopprot.h"
#include "utils/acl.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rel.h"
#include "utils/resowner.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"
#include "utils/timeout.h"
#include "utils/tuplestore.h"
#if PG_VERSION_NUM >= 120000
#include "optimizer/optimizer.h"
#else
#include "optimizer/var.h"
#endif

typedef ForeignScan *(*kadb_plan_fn) (RelOptInfo *rel, List *tlist, List *clauses);
typedef List *(*kadb_import_fn) (const char *server, const char *remote_schema, const char *local_schema,
								 List *listed, bool is_limited_to_them);

/* These cannot raise an error. */
extern const void *kadb_pure_magic(void);
extern bool kadb_pure_interrupt_pending(void);
extern bool kadb_pure_big_endian_varlena(void);
extern void *kadb_pure_list_item(List *list, int index);
extern Form_pg_attribute kadb_pure_attribute(TupleDesc desc, int index);
extern Datum kadb_pure_argument(FunctionCallInfo call, int index);
extern bool kadb_pure_is_null_argument(FunctionCallInfo call, int index);
extern bool kadb_pure_may_run_workers(void);
extern Datum *kadb_pure_slot_values(TupleTableSlot *slot);
extern bool *kadb_pure_slot_nulls(TupleTableSlot *slot);
extern void kadb_pure_clear_slot(TupleTableSlot *slot);
extern bool kadb_pure_is_recheck(EState *estate);
extern bool kadb_pure_discards_rows(EState *estate);
extern Oid	kadb_pure_check_as_user(ForeignScanState *node);
extern Oid	kadb_pure_insert_as_user(EState *estate, ResultRelInfo *target);
extern List *kadb_pure_modify_plans(ModifyTable *plan);
extern void kadb_pure_set_planner(FdwRoutine *routine, kadb_plan_fn plan);
extern void kadb_pure_set_importer(FdwRoutine *routine, kadb_import_fn import);

/* The caller decides whether an error may leave this one. */
extern void kadb_pure_report(int level, int state, const char *message, const char *hint);

extern void kadb_check_interrupts(void);
extern FdwRoutine *kadb_new_routine(void);
extern TupleTableSlot *kadb_new_slot(TupleDesc desc);
extern void kadb_deform(TupleTableSlot *slot);
extern Datum kadb_evaluate(ExprState *state, ExprContext *context, bool *is_null);
extern void kadb_add_path(PlannerInfo *root, RelOptInfo *rel, Cost startup, Cost total, bool one_reader);
extern ForeignScan *kadb_make_plan(List *tlist, List *quals, Index relid, List *fdw_private);
extern Selectivity kadb_selectivity(PlannerInfo *root, RelOptInfo *rel);
extern bool kadb_runs_on_segments(Oid table);
extern void kadb_readers(EState *estate, int *rank, int *count);
extern void kadb_send_note(const char *text);
extern char *kadb_notes(EState *estate);
extern bool kadb_spi_enter(void);
extern void kadb_spi_leave(bool pushed);
extern int	kadb_pin_search_path(void);
extern void kadb_unpin_search_path(int level);
extern int	kadb_execute(SPIPlanPtr plan, Datum *values, Snapshot snapshot);
extern void kadb_connect_worker(Oid database, Oid role, const char *role_name);
extern void kadb_connect_worker_anywhere(void);
extern void kadb_open_portal(void);
extern void kadb_close_portal(void);
extern void kadb_between_transactions(void);
extern void kadb_set_statement_timeout(int millis);

/* In insert.c. */
extern void kadb_spread_rows_by(ModifyTableState *state, const int *indexes, int count);
extern void kadb_prevent_automatic_analyze(Relation table);
