/* What Greenplum's coordinator must be told before it runs an INSERT into a foreign table. */

#include "shim.h"

#include "access/heapam.h"
#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "parser/parsetree.h"
#include "utils/catcache.h"
#include "utils/fmgroids.h"
#include "utils/typcache.h"

#if GREENPLUM_6
#define table_open heap_open
#define table_close heap_close
#endif

/*
 * The planner deals a foreign table's new rows out to the segments at random, one by one. This has
 * it go by a hash of some columns instead, so that rows with equal values there keep their order.
 * The plan goes to the segments only afterwards.
 */
void
kadb_spread_rows_by(ModifyTableState *state, const int *indexes, int count)
{
	ModifyTable *plan = (ModifyTable *) state->ps.plan;
	List	   *inputs = kadb_pure_modify_plans(plan);
	Plan	   *input = inputs != NIL ? linitial(inputs) : outerPlan(plan);
	Motion	   *motion = (Motion *) input;
	List	   *expressions = NIL;
	Oid		   *functions;
	MemoryContext caller;

	if (Gp_role != GP_ROLE_DISPATCH || count == 0 || input == NULL || !IsA(input, Motion) ||
		motion->motionType != MOTIONTYPE_HASH || motion->hashExprs != NIL)
		return;

	/* A prepared statement keeps its plan. */
	caller = MemoryContextSwitchTo(GetMemoryChunkContext(motion));
	functions = palloc(count * sizeof(Oid));
	for (int at = 0; at < count; at++)
	{
		TargetEntry *column = get_tle_by_resno(input->targetlist, indexes[at] + 1);
		Oid			function = InvalidOid;

		if (column != NULL)
			function = lookup_type_cache(exprType((Node *) column->expr), TYPECACHE_HASH_PROC)->hash_proc;
		/* All values of a type without a hash count as equal. */
		functions[at] = OidIsValid(function) ? function : F_HASHINT4;
		expressions = lappend(expressions, OidIsValid(function)
							  ? (void *) copyObject(column->expr)
							  : (void *) makeConst(INT4OID, -1, InvalidOid, sizeof(int32), Int32GetDatum(0), false, true));
	}
	motion->hashFuncs = functions;
	motion->hashExprs = expressions;
	MemoryContextSwitchTo(caller);
}

/*
 * After each INSERT into a table that seems to have no statistics, Greenplum runs ANALYZE, which
 * warns that it skips a foreign one. So the table gets a page count, in the way that ANALYZE stores one.
 */
void
kadb_prevent_automatic_analyze(Relation table)
{
	Relation	classes;
	HeapTuple	row;

	if (Gp_role != GP_ROLE_DISPATCH || table->rd_rel->relpages != 0)
		return;

	classes = table_open(RelationRelationId, RowExclusiveLock);
	row = SearchSysCacheCopy1(RELOID, ObjectIdGetDatum(RelationGetRelid(table)));
	if (HeapTupleIsValid(row))
	{
		((Form_pg_class) GETSTRUCT(row))->relpages = 1;
		heap_inplace_update(classes, row);
		/* The caches still have the old row, until a command ends. */
		CatalogCacheFlushCatalog(RelationRelationId);
	}
	table_close(classes, RowExclusiveLock);
}
