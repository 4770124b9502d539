//! The executor's node of a scan, and the rows that it returns.

use std::ffi::CStr;

use super::datum::Datum;
use super::raw::in_memory;
use super::{Oid, Rank, catalog, encoding, family, sys};

unsafe extern "C-unwind" {
    // Bare, as it runs for every row and only sets the slot's flags.
    fn ExecStoreVirtualTuple(slot: *mut sys::TupleTableSlot) -> *mut sys::TupleTableSlot;
}

pub struct Node(pub(super) *mut sys::ForeignScanState);

/// A slot that holds a row.
pub struct Filled(pub(super) *mut sys::TupleTableSlot);

impl Node {
    /// # Safety
    /// The node stays live as long as this value.
    #[inline]
    pub(super) unsafe fn new(node: *mut sys::ForeignScanState) -> Self {
        Self(node)
    }

    pub(super) fn estate(&self) -> *mut sys::EState {
        // SAFETY: the node is live.
        unsafe { (*self.0).ss.ps.state }
    }

    pub(super) fn plan(&self) -> *mut sys::ForeignScan {
        // SAFETY: the node is live.
        unsafe { (*self.0).ss.ps.plan.cast() }
    }

    pub fn table(&self) -> Oid {
        // SAFETY: the executor keeps the relation open.
        unsafe { (*(*self.0).ss.ss_currentRelation).rd_id }.to_u32()
    }

    /// Whose user mapping applies: through a view, its owner's.
    pub fn user(&self) -> Oid {
        // SAFETY: the node is live.
        Some(unsafe { family::check_as_user(self.0) }.to_u32())
            .filter(|user| *user != 0)
            .unwrap_or_else(catalog::current_user)
    }

    /// The number under which the session keeps the scan, or zero. The node holds no pointer, as
    /// an abort frees the scan without telling it.
    #[inline]
    pub fn id(&self) -> usize {
        // SAFETY: the node is live.
        unsafe { (*self.0).fdw_state as usize }
    }

    pub fn set_id(&self, id: usize) {
        // SAFETY: the node is live, and the server never follows this pointer.
        unsafe { (*self.0).fdw_state = id as _ }
    }

    pub fn is_analyzed(&self) -> bool {
        // SAFETY: the state is live.
        unsafe { (*self.estate()).es_instrument != 0 }
    }

    pub fn is_recheck(&self) -> bool {
        // SAFETY: the state is live.
        unsafe { family::is_recheck(self.estate()) }
    }

    pub fn rank(&self) -> Rank {
        // SAFETY: the state is live.
        unsafe { family::rank(self.estate()) }
    }

    /// Whether rows may have been on their way between processes when the statement stopped.
    pub fn stopped_early(&self) -> bool {
        // SAFETY: the state is live.
        unsafe { family::stopped_early(self.estate()) }
    }

    /// Whether the statement runs its query only to throw all rows away.
    pub fn discards_rows(&self) -> bool {
        // SAFETY: the state is live.
        unsafe { family::discards_rows(self.estate()) }
    }

    /// Sends a line from a segment to the coordinator's EXPLAIN ANALYZE.
    pub fn send_note(&self, line: &str) {
        // SAFETY: it takes a C string.
        unsafe { family::send_note(encoding::to_server(line)) }
    }

    /// The lines that all scans of the statement have sent.
    pub fn notes(&self) -> String {
        // SAFETY: the state is live, and the call returns null or a C string.
        unsafe { encoding::from_server(family::notes(self.estate())) }
    }

    fn private_constant(&self) -> *mut sys::Const {
        // SAFETY: `wrapper::plan` put this one constant there.
        unsafe { family::list_item((*self.plan()).fdw_private, 0).cast() }
    }

    /// What `set_private` wrote, in this process or on the coordinator.
    pub fn private(&self) -> Vec<u8> {
        // SAFETY: the constant is a C string.
        unsafe { CStr::from_ptr((*self.private_constant()).constvalue.value() as _) }.to_bytes().to_vec()
    }

    /// Writes into the plan, which Greenplum sends to the segments after BeginForeignScan.
    pub fn set_private(&self, text: &[u8]) {
        // SAFETY: the constant is an allocated C string. Reallocating keeps it in the plan's own
        // memory, so a cached plan neither grows nor dangles.
        unsafe {
            let constant = self.private_constant();
            let start = sys::repalloc((*constant).constvalue.value() as _, text.len() + 1).cast::<u8>();
            start.copy_from_nonoverlapping(text.as_ptr(), text.len());
            start.add(text.len()).write(0);
            (*constant).constvalue = (start as usize).into();
        }
    }

    /// Runs `work` so that what it allocates in the server lasts as long as the scan.
    pub fn for_whole_scan<T>(&self, work: impl FnOnce() -> T) -> T {
        // SAFETY: the query's memory outlives its nodes.
        unsafe { in_memory((*self.estate()).es_query_cxt, work) }
    }

    /// Frees what converting a record allocated, when that record gave no row.
    pub fn forget_row(&self) {
        // SAFETY: the executor resets this memory before each row anyway.
        unsafe { sys::MemoryContextReset((*(*self.0).ss.ps.ps_ExprContext).ecxt_per_tuple_memory) }
    }
}

/// Where a scan puts its rows. It must not outlive the node.
pub struct Slot(*mut sys::TupleTableSlot);

impl Slot {
    pub fn new(node: &Node) -> Self {
        // SAFETY: the node is live.
        Self(node.for_whole_scan(|| unsafe { family::row_slot(node.0) }))
    }

    /// Each value must be of its column's type.
    #[inline]
    pub fn fill(&mut self, values: &[Datum], nulls: &[bool]) -> Filled {
        // SAFETY: the slot is live, and its arrays have room for its descriptor's columns.
        unsafe {
            assert!(values.len() == (*(*self.0).tts_tupleDescriptor).natts as usize && nulls.len() == values.len());
            family::clear_slot(self.0);
            let (slot_values, slot_nulls) = family::slot_arrays(self.0);
            slot_values.copy_from_nonoverlapping(values.as_ptr().cast(), values.len());
            slot_nulls.copy_from_nonoverlapping(nulls.as_ptr(), nulls.len());
            Filled(ExecStoreVirtualTuple(self.0))
        }
    }
}

/// The rows returned so far, for a rescan. Beyond `work_mem` they go to disk. The server frees
/// it with the query, so it must not outlive the node.
pub struct Spool {
    store: *mut sys::Tuplestorestate,
    slot: *mut sys::TupleTableSlot,
    replaying: bool,
}

impl Spool {
    pub fn new(node: &Node) -> Self {
        // SAFETY: the node is live, and a copied descriptor needs no reference count.
        node.for_whole_scan(|| unsafe {
            let desc = sys::CreateTupleDescCopy((*(*node.0).ss.ss_ScanTupleSlot).tts_tupleDescriptor);
            Self {
                store: sys::tuplestore_begin_heap(false, false, sys::work_mem),
                slot: family::new_slot(desc),
                replaying: false,
            }
        })
    }

    /// `row` comes from `Slot::fill`.
    pub fn push(&mut self, row: &Filled) {
        // SAFETY: the store and the slots are live and have the same columns.
        unsafe {
            let (values, nulls) = family::slot_arrays(row.0);
            sys::tuplestore_putvalues(self.store, (*self.slot).tts_tupleDescriptor, values, nulls);
        }
    }

    pub fn rewind(&mut self) {
        self.replaying = true;
        // SAFETY: the store is live.
        unsafe { sys::tuplestore_rescan(self.store) }
    }

    /// The next row to return again. After the last, new rows may be pushed.
    pub fn replay(&mut self, node: &Node) -> Option<Filled> {
        // SAFETY: the store and the slot are live. A row read from disk belongs to the slot,
        // which frees it later, so it must not be in per-row memory.
        self.replaying = self.replaying
            && node.for_whole_scan(|| unsafe { sys::tuplestore_gettupleslot(self.store, true, false, self.slot) });
        self.replaying.then_some(Filled(self.slot))
    }

    /// After an error the server does this itself.
    pub fn close(self) {
        // SAFETY: the store is live, and is not used again.
        unsafe { sys::tuplestore_end(self.store) }
    }
}
