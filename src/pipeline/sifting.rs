//! `on_error := 'reject'`: finds the messages whose rows the target refuses, and loads the rest.
//!
//! The source may be any view and the load any SQL, so no row tells which message it is from.
//! Instead a stretch of offsets that fails is halved, and read again, until one message is left.

use super::job::Job;
use crate::error::{Error, Result};
use crate::host::{Planning, savepoint};
use crate::load::{self, Loaded};
use crate::produce;
use crate::steering::{self, Extent, Part};

/// After so many tries a batch ends, and commits what it has got through.
const TRIES: u32 = 100;
/// Bad messages often come together, so the stretches after one begin small, and grow by this factor.
const GROWTH: i64 = 8;

pub fn load(job: &Job) -> Result<Loaded> {
    match attempt(job, Extent::Batch) {
        Err(error) if error.0.state.blames_the_row() => {
            // What fails without any message is no message's fault.
            savepoint::rehearse(|| job.load_nothing().and_then(|()| check_deferred_constraints()))?;
            sift(job, error)
        }
        result => result,
    }
}

/// The rollback defers them again.
fn check_deferred_constraints() -> Result<()> {
    savepoint::rehearse(|| load::perform("SET CONSTRAINTS ALL IMMEDIATE", Planning::Quickly).map(drop))
}

fn attempt(job: &Job, extent: Extent) -> Result<Loaded> {
    savepoint::attempt(|| {
        let loaded = job.load(extent)?;
        check_deferred_constraints().map(|()| loaded)
    })
}

/// Where the search stands.
struct Search {
    /// `None` when any will do.
    partition: Option<i32>,
    /// The next so many offsets have failed together.
    suspects: i64,
    /// How many to try when there are no suspects.
    stride: i64,
}

fn sift(job: &Job, first_error: Error) -> Result<Loaded> {
    let batch = i64::try_from(job.source.table.options.reading.batch).unwrap_or(i64::MAX);
    let (mut search, mut all) = (Search { partition: None, suspects: 0, stride: batch }, Loaded::default());
    for tries in 1.. {
        let offsets = if search.suspects > 0 { (search.suspects / 2).max(1) } else { search.stride };
        let result = attempt(job, Extent::Part { partition: search.partition, offsets });
        match (result, steering::latest_part()) {
            (Ok(loaded), Some(part)) if loaded.has_advanced() => {
                all.extend(loaded);
                search.partition = Some(part.partition).filter(|_| part.offsets == offsets);
                search.suspects = (search.suspects - part.offsets).max(0);
                search.stride = search.stride.saturating_mul(GROWTH).min(batch);
            }
            (Ok(_), _) if search.partition.is_some() => search = Search { partition: None, suspects: 0, stride: batch },
            (Ok(_), _) => break,
            (Err(error), Some(Part { partition, offsets: 1 })) if error.0.state.blames_the_row() => {
                all.extend(job.load(Extent::Refused { partition, why: error.0.text })?);
                search = Search { partition: Some(partition), suspects: 0, stride: 1 };
            }
            (Err(error), Some(Part { partition, offsets })) if error.0.state.blames_the_row() => {
                search = Search { partition: Some(partition), suspects: offsets, stride: 1 };
            }
            (Err(error), _) => return Err(error),
        }
        // Kafka could not undo a later try and keep this one.
        if tries >= TRIES || produce::has_written() || all.messages() >= batch as u64 {
            break;
        }
    }
    if all.has_advanced() { Ok(all) } else { Err(first_error) }
}
