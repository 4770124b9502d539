//! The symbols that the SQL scripts name. Those that the C extension had keep their names, so
//! that its catalog entries work until `ALTER EXTENSION … UPDATE` replaces them.

use super::datum::Datum;
use super::function::Call;
use super::{boundary, settings, sys, transaction, wrapper};
use crate::functions::{monitor, offsets, suggest};
use crate::{options, scan};

/// What a function hands back: nothing, also after filling a `RowSet`, or one value.
trait Returned {
    fn datum(self) -> Datum;
}

impl Returned for () {
    fn datum(self) -> Datum {
        Datum::default()
    }
}

impl Returned for Datum {
    fn datum(self) -> Datum {
        self
    }
}

macro_rules! export {
    ($($symbol:ident = $function:expr;)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C-unwind" fn $symbol(call: sys::FunctionCallInfo) -> Datum {
            // SAFETY: the server calls this directly, and the frame owns nothing.
            unsafe { boundary::entry(|| ($function)(&Call(call)).map(Returned::datum)) }
        }

        const _: () = {
            /// The version of the calling convention.
            #[unsafe(export_name = concat!("pg_finfo_", stringify!($symbol)))]
            extern "C" fn info() -> &'static i32 {
                &1
            }
        };
    )*};
}

export! {
    kadb_fdw_handler = wrapper::handler;
    kadb_fdw_validator = options::validate;
    kadb_commit_offsets = offsets::commit_offsets;
    kadb_load_partitions = offsets::load_partitions;
    kadb_partitions_obtain = offsets::partitions_obtain;
    kadb_partitions_clean = offsets::partitions_clean;
    kadb_partitions_reset = offsets::partitions_reset;
    kadb_load_offsets_at_timestamp = |call| offsets::show(call, offsets::Target::at_timestamp(call));
    kadb_offsets_to_timestamp = |call| offsets::set(call, offsets::Target::at_timestamp(call));
    kadb_load_offsets_earliest = |call| offsets::show(call, offsets::Target::Earliest);
    kadb_offsets_to_earliest = |call| offsets::set(call, offsets::Target::Earliest);
    kadb_load_offsets_latest = |call| offsets::show(call, offsets::Target::Latest);
    kadb_offsets_to_latest = |call| offsets::set(call, offsets::Target::Latest);
    kadb_load_offsets_committed = |call| offsets::show(call, offsets::Target::Committed);
    kadb_offsets_to_committed = |call| offsets::set(call, offsets::Target::Committed);
    kadb_restore_offsets = offsets::restore_offsets;
    kadb_lag = monitor::lag;
    kadb_scan_report = monitor::scan_report;
    kadb_table_status = monitor::table_status;
    kadb_suggest_table = suggest::suggest_table;
    kadb_expect_report = scan::mailbox::expect_report;
    kadb_collect_report = scan::mailbox::collect_report;
    kadb_collect_rejects = scan::rejects::collect_rejects;
    // No input can cause a panic, so the tests declare this one to see what becomes of one.
    kadb_test_panic = |call: &Call| -> crate::error::Result<()> { panic!("{}", call.text(0)) };
}

#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn _PG_init() {
    // SAFETY: the server calls this directly, and the frame owns nothing.
    unsafe {
        boundary::entry(|| {
            settings::define();
            transaction::register_callbacks();
            Ok(())
        });
    }
}
