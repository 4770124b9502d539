#include "shim.h"

#include "libpq-fe.h"
#include "libpq-int.h"

#include "cdb/cdbdispatchresult.h"
#include "cdb/cdbgang.h"
#include "cdb/cdbpathlocus.h"
#include "libpq/pqformat.h"

const void *
kadb_pure_magic(void)
{
	static const Pg_magic_struct magic = PG_MODULE_MAGIC_DATA;

	return &magic;
}

bool
kadb_pure_interrupt_pending(void)
{
	return InterruptPending != 0;
}

bool
kadb_pure_big_endian_varlena(void)
{
	uint32		header[2] = {0, 0};

	SET_VARSIZE(header, 1);
	return ((unsigned char *) header)[3] == 1;
}

void *
kadb_pure_list_item(List *list, int index)
{
	return list_nth(list, index);
}

Form_pg_attribute
kadb_pure_attribute(TupleDesc desc, int index)
{
#if GREENPLUM_6
	return desc->attrs[index];
#else
	return TupleDescAttr(desc, index);
#endif
}

Datum
kadb_pure_argument(FunctionCallInfo fcinfo, int index)
{
	return PG_GETARG_DATUM(index);
}

bool
kadb_pure_is_null_argument(FunctionCallInfo fcinfo, int index)
{
	return PG_ARGISNULL(index);
}

Datum *
kadb_pure_slot_values(TupleTableSlot *slot)
{
#if GREENPLUM_6
	return slot_get_values(slot);
#else
	return slot->tts_values;
#endif
}

bool *
kadb_pure_slot_nulls(TupleTableSlot *slot)
{
#if GREENPLUM_6
	return slot_get_isnull(slot);
#else
	return slot->tts_isnull;
#endif
}

void
kadb_pure_clear_slot(TupleTableSlot *slot)
{
	ExecClearTuple(slot);
}

bool
kadb_pure_is_recheck(EState *estate)
{
#if GREENPLUM_6
	return estate->es_epqTuple != NULL;
#elif defined(KADB_EPQ_ACTIVE)
	return estate->es_epq_active != NULL;
#else
	return estate->es_epqTupleSlot != NULL;
#endif
}

/* REFRESH MATERIALIZED VIEW ... WITH NO DATA runs its query all the same. */
bool
kadb_pure_discards_rows(EState *estate)
{
	RefreshClause *refresh = estate->es_plannedstmt->refreshClause;

	return refresh != NULL && refresh->skipData;
}

Oid
kadb_pure_check_as_user(ForeignScanState *node)
{
	ForeignScan *plan = (ForeignScan *) node->ss.ps.plan;

#if PG_VERSION_NUM >= 160000
	return plan->checkAsUser;
#else
	return ((RangeTblEntry *) list_nth(node->ss.ps.state->es_range_table, plan->scan.scanrelid - 1))->checkAsUser;
#endif
}

Oid
kadb_pure_insert_as_user(EState *estate, ResultRelInfo *target)
{
#if PG_VERSION_NUM >= 160000
	return ExecGetResultRelCheckAsUser(target, estate);
#else
	if (target->ri_RangeTableIndex == 0)
		return InvalidOid;
	return ((RangeTblEntry *) list_nth(estate->es_range_table, target->ri_RangeTableIndex - 1))->checkAsUser;
#endif
}

List *
kadb_pure_modify_plans(ModifyTable *plan)
{
#if CLOUDBERRY
	return NIL;
#else
	return plan->plans;
#endif
}

static kadb_plan_fn plan_callback;

static ForeignScan *
get_foreign_plan(PlannerInfo *root, RelOptInfo *rel, Oid table, ForeignPath *path, List *tlist, List *clauses
#if !GREENPLUM_6
				 ,Plan *outer
#endif
)
{
	return plan_callback(rel, tlist, clauses);
}

void
kadb_pure_set_planner(FdwRoutine *routine, kadb_plan_fn plan)
{
	plan_callback = plan;
	routine->GetForeignPlan = get_foreign_plan;
}

#if !GREENPLUM_6
static kadb_import_fn import_callback;

static List *
import_foreign_schema(ImportForeignSchemaStmt *stmt, Oid server)
{
	return import_callback(stmt->server_name, stmt->remote_schema, stmt->local_schema, stmt->table_list,
						   stmt->list_type == FDW_IMPORT_SCHEMA_LIMIT_TO);
}
#endif

void
kadb_pure_set_importer(FdwRoutine *routine, kadb_import_fn import)
{
#if !GREENPLUM_6
	import_callback = import;
	routine->ImportForeignSchema = import_foreign_schema;
#endif
}

void
kadb_pure_report(int level, int state, const char *message, const char *hint)
{
	ereport(level, (errcode(state), errmsg_internal("%s", message), hint ? errhint("%s", hint) : 0));
}

void
kadb_check_interrupts(void)
{
	CHECK_FOR_INTERRUPTS();
}

#if GREENPLUM_6
/* Its planner would fail with an internal error before the executor could say this. */
static void
refuse_update_and_delete(Query *query, RangeTblEntry *entry, Relation table)
{
	ereport(ERROR, (errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
					errmsg("cannot %s foreign table \"%s\"", query->commandType == CMD_UPDATE ? "update" : "delete from",
						   RelationGetRelationName(table))));
}
#endif

FdwRoutine *
kadb_new_routine(void)
{
	FdwRoutine *routine = makeNode(FdwRoutine);

#if GREENPLUM_6
	routine->AddForeignUpdateTargets = refuse_update_and_delete;
#endif
	return routine;
}

TupleTableSlot *
kadb_new_slot(TupleDesc desc)
{
#if GREENPLUM_6
	return MakeSingleTupleTableSlot(desc);
#else
	return MakeSingleTupleTableSlot(desc, &TTSOpsMinimalTuple);
#endif
}

void
kadb_deform(TupleTableSlot *slot)
{
	slot_getallattrs(slot);
}

Datum
kadb_evaluate(ExprState *state, ExprContext *context, bool *is_null)
{
#if GREENPLUM_6
	return ExecEvalExprSwitchContext(state, context, is_null, NULL);
#else
	return ExecEvalExprSwitchContext(state, context, is_null);
#endif
}

void
kadb_add_path(PlannerInfo *root, RelOptInfo *rel, Cost startup, Cost total, bool one_reader)
{
#if GREENPLUM_6
	ForeignPath *path = create_foreignscan_path(root, rel, rel->rows, startup, total, NIL, NULL, NIL);
#else
	ForeignPath *path = create_foreignscan_path(root, rel, NULL, rel->rows, startup, total, NIL,
												rel->lateral_relids, NULL, NIL);
#endif

	/* The 7.0 alpha would gather from the segments also in utility mode, and crash. */
	if (Gp_role != GP_ROLE_DISPATCH)
		CdbPathLocus_MakeEntry(&path->path.locus);
	else if (one_reader)
		CdbPathLocus_MakeSingleQE(&path->path.locus, getgpsegmentCount());
	/* A num_segments above the cluster's size would start two readers on one segment. */
	else if (path->path.locus.numsegments > getgpsegmentCount())
		path->path.locus.numsegments = getgpsegmentCount();
#if !GREENPLUM_6
	path->path.parallel_safe = false;
#endif
	add_path(rel, (Path *) path);
}

ForeignScan *
kadb_make_plan(List *tlist, List *quals, Index relid, List *fdw_private)
{
#if GREENPLUM_6
	return make_foreignscan(tlist, quals, relid, NIL, fdw_private);
#else
	return make_foreignscan(tlist, quals, relid, NIL, fdw_private, NIL, NIL, NULL);
#endif
}

bool
kadb_runs_on_segments(Oid table)
{
	return GetForeignTable(table)->exec_location == FTEXECLOCATION_ALL_SEGMENTS;
}

/* How many processes run this process's slice, and the place of this segment among them. */
void
kadb_readers(EState *estate, int *rank, int *count)
{
	SliceTable *table = estate->es_sliceTable;
	List	   *processes;
	ListCell   *cell;

	*rank = 0;
	*count = 1;
	if (Gp_role != GP_ROLE_EXECUTE || table == NULL)
		return;
#if GREENPLUM_6
	processes = ((Slice *) list_nth(table->slices, table->localSlice))->primaryProcesses;
#else
	processes = table->slices[table->localSlice].primaryProcesses;
#endif
	*count = 0;
	foreach(cell, processes)
	{
		CdbProcess *process = (CdbProcess *) lfirst(cell);

		*count += process != NULL;
		*rank += process != NULL && process->contentid < GpIdentity.segindex;
	}
}

/*
 * EXPLAIN ANALYZE prints a plan while the segments are still held for it, so
 * it cannot ask them anything.  They send notes ahead instead, in the kind of
 * message that carries their statistics.  The server passes over one that
 * does not start with its own node tag.
 */
static const char note_mark[8] = "\0\0\0\0kadb";

void
kadb_send_note(const char *text)
{
	StringInfoData message;

	pq_beginmessage(&message, 'Y');
	pq_sendbytes(&message, note_mark, sizeof note_mark);
	pq_sendbytes(&message, text, strlen(text));
	pq_endmessage(&message);
}

/* The notes of all segments, one to a line. */
char *
kadb_notes(EState *estate)
{
	CdbDispatchResults *results = estate->dispatcherState ? estate->dispatcherState->primaryResults : NULL;
	StringInfo	notes = makeStringInfo();

	for (int i = 0; results != NULL && i < results->resultCount; i++)
	{
		PGresult   *result = cdbdisp_getPGresult(&results->resultArray[i], -1);

		for (pgCdbStatCell *cell = result ? result->cdbstats : NULL; cell != NULL; cell = cell->next)
		{
			if (cell->len < (int) sizeof note_mark || memcmp(cell->data, note_mark, sizeof note_mark) != 0)
				continue;
			appendBinaryStringInfo(notes, cell->data + sizeof note_mark, cell->len - sizeof note_mark);
			appendStringInfoChar(notes, '\n');
		}
	}
	return notes->data;
}

/* In Greenplum 6, a caller that is connected to SPI, as when PL/pgSQL closes a cursor, must be set aside. */
bool
kadb_spi_enter(void)
{
	bool		pushed = false;

#if GREENPLUM_6
	pushed = SPI_push_conditional();
#endif
	if (SPI_connect() != SPI_OK_CONNECT)
		elog(ERROR, "SPI_connect failed");
	return pushed;
}

void
kadb_spi_leave(bool pushed)
{
	SPI_finish();
#if GREENPLUM_6
	SPI_pop_conditional(pushed);
#endif
}

/*
 * Not through the setting: segment processes that start meanwhile would
 * inherit it and keep it.  An abort takes the override off too.
 */
int
kadb_pin_search_path(void)
{
	OverrideSearchPath only_catalog = {.schemas = NIL,.addCatalog = true,.addTemp = false};

	PushOverrideSearchPath(&only_catalog);
	return 0;
}

void
kadb_unpin_search_path(int level)
{
	PopOverrideSearchPath();
}

/* GPORCA would take longer to plan our small statements than they take to run. */
int
kadb_execute(SPIPlanPtr plan, Datum *values, Snapshot snapshot)
{
	bool		was_on = optimizer;
	int			result = 0;

	optimizer = false;
	PG_TRY();
	{
		result = SPI_execute_snapshot(plan, values, NULL, snapshot, InvalidSnapshot, false, true, 0);
	}
	PG_CATCH();
	{
		optimizer = was_on;
		PG_RE_THROW();
	}
	PG_END_TRY();
	optimizer = was_on;
	return result;
}

Selectivity
kadb_selectivity(PlannerInfo *root, RelOptInfo *rel)
{
	return clauselist_selectivity(root, rel->baserestrictinfo, 0, JOIN_INNER, NULL, false);
}

bool
kadb_pure_may_run_workers(void)
{
	return IS_QUERY_DISPATCHER() && Gp_role == GP_ROLE_DISPATCH && !IsBinaryUpgrade;
}

void
kadb_connect_worker(Oid database, Oid role, const char *role_name)
{
#if GREENPLUM_6
	/* This is BackgroundWorkerInitializeConnection, which would want the database's name. */
	InitPostgres(NULL, database, OidIsValid(role) ? role_name : NULL, NULL);
	SetProcessingMode(NormalProcessing);
#else
	BackgroundWorkerInitializeConnectionByOid(database, role, 0);
#endif
}

/* Greenplum's own workers need this database too. */
void
kadb_connect_worker_anywhere(void)
{
#if GREENPLUM_6
	BackgroundWorkerInitializeConnection("postgres", NULL);
#else
	BackgroundWorkerInitializeConnection("postgres", NULL, 0);
#endif
}

/* Statements such as EXPLAIN and CREATE TABLE AS take their memory limit from the active portal, unchecked. */
void
kadb_open_portal(void)
{
	Portal		portal = CreatePortal("", true, true);

	portal->visible = false;
	portal->sourceText = debug_query_string;
	ActivePortal = portal;
	PortalContext = CurTransactionContext;
}

/* After an error the abort drops it. */
void
kadb_close_portal(void)
{
	Portal		portal = ActivePortal;

	ActivePortal = NULL;
	portal->status = PORTAL_DONE;
	PortalDrop(portal, false);
}

void
kadb_between_transactions(void)
{
	ActivePortal = NULL;
	PortalContext = NULL;
#if !CLOUDBERRY
	ProcessCompletedNotifies();
#endif
#if GREENPLUM_6
	MemoryAccounting_Reset();
#endif
	CheckForResetSession();
}

void
kadb_set_statement_timeout(int millis)
{
	if (millis > 0)
		enable_timeout_after(STATEMENT_TIMEOUT, millis);
	else
		disable_timeout(STATEMENT_TIMEOUT, false);
}
