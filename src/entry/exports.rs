//! The symbols that the SQL scripts name. Those that the C extension had keep their names, so
//! that its catalog entries work until `ALTER EXTENSION … UPDATE` replaces them.

use super::wrapper::KafkaWrapper;
use crate::error::Result;
use crate::functions::{lag, offsets, report, status};
use crate::host::{export, wrapper};
use crate::{discover, load, options, pipeline, produce, scan};

export::functions! {
    kadb_fdw_handler = |_| Ok(wrapper::routine::<KafkaWrapper>());
    kadb_fdw_validator = options::validate;
    kadb_commit_offsets = offsets::commit_offsets;
    kadb_load_partitions = offsets::load_partitions;
    kadb_partitions_obtain = offsets::partitions_obtain;
    kadb_partitions_clean = offsets::partitions_clean;
    kadb_partitions_reset = offsets::partitions_reset;
    kadb_load_offsets_at_timestamp = |call| offsets::show(call, offsets::Target::at_timestamp(call));
    kadb_offsets_to_timestamp = |call| offsets::set(call, offsets::Target::at_timestamp(call));
    kadb_load_offsets_earliest = |call| offsets::show(call, offsets::Target::EARLIEST);
    kadb_offsets_to_earliest = |call| offsets::set(call, offsets::Target::EARLIEST);
    kadb_load_offsets_latest = |call| offsets::show(call, offsets::Target::LATEST);
    kadb_offsets_to_latest = |call| offsets::set(call, offsets::Target::LATEST);
    kadb_load_offsets_committed = |call| offsets::show(call, offsets::Target::COMMITTED);
    kadb_offsets_to_committed = |call| offsets::set(call, offsets::Target::COMMITTED);
    kadb_seek = offsets::seek;
    kadb_restore_offsets = offsets::restore_offsets;
    kadb_lag = lag::lag;
    kadb_held_back = lag::held_back;
    kadb_scan_report = report::scan_report;
    kadb_table_status = status::table_status;
    kadb_stored_state = status::stored_state;
    kadb_table_state = status::table_state;
    kadb_suggest_table = discover::suggest_table;
    kadb_topics = discover::topics;
    kadb_create_tables = discover::create_tables;
    kadb_load = load::load;
    kadb_next_number = load::next_number;
    kadb_create_pipeline = pipeline::create;
    kadb_alter_pipeline = pipeline::alter;
    kadb_start_pipeline = pipeline::start;
    kadb_stop_pipeline = pipeline::stop;
    kadb_drop_pipeline = pipeline::drop;
    kadb_run_pipeline = pipeline::run;
    kadb_pipeline_states = pipeline::states;
    kadb_flush_writes = produce::flush_writes;
    kadb_commit_writes = produce::commit_writes;
    kadb_expect_report = scan::expect_report;
    kadb_collect_report = scan::collect_report;
    kadb_collect_rejects = scan::collect_rejects;
    // No input can cause a panic, so the tests declare this one to see what becomes of one.
    kadb_test_panic = |call| -> Result<()> { panic!("{}", call.text(0)) };
}

export::workers! {
    kadb_launcher = pipeline::launch;
    kadb_scheduler = pipeline::schedule;
    kadb_loader = pipeline::serve;
}
