//! PostgreSQL 13 to 18, through pgrx. `greenplum.rs` has the same items.
//!
//! The pointer arguments of the `unsafe` functions must be live objects of the server.

use std::ffi::{c_char, c_int, c_void};
use std::ptr::null_mut;
use std::sync::OnceLock;

pub use pgrx::pg_sys as sys;
pub use sys::ffi::pg_guard_ffi_boundary as guard;
pub use sys::panic::pgrx_extern_c_guard as entry;

use super::{Oid, Planning, Rank, Role};

pgrx::pg_module_magic!();
// These let `cargo pgrx` ship the same install script that `make` puts together.
pgrx::extension_sql_file!("../../sql/base.sql", name = "base", bootstrap);
pgrx::extension_sql_file!("../../sql/kadb_fdw--0.10.2--0.11.0.sql", name = "v0_11_0");
pgrx::extension_sql_file!("../../sql/kadb_fdw--0.11.0--0.12.0.sql", name = "v0_12_0", finalize);

pub fn is_server_error(payload: &(dyn std::any::Any + Send)) -> bool {
    payload.is::<sys::panic::CaughtError>()
}

/// A copy of the server's error that is unwinding, if it is one.
pub fn error_data(payload: &(dyn std::any::Any + Send)) -> Option<*mut sys::ErrorData> {
    let sys::panic::CaughtError::PostgresError(report) = payload.downcast_ref()? else { return None };
    // SAFETY: a zeroed `ErrorData` is valid, and each text is copied with its length.
    unsafe {
        let copy = |text: Option<&str>| text.map_or(null_mut(), |text| sys::pnstrdup(text.as_ptr().cast(), text.len()));
        let data = sys::palloc0(size_of::<sys::ErrorData>()).cast::<sys::ErrorData>();
        (*data).sqlerrcode = report.sql_error_code() as c_int;
        ((*data).message, (*data).detail, (*data).hint) =
            (copy(Some(report.message())), copy(report.detail()), copy(report.hint()));
        Some(data)
    }
}

/// Raises an error by a jump, unless it is called through `guard`.
pub unsafe fn report(level: c_int, state: c_int, message: *const c_char, hint: *const c_char) {
    unsafe extern "C-unwind" {
        fn ThrowErrorData(data: *mut sys::ErrorData);
    }
    let mut data = sys::ErrorData {
        elevel: level,
        sqlerrcode: state,
        message: message.cast_mut(),
        hint: hint.cast_mut(),
        filename: c"kadb_fdw".as_ptr(),
        ..Default::default()
    };
    // SAFETY: the call copies the strings, and this frame has nothing to drop.
    unsafe { ThrowErrorData(&mut data) }
}

#[inline]
pub fn check_interrupts() {
    // SAFETY: this is CHECK_FOR_INTERRUPTS. A signal handler sets the flag.
    unsafe {
        if std::ptr::read_volatile(&raw const sys::InterruptPending) != 0 {
            sys::ProcessInterrupts();
        }
    }
}

/// Whether the coordinator wants no more rows.
pub fn finish_requested() -> bool {
    false
}

pub fn role() -> Role {
    Role::Standalone
}

pub fn segment_count() -> usize {
    1
}

/// The same in all processes of one session.
pub fn session_id() -> i32 {
    // SAFETY: set once, when the process starts.
    unsafe { sys::MyProcPid }
}

pub fn runs_on_segments(_table: Oid) -> bool {
    true
}

pub unsafe fn rank(_: *mut sys::EState) -> Rank {
    Rank::ALONE
}

/// Whether rows may have been on their way between processes when the statement stopped.
pub unsafe fn stopped_early(_: *mut sys::EState) -> bool {
    false
}

pub unsafe fn discards_rows(_: *mut sys::EState) -> bool {
    false
}

pub unsafe fn is_motion(_: *mut sys::Plan) -> bool {
    false
}

/// Makes the segments' transactions last as long as the coordinator's.
pub fn join_segments() {}

#[inline]
pub fn varlena_header(length: u32) -> u32 {
    if cfg!(target_endian = "little") { length << 2 } else { length }
}

pub unsafe fn list_item(list: *mut sys::List, index: c_int) -> *mut c_void {
    // SAFETY: the caller keeps the index within the list.
    unsafe { (*(*list).elements.add(index as usize)).ptr_value }
}

pub unsafe fn attribute(desc: sys::TupleDesc, index: c_int) -> *mut sys::FormData_pg_attribute {
    // SAFETY: this is TupleDescAttr, and the caller keeps the index within the descriptor.
    unsafe {
        #[cfg(feature = "pg18")]
        let first = (&raw mut (*desc).compact_attrs).cast::<sys::CompactAttribute>().add((*desc).natts as usize);
        #[cfg(not(feature = "pg18"))]
        let first = &raw mut (*desc).attrs;
        first.cast::<sys::FormData_pg_attribute>().add(index as usize)
    }
}

pub unsafe fn argument(call: sys::FunctionCallInfo, index: c_int) -> sys::Datum {
    // SAFETY: the caller keeps the index below the number of arguments.
    unsafe { (*(&raw const (*call).args).cast::<sys::NullableDatum>().add(index as usize)).value }
}

#[inline]
pub unsafe fn slot_arrays(slot: *mut sys::TupleTableSlot) -> (*mut sys::Datum, *mut bool) {
    // SAFETY: the slot is live.
    unsafe { ((*slot).tts_values, (*slot).tts_isnull) }
}

#[inline]
pub unsafe fn clear_slot(slot: *mut sys::TupleTableSlot) {
    // SAFETY: this is ExecClearTuple, which only frees the slot's own tuple and raises no error.
    unsafe {
        if let Some(clear) = (*(*slot).tts_ops).clear {
            clear(slot);
        }
    }
}

/// A slot that can hold the rows of a tuplestore.
pub unsafe fn new_slot(desc: sys::TupleDesc) -> *mut sys::TupleTableSlot {
    // SAFETY: the descriptor is live.
    unsafe { sys::MakeSingleTupleTableSlot(desc, &raw const sys::TTSOpsMinimalTuple) }
}

pub unsafe fn evaluate(state: *mut sys::ExprState, context: *mut sys::ExprContext, is_null: *mut bool) -> sys::Datum {
    // SAFETY: this is ExecEvalExprSwitchContext, and the guarded call owns nothing.
    unsafe {
        let Some(function) = (*state).evalfunc else { return 0usize.into() };
        let previous = std::ptr::replace(&raw mut sys::CurrentMemoryContext, (*context).ecxt_per_tuple_memory);
        let value = guard(|| function(state, context, is_null));
        sys::CurrentMemoryContext = previous;
        value
    }
}

/// Whether this executor only re-checks one row that another transaction has updated.
pub unsafe fn is_recheck(estate: *mut sys::EState) -> bool {
    // SAFETY: the state is live.
    unsafe { !(*estate).es_epq_active.is_null() }
}

/// The owner of the view that the table is read through, or zero.
pub unsafe fn check_as_user(node: *mut sys::ForeignScanState) -> sys::Oid {
    // SAFETY: the node's plan is a ForeignScan, whose index is within the range table.
    unsafe {
        let plan = (*node).ss.ps.plan.cast::<sys::ForeignScan>();
        #[cfg(any(feature = "pg13", feature = "pg14", feature = "pg15"))]
        let plan = list_item((*(*node).ss.ps.state).es_range_table, (*plan).scan.scanrelid as c_int - 1)
            .cast::<sys::RangeTblEntry>();
        (*plan).checkAsUser
    }
}

/// The children that are not in `lefttree`.
pub unsafe fn modify_plans(_plan: *mut sys::ModifyTable) -> *mut sys::List {
    #[cfg(feature = "pg13")]
    // SAFETY: the plan is live.
    return unsafe { (*_plan).plans };
    #[cfg(not(feature = "pg13"))]
    null_mut()
}

/// GetForeignPlan with the arguments that all servers share: the relation, its target list and its clauses.
pub type MakePlan =
    unsafe extern "C-unwind" fn(*mut sys::RelOptInfo, *mut sys::List, *mut sys::List) -> *mut sys::ForeignScan;

/// It takes the server, the remote and the local schema, the tables listed, and whether to take only those.
pub type Import =
    unsafe extern "C-unwind" fn(*const c_char, *const c_char, *const c_char, *mut sys::List, bool) -> *mut sys::List;

/// Every call must pass the same functions.
pub fn new_routine(make_plan: MakePlan, import: Import) -> *mut sys::FdwRoutine {
    static MAKE_PLAN: OnceLock<MakePlan> = OnceLock::new();
    static IMPORT: OnceLock<Import> = OnceLock::new();
    MAKE_PLAN.get_or_init(|| make_plan);
    IMPORT.get_or_init(|| import);
    unsafe extern "C-unwind" fn import_schema(
        statement: *mut sys::ImportForeignSchemaStmt,
        _: sys::Oid,
    ) -> *mut sys::List {
        // SAFETY: the statement is live, and its own parts are passed on.
        IMPORT.get().map_or(null_mut(), |import| unsafe {
            let sys::ImportForeignSchemaStmt {
                server_name, remote_schema, local_schema, table_list, list_type, ..
            } = *statement;
            let is_limited = list_type == sys::ImportForeignSchemaType::FDW_IMPORT_SCHEMA_LIMIT_TO;
            import(server_name, remote_schema, local_schema, table_list, is_limited)
        })
    }
    unsafe extern "C-unwind" fn plan(
        _: *mut sys::PlannerInfo,
        rel: *mut sys::RelOptInfo,
        _: sys::Oid,
        _: *mut sys::ForeignPath,
        tlist: *mut sys::List,
        clauses: *mut sys::List,
        _: *mut sys::Plan,
    ) -> *mut sys::ForeignScan {
        // SAFETY: the planner's own arguments are passed on.
        MAKE_PLAN.get().map_or(null_mut(), |make_plan| unsafe { make_plan(rel, tlist, clauses) })
    }
    // SAFETY: this is makeNode. Zeroed callbacks are absent ones.
    unsafe {
        let routine = sys::palloc0(size_of::<sys::FdwRoutine>()).cast::<sys::FdwRoutine>();
        (*routine).type_ = sys::NodeTag::T_FdwRoutine;
        (*routine).GetForeignPlan = Some(plan);
        (*routine).ImportForeignSchema = Some(import_schema);
        routine
    }
}

pub unsafe fn add_path(
    root: *mut sys::PlannerInfo,
    rel: *mut sys::RelOptInfo,
    startup: f64,
    total: f64,
    _one_reader: bool,
) {
    // SAFETY: the planner's objects are live, and null stands for every optional argument.
    unsafe {
        let path = sys::create_foreignscan_path(
            root,
            rel,
            null_mut(),
            (*rel).rows,
            #[cfg(feature = "pg18")]
            0,
            startup,
            total,
            null_mut(),
            (*rel).lateral_relids,
            null_mut(),
            #[cfg(any(feature = "pg17", feature = "pg18"))]
            null_mut(),
            null_mut(),
        );
        sys::add_path(rel, path.cast());
    }
}

pub unsafe fn make_plan(
    tlist: *mut sys::List,
    quals: *mut sys::List,
    relid: u32,
    private: *mut sys::List,
) -> *mut sys::ForeignScan {
    // SAFETY: the lists are the planner's, and null stands for every optional argument.
    unsafe { sys::make_foreignscan(tlist, quals, relid, null_mut(), private, null_mut(), null_mut(), null_mut()) }
}

/// Returns what `unpin_search_path` needs.
pub unsafe fn pin_search_path() -> c_int {
    let (name, value) = (c"search_path".as_ptr(), c"pg_catalog, pg_temp".as_ptr());
    let (context, source) = (sys::GucContext::PGC_USERSET, sys::GucSource::PGC_S_SESSION);
    // SAFETY: both strings are static.
    unsafe {
        let level = sys::NewGUCNestLevel();
        sys::set_config_option(name, value, context, source, sys::GucAction::GUC_ACTION_SAVE, true, 0, false);
        level
    }
}

pub unsafe fn unpin_search_path(level: c_int) {
    // SAFETY: the level is the innermost one.
    unsafe { sys::AtEOXact_GUC(true, level) }
}

pub unsafe fn execute(plan: sys::SPIPlanPtr, values: *mut sys::Datum, snapshot: sys::Snapshot) -> c_int {
    // SAFETY: the caller passes a value for each parameter of the plan.
    unsafe { sys::SPI_execute_snapshot(plan, values, std::ptr::null(), snapshot, null_mut(), false, true, 0) }
}

/// The share of the table's rows that pass its conditions.
pub unsafe fn selectivity(root: *mut sys::PlannerInfo, rel: *mut sys::RelOptInfo) -> f64 {
    // SAFETY: the planner's objects are live.
    unsafe { sys::clauselist_selectivity(root, (*rel).baserestrictinfo, 0, sys::JoinType::JOIN_INNER, null_mut()) }
}

/// Returns what `spi_leave` needs.
pub unsafe fn spi_enter() -> bool {
    // SAFETY: it fails only by raising an error.
    unsafe { sys::SPI_connect() };
    false
}

pub unsafe fn spi_leave(_: bool) {
    // SAFETY: the caller has entered.
    unsafe { sys::SPI_finish() };
}

/// Sends a line from a segment to the coordinator's EXPLAIN.
pub unsafe fn send_note(_: *const c_char) {}

/// The lines that segments have sent, or null.
pub unsafe fn notes(_: *mut sys::EState) -> *mut c_char {
    null_mut()
}

/// The slot to return rows in. The node's own would have a load form each tuple and then copy it.
pub unsafe fn row_slot(node: *mut sys::ForeignScanState) -> *mut sys::TupleTableSlot {
    // SAFETY: the node is live, and a foreign scan may return any kind of slot.
    unsafe {
        sys::ExecInitExtraTupleSlot(
            (*node).ss.ps.state,
            (*(*node).ss.ss_ScanTupleSlot).tts_tupleDescriptor,
            &raw const sys::TTSOpsVirtual,
        )
    }
}

pub fn planned<T>(_: Planning, work: impl FnOnce() -> T) -> T {
    work()
}

pub unsafe fn is_null_argument(call: sys::FunctionCallInfo, index: c_int) -> bool {
    // SAFETY: the caller keeps the index below the number of arguments.
    unsafe { (*(&raw const (*call).args).cast::<sys::NullableDatum>().add(index as usize)).isnull }
}

/// Whether the server that is starting is one whose sessions can write, at once or once it is promoted.
pub fn may_run_workers() -> bool {
    // SAFETY: set once, when the process starts.
    unsafe { !sys::IsBinaryUpgrade }
}

/// Connects a background worker. Without a role it is the superuser who made the cluster.
pub unsafe fn connect_worker(database: sys::Oid, role: sys::Oid, _role_name: *const c_char) {
    // SAFETY: the caller is a worker that has not connected.
    unsafe { sys::BackgroundWorkerInitializeConnectionByOid(database, role, 0) }
}

/// To a database that all clusters have, as the superuser.
pub unsafe fn connect_worker_anywhere() {
    // SAFETY: the caller is a worker that has not connected.
    unsafe {
        sys::BackgroundWorkerInitializeConnection(c"template1".as_ptr(), null_mut(), sys::BGWORKER_BYPASS_ALLOWCONN);
    }
}

/// Gives a worker's statements the portal that they would have in a session, where they need one.
pub unsafe fn open_portal() {}

pub unsafe fn close_portal() {}

/// What else a session's main loop does between transactions.
pub unsafe fn between_transactions() {}

/// Has the current statement cancelled after so many milliseconds, or with zero never.
pub unsafe fn set_statement_timeout(millis: c_int) {
    const STATEMENT_TIMEOUT: c_int = 3;
    unsafe extern "C-unwind" {
        fn enable_timeout_after(id: c_int, millis: c_int);
        fn disable_timeout(id: c_int, keep_indicator: bool);
    }
    // SAFETY: a connected process has registered this timeout, and the guarded calls own nothing.
    unsafe {
        guard(|| {
            if millis > 0 {
                enable_timeout_after(STATEMENT_TIMEOUT, millis);
            } else {
                disable_timeout(STATEMENT_TIMEOUT, false);
            }
        });
    }
}

/// Of a value that starts with this byte, if that is all its header and the value is not stored elsewhere.
#[inline]
pub fn short_varlena_length(first: u8) -> Option<usize> {
    let (is_short, length) =
        if cfg!(target_endian = "little") { (first & 1 == 1, first >> 1) } else { (first >= 0x80, first & 0x7f) };
    (is_short && length > 0).then_some(length.into())
}

/// Of a value with a full header, which it counts.
#[inline]
pub fn varlena_length(header: u32) -> u32 {
    if cfg!(target_endian = "little") { header >> 2 } else { header & 0x3fff_ffff }
}

/// Makes `slot_arrays` hold all of the slot's row.
#[inline]
pub unsafe fn deform(slot: *mut sys::TupleTableSlot) {
    // SAFETY: this is slot_getallattrs, and the slot is live.
    unsafe {
        let width = (*(*slot).tts_tupleDescriptor).natts;
        if c_int::from((*slot).tts_nvalid) < width {
            sys::slot_getsomeattrs_int(slot, width);
        }
    }
}

/// The owner of the view that the table is written through, or zero.
pub unsafe fn insert_as_user(estate: *mut sys::EState, target: *mut sys::ResultRelInfo) -> sys::Oid {
    #[cfg(any(feature = "pg16", feature = "pg17", feature = "pg18"))]
    // SAFETY: both are live.
    return unsafe { sys::ExecGetResultRelCheckAsUser(target, estate) };
    #[cfg(any(feature = "pg13", feature = "pg14", feature = "pg15"))]
    // SAFETY: both are live, and an index other than zero is within the range table.
    unsafe {
        let root = (*target).ri_RootResultRelInfo;
        match (*if root.is_null() { target } else { root }).ri_RangeTableIndex as c_int {
            0 => 0.into(),
            index => (*list_item((*estate).es_range_table, index - 1).cast::<sys::RangeTblEntry>()).checkAsUser,
        }
    }
}

pub type BeginCopy = unsafe extern "C-unwind" fn(*mut sys::ModifyTableState, *mut sys::ResultRelInfo);
pub type EndCopy = unsafe extern "C-unwind" fn(*mut sys::EState, *mut sys::ResultRelInfo);

pub unsafe fn set_copy_callbacks(routine: *mut sys::FdwRoutine, begin: BeginCopy, end: EndCopy) {
    // SAFETY: the routine is live.
    unsafe { ((*routine).BeginForeignInsert, (*routine).EndForeignInsert) = (Some(begin), Some(end)) }
}

/// One process inserts all rows, in their order.
pub unsafe fn prepare_insert(_: *mut sys::ModifyTableState, _: sys::Relation, _: &[usize]) {}
