//! The callbacks of a foreign data wrapper for INSERT and COPY FROM.

use std::ffi::c_int;

use bumpalo::Bump;
use kadb_encode::Value;

use super::output::Output;
use super::raw::in_memory;
use super::{Oid, boundary, catalog, family, sys};
use crate::error::Result;

/// The table that a statement inserts into.
pub struct Insert {
    estate: *mut sys::EState,
    target: *mut sys::ResultRelInfo,
}

/// A row to be inserted.
pub struct NewRow<'a> {
    insert: &'a Insert,
    slot: *mut sys::TupleTableSlot,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Run {
    Real,
    OnlyExplained,
}

/// Rows with equal values in these columns must keep their order. Each is a place in the table's row.
pub struct OrderedWithin(pub Vec<usize>);

pub trait Inserter {
    fn begin(insert: &Insert, run: Run) -> Result<OrderedWithin>;

    fn insert(insert: &Insert, row: &NewRow) -> Result<()>;

    fn end(insert: &Insert) -> Result<()>;
}

impl Insert {
    pub fn table(&self) -> Oid {
        // SAFETY: the executor keeps the relation open.
        unsafe { (*(*self.target).ri_RelationDesc).rd_id }.to_u32()
    }

    /// Whose user mapping applies: through a view, its owner's.
    pub fn user(&self) -> Oid {
        // SAFETY: both are live.
        let user = unsafe { family::insert_as_user(self.estate, self.target) }.to_u32();
        if user == 0 { catalog::current_user() } else { user }
    }

    /// The number under which the session keeps the statement's state, or zero.
    #[inline]
    pub fn id(&self) -> usize {
        // SAFETY: it is live.
        unsafe { (*self.target).ri_FdwState as usize }
    }

    pub fn set_id(&self, id: usize) {
        // SAFETY: it is live, and the server never follows this pointer.
        unsafe { (*self.target).ri_FdwState = id as _ }
    }

    /// Runs `work` so that what it allocates in the server lasts as long as the statement.
    pub fn for_whole_statement<T>(&self, work: impl FnOnce() -> T) -> T {
        // SAFETY: the query's memory outlives its nodes.
        unsafe { in_memory((*self.estate).es_query_cxt, work) }
    }
}

impl NewRow<'_> {
    /// Has `work` use a value for each of `outputs`, which has the index and the type of some of the table's columns.
    #[inline]
    pub fn with_values<T>(
        &self,
        outputs: &[(usize, Output)],
        bump: &Bump,
        work: impl FnOnce(&[Value]) -> Result<T>,
    ) -> Result<T> {
        // SAFETY: the slot has the table's columns, and all are there once it is deformed. The
        // executor resets the per-row memory only before the next row.
        unsafe {
            let estate = self.insert.estate;
            let known = (*estate).es_per_tuple_exprcontext;
            let context = if known.is_null() { sys::MakePerTupleExprContext(estate) } else { known };
            family::deform(self.slot);
            let ((datums, nulls), width) =
                (family::slot_arrays(self.slot), (*(*self.slot).tts_tupleDescriptor).natts as usize);
            in_memory((*context).ecxt_per_tuple_memory, || {
                let values = bump.alloc_slice_fill_copy(outputs.len(), Value::Null);
                for (value, (index, output)) in values.iter_mut().zip(outputs) {
                    assert!(*index < width, "a row lacks a column of its table");
                    if !*nulls.add(*index) {
                        output.store((*datums.add(*index)).value(), bump, value)?;
                    }
                }
                work(values)
            })
        }
    }
}

/// # Safety
/// `routine` is new.
pub(super) unsafe fn add_to<I: Inserter>(routine: *mut sys::FdwRoutine) {
    // SAFETY: the caller's promise, and the callbacks have the declared types. With none for
    // UPDATE and DELETE, the server refuses those.
    unsafe {
        (*routine).BeginForeignModify = Some(begin::<I>);
        (*routine).ExecForeignInsert = Some(insert::<I>);
        (*routine).EndForeignModify = Some(end::<I>);
        family::set_copy_callbacks(routine, begin_copy::<I>, end::<I>);
    }
}

unsafe extern "C-unwind" fn begin<I: Inserter>(
    state: *mut sys::ModifyTableState,
    target: *mut sys::ResultRelInfo,
    _: *mut sys::List,
    _: c_int,
    flags: c_int,
) {
    const EXPLAIN_ONLY: c_int = 1;
    let run = if flags & EXPLAIN_ONLY == 0 { Run::Real } else { Run::OnlyExplained };
    // SAFETY: the executor calls this directly with live objects.
    unsafe {
        boundary::entry(|| {
            let OrderedWithin(columns) = I::begin(&Insert { estate: (*state).ps.state, target }, run)?;
            family::prepare_insert(state, (*target).ri_RelationDesc, &columns);
            Ok(())
        });
    }
}

/// Also for a row that is routed to a foreign partition.
unsafe extern "C-unwind" fn begin_copy<I: Inserter>(
    state: *mut sys::ModifyTableState,
    target: *mut sys::ResultRelInfo,
) {
    // SAFETY: the executor calls this directly with live objects.
    unsafe { boundary::entry(|| I::begin(&Insert { estate: (*state).ps.state, target }, Run::Real).map(drop)) }
}

unsafe extern "C-unwind" fn insert<I: Inserter>(
    estate: *mut sys::EState,
    target: *mut sys::ResultRelInfo,
    slot: *mut sys::TupleTableSlot,
    _: *mut sys::TupleTableSlot,
) -> *mut sys::TupleTableSlot {
    // SAFETY: the executor calls this directly with live objects.
    unsafe {
        boundary::entry(|| {
            let insert = Insert { estate, target };
            I::insert(&insert, &NewRow { insert: &insert, slot }).map(|()| slot)
        })
    }
}

unsafe extern "C-unwind" fn end<I: Inserter>(estate: *mut sys::EState, target: *mut sys::ResultRelInfo) {
    // SAFETY: the executor calls this directly with live objects.
    unsafe { boundary::entry(|| I::end(&Insert { estate, target })) }
}
