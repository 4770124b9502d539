//! Greenplum and its descendants, through `crates/greenplum`. `postgres.rs` has the same items
//! and says what they mean.
//!
//! The pointer arguments of the `unsafe` functions must be live objects of the server.

use std::ffi::{c_char, c_void};
use std::sync::LazyLock;

pub use kadb_greenplum::{entry, guard, is_server_error, sys};
pub use sys::{
    kadb_add_path as add_path, kadb_between_transactions as between_transactions, kadb_close_portal as close_portal,
    kadb_connect_worker as connect_worker, kadb_connect_worker_anywhere as connect_worker_anywhere,
    kadb_deform as deform, kadb_evaluate as evaluate, kadb_execute as execute, kadb_make_plan as make_plan,
    kadb_new_slot as new_slot, kadb_notes as notes, kadb_open_portal as open_portal,
    kadb_pin_search_path as pin_search_path, kadb_pure_argument as argument, kadb_pure_attribute as attribute,
    kadb_pure_check_as_user as check_as_user, kadb_pure_clear_slot as clear_slot,
    kadb_pure_discards_rows as discards_rows, kadb_pure_insert_as_user as insert_as_user,
    kadb_pure_is_null_argument as is_null_argument, kadb_pure_is_recheck as is_recheck,
    kadb_pure_list_item as list_item, kadb_pure_modify_plans as modify_plans, kadb_pure_report as report,
    kadb_selectivity as selectivity, kadb_send_note as send_note, kadb_set_statement_timeout as set_statement_timeout,
    kadb_spi_enter as spi_enter, kadb_spi_leave as spi_leave, kadb_unpin_search_path as unpin_search_path,
};

use super::{Oid, Planning, Rank, Role};

#[unsafe(no_mangle)]
extern "C" fn Pg_magic_func() -> *const c_void {
    // SAFETY: it returns the address of a constant.
    unsafe { sys::kadb_pure_magic() }
}

#[inline]
pub fn check_interrupts() {
    // SAFETY: no preconditions. The flag spares most calls their guard.
    unsafe {
        if sys::kadb_pure_interrupt_pending() {
            sys::kadb_check_interrupts();
        }
    }
}

pub fn finish_requested() -> bool {
    // SAFETY: a signal handler sets the flag, which is an integer or a boolean by version.
    unsafe { std::ptr::read_volatile(&raw const sys::QueryFinishPending) as i64 != 0 }
}

pub fn role() -> Role {
    // SAFETY: a plain variable of this thread's.
    match unsafe { sys::Gp_role } {
        sys::GpRoleValue::GP_ROLE_DISPATCH => Role::Coordinator,
        sys::GpRoleValue::GP_ROLE_EXECUTE => Role::Segment,
        _ => Role::Utility,
    }
}

pub fn segment_count() -> usize {
    // SAFETY: no preconditions.
    unsafe { sys::getgpsegmentCount() }.max(1) as usize
}

pub fn session_id() -> i32 {
    // SAFETY: a plain variable of this thread's.
    unsafe { sys::gp_session_id }
}

pub fn runs_on_segments(table: Oid) -> bool {
    // SAFETY: anything but a foreign table is an error.
    unsafe { sys::kadb_runs_on_segments(table.into()) }
}

pub unsafe fn rank(estate: *mut sys::EState) -> Rank {
    let (mut index, mut count) = (0, 0);
    // SAFETY: the state is live.
    unsafe { sys::kadb_readers(estate, &mut index, &mut count) };
    Rank { index: index as usize, count: count as usize }
}

pub unsafe fn stopped_early(estate: *mut sys::EState) -> bool {
    // SAFETY: the state and its statement are live.
    unsafe { !(*estate).es_got_eos && (*(*estate).es_plannedstmt).commandType == sys::CmdType::CMD_SELECT }
}

pub unsafe fn is_motion(plan: *mut sys::Plan) -> bool {
    // SAFETY: the plan is live.
    unsafe { (*plan).type_ == sys::NodeTag::T_Motion }
}

pub fn join_segments() {
    // SAFETY: it sets a flag of the current transaction, so that the next dispatch starts a
    // distributed one.
    unsafe { sys::ExecutorMarkTransactionDoesWrites() }
}

// SAFETY: no preconditions.
static HAS_BIG_ENDIAN_HEADERS: LazyLock<bool> = LazyLock::new(|| unsafe { sys::kadb_pure_big_endian_varlena() });

#[inline]
pub fn varlena_header(length: u32) -> u32 {
    if *HAS_BIG_ENDIAN_HEADERS { length.to_be() } else { length << 2 }
}

#[inline]
pub fn short_varlena_length(first: u8) -> Option<usize> {
    let (is_short, length) =
        if *HAS_BIG_ENDIAN_HEADERS { (first >= 0x80, first & 0x7f) } else { (first & 1 == 1, first >> 1) };
    (is_short && length > 0).then_some(length.into())
}

#[inline]
pub fn varlena_length(header: u32) -> u32 {
    if *HAS_BIG_ENDIAN_HEADERS { u32::from_be(header) & 0x3fff_ffff } else { header >> 2 }
}

#[inline]
pub unsafe fn slot_arrays(slot: *mut sys::TupleTableSlot) -> (*mut sys::Datum, *mut bool) {
    // SAFETY: the slot is live.
    unsafe { (sys::kadb_pure_slot_values(slot), sys::kadb_pure_slot_nulls(slot)) }
}

pub type MakePlan =
    unsafe extern "C-unwind" fn(*mut sys::RelOptInfo, *mut sys::List, *mut sys::List) -> *mut sys::ForeignScan;

pub type Import =
    unsafe extern "C-unwind" fn(*const c_char, *const c_char, *const c_char, *mut sys::List, bool) -> *mut sys::List;

pub fn new_routine(make_plan: MakePlan, import: Import) -> *mut sys::FdwRoutine {
    // SAFETY: the routine is new, and the callbacks have the types that the shim expects.
    unsafe {
        let routine = sys::kadb_new_routine();
        sys::kadb_pure_set_planner(routine, Some(make_plan));
        sys::kadb_pure_set_importer(routine, Some(import));
        routine
    }
}

pub unsafe fn row_slot(node: *mut sys::ForeignScanState) -> *mut sys::TupleTableSlot {
    // SAFETY: the node is live.
    unsafe { (*node).ss.ss_ScanTupleSlot }
}

pub fn error_data(payload: &(dyn std::any::Any + Send)) -> Option<*mut sys::ErrorData> {
    // SAFETY: while a server error unwinds, it is still on top of the server's error stack.
    is_server_error(payload).then(|| unsafe { sys::CopyErrorData() })
}

pub fn planned<T>(planning: Planning, work: impl FnOnce() -> T) -> T {
    /// A setting's variable, and the value to give back to it.
    struct Changed(*mut bool, bool);
    impl Drop for Changed {
        fn drop(&mut self) {
            // SAFETY: a plain variable of this thread's.
            unsafe { *self.0 = self.1 }
        }
    }
    let wanted = match planning {
        Planning::AsTheSessionSays => &[][..],
        Planning::Quickly => &[(&raw mut sys::optimizer, false)],
        Planning::ByIndex => &[
            (&raw mut sys::optimizer, false),
            (&raw mut sys::enable_nestloop, true),
            (&raw mut sys::enable_hashjoin, false),
            (&raw mut sys::enable_mergejoin, false),
        ],
    };
    // SAFETY: plain variables of this thread's.
    let _changed: Vec<_> = wanted.iter().map(|(at, value)| Changed(*at, unsafe { at.replace(*value) })).collect();
    work()
}

pub fn may_run_workers() -> bool {
    // SAFETY: no preconditions.
    unsafe { sys::kadb_pure_may_run_workers() }
}

pub type BeginCopy = unsafe extern "C-unwind" fn(*mut sys::ModifyTableState, *mut sys::ResultRelInfo);
pub type EndCopy = unsafe extern "C-unwind" fn(*mut sys::EState, *mut sys::ResultRelInfo);

/// They would be called on segments without the coordinator's knowledge, so none are set.
pub unsafe fn set_copy_callbacks(_: *mut sys::FdwRoutine, _: BeginCopy, _: EndCopy) {}

/// `columns` are the places of those whose equal values must keep their rows in order.
pub unsafe fn prepare_insert(state: *mut sys::ModifyTableState, table: sys::Relation, columns: &[usize]) {
    let columns: Vec<_> = columns.iter().map(|index| *index as std::ffi::c_int).collect();
    // SAFETY: the executor's objects are live, and the count is the array's own.
    unsafe {
        sys::kadb_spread_rows_by(state, columns.as_ptr(), columns.len() as std::ffi::c_int);
        sys::kadb_prevent_automatic_analyze(table);
    }
}
