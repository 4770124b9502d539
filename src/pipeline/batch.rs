//! One batch of a pipeline, in the transaction of a worker or of `kadb.run_pipeline`.

use std::cell::RefCell;

use super::definition::{Id, OnError, now_in_micros};
use super::job::Job;
use super::{group, history, script, sifting};
use crate::error::{Error, Result};
use crate::host::{self, boundary};
use crate::load::Loaded;
use crate::offsets::ledger;
use crate::steering::Extent;

/// A batch that is loaded, and not yet in the history.
pub struct Batch {
    pub loaded: Loaded,
    started_at: i64,
    warnings: Vec<Error>,
}

#[derive(Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Errand {
    Load,
    /// Only find out whether it could load.
    Check,
}

fn load(job: &Job, errand: Errand) -> Result<Loaded> {
    let (arguments, table) = (&job.pipeline.arguments, job.source.table.oid);
    let loaded = match (errand, arguments.on_error) {
        (Errand::Check, _) => job.load(Extent::Nothing)?,
        (Errand::Load, OnError::Retry) => job.load(Extent::Batch)?,
        (Errand::Load, OnError::Reject) => sifting::load(job)?,
    };
    // On Greenplum, storing the offsets may hold up all other loads until the commit.
    if !host::IS_GREENPLUM {
        ledger::store_again(table)?;
    }
    if loaded.messages() == 0 {
        job.check()?;
    } else if let Some(after_batch) = &arguments.after_batch {
        script::run(after_batch)?;
    }
    ledger::store_again(table)?;
    Ok(loaded)
}

impl Batch {
    pub fn load(job: &Job, errand: Errand) -> Result<Self> {
        let started_at = now_in_micros();
        let (loaded, warnings) = boundary::with_warnings(|| job.as_owner(|| load(job, errand)));
        Ok(Self { loaded: loaded?, started_at, warnings })
    }

    /// A batch without a message is recorded only for a warning, and only if that is news.
    pub fn record(&self, job: &Job) -> Result<()> {
        thread_local!(static LAST_WARNING: RefCell<(Id, String)> = RefCell::default());

        let mut lines: Vec<_> =
            self.warnings.iter().map(|warning| format!("WARNING: {}", warning.with_its_hint())).collect();
        lines.sort();
        lines.dedup();
        let (id, text) = (job.pipeline.id, lines.join("\n"));
        let is_news = !text.is_empty() && LAST_WARNING.replace((id, text.clone())) != (id, text.clone());
        if self.loaded.messages() > 0 || is_news {
            history::record(id, self.started_at, Some(&self.loaded), Some(&text))?;
        }
        if let Some(scanned) = self.loaded.scanned.as_ref().filter(|scanned| scanned.has_advanced()) {
            group::commit_with_transaction(&job.source.table, scanned);
        }
        Ok(())
    }
}
