//! The callbacks of a foreign data wrapper.

use std::ffi::{c_char, c_int};
use std::ptr::null_mut;

use super::datum::Datum;
use super::encoding::{from_server, to_server};
use super::insert::{self, Inserter};
use super::node::{Filled, Node};
use super::raw::items;
use super::{Oid, boundary, family, oid, sys};
use crate::error::Result;

/// How much EXPLAIN is to show.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Detail {
    Plan,
    Counts,
    CountsAndTimes,
}

/// A line of EXPLAIN.
pub struct Property {
    pub label: &'static str,
    pub value: String,
}

/// An `IMPORT FOREIGN SCHEMA`.
pub struct Import {
    pub server: String,
    pub remote_schema: String,
    pub local_schema: String,
    pub tables: Tables,
}

pub enum Tables {
    Only(Vec<String>),
    AllBut(Vec<String>),
}

impl Import {
    pub fn wants(&self, table: &str) -> bool {
        match &self.tables {
            Tables::Only(names) => names.iter().any(|name| name == table),
            Tables::AllBut(names) => names.iter().all(|name| name != table),
        }
    }
}

/// What the planner and the executor ask of a wrapper, in the order in which they do.
pub trait Wrapper {
    /// The table's rows before any condition.
    fn estimate(table: Oid) -> Result<f64>;

    /// Whether one process must run the scan when a LIMIT takes its rows straight from it.
    fn needs_one_reader_under_limit(table: Oid) -> Result<bool>;

    fn begin(node: &Node) -> Result<()>;

    fn next_row(node: &Node) -> Result<Option<Filled>>;

    fn rescan(node: &Node) -> Result<()>;

    fn explain(node: &Node, detail: Detail) -> Result<Vec<Property>>;

    fn end(node: &Node) -> Result<()>;

    /// The `CREATE FOREIGN TABLE` statements to run. Greenplum 6 never asks.
    fn import(import: &Import) -> Result<Vec<String>>;
}

/// The result of a wrapper's handler function.
pub fn routine<W: Wrapper + Inserter>() -> Datum {
    let routine = family::new_routine(plan, import::<W>);
    // SAFETY: the routine is new, and the callbacks have the declared types. With no
    // IsForeignScanParallelSafe, no parallel worker runs a scan.
    unsafe {
        (*routine).GetForeignRelSize = Some(size::<W>);
        (*routine).GetForeignPaths = Some(paths::<W>);
        (*routine).BeginForeignScan = Some(begin::<W>);
        (*routine).IterateForeignScan = Some(iterate::<W>);
        (*routine).ReScanForeignScan = Some(rescan::<W>);
        (*routine).EndForeignScan = Some(end::<W>);
        (*routine).ExplainForeignScan = Some(explain::<W>);
        insert::add_to::<W>(routine);
    }
    Datum(routine as usize)
}

unsafe extern "C-unwind" fn size<W: Wrapper>(root: *mut sys::PlannerInfo, rel: *mut sys::RelOptInfo, table: sys::Oid) {
    // SAFETY: the planner calls this directly with live objects.
    unsafe {
        boundary::entry(|| {
            (*rel).tuples = W::estimate(table.to_u32())?;
            // GPORCA plans through a stub that has no `glob`, and makes its own estimates.
            let selectivity = if (*root).glob.is_null() { 1.0 } else { family::selectivity(root, rel) };
            (*rel).rows = ((*rel).tuples * selectivity).round().max(1.0);
            Ok(())
        });
    }
}

unsafe extern "C-unwind" fn paths<W: Wrapper>(root: *mut sys::PlannerInfo, rel: *mut sys::RelOptInfo, table: sys::Oid) {
    /// Asking another system takes about as long as reading this many pages.
    const STARTUP: f64 = 100.0;
    // SAFETY: the planner calls this directly with live objects.
    unsafe {
        boundary::entry(|| {
            let one_reader = has_plain_limit(root) && W::needs_one_reader_under_limit(table.to_u32())?;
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

unsafe extern "C-unwind" fn plan(
    rel: *mut sys::RelOptInfo,
    tlist: *mut sys::List,
    clauses: *mut sys::List,
) -> *mut sys::ForeignScan {
    // SAFETY: the planner's objects are live, and the frames up to it own nothing. The constant
    // is the place that `Node::set_private` fills for each execution.
    unsafe {
        boundary::entry(|| {
            let empty = (to_server("") as usize).into();
            let private = sys::makeConst(oid::CSTRING.into(), -1, 0.into(), -2, empty, false, false);
            let quals = sys::extract_actual_clauses(clauses, false);
            Ok(family::make_plan(tlist, quals, (*rel).relid, sys::lappend(null_mut(), private.cast())))
        })
    }
}

unsafe extern "C-unwind" fn begin<W: Wrapper>(node: *mut sys::ForeignScanState, flags: c_int) {
    const EXPLAIN_ONLY: c_int = 1;
    // SAFETY: the executor calls this directly with a live node.
    unsafe {
        boundary::entry(|| {
            // A re-check starts a copy of the plan, which takes the scan's row from the original.
            let is_real = flags & EXPLAIN_ONLY == 0 && !family::is_recheck((*node).ss.ps.state);
            if is_real { W::begin(&Node::new(node)) } else { Ok(()) }
        });
    }
}

unsafe extern "C-unwind" fn iterate<W: Wrapper>(node: *mut sys::ForeignScanState) -> *mut sys::TupleTableSlot {
    // SAFETY: the executor calls this directly with a live node, which has its slot.
    unsafe {
        boundary::entry(|| {
            if let Some(row) = W::next_row(&Node::new(node))? {
                return Ok(row.0);
            }
            family::clear_slot((*node).ss.ss_ScanTupleSlot);
            Ok((*node).ss.ss_ScanTupleSlot)
        })
    }
}

unsafe extern "C-unwind" fn rescan<W: Wrapper>(node: *mut sys::ForeignScanState) {
    // SAFETY: the executor calls this directly with a live node.
    unsafe { boundary::entry(|| W::rescan(&Node::new(node))) }
}

unsafe extern "C-unwind" fn end<W: Wrapper>(node: *mut sys::ForeignScanState) {
    // SAFETY: the executor calls this directly with a live node.
    unsafe { boundary::entry(|| W::end(&Node::new(node))) }
}

unsafe extern "C-unwind" fn explain<W: Wrapper>(node: *mut sys::ForeignScanState, state: *mut sys::ExplainState) {
    // SAFETY: the executor calls this directly with live objects, and both texts are C strings.
    unsafe {
        boundary::entry(|| {
            let detail = match ((*state).analyze, (*state).timing) {
                (false, _) => Detail::Plan,
                (true, false) => Detail::Counts,
                (true, true) => Detail::CountsAndTimes,
            };
            for Property { label, value } in W::explain(&Node::new(node), detail)? {
                sys::ExplainPropertyText(to_server(label), to_server(&value), state);
            }
            Ok(())
        });
    }
}

unsafe extern "C-unwind" fn import<W: Wrapper>(
    server: *const c_char,
    remote_schema: *const c_char,
    local_schema: *const c_char,
    listed: *mut sys::List,
    is_limited_to_them: bool,
) -> *mut sys::List {
    // SAFETY: the frames up to the server own nothing. The names are C strings, and the list is of RangeVar.
    unsafe {
        boundary::entry(|| {
            let listed =
                items::<sys::RangeVar>(listed).into_iter().map(|table| from_server((*table).relname)).collect();
            let statements = W::import(&Import {
                server: from_server(server),
                remote_schema: from_server(remote_schema),
                local_schema: from_server(local_schema),
                tables: if is_limited_to_them { Tables::Only(listed) } else { Tables::AllBut(listed) },
            })?;
            Ok(statements.iter().fold(null_mut(), |list, statement| sys::lappend(list, to_server(statement).cast())))
        })
    }
}
