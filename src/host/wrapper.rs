//! The callbacks of the foreign data wrapper. They hand over to `scan`.

use std::ffi::c_int;
use std::ptr::null_mut;

use super::datum::Datum;
use super::encoding::to_server;
use super::function::Call;
use super::node::Node;
use super::types::oid;
use super::{boundary, family, sys};
use crate::error::Result;
use crate::scan;

pub(super) fn handler(_: &Call) -> Result<Datum> {
    let routine = family::new_routine();
    // SAFETY: the routine is new, and the callbacks have the declared types. With no
    // IsForeignScanParallelSafe, no parallel worker runs a scan.
    unsafe {
        (*routine).GetForeignRelSize = Some(size);
        (*routine).GetForeignPaths = Some(paths);
        (*routine).BeginForeignScan = Some(begin);
        (*routine).IterateForeignScan = Some(iterate);
        (*routine).ReScanForeignScan = Some(rescan);
        (*routine).EndForeignScan = Some(end);
        (*routine).ExplainForeignScan = Some(explain);
    }
    Ok(Datum(routine as usize))
}

unsafe extern "C-unwind" fn size(root: *mut sys::PlannerInfo, rel: *mut sys::RelOptInfo, table: sys::Oid) {
    // SAFETY: the planner calls this directly with live objects.
    unsafe {
        boundary::entry(|| {
            (*rel).tuples = scan::plan::estimate(table.to_u32())?;
            // GPORCA plans through a stub that has no `glob`, and makes its own estimates.
            let selectivity = if (*root).glob.is_null() { 1.0 } else { family::selectivity(root, rel) };
            (*rel).rows = ((*rel).tuples * selectivity).round().max(1.0);
            Ok(())
        });
    }
}

unsafe extern "C-unwind" fn paths(root: *mut sys::PlannerInfo, rel: *mut sys::RelOptInfo, table: sys::Oid) {
    /// Asking the cluster takes about as long as reading this many pages.
    const STARTUP: f64 = 100.0;
    // SAFETY: the planner calls this directly with live objects.
    unsafe {
        boundary::entry(|| {
            let one_reader = has_plain_limit(root) && scan::plan::consumes(table.to_u32())?;
            family::add_path(root, rel, STARTUP, STARTUP + (*rel).tuples * 2.0 * sys::cpu_tuple_cost, one_reader);
            Ok(())
        });
    }
}

/// Whether a LIMIT takes its rows straight from the scan.
///
/// # Safety
/// `root` is live.
unsafe fn has_plain_limit(root: *mut sys::PlannerInfo) -> bool {
    // SAFETY: the caller's promise, and a planner's query is live.
    unsafe {
        let query = (*root).parse;
        let reads_all =
            [(*query).sortClause, (*query).groupClause, (*query).distinctClause].iter().any(|clause| !clause.is_null());
        !(*query).limitCount.is_null()
            && sys::bms_num_members((*root).all_baserels) == 1
            && !reads_all
            && !(*query).hasAggs
            && !(*query).hasWindowFuncs
    }
}

pub(super) unsafe extern "C-unwind" fn plan(
    rel: *mut sys::RelOptInfo,
    tlist: *mut sys::List,
    clauses: *mut sys::List,
) -> *mut sys::ForeignScan {
    // SAFETY: the planner's objects are live, and the frames up to it own nothing. The constant
    // is the place for the assignment, which `Node::set_assignment` fills for each execution.
    unsafe {
        boundary::entry(|| {
            let empty = (to_server("") as usize).into();
            let assignment = sys::makeConst(oid::CSTRING.into(), -1, 0.into(), -2, empty, false, false);
            let quals = sys::extract_actual_clauses(clauses, false);
            Ok(family::make_plan(tlist, quals, (*rel).relid, sys::lappend(null_mut(), assignment.cast())))
        })
    }
}

unsafe extern "C-unwind" fn begin(node: *mut sys::ForeignScanState, flags: c_int) {
    const EXPLAIN_ONLY: c_int = 1;
    // SAFETY: the executor calls this directly with a live node.
    unsafe {
        boundary::entry(|| {
            // A re-check starts a copy of the plan, which takes the scan's row from the original.
            let is_real = flags & EXPLAIN_ONLY == 0 && !family::is_recheck((*node).ss.ps.state);
            if is_real { scan::begin(&Node::new(node)) } else { Ok(()) }
        });
    }
}

unsafe extern "C-unwind" fn iterate(node: *mut sys::ForeignScanState) -> *mut sys::TupleTableSlot {
    // SAFETY: the executor calls this directly with a live node, which has its slot.
    unsafe {
        boundary::entry(|| {
            Ok(scan::next_row(&Node::new(node))?.map_or_else(
                || {
                    family::clear_slot((*node).ss.ss_ScanTupleSlot);
                    (*node).ss.ss_ScanTupleSlot
                },
                |row| row.0,
            ))
        })
    }
}

unsafe extern "C-unwind" fn rescan(node: *mut sys::ForeignScanState) {
    // SAFETY: the executor calls this directly with a live node.
    unsafe { boundary::entry(|| scan::rescan(&Node::new(node))) }
}

unsafe extern "C-unwind" fn end(node: *mut sys::ForeignScanState) {
    // SAFETY: the executor calls this directly with a live node.
    unsafe { boundary::entry(|| scan::end(&Node::new(node))) }
}

unsafe extern "C-unwind" fn explain(node: *mut sys::ForeignScanState, state: *mut sys::ExplainState) {
    // SAFETY: the executor calls this directly with live objects, and both texts are C strings.
    unsafe {
        boundary::entry(|| {
            for (label, value) in scan::explain::properties(&Node::new(node), (*state).analyze, (*state).timing)? {
                sys::ExplainPropertyText(to_server(label), to_server(&value), state);
            }
            Ok(())
        });
    }
}
