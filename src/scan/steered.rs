//! What a load's steering makes of an assignment.

use super::assignment::{Partition, Task};
use crate::error::{Error, Result, State};
use crate::host::catalog::quote_literal;
use crate::offsets::Stored;
use crate::steering::{self, Extent, Part, Steering};
use crate::table::Table;

/// Any other scan would take the pipeline's rows.
pub fn check_claim(table: &Table, stored: &Stored, steering: Option<&Steering>) -> Result<()> {
    let Some(pipeline) = stored.pipeline().filter(|_| steering.is_none_or(|steering| !steering.is_of_pipeline)) else {
        return Ok(());
    };
    let text = format!("\"{}\" is the source of pipeline \"{pipeline}\", whose rows this scan would take", table.name);
    Err(Error::new(State::IN_USE, text).hint(format!(
        "To look without consuming, SET kadb.consume = off. To load a batch now, call kadb.run_pipeline({}).",
        quote_literal(pipeline)
    )))
}

/// Cuts the backlogs down to what is to be read.
pub fn task(steering: &Steering, partitions: &mut [Partition]) -> Task {
    let (wanted, offsets, refusal) = match &steering.extent {
        Extent::Batch => (None, None, None),
        Extent::Nothing => (None, Some(0), None),
        Extent::Part { partition, offsets } => (*partition, Some(*offsets), None),
        Extent::Refused { partition, why } => (Some(*partition), Some(1), Some(why.clone())),
    };
    Task {
        cut_short: offsets.map(|offsets| keep_only(partitions, wanted, offsets)).unwrap_or_default(),
        never_waits: steering.is_of_pipeline || offsets.is_some(),
        // Only within one partition are the two events of a changed key in order.
        notes_key_changes: steering.notes_key_changes && partitions.len() == 1,
        refusal,
    }
}

/// Returns those that it has cut short.
fn keep_only(partitions: &mut [Partition], wanted: Option<i32>, offsets: i64) -> Vec<i32> {
    let candidates = partitions.iter().filter(|it| !it.backlog.is_empty() && wanted.is_none_or(|id| id == it.id));
    let chosen = candidates.min_by_key(|partition| partition.turn).map(|partition| partition.id);
    let mut cut_short = Vec::new();
    for Partition { id, backlog, .. } in partitions {
        let offsets = if chosen == Some(*id) { offsets.min(backlog.end - backlog.start) } else { 0 };
        if backlog.start + offsets < backlog.end {
            cut_short.push(*id);
        }
        backlog.end = backlog.start + offsets;
        if offsets > 0 {
            steering::tell_of_part(Part { partition: *id, offsets });
        }
    }
    cut_short
}
